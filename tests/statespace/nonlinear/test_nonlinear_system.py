import numpy as np
import pytest
import scipy.sparse as sp

from statespace import ConvergenceError, InputError, LTISystem
from statespace.nonlinear import NonlinearSystem
from tests.support.nonlinear_oracles import as_nonlinear, scalar
from tests.support.oracles import random_system


def pendulum():
    def f(x, u):
        return [x[1], -np.sin(x[0]) - 0.2 * x[1] + u[0] * np.cos(x[0])]

    return NonlinearSystem(f, lambda x, u: x[0] ** 2 + u[0], order=2, n_inputs=1, n_outputs=1)


def test_the_logistic_equation():
    t = np.linspace(0, 10, 21)
    response = scalar(lambda x, u: x * (1 - x)).simulate(0, t, x0=0.1)
    assert np.allclose(response.outputs[:, 0], 1 / (1 + 9 * np.exp(-t)), rtol=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_linear_system_agrees_with_its_matrices(discrete):
    linear = random_system(0, n=5, discrete=discrete, feedthrough=True)
    t = 0.1 * np.arange(30) if discrete else np.r_[0, np.geomspace(1e-3, 5, 29)]
    u, x0 = np.random.default_rng(0).normal(size=(30, 2)), np.ones(5)
    system = as_nonlinear(linear)
    assert np.allclose(
        system.simulate(u, t, x0).outputs, linear.simulate(u, t, x0).outputs, atol=1e-5
    )
    for difference in system - linear, linear - system, system - system:
        assert abs(difference.simulate(u, t).outputs).max() < 1e-6
    for name in "ABCD":
        assert np.allclose(getattr(system.linearize(x0, [1, 2]), name), getattr(linear, name))


def test_a_late_short_pulse_is_not_stepped_over():
    t, u = np.linspace(0, 100, 1001), 1.0 * (np.arange(1001) == 900)
    assert scalar(lambda x, u: u).simulate(u, t).outputs[-1, 0] == pytest.approx(0.1, rel=1e-5)


def test_tiny_and_stiff_states_keep_their_digits():
    t = np.linspace(0, 5, 11)
    tiny = scalar(lambda x, u: 1e-14 * u - x).simulate(1, t).outputs[:, 0]
    assert np.allclose(tiny, 1e-14 * (1 - np.exp(-t)), rtol=1e-6, atol=0)
    assert np.allclose(scalar(lambda x, u: 1e9 * (u - x**3)).simulate(8, t).outputs[1:], 2)


def test_a_sparse_jacobian_stays_sparse():
    rates = np.linspace(1, 1e4, 1600)
    system = NonlinearSystem(
        lambda x, u: rates * (u - x),
        lambda x, u: x[0],
        order=1600,
        n_inputs=1,
        n_outputs=1,
        jacobian=lambda x, u: sp.diags_array(-rates),
    )
    response = system.simulate(1, [0, 1], rtol=1e-4, atol=1e-6)
    assert response.outputs[1, 0] == pytest.approx(1 - np.exp(-1), rel=1e-2)
    assert sp.issparse(system.linearize().A)


@pytest.mark.parametrize("dt", [None, 1])
def test_a_blow_up_raises_with_the_states_so_far(dt):
    with pytest.raises(ConvergenceError, match="blow up") as caught:
        scalar(lambda x, u: x**2, dt).simulate(0, np.arange(20), x0=1.5 if dt else 0.4)
    assert np.allclose(caught.value.partial[1], 2.25 if dt else 1 / 1.5)


def test_linearize_and_center():
    x, u = np.array([0.7, 0.0]), np.tan(0.7)
    expected = [[0, 1], [-np.cos(0.7) - u * np.sin(0.7), -0.2]]
    for linear in pendulum().linearize(x, u), pendulum().centered(x, u).linearize():
        assert np.allclose(linear.A, expected, atol=1e-9)
        assert np.allclose(
            np.r_[linear.B[:, 0], linear.C[0], linear.D[0]], [0, np.cos(0.7), 1.4, 0, 1]
        )
    assert abs(pendulum().centered(x, u).simulate(0, [0, 5]).outputs).max() < 1e-12
    fixed_point = scalar(lambda x, u: 2.5 * x * (1 - x), dt=1).centered(0.6)
    assert abs(fixed_point.simulate(np.zeros(5)).outputs).max() < 1e-15


@pytest.mark.parametrize(
    ("f", "x0", "slope"),
    [
        (lambda x, u: np.tanh(1e9 * x), 0, 1e9),
        (lambda x, u: np.expm1(x / 1e-7), 0, 1e7),
        (lambda x, u: np.sqrt(x), 1e-8, 5e3),
        (lambda x, u: np.log(x), 1e9, 1e-9),
        (lambda x, u: x**3, 0, 0),
    ],
)
def test_linearize_in_any_units(f, x0, slope):
    assert scalar(f).linearize(x0).A[0, 0] == pytest.approx(slope, rel=1e-6, abs=1e-18)


def test_projection_agrees_with_the_linear_one():
    linear, (V, W) = random_system(1), np.random.default_rng(0).normal(size=(2, 12, 4))
    projected = as_nonlinear(linear, with_jacobian=True).project(V, W).linearize()
    assert np.allclose(projected.frequency_response(1), linear.project(V, W).frequency_response(1))


def test_functions_may_overwrite_their_arguments():
    def f(x, u):
        x *= -1
        return x

    assert scalar(f).simulate(0, [0, 1], x0=1).outputs[1, 0] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pendulum().h2_norm(), "no H2 norm"),
        (lambda: pendulum().hinf_norm(), "no H∞ norm"),
        (lambda: pendulum().sigma_plot(), "no frequency response"),
        (lambda: pendulum().project([[1], [0]], [[0], [1]]), "singular"),
        (lambda: pendulum().linearize([0, 0], [1, 2]), "u0"),
        (lambda: pendulum() - LTISystem(0.5, 1, 1, dt=1), "same inputs, outputs and dt"),
        (lambda: scalar(lambda x, u: [1, 2]).simulate(0, [0, 1]), "length 2, but order is 1"),
        (lambda: scalar(lambda x, u: None).simulate(0, [0, 1]), "numbers"),
        (lambda: scalar(lambda x, u: x + 1j).simulate(0, [0, 1]), "imaginary"),
        (lambda: scalar(lambda x, u: [1, 2]).linearize(), "length 2"),
        (lambda: scalar(np.eye(1)), "f must be a function"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
