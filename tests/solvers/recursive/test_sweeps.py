import numpy as np
import pytest
import scipy.linalg as la

from statespace.solvers.recursive.sweeps import Sweeps
from statespace.varying.ltv import LTVSystem
from tests.support import varying_oracles as brute

FULL = brute.random_ltv(0, [5, 6, 4, 6, 5, 6, 5], m=2, p=3, feedthrough=False)
START = brute.random_ltv(1, [0, 2, 2, 2, 2, 2, 0], m=2, p=3, feedthrough=False)


def matrices(system):
    return [list(system.A), list(system.B), list(system.C)]


def squared_error(reduced):
    return ((brute.input_output(FULL) - brute.input_output(LTVSystem(*reduced))) ** 2).sum()


def finite_difference(which, k):
    gradient = np.zeros(matrices(START)[which][k].shape)
    for index in np.ndindex(gradient.shape):
        for sign in (1, -1):
            moved = matrices(START)
            moved[which][k] = moved[which][k].copy()
            moved[which][k][index] += sign * 1e-5
            gradient[index] += sign * squared_error(moved) / 2e-5
    return gradient


def test_the_gradient_agrees_with_finite_differences():
    total = 0.0
    for k in range(START.horizon):
        # These take a gradient to the coordinates in which P̂[k] = I and Q̂[k+1] = I.
        P, Q = brute.gramians(START, k)[0], brute.gramians(START, k + 1)[1]
        right, left = (np.linalg.inv(la.cholesky(X)) if X.size else X for X in (P, Q))
        A, B, C = (finite_difference(which, k) for which in range(3))
        total += sum((X**2).sum() for X in (left.T @ A @ right, left.T @ B, C @ right))
    sweeps = Sweeps(matrices(FULL), matrices(START), FULL.orders, 2)
    assert sweeps.gradient_norm() == pytest.approx(np.sqrt(total), rel=1e-7)


@pytest.mark.parametrize("relaxation", [0.5, 1.0, 1.6, 1.95])
def test_a_sweep_lowers_the_squared_error_by_exactly_what_it_says(relaxation):
    sweeps, before = Sweeps(matrices(FULL), matrices(START), FULL.orders, 2), matrices(START)
    for _ in range(3):
        sweeps.gradient_norm()
        gain = sweeps.improve(relaxation)
        assert squared_error(before) - squared_error(sweeps.reduced) == pytest.approx(gain**2)
        before = sweeps.reduced
