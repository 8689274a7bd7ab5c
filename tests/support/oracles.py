"""Plain constructions that share no code with the toolkit, to test it against."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from statespace import LTISystem


def full(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def mass(system):
    return np.eye(system.order) if system.E is None else full(system.E)


def transfer(system, s):
    """G(s) by one dense solve."""
    return system.C @ np.linalg.solve(s * mass(system) - full(system.A), system.B) + system.D


def response(system, omega):
    points = 1j * np.asarray(omega)
    if system.dt is not None:
        points = np.exp(points * system.dt)
    return np.array([transfer(system, s) for s in points])


def gains(system, omega):
    return np.linalg.norm(response(system, omega), 2, axis=(1, 2))


def lyapunov(A, B, E=None, discrete=False):
    """The solution by SciPy's Bartels-Stewart solvers."""
    A = full(A)
    if E is not None:
        A, B = np.linalg.solve(full(E), A), np.linalg.solve(full(E), B)
    if discrete:
        return la.solve_discrete_lyapunov(A, B @ B.T)
    return la.solve_continuous_lyapunov(A, -B @ B.T)


def gramians(system):
    A, E, discrete = full(system.A), mass(system), system.dt is not None
    return lyapunov(A, system.B, E, discrete), lyapunov(A.T, system.C.T, E.T, discrete)


def hankel_values(system):
    """From the eigenvalues of P Eᵀ Q E: good only down to about 1e-7 of the largest."""
    (P, Q), E = gramians(system), mass(system)
    return np.sqrt(np.sort(abs(np.linalg.eigvals(P @ E.T @ Q @ E)))[::-1])


def residual(equation, X):
    A, B = full(equation.A), equation.B
    E = np.eye(len(A)) if equation.E is None else full(equation.E)
    R = A @ X @ A.T - E @ X @ E.T if equation.discrete else A @ X @ E.T + E @ X @ A.T
    return np.linalg.norm(R + B @ B.T) / np.linalg.norm(B @ B.T)


def random_system(
    seed=0, n=12, m=2, p=3, *, discrete=False, with_mass=False, sparse=False, feedthrough=False
):
    """A stable, non-normal, non-square system with real and complex poles."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    poles = np.linalg.eigvals(A)
    A = 0.85 * A / abs(poles).max() if discrete else A - (poles.real.max() + 0.3) * np.eye(n)
    E = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / np.sqrt(n) if with_mass else None
    A = A if E is None else E @ A
    return LTISystem(
        sp.csc_array(A) if sparse else A,
        rng.standard_normal((n, m)),
        rng.standard_normal((p, n)),
        rng.standard_normal((p, m)) if feedthrough else None,
        E=E,
        dt=0.1 if discrete else None,
    )


def rescaled(system, scales):
    """The same system in the states x = diag(scales) x̃."""
    S, inverse = sp.diags_array(scales), sp.diags_array(1 / scales)
    E = None if system.E is None else inverse @ system.E @ S
    A, B, C = inverse @ system.A @ S, inverse @ system.B, system.C @ S
    return LTISystem(A, B, C, system.D, E=E, dt=system.dt)
