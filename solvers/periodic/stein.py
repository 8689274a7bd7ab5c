"""The Stein recurrence X[k+1] = A[k] X[k] A[k]ᵀ + B[k] B[k]ᵀ, on factors X = Z Zᵀ.

A step stacks M = [A Z, B] and keeps M V, where a *compression* picks the orthonormal columns V.
Chahlaoui and Van Dooren, "Recursive Gramian and Hankel map approximation of large dynamical
systems".
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import attrs
import numpy as np
import scipy.linalg as la

from statespace.solvers.bases.lowrank import robust_svd, row_norms
from statespace.solvers.errors import ConvergenceError, InputError
from statespace.solvers.matrices import EPS, Array, Matrix
from statespace.solvers.runtime.memory import require_memory
from statespace.solvers.runtime.progress import progress

Step: TypeAlias = "tuple[Matrix, Array]"
Compression: TypeAlias = "Callable[[Array], Array | None]"

# Entries below this are close to underflow, and have no relative accuracy left to protect.
_TINY = 1e-290
_MOST_STEPS = 200_000

LOW_RANK_ADVICE = "Pass solver=RecursiveLowRank(rank=...), or reduce with RLRG or RLRH."


@attrs.frozen(eq=False)
class Steps:
    """The pairs (A[k], B[k]) in order; or if `dual`, the pairs (A[k]ᵀ, B[k]ᵀ) from the last k.

    Each matrix is fetched when its turn comes, so the sequences may make them on demand.
    """

    A: Sequence[Matrix]
    B: Sequence[Array]
    dual: bool = False

    def __len__(self) -> int:
        return len(self.A)

    def __iter__(self) -> Iterator[Step]:
        if self.dual:
            return ((self.A[k].T, self.B[k].T) for k in reversed(range(len(self))))
        return zip(self.A, self.B, strict=True)


@runtime_checkable
class CompressingSolver(Protocol):
    """A Lyapunov solver that can also serve time-varying systems."""

    def kept_directions(self, stacked: Array) -> Array | None:
        """Orthonormal columns V such that `stacked` V is the next factor; None keeps it whole."""


class LosslessCompression:
    """Drops only what is rounding error in every row, so the scaling of the states is immaterial.

    Finding the rank costs far more than a sparse step, so it waits until the factor has grown by
    `growth` since the last time. One object serves one run of the recurrence.
    """

    def __init__(self, growth: float = 1.25) -> None:
        self._growth, self._rank = growth, 0

    def __call__(self, stacked: Array) -> Array | None:
        rows, columns = stacked.shape
        if columns <= min(rows, self._growth * self._rank + 8):
            return None
        if rows <= self._growth * self._rank + 8 and rows < columns:
            return np.asarray(np.linalg.qr(stacked.T)[0])
        sizes = row_norms(stacked)
        reached = sizes > _TINY
        values, directions = right_singular(stacked[reached] / sizes[reached, None])
        self._rank = int(np.count_nonzero(values > 2 * EPS * values.max(initial=0)))
        return directions[:, : self._rank]


def stack(A: Matrix, factor: Array, B: Array) -> Array:
    """[A Z, B]: one step of the recurrence, before anything is dropped."""
    with np.errstate(over="ignore", invalid="ignore"):
        stacked = np.hstack([A @ factor, B])
    require_finite(stacked)
    return stacked


def stein_recurrence(
    steps: Iterable[Step], start: Array, compression: Compression
) -> Iterator[tuple[Array, Array | None]]:
    """For each step (A, B), the next factor Z and the directions V with Z = [A Z_before, B] V."""
    factor = start
    for A, B in steps:
        factor = stack(A, factor, B)
        directions = compression(factor)
        if directions is not None:
            factor = factor @ directions
        yield factor, directions


def stein_factors(steps: Steps, start: Array, compression: Compression) -> list[Array]:
    """`start` and the factor after each step. Stops as soon as it is clear that they cannot fit."""
    factors, held = [start], 0
    with progress("Gramians", len(steps)) as bar:
        for factor, _ in stein_recurrence(steps, start, compression):
            held += factor.nbytes
            expected = held + factor.nbytes * (len(steps) - len(factors))
            require_memory(2.0 * expected, "Holding both Gramians at every step", LOW_RANK_ADVICE)
            factors.append(factor)
            bar.advance()
    return factors


def final_factor(steps: Iterable[Step], start: Array, compression: Compression) -> Array:
    """The factor after the last step."""
    factor = start
    for factor, _ in stein_recurrence(steps, start, compression):  # noqa: B007
        pass
    return factor


def settled_factor(
    steps: Steps, order: int, compression: Compression, tol: float, radius: float
) -> Array:
    """The factor at step 0 of the periodic solution, by running through the period repeatedly.

    What is still missing is the response to inputs from before the start. That of one period is
    carried along, until it has fallen to `tol` times its peak in every state. `radius`, the
    modulus of the largest multiplier, tells in advance if that would take too long.
    """
    factor = echo = final_factor(steps, np.zeros((order, 0)), compression)
    peaks = np.full(order, _TINY / tol)
    periods = max(_MOST_STEPS // len(steps), 100)
    with progress("Periodic Gramian", -np.log(tol)) as bar:
        for _ in range(periods if radius**periods <= tol else 0):
            sizes = row_norms(echo)
            peaks = np.maximum(peaks, sizes)
            left = float((sizes / peaks).max(initial=0))
            if left <= tol:
                return factor
            bar.reach(-np.log(left))
            factor = final_factor(steps, factor, compression)
            echo = propagate((A for A, _ in steps), echo)
    raise ConvergenceError(
        f"The periodic Gramian does not settle within {periods:,} periods; the largest multiplier "
        f"has modulus {radius:.9g}. Work over a finite horizon with over_horizon(T), or give the "
        f"system dense matrices and no solver.",
        factor,
    )


def propagate(matrices: Iterable[Matrix], X: Array) -> Array:
    """… A[1] A[0] X."""
    with np.errstate(over="ignore", invalid="ignore"):
        for A in matrices:
            X = A @ X
        require_finite(X)
    return X


def right_singular(matrix: Array) -> tuple[Array, Array]:
    """The singular values and right singular vectors, without the cost of the left ones."""
    rows, columns = matrix.shape
    if matrix.size == 0:
        return np.zeros(0), np.zeros((columns, 0))
    if rows > 2 * columns:
        matrix = np.triu(la.lapack.dgeqrt(min(columns, 32), matrix)[0][:columns])
    _, values, Vt = robust_svd(matrix)
    return values, Vt.T


def require_finite(states: Array) -> None:
    """Raise if a recurrence has overflowed."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = states.sum()
    if not np.isfinite(total):
        raise InputError(
            "The states grow beyond the range of floating-point numbers. Check A, or take fewer "
            "steps."
        )
