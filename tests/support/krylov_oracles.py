"""Moments, residues and passivity by their definitions, to test projection methods against."""

import numpy as np
import pytest
import scipy.linalg as la

from tests.support.oracles import full, mass, response

KINDS = pytest.mark.parametrize(
    "kind",
    [
        {},
        {"discrete": True},
        {"with_mass": True},
        {"discrete": True, "with_mass": True, "sparse": True},
    ],
    ids=["plain", "discrete", "mass", "discrete-mass-sparse"],
)


def moments(system, point, count):
    """The coefficients of G − D about a point, up to sign, by explicit powers."""
    A, E = full(system.A), mass(system)
    pivot, step = (E, A) if np.isinf(point) else (A - point * E, E)
    M, X = np.linalg.solve(pivot, step), np.linalg.solve(pivot, system.B)
    return [system.C @ np.linalg.matrix_power(M, k) @ X for k in range(count)]


def matched(system, model, point, most=12):
    """How many leading moments agree."""
    pairs = zip(moments(system, point, most), moments(model, point, most), strict=True)
    agree = [np.linalg.norm(a - b) <= 1e-9 * np.linalg.norm(a) for a, b in pairs]
    return [*agree, False].index(False)


def residues(system):
    """(pole, c, b) for each term c bᵀ / (s − pole)."""
    E = mass(system)
    poles, X = la.eig(np.linalg.solve(E, full(system.A)))
    return list(zip(poles, (system.C @ X).T, np.linalg.solve(E @ X, system.B), strict=True))


def distance(first, second, omega=(0.01, 0.3, 1.0, 3.0, 10.0)):
    """The largest difference of two responses, relative to the first's size."""
    exact = response(first, omega)
    return abs(exact - response(second, omega)).max() / abs(exact).max()


def assert_passive(model):
    """By the certificate E ⪰ 0, A + Aᵀ ⪯ 0, C = Bᵀ, and by Re G on a grid."""
    A, E = model.A, mass(model)
    assert np.linalg.eigvalsh(A + A.T).max() <= 1e-12 * abs(A).max()
    assert np.linalg.eigvalsh(E + E.T).min() >= -1e-12 * abs(E).max()
    assert abs(model.B - model.C.T).max() <= 1e-12 * abs(model.B).max()
    G = response(model, np.logspace(-2, 2, 200))
    assert np.linalg.eigvalsh(G + G.conj().transpose(0, 2, 1)).min() >= -1e-12 * abs(G).max()
