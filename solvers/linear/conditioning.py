"""How near a matrix is to a singular one, whatever the units of its rows and columns."""

from __future__ import annotations

import numpy as np

from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.linear.factorization import factorize
from statespace.solvers.linear.scaling import equilibrate, scaled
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
    matrix = scaled(matrix, *equilibrate(matrix))
    try:
        factors = factorize(matrix)
    except SingularMatrixError:
        return np.inf
    x = factors.solve(np.random.default_rng(0).standard_normal((n, 1)))
    if not abs(x).max() < 1e100:
        return np.inf
    inverse_norm = np.linalg.norm(factors.solve(x.conj() / np.linalg.norm(x), transposed=True))
    return float(inverse_norm * abs(matrix).sum(axis=0).max())


def is_singular(matrix: Matrix) -> bool:
    """Whether the matrix is singular to working precision."""
    return condition(matrix) >= SINGULAR
