"""What all iterative Lyapunov solvers share: their settings and their stopping rules."""

from __future__ import annotations

import math

import attrs
import numpy as np

from statespace.solvers.bases.lowrank import outer_norm
from statespace.solvers.checks import fraction, optional, required, whole_number
from statespace.solvers.errors import ConvergenceError, InputError
from statespace.solvers.lyapunov.equation import Gramian
from statespace.solvers.lyapunov.solver import LyapunovSolver
from statespace.solvers.matrices import norm

DEFAULT_TOL = 1e-10


@attrs.frozen(kw_only=True)
class IterativeSolver(LyapunovSolver):
    """Runs until ‖R‖_F / ‖B Bᵀ‖_F ≤ `tol`, or for exactly `steps` iterations.

    With neither it aims at 1e-10, and accepts a residual that only rounding keeps above that, as
    it must for very stiff equations. A `tol` that is given is met by the returned factor, or
    `ConvergenceError` is raised, as it is after `max_steps` iterations.
    """

    tol: float | None = attrs.field(default=None, validator=optional(fraction))
    steps: int | None = attrs.field(default=None, validator=optional(whole_number))
    max_steps: int = attrs.field(default=2000, validator=required(whole_number))

    def __attrs_post_init__(self) -> None:
        if self.tol is not None and self.steps is not None:
            raise InputError(
                f"{type(self).__name__} takes tol= or steps=, not both. To limit the work spent "
                f"on a tolerance, use max_steps=."
            )

    @property
    def _target(self) -> float:
        """The residual at which to stop."""
        return 0.0 if self.steps is not None else self.tol or DEFAULT_TOL

    @property
    def _limit(self) -> int:
        """The number of iterations at which to stop."""
        return self.steps or self.max_steps

    def _fraction_done(self, residual: float, iterations: int) -> float:
        """For the progress bar; convergence is about linear."""
        if self.steps is not None:
            return iterations / self.steps
        return math.log(min(max(residual, self._target), 1.0)) / math.log(self._target)

    def _missed(self, partial: Gramian | None, residual: float, remedy: str) -> ConvergenceError:
        after = f" after {partial.iterations} iterations" if partial else ""
        return ConvergenceError(
            f"{type(self).__name__} has a residual of {residual:.2e}{after}, which misses "
            f"tol = {self._target:g}. {remedy}",
            partial,
        )

    def _confirm(self, gramian: Gramian) -> Gramian:
        """Hold the factor to a given `tol`: recurrences go on falling after rounding has won."""
        if self.tol is None or not gramian.history:
            return gramian
        equation, claimed = gramian.equation, gramian.history[-1]
        probes = np.random.default_rng(0).standard_normal((equation.order, 16))
        sketch = norm(equation._sketch(gramian.factor, probes)) / 4
        # With 16 probes, the estimate is four times too low less than once in a million.
        if 4 * sketch <= self.tol * outer_norm(equation.B):
            return gramian
        if gramian.residual <= self.tol:
            return gramian
        raise self._missed(
            gramian,
            gramian.residual,
            f"The iteration itself reached {claimed:.0e}, so rounding error sets this floor; ask "
            f"for a tol above it.",
        )
