import numpy as np
import pytest
import scipy.sparse as sp

from statespace import InputError, LTISystem, StateSpaceWarning, UnstableSystemError, models
from statespace.analysis.energy.cross_gramian import cross_gramian
from statespace.reducers import BalancedTruncation
from statespace.reducers.cross_gramian import CrossGramian
from tests.support.krylov_oracles import KINDS, distance
from tests.support.oracles import full, gramians, mass, random_system, rescaled


@KINDS
def test_the_square_is_pq_for_one_input_and_output(kind):
    system = random_system(0, m=1, p=1, **kind)
    (P, Q), E = gramians(system), mass(system)
    XE = cross_gramian(system).dense() @ E
    assert np.allclose(XE @ XE, P @ E.T @ Q @ E, rtol=1e-8, atol=1e-9)


@KINDS
def test_the_equation_holds_for_mimo_systems(kind):
    system = random_system(1, n=110, m=2, p=2, **kind)
    gramian, A, E, BC = cross_gramian(system), full(system.A), mass(system), system.B @ system.C

    def residual(X):
        terms = A @ X @ E + E @ X @ A if system.dt is None else A @ X @ A - E @ X @ E
        return np.linalg.norm(terms + BC) / np.linalg.norm(BC)

    assert residual(gramian.dense()) < 1e-11
    cut = cross_gramian(system, rank=5)
    values = np.linalg.svd(gramian.dense(), compute_uv=False)
    assert cut.rank == 5 and cut.residual == pytest.approx(residual(cut.dense()))
    assert np.linalg.norm(gramian.dense() - cut.dense(), 2) < 2 * values[5]


def large_models():
    plate = models.heat_plate(39, 1, velocity=30)
    identity = sp.eye_array(plate.order)
    stepped = LTISystem(identity, plate.B, plate.C, E=identity - 1e-3 * plate.A, dt=1e-3)
    return [plate, stepped, models.rlc_ladder(760, inductance=2.0)]


@pytest.mark.parametrize("system", large_models())
def test_the_restarted_iteration_finds_the_hankel_values(system):
    gramian, values = cross_gramian(system, rank=40), system.hankel_singular_values()
    assert gramian.rank <= 40 and gramian.history[-1] < 1e-11
    assert np.allclose(abs(gramian.eigenvalues()[:4]), values[:4], rtol=1e-3)
    assert gramian.residual < 1e-4
    model = CrossGramian(order=4).reduce(system).system
    assert distance(BalancedTruncation(order=4).reduce(system).system, model) < 1e-6


@KINDS
@pytest.mark.parametrize("seed", range(3))
def test_it_is_balanced_truncation_for_one_input_and_output(kind, seed):
    system = random_system(seed, m=1, p=1, feedthrough=True, **kind)
    result, balanced = (m(order=4).reduce(system) for m in (CrossGramian, BalancedTruncation))
    assert distance(balanced.system, result.system) < 1e-9
    assert result.error_bound.guaranteed
    assert result.error().hinf_norm() <= result.error_bound.value
    assert result.error_bound.value == pytest.approx(balanced.error_bound.value)


def test_symmetric_mimo_has_the_bound_and_others_a_measured_tolerance():
    rod, B = models.heat_rod(30), np.random.default_rng(0).normal(size=(30, 2))
    symmetric = CrossGramian(tol=1e-4).reduce(LTISystem(rod.A, B, B.T))
    assert symmetric.error_bound.guaranteed
    for result in symmetric, CrossGramian(tol=1e-4).reduce(LTISystem(rod.A, B, B.T[:, ::-1] + 1)):
        assert result.order < 20
        assert result.error().hinf_norm() <= 1e-4 * result.original.hinf_norm()
    assert result.error_bound is None


def test_awkward_systems():
    system, reducer = random_system(2, m=1, p=1), CrossGramian(order=4)
    scaled = rescaled(system, np.logspace(-8, 8, 12))
    assert distance(reducer.reduce(system).system, reducer.reduce(scaled).system) < 1e-8
    unstable = system + LTISystem(2, 1, 1)
    assert reducer.reduce(unstable).system.poles()[0] == pytest.approx(2)
    with pytest.raises(UnstableSystemError, match="pole at 2"):
        cross_gramian(unstable)
    with pytest.warns(StateSpaceWarning, match="Only 1 of the 2"):
        CrossGramian(order=2).reduce(LTISystem(np.diag([-1, -2, -3]), [1, 0, 0], [1, 1, 1]))
    with pytest.raises(InputError, match="as many inputs as outputs"):
        reducer.reduce(random_system())
    delay = LTISystem(np.eye(3, k=-1), [1, 0, 0], [0, 0, 1], dt=1)
    assert distance(delay, CrossGramian(tol=0.1).reduce(delay).system) < 1e-12
    assert CrossGramian(tol=0.1).reduce(LTISystem([], [], [], 1)).order == 0


def test_a_large_unstable_system_is_refused():
    plate = models.heat_plate(39, 1)
    with pytest.raises(UnstableSystemError):
        cross_gramian(LTISystem(plate.A + 30 * sp.eye_array(plate.order), plate.B, plate.C))
