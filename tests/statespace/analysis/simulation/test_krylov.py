import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.fft import dst

from statespace import ConvergenceError, InputError, LTISystem, StateSpaceWarning, models
from statespace.analysis.simulation import krylov
from statespace.solvers.linear.pencil import Pencil
from tests.support.oracles import rescaled

N = 1600


def sine_modes(n):
    """The eigenvalues of tridiag(−1, 2, −1), whose eigenvectors make the sine transform."""
    return 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2


def modal(vector):
    return dst(np.ravel(vector), 1, norm="ortho")


def assert_close(outputs, expected):
    assert abs(outputs - expected).max() < 1e-8 * abs(expected).max()


@pytest.mark.parametrize("growth", [0, 30])
@pytest.mark.parametrize("t", [np.linspace(0, 0.5, 200), np.logspace(-5, 0, 20)])
def test_heat_step_and_impulse(growth, t):
    rod = models.heat_rod(N)
    system = attrs.evolve(rod, A=rod.A + growth * sp.eye_array(N))
    poles, residues = growth - (N + 1) ** 2 * sine_modes(N), modal(rod.B) * modal(rod.C)
    exponents = np.outer(t, poles)
    assert_close(system.step_response(t).outputs.ravel(), np.expm1(exponents) @ (residues / poles))
    assert_close(system.impulse_response(t).outputs.ravel(), np.exp(exponents) @ residues)


@pytest.mark.parametrize("stiffness", [1.0, 1e12])
@pytest.mark.parametrize("samples", [2, 300])
def test_lightly_damped_chain(stiffness, samples):
    rate = np.sqrt(stiffness / 2)
    chain = models.mass_spring_chain(
        N // 2, mass=2, stiffness=stiffness, mass_damping=0.002 * rate, stiffness_damping=0
    )
    t, squares = np.linspace(0, 80, samples), sine_modes(N // 2)
    omega = np.sqrt(squares - 0.001**2)
    waves = np.exp(-0.001 * t)[:, None] * np.sin(np.outer(t, omega)) / omega
    expected = waves @ modal(np.eye(N // 2, 1)) ** 2 / (2 * rate)
    assert_close(chain.impulse_response(t / rate).outputs.ravel(), expected)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    "system", [models.heat_plate(12, 2, 30), models.rlc_ladder(70, capacitance=1e-2, inductance=3)]
)
def test_rough_input_and_initial_state_match_the_dense_solution(system, scaled, monkeypatch):
    rng = np.random.default_rng(0)
    t = 5 + np.cumsum(rng.uniform(1e-4, 0.02, 40))
    u, x0 = rng.standard_normal((40, system.n_inputs)), rng.standard_normal(system.order)
    expected = system.simulate(u, t, x0).outputs
    scales = rng.permutation(np.logspace(-8, 8, system.order) ** scaled)
    monkeypatch.setattr(Pencil, "is_large", True)
    assert_close(rescaled(system, scales).simulate(u, t, x0 / scales).outputs, expected)


def test_an_even_grid_takes_few_factorisations(monkeypatch):
    shifts, factorize = [], Pencil.factorize
    monkeypatch.setattr(Pencil, "factorize", lambda self, s: shifts.append(s) or factorize(self, s))
    models.heat_plate(40, 2).step_response(np.linspace(0, 0.4, 500))
    assert 1 <= len(shifts) <= 3


def test_rest_stays_at_rest():
    assert not models.heat_rod(N).simulate(0, [0, 1, 2]).outputs.any()


def test_overflow_is_reported():
    system = LTISystem(sp.eye_array(N), np.ones(N), np.ones(N) / N)
    with pytest.warns(StateSpaceWarning, match="overflows"):
        outputs = system.step_response([0, 1, 1000]).outputs.ravel()
    assert outputs[1] == pytest.approx(np.e - 1)


def test_singular_mass_is_refused():
    system = attrs.evolve(models.heat_rod(N), E=sp.diags_array(np.arange(N, dtype=float)))
    with pytest.raises(InputError, match="needs an invertible E"):
        system.step_response([0, 1])


def test_missing_the_accuracy_raises(monkeypatch):
    monkeypatch.setattr(krylov, "_DEPTHS", (1,))
    monkeypatch.setattr(krylov, "_small_path", lambda *_: None)
    with pytest.raises(ConvergenceError, match="cannot reach its accuracy"):
        models.heat_rod(N).step_response([0, 1])


@pytest.mark.parametrize("decades", [8, -8])
@pytest.mark.parametrize(
    "system",
    [
        models.heat_rod(200),
        LTISystem(sp.diags_array(-np.logspace(0, 4, 200)), np.ones(200), np.ones(200)),
    ],
)
def test_scales_that_only_the_ports_reveal(system, decades, monkeypatch):
    t = np.linspace(0, 1, 30)
    expected = system.step_response(t).outputs
    monkeypatch.setattr(Pencil, "is_large", True)
    scaled = rescaled(system, np.logspace(-decades, decades, 200))
    assert_close(scaled.step_response(t).outputs, expected)
