"""LU factors of one matrix, dense or sparse, serving both M x = b and Mᵀ x = b."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.matrices import Array, Matrix, dense
from statespace.solvers.runtime.options import options
from statespace.solvers.runtime.threads import ThreadOwned


class Factorization(ABC):
    """The factors of a square matrix M. `nbytes` is the memory that they hold."""

    nbytes: int

    @abstractmethod
    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        """A new array M⁻¹ rhs, or M⁻ᵀ rhs (never conjugated). Two threads may call it at once.

        `rhs` is a vector or a block, and may be complex even where M is real.
        """


class Factorizer(ABC):
    """A sparse direct solver. Put one to work with `statespace.configure(factorizer=...)`."""

    @abstractmethod
    def factorize(self, matrix: sp.csc_array, symmetric: bool) -> Factorization:
        """Factorise a real or complex M, `symmetric` if Mᵀ = M; or raise `SingularMatrixError`."""

    def factorize_definite(self, matrix: sp.csc_array) -> Factorization | None:
        """Factorise a real symmetric matrix if it is positive definite; else return None."""
        try:
            factors = _SparseLU(matrix, symmetric=True, pivoting=False)
        except SingularMatrixError:
            return None
        return factors if _is_m_matrix(matrix, factors) or factors.has_positive_pivots() else None


@attrs.frozen
class SuperLU(Factorizer):
    """SciPy's sparse LU, with the ordering chosen from the matrix. The default."""

    def factorize(self, matrix: sp.csc_array, symmetric: bool) -> Factorization:
        return _SparseLU(matrix, symmetric)


def factorize(
    matrix: Matrix, *, symmetric: bool = False, name: str = "The matrix"
) -> Factorization:
    """Factorise M, which is `symmetric` if Mᵀ = M. An exact zero pivot raises."""
    try:
        if sp.issparse(matrix) and matrix.shape[0] > 0:
            return _factorizer().factorize(sp.csc_array(matrix), symmetric)
        return _DenseLU(dense(matrix))
    except SingularMatrixError:
        raise SingularMatrixError(f"{name} is singular.") from None


def factorize_definite(matrix: Matrix) -> Factorization | None:
    """Factorise a symmetric matrix if it is positive definite; return None if it is not."""
    if sp.issparse(matrix):
        return _factorizer().factorize_definite(sp.csc_array(matrix))
    try:
        la.cholesky(matrix, check_finite=False)
        return _DenseLU(matrix)
    except (SingularMatrixError, la.LinAlgError):
        return None


def _factorizer() -> Factorizer:
    return options().factorizer or SuperLU()


class _DenseLU(Factorization):
    def __init__(self, matrix: Array) -> None:
        self._factors = None
        self.nbytes = matrix.nbytes
        if matrix.size:
            lu, pivots, info = la.get_lapack_funcs("getrf", (matrix,))(matrix)
            if info > 0:
                raise SingularMatrixError
            self._factors = lu, pivots

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if self._factors is None:
            return rhs.copy()
        lu, pivots = self._factors
        # SciPy's getrs shifts the pivot indices in place for the call, so threads need their own.
        factors = lu, pivots.copy()
        return np.asarray(la.lu_solve(factors, rhs, trans=int(transposed), check_finite=False))


class _SparseLU(Factorization):
    def __init__(self, matrix: sp.csc_array, symmetric: bool, pivoting: bool = True) -> None:
        # Narrow panels suit the small supernodes of mesh matrices: a quarter faster than default.
        settings: dict[str, Any] = {"relax": 1, "panel_size": 2}
        if not pivoting or _suits_diagonal_pivots(matrix, symmetric):
            settings |= {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": 0.01 if pivoting else 0.0,
                "options": {"SymmetricMode": True},
            }
        try:
            self._lu = ThreadOwned(lambda: splu(matrix, **settings))
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            raise SingularMatrixError from None
        self._symmetric = symmetric
        self._is_real = matrix.dtype.kind != "c"
        self.nbytes = self._lu.value.nnz * (matrix.dtype.itemsize + 2) + 40 * matrix.shape[0]

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if self._is_real and np.iscomplexobj(rhs):
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        # SuperLU's transposed solve is slower by half, so a symmetric matrix avoids it.
        mode = "T" if transposed and not self._symmetric else "N"
        return np.asarray(self._lu.value.solve(rhs, mode))

    def has_positive_pivots(self) -> bool:
        """With pivots taken from the diagonal, this is Sylvester's test for definiteness."""
        lu = self._lu.value
        return np.array_equal(lu.perm_r, lu.perm_c) and bool((lu.U.diagonal() > 0).all())


def _suits_diagonal_pivots(matrix: sp.csc_array, symmetric: bool) -> bool:
    """An ordering of M + Mᵀ halves the fill, but only while pivots stay on the diagonal."""
    size = abs(matrix)
    if (size.diagonal() < 0.1 * size.max(axis=0).toarray().ravel()).mean() > 0.01:
        return False
    return symmetric or bool((size + size.T).nnz <= 1.2 * size.nnz)


def _is_m_matrix(matrix: sp.csc_array, factors: Factorization) -> bool:
    """A proof of definiteness for diffusion that spares copying the factors to see the pivots.

    With no positive entry off the diagonal, it is enough that M x > 0 for some x > 0.
    """
    if np.count_nonzero(matrix.data > 0) != np.count_nonzero(matrix.diagonal() > 0):
        return False
    return bool((factors.solve(np.ones(matrix.shape[0])) > 0).all())
