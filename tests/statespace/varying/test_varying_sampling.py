import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from statespace import LTVSystem, PeriodicSystem
from statespace.solvers.errors import InputError, TooLargeError
from tests.support import oracles

SPIN, CORE = np.array([[0.0, -1], [1, 0]]), np.array([[-1.0, 3], [0, -2]])


def turn(t):
    return np.array([[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]])


def rotating(cls, **settings):
    """z′ = CORE z + (0, u), y = z₁, seen in the turning frame x = turn(t) z."""
    return cls.from_continuous(
        lambda t: SPIN + turn(t) @ CORE @ turn(t).T,
        lambda t: turn(t)[:, 1],
        lambda t: turn(t)[:, 0],
        **settings,
    )


def step_error(dt, method):
    system = rotating(LTVSystem, horizon=2, dt=dt, t0=1 - dt, method=method)
    held = la.expm(dt * np.block([[CORE, np.eye(2, 1, -1)], [np.zeros((1, 3))]]))[:2]
    assert_allclose(system.C[1][0], turn(1)[:, 0])
    return abs(np.hstack([system.A[1] @ turn(1), system.B[1]]) - turn(1 + dt) @ held).max()


def test_zero_order_hold_is_exact():
    assert step_error(0.7, "zoh") < 1e-10
    system = rotating(PeriodicSystem, period=6, dt=np.pi / 3)
    assert_allclose(system.multipliers(), np.exp([-2 * np.pi, -4 * np.pi]), rtol=1e-9)


@pytest.mark.parametrize(("method", "order"), [("midpoint", 2), ("euler", 1)])
def test_orders_of_accuracy(method, order):
    assert_allclose(step_error(0.01, method) / step_error(0.005, method), 2 ** (order + 1), 0.05)


def test_switches_within_and_between_steps():
    system = LTVSystem.from_continuous(lambda t: -1.0 - (t >= 1) - (t > 1.3), 1, 1, horizon=2, dt=1)
    assert_allclose(np.ravel(list(system.A)), np.exp([-1, -2.7]), rtol=1e-8)


def test_constants_stay_constant():
    lti = oracles.random_system(n=4, feedthrough=True)
    system = LTVSystem.from_continuous(lti.A, lti.B, lti.C, lti.D, horizon=9, dt=0.2)
    assert system.A.is_constant
    assert (system - lti.to_discrete(0.2)).h2_norm() < 1e-12


def test_large_sparse_models_take_euler_steps():
    ones, settings = np.ones(2000), {"horizon": 5, "dt": 0.1}
    matrices = (lambda t: -t * sp.eye_array(2000)), ones, ones
    system = LTVSystem.from_continuous(*matrices, **settings, method="euler")
    assert system.A.is_lazy
    assert_allclose(system.A[3].data, 0.97 * ones)
    with pytest.raises(TooLargeError, match="euler"):
        LTVSystem.from_continuous(*matrices, **settings)


@pytest.mark.parametrize(
    ("A", "method", "message"),
    [
        (lambda t: -1e9, "zoh", "midpoint"),
        (lambda t: np.eye(1 + (t > 1)), "midpoint", r"A\(1.5\) is 2×2"),
        (np.ones((1, 2)), "zoh", "square"),
        (-1, "tustin", "method must be"),
    ],
)
def test_bad_input_is_named(A, method, message):
    with pytest.raises(InputError, match=message):
        LTVSystem.from_continuous(A, 1, 1, horizon=2, dt=1, method=method)


@pytest.mark.parametrize(
    ("start", "width", "height"),
    [(0.6, 0.1, 1), (0.15, 0.01, 1e9), (0.333, 0.01, 1e-20), (0.871, 0.01, 1)],
)
def test_pulses_are_not_stepped_over(start, width, height):
    def pulse(t):
        return float(start <= t % 1 < start + width)

    driven = PeriodicSystem.from_continuous(-0.1, lambda t: height * pulse(t), 1, period=1, dt=1)
    expected = height * np.exp(-0.1 * (1 - start)) * np.expm1(0.1 * width) / 0.1
    assert_allclose(driven.B[0], expected, rtol=1e-7)
    damped = PeriodicSystem.from_continuous(lambda t: -pulse(t), 1, 1, period=1, dt=1)
    assert_allclose(damped.A[0], np.exp(-width), rtol=1e-7)
