"""Operations on factors Z of semidefinite matrices Z Zᵀ."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from statespace.solvers.matrices import Array, norm


def narrowed(Z: Array) -> Array:
    """A factor of Z Zᵀ with no more columns than rows. Each row keeps its relative accuracy."""
    return Z if Z.shape[1] <= Z.shape[0] else np.asarray(np.linalg.qr(Z.T, mode="r")).T


def outer_norm(Z: Array) -> float:
    """‖Z Zᵀ‖_F, from the small Gram matrix."""
    return norm(Z.T @ Z)


def row_norms(Z: Array) -> Array:
    """The length of each row: the root of the diagonal of Z Zᵀ, even where that would overflow."""
    lengths = np.sqrt(np.einsum("ij,ij->i", Z, Z))
    extreme = ~((lengths > 1e-150) & (lengths < 1e150))
    lengths[extreme] = np.hypot.reduce(Z[extreme], axis=1, initial=0.0)
    return np.asarray(lengths)


def robust_svd(matrix: Array, square: bool = False) -> tuple[Array, Array, Array]:
    """The SVD, thin unless `square`. Where LAPACK's fast driver fails, its slow one converges."""
    try:
        U, values, Vt = np.linalg.svd(matrix, full_matrices=square)
    except np.linalg.LinAlgError:
        U, values, Vt = la.svd(matrix, full_matrices=square, lapack_driver="gesvd")
    return U, values, Vt
