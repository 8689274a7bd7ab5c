import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

from statespace.solvers.periodic.eigenvalues import product_eigenvalues


def disguised(triangles, rng):
    """Factors with the same product eigenvalues, in a random basis at each step."""
    Q = [la.qr(rng.standard_normal(T.shape))[0] for T in triangles]
    return [
        after @ T @ before.T for after, T, before in zip(Q[1:] + Q[:1], triangles, Q, strict=True)
    ]


def graded(n, K, decay, seed=0):
    rng = np.random.default_rng(seed)
    d = np.exp(rng.uniform(-decay, 0.3, n) + 0.2 * rng.standard_normal((K, n)))
    upper = np.triu(rng.standard_normal((K, n, n)), 1) / (2 * np.sqrt(n)) + np.eye(n)
    return disguised(upper * np.sqrt(d[:, :, None] * d[:, None]), rng), np.sort(d.prod(0))[::-1]


@pytest.mark.parametrize(("n", "K", "decay"), [(3, 40, 3), (8, 60, 2), (40, 5, 8), (12, 50, 0.3)])
def test_every_eigenvalue_is_accurate_relative_to_itself(n, K, decay):
    factors, exact = graded(n, K, decay)
    assert_allclose(product_eigenvalues(factors), exact, rtol=1e-10)


def test_bad_scaling_costs_nothing():
    factors, exact = graded(6, 10, 3)
    scales = 10.0 ** np.random.default_rng(1).uniform(-8, 8, (10, 6))
    scaled = np.array(factors) * scales[:, None] / np.roll(scales, -1, axis=0)[:, :, None]
    assert_allclose(product_eigenvalues(list(scaled)), exact, rtol=1e-10)


def test_complex_pairs_far_below_the_largest():
    turn = np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])
    factors = disguised(
        [la.block_diag(0.1 * turn, -2.0, 0.5 * turn)] * 25, np.random.default_rng(0)
    )
    pair = np.exp([2.5j, -2.5j])
    exact = np.r_[-(2.0**25), 0.5**25 * pair, 0.1**25 * pair]
    assert_allclose(product_eigenvalues(factors), exact, rtol=1e-11)


def test_rectangular_factors_add_exact_zeros():
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal(shape) for shape in [(2, 5), (4, 2), (5, 4)]]
    values = product_eigenvalues(factors)
    exact = np.linalg.eigvals(factors[0] @ factors[2] @ factors[1])
    assert_allclose(np.sort_complex(values[:2]), np.sort_complex(exact))
    assert values[2:].tolist() == [0, 0, 0]


@pytest.mark.parametrize("K", [1, 2, 7])
@pytest.mark.parametrize(
    ("matrix", "moduli"),
    [
        (np.eye(4, k=1), [0, 0, 0, 0]),
        (np.zeros((4, 4)), [0, 0, 0, 0]),
        (np.full((4, 4), 0.25), [1, 0, 0, 0]),
        (np.roll(np.eye(4), 1, axis=0), [1, 1, 1, 1]),
    ],
)
def test_singular_and_cyclic_factors(matrix, moduli, K):
    assert_allclose(abs(product_eigenvalues([matrix] * K)), moduli, atol=1e-14)


def test_overflow_of_one_eigenvalue_spares_the_others():
    factors = disguised([np.diag([1e4, 1.0, 1e-4])] * 100, np.random.default_rng(0))
    assert_allclose(product_eigenvalues(factors).real, [np.inf, 1, 0], rtol=1e-9)
