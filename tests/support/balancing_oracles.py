"""Systems and error measures for the tests of balancing methods, built without the toolkit."""

import numpy as np
import scipy.linalg as la

from statespace import LTISystem
from tests.support import oracles


def sweep(system, count=200):
    """Frequencies from zero to far above the poles of the test systems, or to Nyquist's."""
    return np.r_[0, np.geomspace(1e-3, 1e4 if system.dt is None else np.pi / system.dt, count)]


def disguised(system, seed=0):
    """The same response from full matrices, with an E that is not symmetric."""
    n = system.order
    S, T = np.eye(n) + 0.3 * np.random.default_rng(seed).standard_normal((2, n, n)) / np.sqrt(n)
    A, E = T @ oracles.full(system.A) @ S, T @ oracles.mass(system) @ S
    return LTISystem(A, T @ system.B, system.C @ S, system.D, E=E, dt=system.dt)


def passive_system(seed=0, n=12, m=2, *, resistive_ports=2, losses=0.3):
    """A port-Hamiltonian system whose D + Dᵀ has rank `resistive_ports`."""
    rng = np.random.default_rng(seed)
    (J, R), K = rng.standard_normal((2, n, n)), rng.standard_normal((m, m))
    B, L = rng.standard_normal((n, m)), rng.standard_normal((m, resistive_ports))
    return LTISystem(J - J.T - losses * R @ R.T / n, B, B.T, L @ L.T + K - K.T)


def twins(system, mismatch=0.0):
    """Two copies side by side, so that every Hankel value is double, or nearly."""
    A, C, D = (la.block_diag(M, M) for M in (system.A, system.C, system.D))
    return LTISystem(A, la.block_diag(system.B, (1 + mismatch) * system.B), C, D, dt=system.dt)


def least_dissipation(system):
    """The least eigenvalue of G + Gᴴ over the sweep."""
    G = oracles.response(system, sweep(system))
    return np.linalg.eigvalsh(G + G.mT.conj()).min()


def sampled_error(result, norm="hinf", count=200):
    """A lower bound on the error of a reduction in the named norm, from dense solves."""
    omega = sweep(result.original, count)[1:]
    G, H = (oracles.response(system, omega) for system in (result.original, result.system))
    if norm == "hinf":
        errors = G - H
    elif norm == "relative":
        inverse = np.linalg.pinv(G)
        errors = inverse @ (G - H) if G.shape[1] <= G.shape[2] else (G - H) @ inverse
    else:
        assert norm == "gap"
        errors = _graph_projectors(G) - _graph_projectors(H)
    return np.linalg.norm(errors, 2, axis=(1, 2)).max()


def _graph_projectors(G):
    count, _, m = G.shape
    Q = np.linalg.qr(np.concatenate([G, np.broadcast_to(np.eye(m), (count, m, m))], axis=1))[0]
    return Q @ Q.mT.conj()


def balanced_values(P, Q):
    return np.sqrt(np.sort(abs(np.linalg.eigvals(P @ Q)))[::-1])


def standard(system):
    """A, B, C and D with E divided out."""
    E = oracles.mass(system)
    return (
        np.linalg.solve(E, oracles.full(system.A)),
        np.linalg.solve(E, system.B),
        system.C,
        system.D,
    )
