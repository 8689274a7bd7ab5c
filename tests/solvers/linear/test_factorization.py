import gc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from statespace import InputError, SingularMatrixError, configure, models
from statespace.solvers.linear.factorization import (
    Factorizer,
    SuperLU,
    factorize,
    factorize_definite,
)
from statespace.solvers.linear.pardiso import Pardiso
from statespace.solvers.runtime.threads import thread_map
from tests.support import oracles


@pytest.fixture(params=["dense", "superlu", "pardiso"])
def store(request):
    if request.param == "pardiso":
        pytest.importorskip("pypardiso")
    with configure(factorizer=Pardiso() if request.param == "pardiso" else None):
        yield oracles.full if request.param == "dense" else sp.csc_array


@pytest.mark.parametrize("shift", [0, -300.0, 2 + 40j])
@pytest.mark.parametrize("velocity", [0, 500])
def test_plain_and_transposed_solves(store, shift, velocity):
    M = models.heat_plate(8, 1, velocity).A - shift * sp.eye_array(64)
    factors = factorize(store(M), symmetric=not velocity)
    block = np.random.default_rng(0).standard_normal((64, 3))
    for rhs in block, block[:, 0], block * (1 + 2j):
        np.testing.assert_allclose(M @ factors.solve(rhs), rhs, atol=1e-11)
        np.testing.assert_allclose(M.T @ factors.solve(rhs, transposed=True), rhs, atol=1e-11)


def test_singular_matrix_is_named(store):
    with pytest.raises(SingularMatrixError, match="K is singular"):
        factorize(store(np.ones((3, 3))), name="K")


def test_definiteness(store):
    K = -models.heat_rod(20).A
    lowest, identity = np.linalg.eigvalsh(K.toarray())[0], sp.eye_array(20)
    assert factorize_definite(store(K - 0.999 * lowest * identity)) is not None
    assert factorize_definite(store(K - 1.001 * lowest * identity)) is None


def test_hankel_values_do_not_depend_on_the_factorizer():
    pytest.importorskip("pypardiso")
    expected = models.heat_plate(40, 2).hankel_singular_values()[:12]
    with configure(factorizer=Pardiso()):
        values = models.heat_plate(40, 2).hankel_singular_values()[:12]
    np.testing.assert_allclose(values, expected, rtol=1e-8)


def test_users_factorizer_is_the_one_used():
    sizes = []

    class Counting(Factorizer):
        def factorize(self, matrix, symmetric):
            sizes.append(matrix.shape[0])
            return SuperLU().factorize(matrix, symmetric)

    with configure(factorizer=Counting()):
        models.heat_plate(40, 1).frequency_response([1, 2, 3])
    assert sizes == [1600] * 3
    with pytest.raises(InputError, match="Factorizer"):
        configure(factorizer=SuperLU)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads Linux's memory counters")
def test_factors_dropped_by_another_thread_are_freed():
    def resident_bytes():
        gc.collect()
        thread_map(int, range(4))
        return 4096 * int(Path("/proc/self/statm").read_text().split()[1])

    A = models.heat_plate(100).A
    size = [factorize(A).nbytes for _ in range(6)][0]  # noqa: RUF015 - fills the allocator's pools
    before = resident_bytes()
    for _ in range(30):
        factorize(A)
    assert resident_bytes() - before < 10 * size
