"""Factors of the stabilising solutions of dense continuous-time Riccati equations.

The solution comes from the stable invariant subspace of the Hamiltonian matrix (Laub, "A Schur
method for solving algebraic Riccati equations"), but only its gain is used. With the gain fixed,
the equation is a Lyapunov equation with a semidefinite constant term, whose factor Hammarling's
method gives directly. Factoring the solution itself would lose everything below √ε.
"""

from __future__ import annotations

import attrs
import numpy as np
import scipy.linalg as la

from statespace.solvers.dense.schur import schur_form
from statespace.solvers.errors import ConvergenceError
from statespace.solvers.lyapunov.hammarling import schur_factor
from statespace.solvers.matrices import EPS, Array

# Beyond this, the two solutions disagree for a better reason than rounding.
_WORST_DEFECT = 1e-4


@attrs.frozen(eq=False)
class RiccatiSolution:
    """X = Z Zᵀ with Z the `factor`. `defect` estimates the relative error of X."""

    factor: Array
    defect: float


def least_cost(A: Array, B: Array, C: Array, D: Array) -> RiccatiSolution:
    """X for which x₀ᵀX x₀ is the least ∫ ‖C x + D u‖² + ‖u‖² dt that brings x₀ to rest:

    Aᵀ X + X A + CᵀC − (X B + CᵀD)(I + DᵀD)⁻¹(X B + CᵀD)ᵀ = 0.
    """
    X, K = _stabilizing(A, B, C, C.T @ D, np.eye(B.shape[1]) + D.T @ D)
    return _factored(X, A - B @ K, np.vstack([C - D @ K, K]))


def available_storage(A: Array, B: Array, C: Array, S: Array, R: Array) -> RiccatiSolution:
    """The least X with Aᵀ X + X A + CᵀC + (X B + S) R⁻¹ (X B + S)ᵀ = 0, for stable A and R ≻ 0."""
    X, K = _stabilizing(A, B, C, S, -R)
    return _factored(X, A, np.vstack([C, la.cholesky(R) @ K]))


def _stabilizing(A: Array, B: Array, C: Array, S: Array, R: Array) -> tuple[Array, Array]:
    """X with Aᵀ X + X A + CᵀC = Kᵀ R K for which A − B K is stable, and K = R⁻¹(X B + S)ᵀ."""
    n = len(A)
    inputs, cross = np.linalg.solve(R, B.T), np.linalg.solve(R, S.T)
    if n == 0:
        return A, cross
    F, G, H = A - B @ cross, B @ inputs, C.T @ C - S @ cross
    f, g, h = (float(np.linalg.norm(block)) for block in (F, G, H))
    unit = h / np.sqrt(g * h + EPS * f**2) if h and (f or g) else 1.0
    X = unit * _stable_graph(np.block([[F, -unit * G], [-H / unit, -F.T]]))
    X = _refined((X + X.T) / 2, F, G, H)
    return X, inputs @ X + cross


def _refined(X: Array, F: Array, G: Array, H: Array) -> Array:
    """Newton's steps on Fᵀ X + X F − X G X + H = 0, which win back the slow modes' digits."""
    for _ in range(4):
        closed = F - G @ X
        form = schur_form(closed.T)
        if (form.margins(discrete=False) <= 0).any():
            raise _no_solution()
        residual = form.W.T @ (F.T @ X + X @ closed + H) @ form.W
        Y, scale, _ = la.lapack.dtrsyl(form.T, form.T, -residual, tranb="T")
        step = form.V @ (Y + Y.T) @ form.V.T / (2 * scale)
        X = X + step
        if np.linalg.norm(step) <= EPS**0.5 * np.linalg.norm(X):
            break
    return X


def _stable_graph(hamiltonian: Array) -> Array:
    """X for which the columns of [I; X] span the stable invariant subspace."""
    n = len(hamiltonian) // 2
    balanced, (scales, _) = la.matrix_balance(hamiltonian, permute=False, separate=True)
    try:
        _, U, stable = la.schur(balanced, sort="lhp")
        if stable == n and np.linalg.norm(U[:n, :n], -2) > EPS:
            U = scales[:, None] * U[:, :n]
            return np.asarray(np.linalg.solve(U[:n].T, U[n:].T))
    except la.LinAlgError:  # rounding moved an eigenvalue across the axis as they were sorted
        pass
    raise _no_solution()


def _factored(X: Array, A: Array, C: Array) -> RiccatiSolution:
    """X once more, as the observability Gramian of (A, C)."""
    form = schur_form(A.T)
    if (form.margins(discrete=False) <= 0).any():
        raise _no_solution()
    Z = schur_factor(form, C.T, discrete=False)
    defect = float(np.linalg.norm(X - Z @ Z.T) / (np.linalg.norm(X) or 1.0))
    if defect > _WORST_DEFECT:
        raise _no_solution()
    return RiccatiSolution(Z, defect)


def _no_solution() -> ConvergenceError:
    return ConvergenceError(
        "The Riccati equation has no stabilising solution to working precision."
    )
