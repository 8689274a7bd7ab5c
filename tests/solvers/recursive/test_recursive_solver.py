import numpy as np
import pytest
import scipy.sparse as sp

from statespace import models
from statespace.solvers.errors import ConvergenceError, SingularMatrixError, UnstableSystemError
from statespace.solvers.lyapunov.equation import LyapunovEquation
from statespace.solvers.recursive.solver import RecursiveLowRank
from tests.support import oracles, varying_oracles


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_both_gramians_agree_with_scipy(discrete, with_mass, sparse):
    system = oracles.random_system(1, discrete=discrete, with_mass=with_mass, sparse=sparse)
    solver = RecursiveLowRank()
    found = system.controllability_gramian(solver), system.observability_gramian(solver)
    for gramian, exact in zip(found, oracles.gramians(system), strict=True):
        np.testing.assert_allclose(gramian.dense(), exact, atol=1e-8 * abs(exact).max())
        assert oracles.residual(gramian.equation, gramian.dense()) <= 1.01e-10


def test_a_rank_gives_a_lower_bound_and_stops_at_its_own_floor():
    system = oracles.random_system(2, m=1, discrete=True)
    gramian = system.controllability_gramian(RecursiveLowRank(rank=5))
    assert gramian.factor.shape == (12, 5)
    assert np.linalg.eigvalsh(oracles.gramians(system)[0] - gramian.dense()).min() > -1e-12
    longer = system.controllability_gramian(RecursiveLowRank(rank=5, steps=300))
    assert gramian.iterations < longer.iterations == 300
    assert gramian.residual == pytest.approx(longer.residual, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [({"rank": 2, "tol": 1e-8}, "raise rank"), ({"max_steps": 3}, "max_steps")],
)
def test_a_missed_tolerance_raises_with_the_partial_result(settings, remedy):
    with pytest.raises(ConvergenceError, match=remedy) as caught:
        oracles.random_system().controllability_gramian(RecursiveLowRank(**settings))
    assert caught.value.partial.residual > 1e-8


def test_a_large_sparse_equation_meets_its_tolerance():
    gramian = models.heat_plate(40, 1).controllability_gramian(RecursiveLowRank(rank=12, tol=1e-5))
    assert gramian.residual <= 1e-5
    assert gramian.iterations < 100


@pytest.mark.parametrize(("n", "discrete"), [(3, False), (3, True), (1600, False), (1600, True)])
def test_an_unstable_equation_is_refused(n, discrete):
    A = sp.diags_array(np.r_[1.5, np.linspace(-0.9, -0.1, n - 1)])
    with pytest.raises(UnstableSystemError):
        RecursiveLowRank(steps=5).solve(LyapunovEquation(A, np.ones(n), discrete=discrete))


def test_a_singular_mass_is_refused_and_no_input_gives_zero():
    with pytest.raises(SingularMatrixError):
        RecursiveLowRank().solve(LyapunovEquation(-np.eye(2), [1, 1], E=np.diag([1, 0])))
    assert not RecursiveLowRank().solve(LyapunovEquation(-np.eye(2), [0, 0])).dense().any()


@pytest.mark.parametrize("make", [varying_oracles.random_ltv, varying_oracles.random_periodic])
@pytest.mark.parametrize("rank", [None, 5])
def test_it_serves_varying_systems(make, rank):
    system = make()
    for k, gramian in enumerate(system.observability_gramian(RecursiveLowRank(rank=rank))):
        np.testing.assert_allclose(
            gramian.dense(), varying_oracles.gramians(system, k)[1], atol=1e-9
        )
