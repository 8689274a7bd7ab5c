"""Operations on factors Z of semidefinite matrices Z Zᵀ."""

from __future__ import annotations

import numpy as np

from statespace.solvers.matrices import Array


def narrowed(Z: Array) -> Array:
    """A factor of Z Zᵀ with no more columns than rows. Each row keeps its relative accuracy."""
    return Z if Z.shape[1] <= Z.shape[0] else np.asarray(np.linalg.qr(Z.T, mode="r")).T


def outer_norm(Z: Array) -> float:
    """‖Z Zᵀ‖_F, from the small Gram matrix."""
    return float(np.linalg.norm(Z.T @ Z))
