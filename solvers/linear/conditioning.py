"""How near a matrix is to a singular one, whatever the units of its rows and columns."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.linear.factorization import factorize
from statespace.solvers.linear.scaling import equilibrate
from statespace.solvers.matrices import EPS, Matrix

SINGULAR = 0.1 / EPS


def condition(matrix: Matrix) -> float:
    """The condition number once equilibrated, estimated from below by inverse iteration."""
    n, size = matrix.shape[0], abs(matrix)
    if not (size.sum(axis=0).all() and size.sum(axis=1).all()):
        return np.inf
    # A diagonal that dominates by a fixed share, as in a lumped mass matrix, settles it at once.
    if (size.diagonal() >= 0.6 * size.sum(axis=0)).all():
        return 1.0
    rows, columns = equilibrate(matrix)
    scaled = sp.diags_array(rows) @ matrix @ sp.diags_array(columns)
    try:
        factors = factorize(scaled)
    except SingularMatrixError:
        return np.inf
    x = factors.solve(np.random.default_rng(0).standard_normal(n))
    if not abs(x).max() < 1e100:
        return np.inf
    inverse_norm = np.linalg.norm(factors.solve(x.conj() / np.linalg.norm(x), transposed=True))
    return float(inverse_norm * abs(scaled).sum(axis=0).max())


def is_singular(matrix: Matrix) -> bool:
    """Whether the matrix is singular to working precision."""
    return condition(matrix) >= SINGULAR
