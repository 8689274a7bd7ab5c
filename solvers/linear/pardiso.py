"""Intel's PARDISO as the sparse direct solver, through the `pardiso` extra."""

from __future__ import annotations

import threading
import weakref
from functools import cache
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from statespace.solvers.linear.factorization import Factorization, Factorizer, SuperLU
from statespace.solvers.matrices import Array
from statespace.solvers.runtime.extras import import_extra
from statespace.solvers.runtime.threads import blas_libraries

_DEFINITE, _GENERAL = 2, 11  # PARDISO's matrix types
_PERTURBED_PIVOTS, _FACTOR_ENTRIES = 14, 18  # entries of its iparm array


@attrs.frozen
class Pardiso(Factorizer):
    """Nested dissection and supernodal factors: several times faster than SuperLU on 3-D meshes.

    Complex matrices go to SuperLU. So does any matrix in which PARDISO replaces a tiny pivot,
    since it would otherwise solve a nearby problem without saying so.
    """

    def __attrs_post_init__(self) -> None:
        _library()

    def factorize(self, matrix: sp.csc_array, symmetric: bool) -> Factorization:
        factors = None
        if matrix.dtype.kind != "c":
            sign = float(np.sign(matrix[0, 0]))
            if symmetric and (sign * matrix.diagonal() > 0).all():
                factors = _attempt(sp.triu(sign * matrix), _DEFINITE, sign)
            factors = factors or _attempt(matrix, _GENERAL)
        return factors or SuperLU().factorize(matrix, symmetric)

    def factorize_definite(self, matrix: sp.csc_array) -> Factorization | None:
        return _attempt(sp.triu(matrix), _DEFINITE) if (matrix.diagonal() > 0).all() else None


@cache
def _library() -> Any:
    library = import_extra("pypardiso.pardiso_wrapper", "pardiso", "Pardiso (x86-64 only)")
    blas_libraries.cache_clear()
    return library


def _one_thread() -> Any:
    """The solvers run several factorisations at once, and MKL's limit is set for each thread."""
    return blas_libraries().select(internal_api="mkl").limit(limits=1)


def _attempt(matrix: sp.csc_array, kind: int, sign: float = 1.0) -> Factorization | None:
    rows = sp.csr_matrix(matrix, copy=True)
    if not np.diff(rows.indptr).all():
        return None
    factors = _PardisoFactors(rows, kind, sign)
    try:
        with _one_thread():
            factors.solver.factorize(rows)
    except _library().PyPardisoError:
        return None
    factors.nbytes = 9 * int(factors.solver.get_iparm(_FACTOR_ENTRIES)) + 100 * rows.shape[0]
    return None if factors.solver.get_iparm(_PERTURBED_PIVOTS) else factors


class _PardisoFactors(Factorization):
    def __init__(self, rows: sp.csr_matrix, kind: int, sign: float) -> None:
        self.solver = _library().PyPardisoSolver(mtype=kind, size_limit_storage=np.inf)
        self._rows, self._symmetric, self._sign = rows, kind == _DEFINITE, sign
        self._lock = threading.Lock()  # a handle has one workspace
        weakref.finalize(self, self.solver.free_memory, everything=True).atexit = False

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(rhs):
            return self.solve(rhs.real, transposed) + 1j * self.solve(rhs.imag, transposed)
        if rhs.size == 0:
            return rhs.copy()
        # The same arrays read as columns make the wrapper solve with the transpose.
        matrix = self._rows.T if transposed and not self._symmetric else self._rows
        with self._lock, _one_thread():
            if self._symmetric:
                self.solver.set_iparm(8, 0)  # Cholesky is backward stable without refinement
            return np.asarray(self._sign * self.solver.solve(matrix, rhs.astype(float, order="F")))
