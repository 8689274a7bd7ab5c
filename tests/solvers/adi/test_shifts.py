import numpy as np
import pytest

from statespace import InputError, models
from statespace.solvers import (
    LRADI,
    LRSmith,
    LyapunovEquation,
    PenzlShifts,
    ProjectionShifts,
    ShiftStrategy,
    WachspressShifts,
)
from statespace.solvers.adi.shifts import elliptic_shifts
from tests.support import oracles

STRATEGIES = [PenzlShifts(), ProjectionShifts(), WachspressShifts()]


def contraction(shifts, points):
    shifts = np.asarray(shifts)[:, None]
    return abs((points - shifts.conj()) / (points + shifts)).prod(axis=0)


@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
def test_cycle_is_stable_and_closed_under_conjugation(strategy):
    system = oracles.random_system(0, 30, with_mass=True)
    shifts = np.asarray(strategy.shifts(LyapunovEquation(system.A, system.B, E=system.E)))
    assert (shifts.real < 0).all()
    np.testing.assert_array_equal(np.sort_complex(shifts), np.sort_complex(shifts.conj()))


@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
@pytest.mark.parametrize("kind", [LRADI, LRSmith])
@pytest.mark.parametrize("discrete", [False, True])
def test_strategies_serve_both_solvers(strategy, kind, discrete):
    system = oracles.random_system(1, 20, discrete=discrete)
    equation = LyapunovEquation(system.A, system.B, discrete=discrete)
    assert oracles.residual(equation, kind(shifts=strategy).solve(equation).dense()) < 1.01e-10


@pytest.mark.parametrize("ratio", [10, 1e4, 1e10])
def test_elliptic_shifts_equioscillate(ratio):
    """Six equal maxima for five shifts mark the optimum; one shift is the geometric mean."""
    gains = np.pad(contraction(elliptic_shifts(1, ratio, 5), -np.geomspace(1, ratio, 20001)), 1)
    peaks = gains[1:-1][(gains[1:-1] > gains[:-2]) & (gains[1:-1] > gains[2:])]
    np.testing.assert_allclose(peaks, np.full(6, peaks[0]), rtol=1e-4)
    assert elliptic_shifts(1, ratio, 1) == pytest.approx(-np.sqrt(ratio), rel=1e-4)


def test_estimated_shifts_are_near_the_optimum_on_a_real_spectrum():
    rod = models.heat_rod(150)
    equation, poles = LyapunovEquation(rod.A, rod.B), np.linalg.eigvalsh(rod.A.toarray())
    best = contraction(elliptic_shifts(-poles[-1], -poles[0], 8), poles).max()
    assert contraction(WachspressShifts(count=8).shifts(equation), poles).max() < 1.1 * best
    assert contraction(PenzlShifts(count=8).shifts(equation), poles).max() < 6 * best


@pytest.mark.parametrize("strategy", [PenzlShifts(count=14), ProjectionShifts()], ids=repr)
def test_resonances_are_found(strategy):
    system = models.penzl()
    shifts = strategy.shifts(LyapunovEquation(system.A, system.B))
    assert contraction(shifts, -1 + np.array([100j, 200j, 400j])).max() < 0.8


def test_a_strategy_of_ones_own():
    class Diagonal(ShiftStrategy):
        def shifts(self, equation):
            return equation.A.diagonal()

    equation = LyapunovEquation(np.triu(np.ones((4, 4))) - np.diag([2, 3, 4, 5]), np.ones(4))
    assert LRSmith(shifts=Diagonal(), steps=1).solve(equation).residual < 1e-14


@pytest.mark.parametrize(
    ("kind", "name"),
    [(PenzlShifts, "count"), (WachspressShifts, "count"), (ProjectionShifts, "columns")],
)
def test_bad_settings(kind, name):
    with pytest.raises(InputError, match=name):
        kind(**{name: 0})
