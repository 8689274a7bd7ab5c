import numpy as np
import pytest
from numpy.testing import assert_allclose

from statespace.solvers.errors import ConvergenceError, InputError, TooLargeError
from statespace.solvers.periodic.stein import (
    LosslessCompression,
    Steps,
    final_factor,
    settled_factor,
    stein_factors,
)
from statespace.solvers.runtime import memory


def test_compression_finds_the_rank_and_keeps_the_smallest_rows():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((200, 5)) @ rng.standard_normal((5, 30))
    Z[0], Z[1] = rng.standard_normal(30), 0  # a direction that only the tiniest row has
    scales = np.logspace(-200, 100, 200)[:, None]
    V = LosslessCompression()(scales * Z)
    assert 6 <= V.shape[1] <= 8
    assert_allclose(Z @ V @ V.T, Z, atol=1e-12)


def test_factors_stay_narrow_over_a_long_run():
    rng = np.random.default_rng(0)
    A, b = np.diag(np.linspace(0.1, 0.6, 150)), rng.standard_normal((150, 1))
    Z = final_factor(Steps([A] * 200, [b] * 200), np.zeros((150, 0)), LosslessCompression())
    assert Z.shape[1] < 40
    assert_allclose(Z @ Z.T, b @ b.T / (1 - np.outer(A.diagonal(), A.diagonal())), rtol=1e-12)


def test_overflow_is_reported():
    steps = Steps([np.array([[1e100]])] * 9, [np.ones((1, 1))] * 9)
    with pytest.raises(InputError, match="range of floating-point"):
        final_factor(steps, np.zeros((1, 0)), LosslessCompression())


def test_factors_that_cannot_fit_are_refused_early(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e5)
    steps = Steps([np.eye(50)] * 1000, [np.ones((50, 1))] * 1000)
    with pytest.raises(TooLargeError, match="RecursiveLowRank"):
        stein_factors(steps, np.zeros((50, 0)), LosslessCompression())


def test_slow_decay_is_refused_at_once():
    steps = Steps([np.array([[1 - 1e-9]])], [np.ones((1, 1))])
    with pytest.raises(ConvergenceError, match="over_horizon"):
        settled_factor(steps, 1, LosslessCompression(), 1e-13, 1 - 1e-9)
