"""How much a Stein recurrence can amplify noise: the size of its solution for B = I."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from statespace.solvers.matrices import Array, Matrix
from statespace.solvers.periodic.equation import PeriodicStein
from statespace.solvers.periodic.stein import require_finite
from statespace.solvers.runtime.progress import progress


def amplification(A: Sequence[Matrix], repeats: bool, dual: bool) -> float:
    """The largest ‖Π[k]‖₂, where Π[k+1] = A[k] Π[k] A[k]ᵀ + I, or likewise backward if `dual`.

    Π starts from zero, or if the stable steps are repeated, is periodic. The work is dense.
    """
    steps = [M.T for M in reversed(A)] if dual else list(A)
    orders = tuple(M.shape[1] for M in steps)
    X = np.zeros((orders[0], orders[0]))
    if repeats and orders[0]:
        B = [np.eye(M.shape[0]) for M in steps]
        C = [np.ones((1, n)) for n in orders]
        factor = PeriodicStein(steps, B, C, orders, False).factor(False)
        X = factor @ factor.T
    largest = 0.0
    with progress("Noise bounds", len(steps)) as bar:
        for M in steps:
            X = _next(M, X)
            largest = max(largest, float(np.linalg.eigvalsh(X).max(initial=0)))
            bar.advance()
    return largest


def sparse_amplification(A: Sequence[Matrix]) -> tuple[float, float]:
    """Upper bounds on both amplifications over a finite horizon, from ‖A‖₂² ≤ ‖A‖₁ ‖A‖∞."""
    squares = [
        float(size.sum(axis=0).max(initial=0)) * float(size.sum(axis=1).max(initial=0))
        for size in map(abs, A)
    ]

    def largest(factors: list[float]) -> float:
        level = peak = 1.0
        for factor in factors[1:]:
            level = factor * level + 1 if factor else 1.0
            peak = max(peak, level)
        return peak

    return largest(squares), largest(squares[::-1])


def _next(A: Matrix, X: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        X = A @ (A @ X).T + np.eye(A.shape[0])
        require_finite(X)
    return np.asarray(X)
