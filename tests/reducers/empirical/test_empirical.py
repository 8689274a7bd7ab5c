import numpy as np
import pytest
import scipy.linalg as la

from statespace import InputError, LTISystem, StateSpaceWarning, UnstableSystemError, models
from statespace.reducers import BalancedTruncation
from statespace.reducers.empirical.gramians import (
    Quadrature,
    observability_factor,
    reachability_factor,
)
from statespace.reducers.empirical.pod import POD
from statespace.reducers.empirical.truncation import EmpiricalBalancedTruncation
from tests.support.krylov_oracles import KINDS, assert_passive, distance
from tests.support.nonlinear_oracles import as_nonlinear, reacting_rod, scalar
from tests.support.oracles import gramians, random_system, rescaled


def empirical_gramians(system, horizon=None, amplitudes=(1.0,)):
    rule = Quadrature.until_settled(system, horizon)
    factors = [f(system, rule, amplitudes) for f in (reachability_factor, observability_factor)]
    return [Z @ Z.T for Z in factors]


def assert_close(found, expected, tolerance):
    for X, exact in zip(found, expected, strict=True):
        assert np.linalg.norm(X - exact) < tolerance * np.linalg.norm(exact)


@KINDS
def test_the_gramians_of_a_linear_system_are_exact(kind):
    system = random_system(0, **kind)
    assert_close(empirical_gramians(system), gramians(system), 1e-9)


@pytest.mark.parametrize("discrete", [False, True])
def test_so_they_are_when_only_simulation_can_tell(discrete):
    system = random_system(1, n=4, discrete=discrete, feedthrough=True)
    found = empirical_gramians(as_nonlinear(system), amplitudes=(1e-6, 30))
    assert_close(found, gramians(system), 1e-6)


def test_stiff_and_lightly_damped_systems():
    system = LTISystem(
        la.block_diag(-1e-2, -1e5, [[-1, 40], [-40, -1]]), [0.1, 300, 1, 1], np.ones(4)
    )
    assert_close(empirical_gramians(system), gramians(system), 1e-8)


def test_a_horizon_gives_the_time_limited_gramians():
    system = random_system(2, n=6)
    (P, Q), F = gramians(system), la.expm(0.7 * system.A)
    assert_close(empirical_gramians(system, 0.7), [P - F @ P @ F.T, Q - F.T @ Q @ F], 1e-10)


def test_a_cubic_term_against_its_closed_form():
    # For x′ = −x − x³ from c, ∫ x² dt = ∫ x / (1 + x²) dx = log(1 + c²) / 2.
    found = empirical_gramians(scalar(lambda x, u: u - x - x**3), amplitudes=(2.0,))
    assert np.allclose(found, np.log(5) / 8, rtol=1e-4)


@KINDS
def test_empirical_truncation_of_a_linear_system_is_the_balanced_one(kind):
    system = random_system(3, **kind)
    balanced = BalancedTruncation(order=4).reduce(system)
    for twin in system, rescaled(system, np.logspace(-8, 8, 12)):
        result = EmpiricalBalancedTruncation(order=4).reduce(twin)
        assert distance(balanced.system, result.system) < 1e-7
        assert not result.error_bound.guaranteed


def test_a_large_sparse_system():
    plate = models.heat_plate(39, 1)
    result = EmpiricalBalancedTruncation(tol=1e-4).reduce(plate)
    assert np.allclose(result.hankel_singular_values[:4], plate.hankel_singular_values()[:4], 1e-5)
    assert result.error().hinf_norm() < 1e-4 * plate.hinf_norm()


def test_both_methods_beat_the_linearisation_on_a_new_input():
    rod, t = reacting_rod(10), np.linspace(0, 6, 61)
    u = 1 + np.sin(2 * t)
    linear_error = abs((rod - rod.linearize()).simulate(u, t).outputs).max()
    pod = POD(order=5, u=2 * np.sin(t**2 / 3), t=t)
    for reducer in pod, EmpiricalBalancedTruncation(order=5, amplitudes=0.1, horizon=5):
        result = reducer.reduce(rod)
        assert (result.order, result.stable, result.error_bound) == (5, None, None)
        assert abs(result.error().simulate(u, t).outputs).max() < 0.02 * linear_error


def test_pod_is_the_best_basis_for_its_snapshots():
    rng = np.random.default_rng(0)
    snapshots = rng.normal(size=(40, 12)) * 0.3 ** np.arange(12)
    values = np.sqrt(np.linalg.eigvalsh(snapshots.T @ snapshots))[::-1]
    result = POD(tol=1e-2, snapshots=snapshots).reduce(as_nonlinear(random_system()))
    missed = np.linalg.norm(snapshots - snapshots @ result.V @ result.V.T)
    assert missed == pytest.approx(np.linalg.norm(values[result.order :]))
    assert missed <= 1e-2 * np.linalg.norm(values) < np.linalg.norm(values[result.order - 1 :])


def test_pod_weights_uneven_times_and_defaults_to_the_impulse_response():
    system = random_system(4, n=6, m=1)
    expected = np.sqrt(np.linalg.eigvalsh(gramians(system)[0]))[::-1][:3]
    simulated = POD(order=6, x0=system.B, t=np.r_[0, np.geomspace(1e-3, 60, 600)])
    for reducer, rtol in (POD(order=6), 1e-8), (simulated, 1e-3):
        assert np.allclose(reducer.reduce(system).hankel_singular_values[:3], expected, rtol=rtol)


def test_pod_keeps_an_rlc_ladder_passive():
    assert_passive(POD(order=6).reduce(models.rlc_ladder(15, inductance=2.0)).system)


def test_warnings_and_refusals():
    system = random_system()
    with pytest.warns(StateSpaceWarning, match="span no more"):
        POD(order=3, snapshots=np.ones((5, 12))).reduce(LTISystem(-np.eye(12), system.B, system.C))
    with pytest.raises(InputError, match="transposed"):
        POD(order=3, snapshots=np.ones((12, 5))).reduce(system)
    with pytest.raises(InputError, match="not both"):
        POD(order=3, snapshots=np.ones((5, 12)), u=1)
    assert POD(order=1, x0=[1, 0], t=[0, 1]) != POD(order=1, x0=[0, 1], t=[0, 1])
    reducer = EmpiricalBalancedTruncation(order=1)
    with pytest.raises(InputError, match="no equilibrium"):
        reducer.reduce(scalar(lambda x, u: 1 - x + u))
    with pytest.raises(UnstableSystemError, match="horizon"):
        reducer.reduce(scalar(lambda x, u: x + u))
    with pytest.warns(StateSpaceWarning, match="not settled"):  # it falls into another well
        reducer.reduce(scalar(lambda x, u: u - np.sin(7 * x)))
    with pytest.raises(InputError, match=r"takes .*LTISystem.*, not NonlinearSystem"):
        BalancedTruncation(order=1).reduce(reacting_rod(3))
    with pytest.raises(InputError, match="amplitudes"):
        EmpiricalBalancedTruncation(order=1, amplitudes=[1, 0])
