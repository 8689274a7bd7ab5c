"""The bounded-real lemma for sequences of matrices: is the gain below a given level γ?

Going back from X = 0, the most that outputs can gain on inputs, Σ ‖y‖² − γ² ‖u‖², from state x is
xᵀ X x, where

    R = γ² I − Dᵀ D − Bᵀ X B,   S = Dᵀ C + Bᵀ X A,   X ← Aᵀ X A + Cᵀ C + Sᵀ R⁻¹ S.

The gain is below γ exactly if every R is positive definite. Unlike an iteration on singular
vectors, this test does not care how closely the largest singular values are clustered.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la

from statespace.solvers.matrices import Array

_DOUBLINGS = 64


class BoundedRealTest:
    """Tests levels γ against small dense matrices A[k], B[k], C[k], D[k] in well-scaled states."""

    def __init__(
        self, A: Sequence[Array], B: Sequence[Array], C: Sequence[Array], D: Sequence[Array]
    ) -> None:
        self._inputs, self._order = D[0].shape[1], len(A[-1])
        self._steps = []
        for k in reversed(range(len(A))):
            outputs = np.hstack([D[k], C[k]])
            self._steps.append((np.hstack([B[k], A[k]]), outputs.T @ outputs))

    def holds_once(self, level: float) -> bool:
        """Whether the gain over one pass through the steps is below `level`."""
        return sum(1 for _ in self._recurrence(level)) == len(self._steps)

    def holds_for_ever(self, level: float) -> bool:
        """Whether the gain stays below `level` when the steps repeat without end.

        One period maps X to H + Φᵀ X (I − G X)⁻¹ Φ, provided that G X has no eigenvalue above one.
        That map composed with itself has the same form, so each round doubles the horizon, until
        Φ has died out. Chu, Fan, Lin and Wang, "Structure-preserving algorithms for periodic
        discrete-time algebraic Riccati equations".
        """
        m, n = self._inputs, self._order
        transition, G, H, passed = np.eye(n), np.zeros((n, n)), np.zeros((n, n)), 0
        for dynamics, inverse_root, gain, H in self._recurrence(level):  # noqa: B007
            driven = dynamics[:, :m] @ inverse_root.T
            reached = transition @ driven
            G += reached @ reached.T
            transition = transition @ (dynamics[:, m:] + driven @ gain)
            passed += 1
        if passed < len(self._steps):
            return False
        for _ in range(_DOUBLINGS):
            root = _semidefinite_root(G)
            inner = _inverse_cholesky(np.eye(root.shape[1]) - root.T @ H @ root)
            if inner is None:
                return False
            if abs(transition).max(initial=0) < 1e-12:
                return True
            # With F Fᵀ = (I − G H)⁻¹ G, the inverse (I − G H)⁻¹ is I + F Fᵀ H.
            F = root @ inner.T
            reached, gain = transition @ F, F.T @ H @ transition
            G, H = G + reached @ reached.T, H + transition.T @ H @ transition + gain.T @ gain
            transition = transition @ transition + reached @ gain
        return False

    def _recurrence(self, level: float) -> Iterator[tuple[Array, Array, Array, Array]]:
        """[B A], L⁻¹, L⁻¹ S and the new X of each step, for as long as R = L Lᵀ is definite."""
        m, X = self._inputs, np.zeros((self._order, self._order))
        allowance = level**2 * np.eye(m)
        for dynamics, cost in self._steps:
            M = dynamics.T @ X @ dynamics + cost
            inverse_root = _inverse_cholesky(allowance - M[:m, :m])
            if inverse_root is None:
                return
            gain = inverse_root @ M[:m, m:]
            X = M[m:, m:] + gain.T @ gain
            yield dynamics, inverse_root, gain, X


def _semidefinite_root(matrix: Array) -> Array:
    """F with F Fᵀ = matrix, by Cholesky's method with pivoting."""
    if matrix.size == 0:
        return matrix
    root, pivots, rank, _ = la.lapack.dpstrf(matrix, tol=0.0, lower=1)
    return np.asarray(np.tril(root)[np.argsort(pivots), :rank])


def _inverse_cholesky(matrix: Array) -> Array | None:
    """L⁻¹ with L Lᵀ = matrix, or None if it is not positive definite."""
    if matrix.size == 0:
        return matrix
    root, failed = la.lapack.dpotrf(matrix, lower=1, clean=1)
    return None if failed else np.asarray(la.lapack.dtrtri(root, lower=1)[0])
