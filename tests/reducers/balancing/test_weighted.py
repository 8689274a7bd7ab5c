import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import quad_vec

from statespace import InputError, LTISystem, models
from statespace.reducers import (
    BalancedTruncation,
    FrequencyLimitedBalancedTruncation,
    FrequencyWeightedBalancedTruncation,
    TimeLimitedBalancedTruncation,
)
from tests.support import oracles
from tests.support.balancing_oracles import balanced_values, standard

pytestmark = pytest.mark.filterwarnings("ignore:.*gave an unstable model")

LOW_PASS = LTISystem.from_transfer_function([0.09], [1, 0.42, 0.09])


def assert_balances(result, P, Q):
    np.testing.assert_allclose(result.hankel_singular_values[:5], balanced_values(P, Q)[:5], 1e-6)
    projected = result.original.project(result.V, result.W)
    np.testing.assert_allclose(projected.A, result.system.A, atol=1e-8)


@pytest.mark.parametrize("discrete", [False, True])
def test_weighted_gramians(discrete):
    system = oracles.random_system(discrete=discrete, with_mass=True, feedthrough=True)
    before = oracles.random_system(1, 3, 4, 2, discrete=discrete, feedthrough=True)
    after = oracles.random_system(2, 2, 3, 1, discrete=discrete, with_mass=True)
    (A, B, C, _), (Ao, Bo, Co, _) = standard(system), standard(after)
    driven = np.block([[A, B @ before.C], [np.zeros((3, 12)), before.A]])
    watched = np.block([[A, np.zeros((12, 2))], [Bo @ C, Ao]])
    P = oracles.lyapunov(driven, np.vstack([B @ before.D, before.B]), discrete=discrete)
    Q = oracles.lyapunov(watched.T, np.vstack([np.zeros((12, 1)), Co.T]), discrete=discrete)
    reducer = FrequencyWeightedBalancedTruncation(order=4, input_weight=before, output_weight=after)
    assert_balances(reducer.reduce(system), P[:12, :12], Q[:12, :12])


@pytest.mark.parametrize("side", ["input_weight", "output_weight"])
def test_one_scalar_weight_lowers_the_weighted_error_and_keeps_stability(side):
    system, omega = oracles.random_system(3, 20), np.geomspace(1e-2, 1e2, 60)
    result = FrequencyWeightedBalancedTruncation(order=5, **{side: LOW_PASS}).reduce(system)
    weighted, plain = (
        (oracles.gains(each.error(), omega) * oracles.gains(LOW_PASS, omega)).max()
        for each in (result, BalancedTruncation(order=5).reduce(system))
    )
    assert result.stable and weighted < 0.5 * plain


@pytest.mark.parametrize("discrete", [False, True])
def test_band_limited_gramians(discrete):
    system = oracles.random_system(discrete=discrete, with_mass=True)
    A, B, C, _ = standard(system)

    def integrand(omega):
        R = np.linalg.inv((np.exp(0.1j * omega) if discrete else 1j * omega) * np.eye(12) - A)
        return np.real([X @ X.conj().T for X in (R @ B, R.T @ C.T)]) * (system.dt or 1) / np.pi

    result = FrequencyLimitedBalancedTruncation(order=4, band=(0.5, 9)).reduce(system)
    assert_balances(result, *quad_vec(integrand, 0.5, 9)[0])


def test_the_whole_band_of_a_delay_gives_its_hankel_values():
    taps = np.random.default_rng(0).standard_normal(40)
    system = LTISystem(np.eye(40, k=-1), np.eye(40, 1), taps, dt=1)
    result = FrequencyLimitedBalancedTruncation(order=4, band=(0, np.pi)).reduce(system)
    np.testing.assert_allclose(result.hankel_singular_values[:20], la.svdvals(la.hankel(taps))[:20])


@pytest.mark.parametrize(
    ("system", "band"),
    [(models.mass_spring_chain(20), (1.3, 1.45)), (models.heat_plate(40, 1, 10), (1e3, 1e4))],
    ids=["resonant", "large"],
)
def test_error_in_the_band_is_below_plain_truncation(system, band):
    omega = np.linspace(*band, 15)
    limited, plain = (
        abs(reducer.reduce(system).error().frequency_response(omega)).max()
        for reducer in (
            FrequencyLimitedBalancedTruncation(order=6, band=band),
            BalancedTruncation(order=6),
        )
    )
    assert limited < 0.3 * plain


@pytest.mark.parametrize(("discrete", "horizon"), [(False, 1.3), (False, 400), (True, 11)])
def test_time_limited_gramians(discrete, horizon):
    system = oracles.random_system(discrete=discrete, with_mass=True)
    A, B, C, _ = standard(system)
    flow = np.linalg.matrix_power(A, horizon) if discrete else la.expm(horizon * A)
    P, Q = oracles.lyapunov(A, B, discrete=discrete), oracles.lyapunov(A.T, C.T, discrete=discrete)
    result = TimeLimitedBalancedTruncation(order=4, horizon=horizon).reduce(system)
    assert_balances(result, P - flow @ P @ flow.T, Q - flow.T @ Q @ flow)


def test_error_within_the_horizon_is_below_plain_truncation():
    system, t = models.mass_spring_chain(20), np.linspace(0, 10, 50)
    limited, plain = (
        abs(reducer.reduce(system).error().impulse_response(t).outputs).max()
        for reducer in (
            TimeLimitedBalancedTruncation(order=6, horizon=10),
            BalancedTruncation(order=6),
        )
    )
    assert limited < 0.1 * plain


@pytest.mark.parametrize(
    "reducer",
    [
        FrequencyWeightedBalancedTruncation(order=1, input_weight=LOW_PASS),
        FrequencyLimitedBalancedTruncation(order=1, band=(0, 1)),
        TimeLimitedBalancedTruncation(order=1, horizon=1),
    ],
    ids=str,
)
def test_a_system_with_no_stable_part(reducer):
    assert oracles.transfer(reducer.reduce(LTISystem(1, 1, 1)).system, 3) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        (FrequencyWeightedBalancedTruncation, {}, "needs input_weight="),
        (FrequencyWeightedBalancedTruncation, {"input_weight": 2}, "of type LTISystem"),
        (FrequencyWeightedBalancedTruncation, {"input_weight": LOW_PASS}, "sample times"),
        (
            FrequencyWeightedBalancedTruncation,
            {"output_weight": LTISystem(1, 1, 1, dt=0.1)},
            "cannot serve as output_weight",
        ),
        (
            FrequencyWeightedBalancedTruncation,
            {"input_weight": oracles.random_system(discrete=True)},
            "3×2, but must be 1×1 or connect to the system's 2 inputs",
        ),
        (FrequencyLimitedBalancedTruncation, {"band": (2, 1)}, "low < high"),
        (FrequencyLimitedBalancedTruncation, {"band": 2}, "low < high"),
        (FrequencyLimitedBalancedTruncation, {"band": (0, np.inf)}, "finite"),
        (FrequencyLimitedBalancedTruncation, {"band": (0, 40)}, "π/dt = 31.4"),
        (TimeLimitedBalancedTruncation, {"horizon": 0}, "positive"),
        (TimeLimitedBalancedTruncation, {"horizon": 2.5}, "in steps"),
    ],
)
def test_refusals(method, settings, message):
    with pytest.raises(InputError, match=message):
        method(order=2, **settings).reduce(oracles.random_system(discrete=True))
