"""Diagonal scalings, in powers of two so that they add no rounding error."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.linear.factorization import factorize
from statespace.solvers.matrices import Array, Matrix, dense

# Scaling for B and C is skipped unless it would win at least this factor in accuracy.
_WORTHWHILE = 1e3


def equilibrate(matrix: Matrix) -> tuple[Array, Array]:
    """Row and column scales that bring the largest entry of each row and column near one.

    Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices". A
    symmetric matrix gets equal scales, so it stays symmetric.
    """
    size = abs(matrix)
    rows, columns = np.ones(size.shape[0]), np.ones(size.shape[1])
    for _ in range(20):
        scaled = sp.diags_array(rows) @ size @ sp.diags_array(columns)
        largest = [dense(scaled.max(axis=axis)).ravel() for axis in (1, 0)]
        row_step, column_step = (_power_of_two(np.where(x > 0, x, 1) ** -0.5) for x in largest)
        if (row_step == 1).all() and (column_step == 1).all():
            break
        rows, columns = rows * row_step, columns * column_step
    return rows, columns


def state_scales(A: Array, ports: tuple[Array, Array] | None = None) -> Array:
    """Scales d for which (D⁻¹AD, D⁻¹B, CD) loses little to the rounding of a Schur form.

    A perturbation Δ of A moves the response by C R Δ R B, with R the resolvent. LAPACK's
    balancing makes ‖A‖, hence Δ, small. It cannot see a gentle drift of scale along a chain of
    states, which makes ‖C R‖ ‖R B‖ huge; the ports reveal that.
    """
    scales = _balance(A, np.ones(len(A)))
    if ports is None:
        return scales
    B, C = ports
    reach, view = _resolvent_profiles(similar(A, scales), B / scales[:, None], C * scales)
    coupling = reach * view
    if not np.linalg.norm(reach) * np.linalg.norm(view) > _WORTHWHILE * coupling.sum() > 0:
        return scales
    # Move each state no further than it takes to bring both profiles below the strongest state's.
    strongest = coupling.argmax()
    lowest = reach / reach[strongest]
    highest = view[strongest] / np.maximum(view, 1e-100 * view[strongest])
    return _balance(A, scales * _power_of_two(np.clip(1.0, lowest, highest)))


def similar(A: Array, scales: Array) -> Array:
    """D⁻¹ A D."""
    return np.asarray(A * scales / scales[:, None])


def _balance(A: Array, scales: Array) -> Array:
    return np.asarray(scales * la.lapack.dgebal(similar(A, scales), scale=1, permute=0)[3])


def _resolvent_profiles(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Rough roots of the Gramians' diagonals, from real shifts that descend past the spectrum."""
    n = len(A)
    reach, view, previous = np.zeros(n), np.zeros(n), np.zeros(B.shape)
    # An irrational factor keeps the shifts off the integer eigenvalues of textbook examples.
    for shift in np.linalg.norm(A, 1) * np.pi**-1 * np.logspace(0, -8, 4):
        try:
            factors = factorize(A - shift * np.eye(n))
        except SingularMatrixError:
            continue
        X, Y = factors.solve(B), factors.solve(C.T, transposed=True)
        if not max(abs(X).max(initial=0), abs(Y).max(initial=0)) < 1e70:
            break
        reach += shift * (X**2).sum(axis=1)
        view += shift * (Y**2).sum(axis=1)
        if np.linalg.norm(X - previous) < 0.5 * np.linalg.norm(X):
            break
        previous = X
    return np.sqrt(reach), np.sqrt(view)


def _power_of_two(x: Array) -> Array:
    return np.asarray(np.exp2(np.round(np.log2(x))))
