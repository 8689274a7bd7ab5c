"""Tall matrices taken a few rows at a time, so that no second copy of them is ever made."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from statespace.solvers.matrices import Array, Matrix

# A panel of this height stays in the cache, which also makes its QR factorisation faster.
_HEIGHT = 2048


def row_panels(order: int) -> list[slice]:
    """Consecutive ranges of rows that cover a matrix of `order` rows."""
    return [slice(start, start + _HEIGHT) for start in range(0, order, _HEIGHT)]


def times_rows(panel: Matrix, Z: Array) -> Array:
    """panel @ Z, for a dense or CSR panel. SciPy would copy all of a column-major Z first."""
    if isinstance(panel, np.ndarray):
        return np.asarray(panel @ Z)
    needed = np.unique(panel.indices)
    return np.asarray(panel[:, needed] @ Z[needed])


def triangular_factor(panels: Iterable[Array], width: int) -> Array:
    """R of the QR factorisation of the stacked `panels`, without Q.

    Demmel, Grigori, Hoemmen and Langou, "Communication-optimal parallel and sequential QR and LU
    factorizations".
    """
    R: Array = np.empty((0, width))
    for panel in panels:
        R = np.asarray(np.linalg.qr(np.vstack([R, panel]), mode="r"))
    return R
