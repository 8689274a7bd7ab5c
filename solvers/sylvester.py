"""The Sylvester equation A X E + E X A + B C = 0 of the cross Gramian, dense and low-rank.

In discrete time it reads A X A − E X E + B C = 0, which is the same equation for the Cayley
pencil (A − E, (A + E)/2).
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np
import scipy.linalg as la

from statespace.solvers.adi.adaptive import AutomaticShifts
from statespace.solvers.adi.columns import Columns
from statespace.solvers.adi.iteration import DIVERGED, ADIRun
from statespace.solvers.bases.weighting import state_weights
from statespace.solvers.dense.sylvester import solve_triangular_sylvester
from statespace.solvers.errors import ConvergenceError
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.lyapunov.equation import LyapunovEquation, no_gramian
from statespace.solvers.lyapunov.stability import continuous_form
from statespace.solvers.matrices import EPS, Array, read_only
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import blas_threads_for, single_blas_thread

_MOST_STEPS = 2000


@attrs.frozen(slots=False, eq=False, repr=False)
class CrossGramianFactors:
    """The cross Gramian X ≈ R Lᵀ, with R the factor `right` and L the factor `left`.

    R spans states and L their duals, as the bases V and W of a projection do. `history` is the
    iteration's relative residual at each restart, before the rank is cut; it is empty for the
    direct solver.
    """

    _equation: LyapunovEquation
    _C: Array
    right: Array = attrs.field(converter=read_only)
    left: Array = attrs.field(converter=read_only)
    history: tuple[float, ...] = ()

    @property
    def rank(self) -> int:
        """The number of columns of each factor."""
        return int(self.right.shape[1])

    def dense(self) -> Array:
        """X itself, as an n×n array."""
        self._equation.pencil.require_dense("dense()", "Work with the factors.", copies=1)
        return np.asarray(self.right @ self.left.T)

    def eigenvalues(self) -> Array:
        """The `rank` leading eigenvalues of X E, by descending modulus.

        For a symmetric transfer function they are the Hankel singular values, with signs.
        """
        values = np.linalg.eigvals(self._core)
        return np.asarray(values[np.argsort(-abs(values), kind="stable")])

    @cached_property
    def residual(self) -> float:
        """‖R‖_F / ‖B C‖_F for the residual R of the factors as returned, formed on first use."""
        equation = self._equation.continuous()
        pencil, R, L = equation.pencil, self.right, self.left
        columns = np.hstack([pencil.A @ R, pencil.times_mass(R), equation.B])
        rows = np.hstack([pencil.T.times_mass(L), pencil.T.A @ L, self._C.T])
        return _product_norm(columns, rows) / (_product_norm(equation.B, self._C.T) or 1.0)

    @cached_property
    def _core(self) -> Array:
        """Lᵀ E R, which has the non-zero eigenvalues of X E."""
        return np.asarray(self.left.T @ self._equation.pencil.times_mass(self.right))

    def __repr__(self) -> str:
        return f"CrossGramianFactors(order={len(self.right)}, rank={self.rank})"


def dense_cross_gramian(
    equation: LyapunovEquation, C: Array, rank: int | None = None
) -> CrossGramianFactors:
    """Bartels and Stewart's method on the pencil's one Schur form. `equation` gives A, E and B."""
    form = equation.pencil.schur
    for pole in form.eigenvalues[form.margins(equation.discrete) <= 0]:
        raise no_gramian(pole, equation.discrete)
    T, B, outputs = form.T, form.W.T @ equation.B, C @ form.V
    with blas_threads_for(len(T)):
        if equation.discrete:
            identity = np.eye(len(T))
            inverse = 2 * np.linalg.inv(T + identity)
            T, B, outputs = inverse @ (T - identity), inverse @ B, outputs @ inverse
            T = np.triu(T) + np.diag(np.diagonal(T, -1) * (np.diagonal(form.T, -1) != 0), -1)
        Y = solve_triangular_sylvester(T, T, -B @ outputs)
        R, L = Y, np.eye(len(T))
        if rank is not None:
            R, L = _truncated(Pencil(T), R, L, rank)
        return CrossGramianFactors(equation, C, form.V @ R, form.W @ L)


def low_rank_cross_gramian(
    equation: LyapunovEquation, C: Array, rank: int | None, tol: float
) -> CrossGramianFactors:
    """ADI, restarted after each batch of shifts from the best approximation of rank `rank`.

    With equal shifts, the ADI factors of the two Lyapunov equations are the coefficients of
    exp(At)B and C exp(At) in one orthonormal basis of functions, so their product tends to X.
    The residual's recurrence never reads those factors, which may therefore be cut at will.
    Restarting at a fixed rank is from Sorensen and Antoulas, "The Sylvester equation and
    approximate balanced reduction".
    """
    R = L = np.empty((equation.order, 0))
    history: list[float] = []
    scale = _product_norm(equation.B, C.T)
    if scale == 0:
        return CrossGramianFactors(equation, C, R, L)
    with continuous_form(equation) as continuous, single_blas_thread(), progress("ADI") as bar:
        run = ADIRun(continuous, C)
        sides = run.iterates
        for side in sides:
            side.target = tol
        for batch in AutomaticShifts()._batches(run):
            for side in sides:  # R and L already hold the earlier columns
                side.columns = Columns(run.pencil.order)
            run.apply_whole(batch, sides)
            if run.residual >= DIVERGED:
                break
            new_right, new_left = (side.columns.factor() for side in sides)
            width = min(new_right.shape[1], new_left.shape[1])
            R, L = np.hstack([R, new_right[:, :width]]), np.hstack([L, new_left[:, :width]])
            R, L = _truncated(run.pencil, R, L, rank)
            history.append(_product_norm(sides[0].W, sides[1].W) / scale)
            if not run.active:
                run.tighten_for_pair(tol)
            if not run.active:
                return CrossGramianFactors(equation, C, R, L, tuple(history))
            if len(sides[0].history) >= _MOST_STEPS:
                break
            bar.reach(np.log(run.residual) / np.log(tol))
        run.require_stable()
    raise ConvergenceError(
        f"The cross Gramian reached a residual of {run.residual:.3g}, not tol = {tol:g}, in "
        f"{len(sides[0].history)} steps. Raise tol, or check that the system is stable.",
        CrossGramianFactors(equation, C, R, L, tuple(history)),
    )


def _truncated(pencil: Pencil, R: Array, L: Array, rank: int | None) -> tuple[Array, Array]:
    """Factors of the best approximation to R Lᵀ of at most this rank, in well-scaled states."""
    weights = state_weights(pencil, R, L)
    (P, upper), (Q, lower) = np.linalg.qr(R / weights), np.linalg.qr(L * weights)
    U, values, Vt = la.svd(upper @ lower.T, full_matrices=False, lapack_driver="gesvd")
    roots = np.sqrt(values[values > EPS * values.max(initial=0)][:rank])
    k = len(roots)
    return weights * (P @ (U[:, :k] * roots)), Q @ (Vt[:k].T * roots) / weights


def _product_norm(R: Array, L: Array) -> float:
    """‖R Lᵀ‖_F, from the triangular factors."""
    upper, lower = (np.asarray(np.linalg.qr(M, mode="r")) for M in (R, L))
    return float(np.linalg.norm(upper @ lower.T))
