import attrs
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from statespace import LTISystem, LTVSystem, PeriodicSystem
from statespace.reducers import BalancedTruncation
from statespace.solvers.errors import (
    InputError,
    StateSpaceWarning,
    TooLargeError,
    UnstableSystemError,
)
from statespace.solvers.lyapunov.hammarling import Hammarling
from statespace.solvers.lyapunov.solver import LyapunovSolver
from tests.support import oracles
from tests.support import varying_oracles as brute
from tests.support.varying_oracles import input_output, random_ltv, random_periodic, rescaled

FINITE = [
    random_ltv(0),
    random_ltv(1, (0, 3, 0, 2, 4, 0), sparse=True),
    random_ltv(2, (5,) * 25, m=1, p=1, feedthrough=False),
    random_ltv(3, (12, 14, 13, 12, 15, 12, 12), m=4, p=2),
    random_ltv(4, (2, 3)),
    random_ltv(5, (0, 0, 0)),
]
PERIODIC = [
    random_periodic(0),
    random_periodic(1, (5,), m=1, feedthrough=False),
    random_periodic(2, (3, 0, 2), sparse=True),
    random_periodic(3, (0, 2)),
    random_periodic(4, (4, 5, 3) * 3, m=3, p=1),
    random_periodic(5, (24, 25)),
]


@attrs.frozen
class Truncating(LyapunovSolver):
    rank: int

    def solve(self, equation):
        raise NotImplementedError

    def kept_directions(self, stacked):
        return np.linalg.svd(stacked, full_matrices=False)[2][: self.rank].T


def close(found, exact):
    assert_allclose(found, exact, rtol=0, atol=1e-10 * abs(np.asarray(exact)).max(initial=1e-3))


@pytest.mark.parametrize("system", FINITE + PERIODIC)
def test_gramians_and_hankel_values_match_block_matrices(system):
    P, Q = system.controllability_gramian(), system.observability_gramian()
    values, scaled = system.hankel_singular_values(), rescaled(system).hankel_singular_values()
    assert len(P) == len(Q) == len(values) == len(system.orders)
    for k in range(len(P)):
        exact = brute.gramians(system, k)
        close(P[k].dense(), exact[0])
        close(Q[k].factor @ Q[k].factor.T, exact[1])
        close(values[k], brute.hankel_values(system, k))
        close(scaled[k], values[k])


@pytest.mark.parametrize("system", FINITE)
def test_finite_norms_match_the_input_output_matrix(system):
    G = input_output(system)
    for twin in system, rescaled(system):
        close(twin.h2_norm(), np.linalg.norm(G))
        close(twin.hinf_norm(), np.linalg.norm(G, 2))


@pytest.mark.parametrize("system", PERIODIC)
def test_a_periodic_system_agrees_with_its_lift(system):
    K, k = system.period, system.period // 2
    for name, exact in zip("ABCD", brute.lifted(system, k), strict=True):
        close(getattr(system.lift(k), name), exact)
    lift = LTISystem(*brute.lifted(system), dt=K * system.dt)
    close(system.frequency_response([0.3, 2.0]), oracles.response(lift, [0.3, 2.0]))
    close(abs(system.multipliers()), np.sort(abs(np.linalg.eigvals(lift.A)))[::-1])
    for twin in system, rescaled(system):
        close(twin.h2_norm(), lift.h2_norm() / np.sqrt(K))
        close(twin.hinf_norm(), lift.hinf_norm())


@pytest.mark.parametrize("period", [1, 3])
def test_constant_matrices_agree_with_the_time_invariant_twin(period):
    lti = oracles.random_system(n=6, discrete=True, feedthrough=True)
    system = PeriodicSystem(lti.A, lti.B, lti.C, lti.D, dt=lti.dt, period=period)
    close(system.h2_norm(), lti.h2_norm())
    close(system.hinf_norm(), lti.hinf_norm())
    close(system.hankel_singular_values()[-1], lti.hankel_singular_values())
    close(system.controllability_gramian()[-1].dense(), oracles.gramians(lti)[0])
    close(system.over_horizon(4).frequency_response([1.0], k=2), oracles.response(lti, [1.0]))


def test_scalar_closed_forms():
    slow = PeriodicSystem(0.9999, 1, 1, period=5)
    assert_allclose([slow.hinf_norm(), slow.h2_norm()], [1e4, (1 - 0.9999**2) ** -0.5], rtol=1e-10)
    # A running sum of N terms has the norm 1 / (2 sin(π / (4N + 2))).
    close(LTVSystem(1, 1, 1, horizon=101).hinf_norm(), 0.5 / np.sin(np.pi / 402))


@pytest.mark.parametrize("size", [0, 1e-200, 1e200])
def test_norms_of_extreme_size(size):
    system = FINITE[0]
    assert_allclose((size * system).hinf_norm(), size * system.hinf_norm(), rtol=1e-10)
    assert_allclose((size * system).h2_norm(), size * system.h2_norm(), rtol=1e-10)


def test_clustered_singular_values():
    system = LTVSystem(0.05, 1, 1, 1, horizon=300)
    values = la.svdvals(la.toeplitz(np.r_[1, 0.05 ** np.arange(299)], np.zeros(300)))
    assert values[1] > (1 - 1e-4) * values[0]
    close(system.hinf_norm(), values[0])


@pytest.mark.parametrize("make", [random_ltv, random_periodic])
def test_norms_survive_cancellation(make):
    system, small = make(0), 1e-10 * make(1)
    error = rescaled(system + small) - system
    assert_allclose(error.h2_norm(), small.h2_norm(), rtol=1e-4)
    assert_allclose(error.hinf_norm(), small.hinf_norm(), rtol=1e-4)
    assert (system - system).hinf_norm() < 1e-13


def test_ammonia_reactor(benchmark_model):
    lti = benchmark_model("ammonia")
    system = lti.over_horizon(51)
    assert_allclose([system.h2_norm(), system.hinf_norm()], [0.212256697295, 0.139017515103], 1e-10)
    error = system - BalancedTruncation(order=7).reduce(lti).system
    assert_allclose(error.h2_norm() / system.h2_norm(), 3.07e-9, rtol=2e-3)
    assert_allclose(error.hinf_norm(), np.linalg.norm(input_output(error), 2), rtol=1e-6)


def test_long_period():
    S = np.random.default_rng(0).standard_normal((3, 3))
    A = S @ np.diag([3, 0.5, 0.1]) @ np.linalg.inv(S)
    system = PeriodicSystem([A] * 40, np.ones(3), np.ones(3))
    assert_allclose(system.multipliers(), np.array([3, 0.5, 0.1]) ** 40, rtol=1e-10)
    assert_allclose(system.multipliers(1), [3.0**40])


@pytest.mark.parametrize("radius", [1.0, 1.5])
def test_unstable_systems_have_infinite_norms_and_no_gramians(radius):
    system = random_periodic(radius=radius)
    assert not system.is_stable()
    assert system.h2_norm() == system.hinf_norm() == np.inf
    with pytest.raises(UnstableSystemError, match=f"modulus {radius:g}") as caught:
        system.hankel_singular_values()
    assert_allclose(abs(caught.value.pole), radius)
    close(system.over_horizon(9).h2_norm(), np.linalg.norm(input_output(system, 9)))


def test_stability_is_that_of_the_product_not_of_the_steps():
    up = np.array([[0.1, 2], [0, 0.1]])
    assert not PeriodicSystem([up, up.T], [1, 1], [1, 1]).is_stable()
    assert PeriodicSystem([[[4.0]], [[0.2]]], 1, 1).is_stable()


@pytest.mark.parametrize("system", [FINITE[0], PERIODIC[0]])
def test_solvers(system):
    full, cut = (system.observability_gramian(Truncating(rank)) for rank in (5, 2))
    for k, exact in enumerate(system.observability_gramian()):
        close(full[k].dense(), exact.dense())
        assert cut[k].factor.shape[1] <= 2
        assert np.linalg.eigvalsh(exact.dense() - cut[k].dense()).min() > -1e-12
    with pytest.raises(InputError, match="Hammarling solves time-invariant"):
        system.controllability_gramian(Hammarling())
    with pytest.raises(InputError, match="LyapunovSolver"):
        system.hankel_singular_values([])


def padded(system, n=1600):
    """A large sparse system with the same response: the added states are driven, but not seen."""
    rest = sp.diags_array(np.linspace(0.1, 0.5, n))
    return system + PeriodicSystem(rest, np.ones((n, 2)), np.zeros((3, n)), dt=system.dt)


def test_large_sparse_systems_are_never_densified():
    small = random_periodic(radius=0.2)
    large = padded(small)
    close(abs(large.multipliers(1)), [0.2])
    close(large.h2_norm(), small.h2_norm())
    close(large.hinf_norm(), small.hinf_norm())
    close(large.hankel_singular_values()[1][:3], small.hankel_singular_values()[1])
    close(large.over_horizon(30).hinf_norm(), np.linalg.norm(input_output(small, 30), 2))
    assert large.controllability_gramian()[0].factor.shape[1] < 60
    for refused in large.multipliers, large.lift, large.controllability_gramian()[0].dense:
        with pytest.raises(TooLargeError):
            refused()
    assert not padded(random_periodic(radius=1.0)).is_stable()


def test_digits_lost_to_slow_decay_are_reported():
    pole = 1 - 5e-7
    slow = PeriodicSystem([[[pole]]] * 2, [[1.0]], [[1.0]])
    assert (slow * 1.001 - slow).hinf_norm() == pytest.approx(1e-3 / (1 - pole), rel=1e-5)
    with pytest.warns(StateSpaceWarning, match="within 1e-06 of the unit circle"):
        (slow * (1 + 1e-9) - slow).hinf_norm()
