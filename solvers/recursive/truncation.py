"""Which combinations of the columns of M = [A Z, B] a recursion keeps, and what that loses.

Each rule returns orthonormal columns V, so that M Mᵀ = (M V)(M V)ᵀ + E Eᵀ, and the noise ‖E‖₂.
"""

from __future__ import annotations

import numpy as np

from statespace.solvers.bases.lowrank import robust_svd
from statespace.solvers.matrices import Array, norm
from statespace.solvers.periodic.stein import require_finite, right_singular

# An eigenvalue of Mᵀ M this far below the largest still has about four correct digits.
_RESOLVED = 1e-12


def dominant_directions(stacked: Array, rank: int) -> tuple[Array | None, float]:
    """The leading `rank` right singular vectors, or None if there is nothing to drop.

    The Gram matrix gives them several times faster than an SVD, and serves whenever it resolves
    the largest value that is dropped.
    """
    rows, columns = stacked.shape
    if columns <= min(rank, rows):
        return None, 0.0
    if rows >= columns:
        with np.errstate(over="ignore", invalid="ignore"):
            gram = stacked.T @ stacked
        if 1e-250 < gram.diagonal().max() < 1e250:
            squares, vectors = np.linalg.eigh(gram)
            if squares[-rank - 1] > _RESOLVED * squares[-1]:
                return vectors[:, : -rank - 1 : -1].copy(), float(np.sqrt(squares[-rank - 1]))
    values, directions = right_singular(stacked)
    return directions[:, :rank], float(values[rank:].max(initial=0))


def split_along(stacked: Array, directions: Array, rank: int) -> tuple[Array, float]:
    """The first `rank` columns of the orthogonal matrix `directions`."""
    dropped = stacked @ directions[:, rank:]
    noise = norm(dropped)
    if dropped.shape[1] > 1 and noise > 0:
        dropped /= noise
        noise *= np.sqrt(np.linalg.eigvalsh(dropped.T @ dropped)[-1])
    return directions[:, :rank], float(noise)


def full_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, σ and V, with U and V square."""
    require_finite(matrix)
    U, values, Vt = robust_svd(matrix, square=True)
    return U, values, Vt.T
