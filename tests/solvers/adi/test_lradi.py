import weakref

import numpy as np
import pytest
import scipy.sparse as sp

from statespace import (
    ConvergenceError,
    InputError,
    LTISystem,
    UnstableSystemError,
    configure,
    models,
)
from statespace.solvers import LRADI, LyapunovEquation
from statespace.solvers.adi.iteration import Iterate
from statespace.solvers.linear.pencil import Pencil
from tests.support import oracles


def equation_of(system):
    return LyapunovEquation(system.A, system.B, E=system.E, discrete=system.dt is not None)


@pytest.fixture
def factorized(monkeypatch):
    shifts, factorize = [], Pencil.factorize
    monkeypatch.setattr(Pencil, "factorize", lambda self, s: shifts.append(s) or factorize(self, s))
    return shifts


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_pair_matches_bartels_stewart(discrete, with_mass, sparse):
    system = oracles.random_system(2, 60, discrete=discrete, with_mass=with_mass, sparse=sparse)
    pair = LRADI(tol=1e-11).solve_pair(equation_of(system), system.C)
    for gramian, expected in zip(pair, oracles.gramians(system), strict=True):
        assert gramian.factor.dtype == float
        assert oracles.residual(gramian.equation, gramian.dense()) <= 1e-11
        assert np.linalg.norm(gramian.dense() - expected) < 1e-8 * np.linalg.norm(expected)


@pytest.mark.parametrize("velocity", [0, 30])
def test_few_factorisations_serve_both_equations(velocity, factorized):
    plate = models.heat_plate(30, 2, velocity)
    P, Q = LRADI().solve_pair(equation_of(plate), plate.C)
    assert max(P.residual, Q.residual) <= 1e-10
    assert len(set(factorized)) == len(factorized) < min(P.iterations, Q.iterations) / 1.5


def test_history_is_the_true_residual_of_each_step():
    equation = equation_of(oracles.random_system(3, 25, with_mass=True))
    shifts = [-1, -2 + 3j, -2 - 3j, -7]
    history = LRADI(shifts=shifts, steps=5).solve(equation).history
    for steps, claimed in enumerate(history, 1):
        gramian = LRADI(shifts=shifts, steps=steps).solve(equation)
        assert claimed == pytest.approx(oracles.residual(equation, gramian.dense()), rel=1e-8)


@pytest.mark.parametrize("discrete", [False, True])
def test_eigenvalues_as_shifts_end_the_iteration(discrete):
    system = oracles.random_system(4, 6, discrete=discrete)
    poles = np.linalg.eigvals(system.A)
    gramian = LRADI(shifts=poles, steps=int((poles.imag >= 0).sum())).solve(equation_of(system))
    assert gramian.residual < 1e-12


def test_converges_on_iss(benchmark_model):
    iss = benchmark_model("iss")
    expected = iss.hankel_singular_values()[:100]
    np.testing.assert_allclose(iss.hankel_singular_values(LRADI())[:100], expected, rtol=1e-5)


def test_converges_on_a_long_lightly_damped_chain():
    chain = models.mass_spring_chain(1000)
    assert chain.controllability_gramian().solver == LRADI()
    assert chain.controllability_gramian().residual < 2e-10


@pytest.mark.parametrize("order", ["rising", "shuffled"])
def test_hankel_values_survive_bad_scaling(order):
    rod = models.heat_rod(60)
    scales = np.logspace(-8, 8, 60)
    scales = np.random.default_rng(0).permutation(scales) if order == "shuffled" else scales
    values = oracles.rescaled(rod, scales).hankel_singular_values(LRADI())
    np.testing.assert_allclose(values[:4], oracles.hankel_values(rod)[:4], rtol=1e-5)


def test_missed_tolerance_raises_with_the_partial_result():
    equation = equation_of(models.heat_rod(300))
    with pytest.raises(ConvergenceError, match="max_steps") as caught:
        LRADI(max_steps=4).solve(equation)
    assert caught.value.partial.iterations == 4
    with pytest.raises(ConvergenceError, match="rounding"):
        LRADI(tol=1e-19).solve(equation)


def _with_block(system, block):
    k = len(block)
    A = sp.block_diag([system.A, sp.csc_array(block)])
    return LTISystem(A, np.ones(system.order + k), np.ones(system.order + k), dt=system.dt)


@pytest.mark.parametrize("velocity", [0, 20])
@pytest.mark.parametrize(
    ("block", "pole"),
    [
        ([[3.0]], 3),
        ([[0.0]], 0),
        ([[900.0]], 900),
        ([[2.0, 700], [-700, 2]], 2 + 700j),
        ([[0.0, 300], [-300, 0]], 300j),
    ],
)
def test_unstable_pole_is_found_and_named(velocity, block, pole):
    system = _with_block(models.heat_plate(15, 1, velocity), block)
    with pytest.raises(UnstableSystemError, match="unstable") as caught:
        LRADI().solve(equation_of(system))
    found = caught.value.pole
    assert complex(found.real, abs(found.imag)) == pytest.approx(pole, abs=1e-6)


@pytest.mark.parametrize("pole", [1.0, -1.0, 1.5, -2.0])
def test_unstable_discrete_pole(pole):
    A = sp.diags_array(np.r_[np.linspace(-0.9, 0.9, 50), pole])
    with pytest.raises(UnstableSystemError) as caught:
        LRADI().solve(LyapunovEquation(A, np.ones(51), discrete=True))
    assert caught.value.pole == pytest.approx(pole)


def test_bad_settings():
    equation = LyapunovEquation(-np.eye(2), [1, 1])
    with pytest.raises(InputError, match="left half-plane"):
        LRADI(shifts=[-1, 2]).solve(equation)
    with pytest.raises(InputError, match="conjugate"):
        LRADI(shifts=[-1 + 1j]).solve(equation)
    with pytest.raises(InputError, match="not both"):
        LRADI(tol=1e-3, steps=3)
    with pytest.raises(InputError, match="tol"):
        LRADI(tol=0)


@pytest.mark.parametrize("velocity", [0, 30])
def test_memory_budget_changes_the_footprint_and_not_the_answer(monkeypatch, velocity):
    plate, held, step = models.heat_plate(40, 2, velocity), [], Iterate.step
    free = LRADI().solve_pair(equation_of(plate), plate.C)
    alive = weakref.WeakSet()

    def counting(self, shift, factors):
        alive.add(factors)
        held.append(len(alive))
        step(self, shift, factors)

    monkeypatch.setattr(Iterate, "step", counting)
    with configure(memory=2**20):
        tight = LRADI().solve_pair(equation_of(plate), plate.C)
    assert max(held) == 1
    assert all(a.factor.shape[1] < b.factor.shape[1] for a, b in zip(tight, free, strict=True))
    values = [np.linalg.svd(Q.factor.T @ P.factor)[1][:20] for P, Q in (tight, free)]
    np.testing.assert_allclose(*values, rtol=0, atol=1e-8 * values[0][0])
    assert max(gramian.residual for gramian in tight) < 2e-10


@pytest.mark.parametrize("discrete", [False, True])
def test_factors_that_start_far_apart(discrete):
    n = 40
    A = np.eye(n, k=1) - (not discrete) * np.eye(n)
    line = LTISystem(A, np.eye(n)[-1], np.eye(n)[0], dt=1 if discrete else None)
    values = oracles.rescaled(line, np.logspace(20, -20, n)).hankel_singular_values(LRADI())
    np.testing.assert_allclose(values[:3], oracles.hankel_values(line)[:3], rtol=1e-6)


def test_inputs_and_outputs_that_never_meet():
    apart = LTISystem(sp.diags_array(-np.arange(1.0, 41)), np.arange(40) < 20, np.arange(40) >= 20)
    assert not apart.hankel_singular_values(LRADI()).any()
