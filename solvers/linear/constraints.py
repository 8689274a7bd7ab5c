"""The algebraic equations of a sparse semi-explicit pencil of index 1."""

from __future__ import annotations

import attrs
import numpy as np
import scipy.sparse as sp

from statespace.solvers.linear.conditioning import is_singular
from statespace.solvers.linear.factorization import Factorization, factorize
from statespace.solvers.matrices import Array, Matrix


@attrs.frozen(eq=False)
class Constraints:
    """Masks of the zero `rows` and `columns` of E, and the block `A22` where they meet."""

    rows: Array
    columns: Array
    A22: sp.csc_array

    def factorize(self) -> Factorization:
        return factorize(self.A22, name="The algebraic block of A")

    def transposed(self) -> Constraints:
        return Constraints(self.columns, self.rows, self.A22.T)


def find_constraints(A: Matrix, E: Matrix) -> Constraints | None:
    """The constraints, or None if the pencil is not semi-explicit of index 1."""
    A, E = sp.csc_array(A), sp.csc_array(E)
    rows, columns = (abs(E).sum(axis=axis) == 0 for axis in (1, 0))
    if np.count_nonzero(rows) != np.count_nonzero(columns):
        return None
    A22 = A[rows][:, columns]
    if is_singular(E[~rows][:, ~columns]) or is_singular(A22):
        return None
    return Constraints(rows, columns, A22)
