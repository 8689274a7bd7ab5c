import weakref

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from statespace import ConvergenceError, InputError, TooLargeError, configure, models
from statespace.solvers import LRSmith, LyapunovEquation, ModifiedLRSmith, WachspressShifts
from statespace.solvers.linear.pencil import Pencil
from tests.support import oracles

RESONANCES = [-1 + sign * 1j * omega for omega in (100, 200, 400) for sign in (1, -1)]
PENZL_SHIFTS = [*RESONANCES, -2, -12, -80, -500]
CYCLE = [-1, -2 + 3j, -2 - 3j, -7]


def equation_of(system):
    return LyapunovEquation(system.A, system.B, E=system.E, discrete=system.dt is not None)


def cycle_matrix(A, shifts):
    identity = np.eye(len(A))
    steps = [np.linalg.solve(A + p * identity, A - np.conj(p) * identity) for p in shifts]
    return np.linalg.multi_dot([identity, *steps]).real


def assert_within_truncation_bounds(plain, modified):
    R = np.linalg.qr(np.hstack([plain.factor, modified.factor]), mode="r")
    whole, kept = np.hsplit(R, [plain.factor.shape[1]])
    dropped, bounds = (
        np.linalg.eigvalsh(whole @ whole.T - kept @ kept.T),
        modified.truncation_bounds,
    )
    assert dropped[0] > -1e-2 * dropped[-1]
    assert bounds.norm / 100 < dropped[-1] <= bounds.norm
    assert dropped.sum() <= bounds.trace


@pytest.mark.parametrize("shifts", [[-2.0], CYCLE])
def test_iterates_are_the_partial_sums_of_the_stein_series(shifts):
    system = oracles.random_system(0, 40, m=1)
    gramian = LRSmith(shifts=shifts, steps=3).solve(equation_of(system))
    X, Ad = oracles.lyapunov(system.A, system.B), cycle_matrix(system.A, shifts)
    power = np.linalg.matrix_power(Ad, 3)
    np.testing.assert_allclose(gramian.dense(), X - power @ X @ power.T, atol=1e-11)
    assert gramian.factor.shape[1] == 3 * len(shifts)
    assert gramian.shifts == tuple(shifts)
    assert gramian.convergence_factor() == pytest.approx(abs(np.linalg.eigvals(Ad)).max())


def test_zero_shift_in_discrete_time_is_smiths_own_series():
    system = oracles.random_system(1, 10, discrete=True)
    gramian = LRSmith(shifts=[0], steps=4).solve(equation_of(system))
    Z = np.hstack([np.linalg.matrix_power(system.A, k) @ system.B for k in range(4)])
    np.testing.assert_allclose(gramian.dense(), Z @ Z.T, atol=1e-12)
    assert gramian.shifts == (0,)
    assert gramian.convergence_factor() == pytest.approx(0.85)


def test_penzl_with_the_papers_settings():
    system = models.penzl()
    plain = LRSmith(shifts=PENZL_SHIFTS, steps=30).solve(equation_of(system))
    modified = ModifiedLRSmith(shifts=PENZL_SHIFTS, steps=30, truncation=3e-5).solve(plain.equation)
    assert plain.factor.shape[1] == 300
    assert modified.factor.shape[1] <= 22
    # A is normal and block diagonal, so the Gramian is a Cauchy matrix in its eigenvectors.
    values, vectors = np.linalg.eig(system.A[:6, :6].toarray())
    poles, U = np.r_[values, system.A.diagonal()[6:]], sp.block_diag([vectors, sp.eye(1000)])
    b = U.conj().T @ system.B
    exact = (U @ (-(b @ b.conj().T) / np.add.outer(poles, poles.conj())) @ U.conj().T).real
    for gramian in plain, modified:
        assert la.norm(exact - gramian.dense()) < 1e-7 * la.norm(exact)
    assert_within_truncation_bounds(plain, modified)


@pytest.mark.parametrize(("name", "truncation"), [("cdplayer", 1e-6), ("iss", 1e-4)])
def test_truncation_bounds_on_lightly_damped_models(benchmark_model, name, truncation):
    system = benchmark_model(name)
    solvers = (
        LRSmith(shifts=1, steps=70),
        ModifiedLRSmith(shifts=1, steps=70, truncation=truncation),
    )
    pairs = [solver.solve_pair(equation_of(system), system.C) for solver in solvers]
    for plain, modified in zip(*pairs, strict=True):
        assert modified.factor.shape[1] < plain.factor.shape[1]
        assert_within_truncation_bounds(plain, modified)


def test_default_cycle_copes_with_light_damping(benchmark_model):
    system = benchmark_model("building")
    values = system.hankel_singular_values(ModifiedLRSmith())
    np.testing.assert_allclose(values[:20], oracles.hankel_values(system)[:20], rtol=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("truncation", [1e-9, 1e-2])
def test_trace_error_bound(discrete, truncation):
    system = oracles.random_system(2, 12, discrete=discrete, with_mass=True)
    solver = ModifiedLRSmith(shifts=4, steps=12, truncation=truncation)
    gramian, exact = solver.solve(equation_of(system)), oracles.gramians(system)[0]
    assert -1e-12 < np.trace(exact - gramian.dense()) <= gramian.trace_error_bound()
    assert gramian.trace_error_bound() < 0.1 * np.trace(exact)


def test_trace_error_bound_is_attained_by_one_state():
    gramian = LRSmith(shifts=[-3], steps=2).solve(LyapunovEquation(-1, 1))
    assert gramian.trace_error_bound() == pytest.approx(0.5 - gramian.dense().item())


@pytest.mark.parametrize("shifts", [[-30, -3000], [-30, -900 + 500j, -900 - 500j]])
def test_diagnostics_of_a_large_model(shifts):
    gramian = LRSmith(shifts=shifts, steps=1).solve(equation_of(models.heat_plate(40, 1)))
    line = -4 * 41**2 * np.sin(np.arange(1, 41) * np.pi / 82) ** 2
    poles, p = np.add.outer(line, line).ravel(), np.array(shifts)[:, None]
    expected = abs((poles - p) / (poles + p)).prod(axis=0).max()
    assert gramian.convergence_factor() == pytest.approx(expected, rel=1e-3)
    with pytest.raises(TooLargeError, match="truncation_bounds"):
        gramian.trace_error_bound()


@pytest.mark.parametrize("kind", [LRSmith, ModifiedLRSmith])
def test_one_factorisation_at_a_time_gives_the_same_gramians(kind, monkeypatch):
    system = oracles.random_system(3, 30, sparse=True)
    expected = kind(shifts=CYCLE, steps=5).solve_pair(equation_of(system), system.C)
    alive, held, factorize = weakref.WeakSet(), [], Pencil.factorize

    def counted(pencil, s):
        alive.add(factors := factorize(pencil, s))
        held.append(len(alive))
        return factors

    monkeypatch.setattr(Pencil, "factorize", counted)
    found = kind(shifts=CYCLE, steps=5, factorizations=1).solve_pair(equation_of(system), system.C)
    assert held == [1, 1, 1]
    for first, second in zip(found, expected, strict=True):
        assert first.iterations == 5
        np.testing.assert_allclose(first.dense(), second.dense(), atol=1e-10)


def test_one_factorisation_at_a_time_meets_a_tolerance():
    solver = LRSmith(shifts=WachspressShifts(count=3), factorizations=1, tol=1e-8)
    gramian = solver.solve(equation_of(models.heat_rod(100)))
    assert oracles.residual(gramian.equation, gramian.dense()) <= 1e-8
    assert gramian.factor.shape[1] == 3 * gramian.iterations


def test_truncation_is_not_hidden_from_the_residual():
    equation = equation_of(models.heat_plate(12, 2))
    gramian = ModifiedLRSmith(truncation=1e-3).solve(equation)
    assert 1e-8 < gramian.history[-1] == pytest.approx(oracles.residual(equation, gramian.dense()))
    with pytest.raises(ConvergenceError, match=r"truncation = 0\.001"):
        ModifiedLRSmith(truncation=1e-3, tol=1e-8).solve(equation)


@pytest.mark.parametrize("kind", [LRSmith, ModifiedLRSmith])
def test_partial_result_has_the_diagnostics(kind):
    with pytest.raises(ConvergenceError) as caught:
        kind(shifts=[-99], max_steps=3).solve(LyapunovEquation(-1, 1))
    assert caught.value.partial.convergence_factor() == pytest.approx(0.98)


def test_columns_stop_at_the_memory_budget():
    equation = equation_of(models.heat_rod(500))
    with configure(memory=2e5), pytest.raises(ConvergenceError, match="ModifiedLRSmith"):
        LRSmith(shifts=[-1e6]).solve(equation)
    with pytest.raises(TooLargeError, match="ModifiedLRSmith"):
        LRSmith(shifts=[-1], steps=10**12).solve(equation)


@pytest.mark.parametrize("kind", [LRSmith, ModifiedLRSmith])
def test_bad_settings(kind):
    equation = LyapunovEquation(-np.eye(2) / 2, [1, 1])
    for shifts, complaint in ([1], "half-plane"), ([-1 + 1j], "conjugate"), ([], "one or more"):
        with pytest.raises(InputError, match=complaint):
            kind(shifts=shifts).solve(equation)
    with pytest.raises(InputError, match="unit circle"):
        kind(shifts=[-2]).solve(LyapunovEquation(equation.A, equation.B, discrete=True))
    with pytest.raises(InputError, match="factorizations"):
        kind(factorizations=0)
    with pytest.raises(InputError, match="truncation"):
        ModifiedLRSmith(truncation=1)
