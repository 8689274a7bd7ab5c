import operator

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from statespace import InputError, LTISystem, SingularMatrixError, TooLargeError, models
from tests.support.oracles import random_system, transfer

S = 0.4 + 1.3j
KINDS = ["dense", "sparse", "with_mass", "static"]
LAG = LTISystem(-1, 1, 1)


def make(kind, seed=0, m=2, p=3):
    if kind == "static":
        return LTISystem([], [], [], np.random.default_rng(seed).standard_normal((p, m)))
    options = {} if kind == "dense" else {kind: True}
    return random_system(seed, 4 + seed, m, p, feedthrough=True, **options)


def at(system):
    return transfer(system, S)


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("second", KINDS)
def test_connections(first, second):
    G, H, K = make(first), make(second, 1), make(second, 2, m=3, p=2)
    g, h, k = at(G), at(H), at(K)
    for system, expected in [
        (G + H, g + h),
        (G - H, g - h),
        (G @ K, g @ k),
        (G.feedback(K), g @ np.linalg.inv(np.eye(2) + k @ g)),
        (G.feedback(K, sign=1), g @ np.linalg.inv(np.eye(2) - k @ g)),
    ]:
        assert_allclose(at(system), expected, atol=1e-11)
        assert sp.issparse(system.A) == ("sparse" in (first, second))
        assert (system.E is not None) == ("with_mass" in (first, second))


@pytest.mark.parametrize("kind", KINDS)
def test_numbers_and_matrices(kind):
    G, M = make(kind, m=2, p=2), np.array([[1.0, 2], [3, 5]])
    g = at(G)
    for system, expected in [
        (-G, -g),
        (2 * G, 2 * g),
        (np.float64(2) * G, 2 * g),
        (G + 1, g + 1),
        (1 - G, 1 - g),
        (M + G, M + g),
        (M - G, M - g),
        (M @ G, M @ g),
        (G @ M, g @ M),
        (sum([G, G]), 2 * g),
        (G.feedback(), g @ np.linalg.inv(np.eye(2) + g)),
        (G.feedback(M), g @ np.linalg.inv(np.eye(2) + M @ g)),
    ]:
        assert_allclose(at(system), expected, atol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_selection(kind):
    G = make(kind)
    assert_allclose(at(G[1, -1]), at(G)[1:2, 1:])
    assert_allclose(at(G[[2, 0], :]), at(G)[[2, 0]])
    assert_allclose(at(G[[0, 1], [1, 0]]), at(G)[:2, ::-1])


def test_the_sample_time_is_kept():
    G = random_system(m=2, p=2, discrete=True)
    results = [G + G, G - 1, 2 * G, G @ G, np.eye(2) @ G, G.feedback(), G[0, 0]]
    assert {system.dt for system in results} == {0.1}


@pytest.mark.parametrize("connect", [operator.add, operator.matmul, LTISystem.feedback])
@pytest.mark.parametrize("dt", [None, 0.2])
def test_mixed_sample_times(connect, dt):
    with pytest.raises(InputError, match="different sample times"):
        connect(LTISystem(0.5, 1, 1, dt=0.1), LTISystem(0.5, 1, 1, dt=dt))


def test_large_systems_stay_sparse_or_are_refused():
    rod = models.heat_rod(3000)
    assert rod.feedback(LAG).A.nnz == rod.A.nnz + 1 + 3000 + 1
    spread = LTISystem(rod.A, rod.C.T, rod.C)
    for connect in (operator.matmul, LTISystem.feedback):
        with pytest.raises(TooLargeError, match="Reduce the systems first"):
            connect(spread, spread)


def test_an_ill_posed_loop():
    with pytest.raises(SingularMatrixError, match="ill-posed"):
        LTISystem(-1, 1, 1, -1).feedback()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make("dense") + LAG, "3×2 and 1×1"),
        (lambda: LAG @ make("dense"), "3 outputs cannot drive"),
        (lambda: make("dense").feedback(), "3 outputs cannot drive"),
        (lambda: LAG * LAG, "series with @"),
        (lambda: LAG * 1j, "real number"),
        (lambda: LAG + np.nan, "finite"),
        (lambda: LAG.feedback(sign=2), "sign must be"),
        (lambda: LAG[0], r"system\[outputs, inputs\]"),
        (lambda: LAG[0, 1], "does not select from the inputs"),
        (lambda: LAG[1:, 0], "does not select from the outputs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
