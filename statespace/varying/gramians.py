"""The Gramians of a time-varying or periodic system, one for each step, computed at most once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import numpy as np

from statespace.analysis.energy.balancing import Balancing
from statespace.solvers.checks import instance_of
from statespace.solvers.errors import InputError, TooLargeError
from statespace.solvers.lyapunov.solver import LyapunovSolver
from statespace.solvers.matrices import Array, read_only
from statespace.solvers.periodic.stein import (
    CompressingSolver,
    Compression,
    LosslessCompression,
    Steps,
    stein_factors,
)
from statespace.solvers.runtime.memory import format_bytes, require_memory
from statespace.solvers.runtime.threads import single_blas_thread
from statespace.solvers.settings import is_value

if TYPE_CHECKING:
    from statespace.varying.base import VaryingSystem

Result = TypeVar("Result")


@attrs.frozen(eq=False, repr=False)
class StepGramian:
    """The Gramian X = Z Zᵀ at one step, with Z the `factor`. `solver` is None if it is exact."""

    factor: Array = attrs.field(converter=read_only)
    solver: LyapunovSolver | None = None
    _large: bool = False

    def dense(self) -> Array:
        """X itself, as an n×n array."""
        n = len(self.factor)
        if self._large:
            raise TooLargeError(
                f"A dense Gramian of this sparse model of {n:,} states would take about "
                f"{format_bytes(8.0 * n * n)}. Work with its factor."
            )
        require_memory(8.0 * n * n, "A dense Gramian", "Work with its factor.")
        return np.asarray(self.factor @ self.factor.T)

    def __repr__(self) -> str:
        rows, columns = self.factor.shape
        return f"StepGramian(order={rows}, columns={columns}, solver={self.solver!r})"


def controllability(
    system: VaryingSystem, solver: LyapunovSolver | None
) -> tuple[StepGramian, ...]:
    """P[k+1] = A[k] P[k] A[k]ᵀ + B[k] B[k]ᵀ."""
    return _cached(system, "P", solver, lambda: _solve(system, system._forward, solver))


def observability(system: VaryingSystem, solver: LyapunovSolver | None) -> tuple[StepGramian, ...]:
    """Q[k] = A[k]ᵀ Q[k+1] A[k] + C[k]ᵀ C[k]."""
    return _cached(system, "Q", solver, lambda: _solve(system, system._backward, solver))


def balancings(system: VaryingSystem, solver: LyapunovSolver | None) -> tuple[Balancing, ...]:
    """The square-root balancing at each step."""

    def balance() -> tuple[Balancing, ...]:
        pairs = zip(controllability(system, solver), observability(system, solver), strict=True)
        # A large system is spared one zero for each state at each step.
        padded = solver is None and not system._is_large
        return tuple(Balancing(P.factor, Q.factor, exact=padded) for P, Q in pairs)

    return _cached(system, "balancing", solver, balance)


def _solve(
    system: VaryingSystem, steps: Steps, solver: LyapunovSolver | None
) -> tuple[StepGramian, ...]:
    with single_blas_thread():
        start = system._first_factor(steps, solver)
        factors = stein_factors(steps, start, compression_of(solver))
    if steps.dual:
        factors.reverse()
    return tuple(
        StepGramian(factor, solver, system._is_large) for factor in factors[: len(system.orders)]
    )


def compression_of(solver: LyapunovSolver | None) -> Compression:
    """The compression step that `solver` stands for."""
    if solver is None:
        return LosslessCompression()
    instance_of("solver", solver, LyapunovSolver)
    if not isinstance(solver, CompressingSolver):
        raise InputError(
            f"{type(solver).__name__} solves time-invariant equations only. For a time-varying or "
            f"periodic system leave solver=None, which is exact, or pass RecursiveLowRank."
        )
    return solver.kept_directions


def _cached(system: VaryingSystem, name: str, solver: Any, make: Callable[[], Result]) -> Result:
    compression_of(solver)
    if solver is not None and not is_value(solver):
        return make()
    if (name, solver) not in system._cache:
        system._cache[name, solver] = make()
    result: Result = system._cache[name, solver]
    return result
