import numpy as np
import pytest
import scipy.sparse as sp

from statespace import InputError, SingularMatrixError, TooLargeError, UnstableSystemError
from statespace.solvers import Gramian, Hammarling, LyapunovEquation
from tests.support import oracles


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("n", [1, 7, 300])
def test_both_factors_solve_their_equations(n, discrete, with_mass):
    system = oracles.random_system(n, n, discrete=discrete, with_mass=with_mass)
    equation = LyapunovEquation(system.A, system.B, E=system.E, discrete=discrete)
    pair = Hammarling().solve_pair(equation, system.C)
    for gramian, expected in zip(pair, oracles.gramians(system), strict=True):
        assert gramian.factor.dtype == float
        assert np.linalg.norm(gramian.dense() - expected) < 1e-10 * np.linalg.norm(expected)
        assert gramian.residual < 1e-11
        assert gramian.iterations == 0


def test_factor_resolves_what_the_gramian_cannot():
    # X is the Cauchy matrix 1/(i + j), whose determinant is known and about 1e-133.
    k = np.arange(1.0, 16)
    Z = Hammarling().solve(LyapunovEquation(np.diag(-k), np.ones(15))).factor
    i, j = np.triu_indices(15, 1)
    log_determinant = 2 * np.log(k[j] - k[i]).sum() - np.log(k + k[:, None]).sum()
    assert 2 * np.linalg.slogdet(Z)[1] == pytest.approx(log_determinant, abs=1e-9)


def test_shift_register_and_poles_near_both_ends_of_the_circle():
    delay = LyapunovEquation(np.eye(40, k=-1), np.eye(40, 1), discrete=True)
    np.testing.assert_allclose(Hammarling().solve(delay).dense(), np.eye(40), atol=1e-13)
    poles = np.array([1 - 1e-9, -1 + 1e-10, 0.3])
    X = Hammarling().solve(LyapunovEquation(np.diag(poles), np.ones(3), discrete=True)).dense()
    np.testing.assert_allclose(X, 1 / (1 - np.outer(poles, poles)), rtol=1e-6)


def test_ill_conditioned_mass_keeps_the_slow_dynamics():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((6, 6)))[0] for _ in range(2))
    masses = np.logspace(0, -9, 6)
    equation = LyapunovEquation(-U @ V.T, U[:, :2].sum(axis=1), E=U @ np.diag(masses) @ V.T)
    X = V.T @ Hammarling().solve(equation).dense() @ V
    np.testing.assert_allclose(X[:2, :2], 1 / (masses[:2] + masses[:2, None]), rtol=1e-9)


def test_zero_right_hand_side():
    gramian = Hammarling().solve(LyapunovEquation(-np.eye(3), np.zeros((3, 2))))
    assert not gramian.dense().any()
    assert gramian.residual == 0


@pytest.mark.parametrize("discrete", [False, True])
def test_residual_and_sketch_of_a_wrong_factor(discrete):
    system = oracles.random_system(1, 30, discrete=discrete, with_mass=True, sparse=True)
    equation = LyapunovEquation(system.A, system.B, E=system.E, discrete=discrete)
    Z = np.random.default_rng(0).standard_normal((30, 4))
    expected = oracles.residual(equation, Z @ Z.T)
    assert Gramian(equation, Z).residual == pytest.approx(expected)
    assert equation.continuous().residual(Z) == pytest.approx(expected)
    sketched = np.linalg.norm(equation._sketch(Z, np.eye(30)))
    assert sketched == pytest.approx(expected * np.linalg.norm(system.B.T @ system.B))


def test_refusals():
    with pytest.raises(UnstableSystemError, match=r"pole at 0\.5 ± 2j") as caught:
        Hammarling().solve(LyapunovEquation([[0.5, 2], [-2, 0.5]], [1, 0]))
    assert caught.value.pole == pytest.approx(0.5 + 2j)
    with pytest.raises(SingularMatrixError, match="E is singular"):
        Hammarling().solve(LyapunovEquation(-np.eye(2), [1, 1], E=[[0.1, 0.3], [0.2, 0.6]]))
    with pytest.raises(TooLargeError, match="LRADI"):
        Hammarling().solve(LyapunovEquation(-sp.eye_array(5000), np.ones(5000)))
    with pytest.raises(InputError, match="B is 3×1"):
        LyapunovEquation(-np.eye(2), [1, 2, 3])
