"""The low-rank ADI solver."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import attrs

from statespace.solvers.adi.adaptive import AutomaticShifts
from statespace.solvers.adi.compression import BudgetedColumns
from statespace.solvers.adi.iteration import DIVERGED, ADIRun, Iterate
from statespace.solvers.adi.shifts import PenzlShifts, ShiftStrategy, cycles, paired
from statespace.solvers.bases.lowrank import narrowed
from statespace.solvers.checks import instance_of, whole_number
from statespace.solvers.errors import ConvergenceError
from statespace.solvers.lyapunov.equation import Gramian, LyapunovEquation
from statespace.solvers.lyapunov.iterative import DEFAULT_TOL, IterativeSolver
from statespace.solvers.lyapunov.stability import continuous_form, respects_constraints
from statespace.solvers.matrices import Array, as_array
from statespace.solvers.runtime.memory import memory_budget
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import single_blas_thread, thread_map

Shifts = ShiftStrategy | tuple[complex, ...] | None


def as_shift_setting(shifts: Any) -> Shifts:
    """A count becomes Penzl's heuristic, and a list a tuple, so that the solver can be hashed."""
    if shifts is None or isinstance(shifts, ShiftStrategy):
        return shifts
    if isinstance(shifts, numbers.Number):
        return PenzlShifts(count=whole_number("shifts, unless it is a list or a strategy,", shifts))
    return tuple(as_array("shifts", shifts, allow_complex=True).ravel().tolist())


@attrs.frozen(kw_only=True)
class LRADI(IterativeSolver):
    """The alternating-direction iteration on a low-rank factor, for large sparse equations.

    A step solves with A + pE and adds as many columns as B has, or twice as many, still real, for
    a conjugate pair. Factorisations are kept, and serve both equations of a pair, which run side
    by side. `shifts` is a `ShiftStrategy`, a count, or a list to cycle through: points of the
    left half-plane or, in discrete time, of the unit disc. Li and White, "Low rank solution of
    Lyapunov equations".
    """

    shifts: Shifts = attrs.field(default=None, converter=as_shift_setting)

    def solve(self, equation: LyapunovEquation) -> Gramian:
        return self._solve(equation, None)[0]

    def solve_pair(self, equation: LyapunovEquation, C: Array) -> tuple[Gramian, Gramian]:
        P, Q = self._solve(equation, C)
        return P, Q

    def _solve(self, equation: LyapunovEquation, C: Array | None) -> list[Gramian]:
        instance_of("equation", equation, LyapunovEquation)
        equations = [equation] if C is None else [equation, equation.dual(C)]
        constrained = all(map(respects_constraints, equations))
        with continuous_form(equation, constrained=constrained) as continuous, single_blas_thread():
            run = self._start(continuous, C)
            self._iterate(run, equation.discrete)
            run.factorizations.clear()
            return thread_map(
                lambda pair: self._conclude(*pair), zip(equations, run.iterates, strict=True)
            )

    def _start(self, equation: LyapunovEquation, C: Array | None) -> ADIRun:
        # Half of the budget is for the factors, and half for the factorisations.
        allowance, tol = memory_budget() / (2 if C is None else 4), self.tol or DEFAULT_TOL
        return ADIRun(equation, C, lambda order: BudgetedColumns(order, allowance, tol))

    @property
    def _aim(self) -> float:
        """Half of a given `tol`, leaving room for rounding and truncation that `_confirm` sees."""
        return self._target if self.tol is None else self._target / 2

    def _iterate(self, run: ADIRun, discrete: bool) -> None:
        for iterate in run.iterates:
            iterate.target = self._aim
        if not run.active:
            return
        with progress(type(self).__name__) as bar:
            for batch in self._batches(run, discrete):
                run.apply(batch, self._limit)
                if not run.active and self.steps is None:
                    run.tighten_for_pair(self._target)
                steps = [len(iterate.history) for iterate in run.active]
                if min(steps, default=self._limit) >= self._limit or run.residual >= DIVERGED:
                    break
                bar.reach(self._fraction_done(run.residual, min(steps)))
        if self.steps is None or run.residual >= 1:
            run.require_stable()

    def _batches(self, run: ADIRun, discrete: bool) -> Iterator[list[complex]]:
        if isinstance(self.shifts, tuple):
            return cycles(run, paired(self.shifts, discrete))
        return (self.shifts or AutomaticShifts())._batches(run)

    def _conclude(self, equation: LyapunovEquation, iterate: Iterate) -> Gramian:
        factor = narrowed(iterate.columns.factor())
        gramian = Gramian(equation, factor, history=iterate.history, solver=self)
        if iterate.residual >= DIVERGED:
            raise self._missed(
                gramian, iterate.residual, "It diverges: the system may be unstable."
            )
        if self.steps is None and iterate.residual > self._target:
            remedy = (
                "Raise max_steps or tol, or try other shifts. If the Gramian is not of low rank, "
                "as for a long delay or a barely damped structure, use Hammarling on a dense copy."
            )
            raise self._missed(gramian, iterate.residual, remedy)
        if self.steps is None and iterate.active and iterate.target < self._target / 2:
            raise ConvergenceError(
                f"{type(self).__name__} met its tolerance, but the states are so unevenly scaled "
                f"that the Hankel singular values had not settled after {gramian.iterations} "
                f"iterations. Raise max_steps, or rescale the states.",
                gramian,
            )
        return self._confirm(gramian)
