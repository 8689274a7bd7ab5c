import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from statespace import InputError, LTISystem, StateSpaceWarning
from statespace.analysis.simulation import states
from tests.support.oracles import full, mass, random_system, rescaled

LAG = LTISystem(-4, 2, 1)
SAMPLED = LTISystem(0.5, 1, 1, dt=0.1)


def integrated(system, u, t, x):
    """Runge-Kutta over each interval in turn."""
    A, B = (np.linalg.solve(mass(system), M) for M in (full(system.A), system.B))
    path = [x]
    for k in range(len(t) - 1):

        def slope(now, x, k=k):
            return A @ x + B @ (u[k] + (u[k + 1] - u[k]) * (now - t[k]) / (t[k + 1] - t[k]))

        path.append(
            solve_ivp(slope, t[k : k + 2], path[-1], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
        )
    return np.array(path) @ system.C.T + u @ system.D.T


def test_step_response_of_integer_matrices():
    response = LAG.step_response([0, 0.25])
    assert response.outputs.shape == (2, 1, 1)
    assert_allclose(response.outputs.ravel(), [0, 0.316060279], atol=1e-9)


def test_the_step_comes_at_zero_wherever_t_starts():
    assert_allclose(LAG.step_response([0.25]).outputs.ravel(), [0.316060279], atol=1e-9)
    assert_allclose(SAMPLED.step_response([0.2, 0.4]).outputs.ravel(), [1.5, 1.875])


@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("even", [False, True])
def test_piecewise_linear_input_is_exact(with_mass, even):
    rng = np.random.default_rng(1)
    system = random_system(with_mass=with_mass, sparse=even, feedthrough=True)
    t = np.linspace(-1, 2, 15) if even else np.cumsum(rng.uniform(0.001, 0.5, 15))
    u, x0 = rng.standard_normal((15, 2)), rng.standard_normal(12)
    assert_allclose(system.simulate(u, t, x0).outputs, integrated(system, u, t, x0), atol=1e-10)


@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_step_and_impulse_match_closed_forms(with_mass, scaled):
    system, t = random_system(with_mass=with_mass, feedthrough=True), np.linspace(0, 5, 11)
    A, B = (np.linalg.solve(mass(system), M) for M in (system.A, system.B))
    flows = np.array([la.expm(A * now) for now in t])
    steps = system.C @ (flows - np.eye(12)) @ np.linalg.solve(A, B) + system.D
    tested = rescaled(system, np.logspace(-8, 8, 12)) if scaled else system
    assert_allclose(tested.impulse_response(t).outputs, system.C @ flows @ B, atol=1e-10)
    assert_allclose(tested.step_response(t).outputs, steps, atol=1e-10)


def test_slow_and_fast_modes_both_keep_their_digits():
    rates, t = np.array([1e-9, 1.0, 1e9]), np.logspace(-10, 10, 41)
    system = LTISystem(np.diag(-rates), rates, np.eye(3))
    exponents = -np.outer(t, rates)
    assert_allclose(system.step_response(t).outputs[:, :, 0], -np.expm1(exponents), rtol=1e-12)
    assert_allclose(
        system.impulse_response(t).outputs[:, :, 0], rates * np.exp(exponents), 1e-11, 1e-200
    )


def test_ramp_through_a_double_integrator():
    t = np.linspace(0, 3, 7)
    response = LTISystem([[0, 1], [0, 0]], [0, 1], [1, 0]).simulate(lambda now: now, t)
    assert_allclose(response.outputs[:, 0], t**3 / 6)


def test_discrete_recurrence_with_mass():
    system = random_system(discrete=True, with_mass=True, sparse=True, feedthrough=True)
    u = np.random.default_rng(0).standard_normal((9, 2))
    path = [np.ones(12)]
    for sample in u[:-1]:
        path.append(np.linalg.solve(mass(system), system.A @ path[-1] + system.B @ sample))
    response = system.simulate(u, x0=path[0])
    assert_allclose(response.time, 0.1 * np.arange(9))
    assert_allclose(response.outputs, path @ system.C.T + u @ system.D.T, atol=1e-12)


def test_discrete_impulse_is_one_whatever_the_sample_time():
    system = LTISystem(0.5, 1, 1, 3, dt=0.1)
    assert_allclose(system.impulse_response().outputs[:4].ravel(), [3, 1, 0.5, 0.25])


def test_states_are_in_the_systems_own_coordinates():
    system, t = random_system(with_mass=True), np.linspace(0, 1, 4)
    path = list(states(system, t, np.zeros((4, 2, 12)), np.eye(12)))
    A = np.linalg.solve(system.E, system.A)
    assert_allclose(path, [la.expm(A * now) for now in t], atol=1e-11)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_no_states(dt):
    gain = LTISystem([], [], [], [[2, 3]], dt=dt)
    assert (gain.step_response().outputs == [[2, 3]]).all()
    assert_allclose(gain.simulate(1, [0, 0.5]).outputs, [[5], [5]])


def test_overflow_is_reported():
    with pytest.warns(StateSpaceWarning, match="overflows by t = 1000"):
        outputs = LTISystem(1, 1, 1).step_response([0, 1, 1000]).outputs.ravel()
    assert outputs[1] == pytest.approx(np.e - 1)


@pytest.mark.parametrize("dt", [None, 1.0])
def test_an_algebraic_state_acts_as_feedthrough(dt):
    system = LTISystem(-np.eye(2), [1, 1], [1, 1], E=np.diag([1, 0]), dt=dt)
    expected = [1, 2 if dt else 2 - np.exp(-1)]
    assert system.step_response([0, 1]).outputs.ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LAG.simulate([1, 2]), "needs t"),
        (lambda: LAG.simulate([1, 2], [0, 0]), "increase strictly"),
        (lambda: LAG.simulate([], []), "t is empty"),
        (lambda: LAG.simulate(1, np.eye(2)), "t must be a vector"),
        (lambda: LAG.simulate([[1, 2]], [0, 1]), "transposed"),
        (lambda: LAG.simulate([1, np.nan], [0, 1]), "finite"),
        (lambda: LAG.simulate(lambda now: [1, 2], [0, 1]), r"u\(0\) has length 2"),
        (lambda: LAG.simulate(1, [0, 1], [1, 2]), "x0 has length 2"),
        (lambda: LAG.step_response([-1, 0]), "time 0"),
        (lambda: SAMPLED.simulate(np.sin), "how long"),
        (lambda: SAMPLED.simulate([1, 2], [0, 0.2]), "advance by"),
        (lambda: SAMPLED.step_response([0, 0.15]), "not a sample time"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
