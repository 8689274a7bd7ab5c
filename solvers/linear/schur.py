"""The real Schur form of a dense pencil, taken once and shared by all dense algorithms."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import attrs
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from statespace.solvers.linear.scaling import equilibrate, similar, state_scales
from statespace.solvers.linear.triangular import solve_shifted
from statespace.solvers.matrices import EPS, Array, is_symmetric, read_only
from statespace.solvers.runtime.threads import blas_threads_for

# Beyond this condition number of E, forming E⁻¹A costs too many digits, and QZ is worth its time.
_QZ_CONDITION = 1e5


@attrs.frozen(slots=False, eq=False)
class SchurForm:
    """Wᵀ A V = T and Wᵀ E V = I, with T upper quasi-triangular.

    `edges` bound the diagonal blocks of T that were reduced separately. An eigenvalue's rounding
    error is relative to its own block, so a slow mode beside a fast one keeps its digits.
    """

    T: Array
    V: Array
    W: Array
    edges: Array

    def transposed(self) -> SchurForm:
        """The form of the transposed pencil: reversing the states makes Tᵀ upper again."""
        T, V, W = self.T.T[::-1, ::-1], self.W[:, ::-1], self.V[:, ::-1]
        return SchurForm(T.copy(), V.copy(), W.copy(), len(T) - self.edges[::-1])

    @cached_property
    def pairs(self) -> Array:
        """The first index of each 2×2 block, which LAPACK leaves as [a b; c a] with bc < 0."""
        return np.flatnonzero(np.diagonal(self.T, -1))

    @cached_property
    def eigenvalues(self) -> Array:
        values, k = np.diagonal(self.T).astype(complex), self.pairs
        imaginary = np.sqrt(abs(self.T[k, k + 1])) * np.sqrt(abs(self.T[k + 1, k]))
        values[k] += 1j * imaginary
        values[k + 1] -= 1j * imaginary
        return read_only(values)

    @cached_property
    def rotation(self) -> sp.csr_array:
        """The block-diagonal unitary G that makes Gᴴ T G triangular; real if T already is."""
        n, k = len(self.T), self.pairs
        if not k.size:
            return sp.eye_array(n, format="csr")
        b, omega = self.T[k, k + 1], self.eigenvalues[k].imag
        main, beside = np.ones(n, complex), np.zeros(n - 1, complex)
        main[k] = main[k + 1] = b / np.hypot(b, omega)
        beside[k] = 1j * omega / np.hypot(b, omega)
        return sp.diags_array([beside, main, beside], offsets=[-1, 0, 1], format="csr")

    @cached_property
    def triangular(self) -> Array:
        """Gᴴ T G, with G the `rotation`."""
        if not self.pairs.size:
            return self.T
        G = self.rotation
        T = np.triu(G.conj().T @ self.T @ G)
        np.fill_diagonal(T, self.eigenvalues)
        return T

    def triangular_inputs(self, B: Array) -> Array:
        """B in the coordinates of `triangular`."""
        return np.asarray(self.rotation.conj().T @ (self.W.T @ B))

    def triangular_outputs(self, C: Array) -> Array:
        """C in the coordinates of `triangular`."""
        return np.asarray(C @ self.V @ self.rotation)

    def margins(self, discrete: bool) -> Array:
        """How far inside the stability region each eigenvalue is; zero if rounding cannot tell.

        An eigenvalue counts as marginal when a perturbation of rounding size can carry it to the
        boundary. That is tested on the pseudospectrum, since a k-fold pole moves by ε^(1/k).
        """
        return self._discrete_margins if discrete else self._continuous_margins

    @cached_property
    def _continuous_margins(self) -> Array:
        values = self.eigenvalues
        return self._zero_if_uncertain(-values.real, 1j * values.imag)

    @cached_property
    def _discrete_margins(self) -> Array:
        values = self.eigenvalues
        return self._zero_if_uncertain(1 - abs(values), np.exp(1j * np.angle(values)))

    def _zero_if_uncertain(self, margins: Array, boundary: Array) -> Array:
        for start, stop in pairwise(self.edges):
            block = slice(start, stop)
            size = np.linalg.norm(self.T[block, block])
            near = start + np.flatnonzero(abs(margins[block]) <= 1e-3 * size)
            if near.size:
                # The midpoint guards against blaming a sound eigenvalue for its marginal neighbour.
                points = np.r_[boundary[near], (boundary[near] + self.eigenvalues[near]) / 2]
                probe = np.random.default_rng(0).uniform(0.5, 1.5, (stop - start, len(points)))
                X = solve_shifted(self.triangular[block, block], points, probe)
                regular = abs(X).max(axis=0) < 1 / max(8 * EPS * float(size), 1e-300)
                margins[near[~regular.reshape(2, -1).any(axis=0)]] = 0
        k = self.pairs
        margins[k] = margins[k + 1] = np.where(margins[k] * margins[k + 1] == 0, 0, margins[k])
        return read_only(margins)


def schur_form(
    A: Array,
    E: Array | None = None,
    ports: tuple[Array, Array] | None = None,
    mass_condition: float = 1.0,
) -> SchurForm:
    """The Schur form of A − sE, for invertible E. `ports`, a B and a C, guide the scaling."""
    if len(A) == 0:
        return SchurForm(A, A, A, np.zeros(1, int))
    with blas_threads_for(len(A)):
        if E is None:
            return _standard_schur(A, ports)
        F, right, left = _standard_matrix(A, E, mass_condition)
        form = _standard_schur(F, ports and (left.T @ ports[0], ports[1] @ right))
        return attrs.evolve(form, V=right @ form.V, W=left @ form.W)


def _standard_matrix(A: Array, E: Array, condition: float) -> tuple[Array, Array, Array]:
    """F, V and W with Wᵀ E V = I and Wᵀ A V = F."""
    symmetric = is_symmetric(A) and is_symmetric(E)
    rows, columns = (scales[:, None] for scales in equilibrate(E))
    A, E, identity = rows * A * columns.T, rows * E * columns.T, np.eye(len(A))
    if condition > _QZ_CONDITION:
        S, R, Q, Z = la.qz(A, E, output="real")
        return la.solve_triangular(R, S), columns * Z, rows * la.solve_triangular(R, Q.T).T
    if symmetric:
        R, failed = la.lapack.dpotrf(E)
        if not failed:
            V = la.lapack.dtrtri(R)[0]
            F = V.T @ A @ V
            return (F + F.T) / 2, columns * V, rows * V
    factors = la.lu_factor(E)
    return la.lu_solve(factors, A), columns * identity, rows * la.lu_solve(factors, identity).T


def _standard_schur(A: Array, ports: tuple[Array, Array] | None) -> SchurForm:
    scales = state_scales(A, ports)
    order, edges = _irreducible_blocks(A)
    T = similar(A, scales)[np.ix_(order, order)]
    Q = np.eye(len(A))
    for start, stop in pairwise(edges):
        if stop - start == 1:
            continue
        block = slice(start, stop)
        if is_symmetric(T[block, block]):
            values, U = la.eigh(T[block, block], driver="evd", check_finite=False)
            T[block, block] = np.diag(values)
        else:
            T[block, block], U = la.schur(T[block, block], check_finite=False)
        T[:start, block] = T[:start, block] @ U
        T[block, stop:] = U.T @ T[block, stop:]
        Q[block, block] = U
    Q = Q[np.argsort(order)]
    return SchurForm(T, scales[:, None] * Q, Q / scales[:, None], edges)


def _irreducible_blocks(A: Array) -> tuple[Array, Array]:
    """An order of the states that makes A block upper triangular, and the edges of the blocks."""
    n = len(A)
    if not A.all():
        graph = sp.coo_array(A != 0)
        labels = -connected_components(graph, connection="strong")[1]
        # SciPy numbers components in reverse topological order, but does not promise to.
        if (labels[graph.row] <= labels[graph.col]).all():
            order = np.argsort(labels, kind="stable")
            return order, np.r_[0, np.flatnonzero(np.diff(labels[order])) + 1, n]
    return np.arange(n), np.array([0, n])
