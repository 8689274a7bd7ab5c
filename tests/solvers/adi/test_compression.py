import tracemalloc

import numpy as np
import pytest

from statespace.solvers.adi.compression import CompressedColumns, TruncationBounds


def decaying(order, count, seed=0):
    rng = np.random.default_rng(seed)
    directions = np.linalg.qr(rng.standard_normal((order, 30)))[0] * np.logspace(0, -14, 30)
    return directions @ rng.standard_normal((30, count))


def compressed(Z, width, **settings):
    store = CompressedColumns(len(Z), **settings)
    for start in range(0, Z.shape[1], width):
        store.append(Z[:, start : start + width])
    return store.factor(), store


@pytest.mark.parametrize("batch", [1, 7, None])
def test_dropped_part_is_semidefinite_and_within_the_bounds(batch):
    Z = decaying(80, 120)
    kept, store = compressed(Z, 3, truncation=1e-4, batch=batch)
    dropped = np.linalg.eigvalsh(Z @ Z.T - kept @ kept.T)
    assert dropped[0] > -1e-12
    assert 1e-3 * store.bounds.norm < dropped[-1] <= store.bounds.norm
    assert dropped.sum() <= store.bounds.trace
    assert abs(kept.shape[1] - np.linalg.matrix_rank(Z, rtol=1e-4)) <= 1


def test_one_update_is_the_truncated_svd_across_panels():
    Z = decaying(5000, 40)
    kept, store = compressed(Z, 40, truncation=1e-6)
    values = np.linalg.svd(Z, compute_uv=False)
    expected = values[values > 1e-6 * values[0]]
    np.testing.assert_allclose(kept.T @ kept / expected / expected[:, None], np.eye(13), atol=1e-8)
    loss = (1e-6 * values[0]) ** 2
    assert (store.bounds.norm, store.bounds.trace) == pytest.approx((loss, 27 * loss), rel=1e-9)


@pytest.mark.parametrize("truncation", [1e-6, 1e-8, 1e-9, 1e-13])
def test_many_updates_keep_the_small_singular_values(truncation):
    Z = decaying(300, 400)
    kept, _ = compressed(Z, 2, truncation=truncation, batch=2)
    expected, found = (np.linalg.svd(each, compute_uv=False) for each in (Z, kept))
    assert len(found) <= np.count_nonzero(expected > truncation * expected[0])
    large = np.count_nonzero(expected > 1e3 * truncation * expected[0])
    np.testing.assert_allclose(found[:large], expected[:large], rtol=1e-4)


def test_default_keeps_every_entry_whatever_the_scaling():
    Z = decaying(60, 200) * np.logspace(-12, 12, 60)[:, None]
    Z[7] = 0
    kept, _ = compressed(Z, 2)
    lengths = np.linalg.norm(Z, axis=1)
    assert (abs(Z @ Z.T - kept @ kept.T) <= 1e-13 * np.outer(lengths, lengths)).all()
    assert kept.shape[1] < 25


def test_nothing_to_keep():
    assert CompressedColumns(5).factor().shape == (5, 0)
    kept, store = compressed(np.zeros((5, 4)), 2, truncation=0.1)
    assert kept.shape == (5, 0)
    assert store.bounds == TruncationBounds(0, 0)


def test_memory_follows_the_rank():
    rng = np.random.default_rng(0)
    directions, store = rng.standard_normal((30000, 12)), CompressedColumns(30000, 1e-8, batch=4)
    tracemalloc.start()
    for _ in range(20):
        store.append(directions @ rng.standard_normal((12, 4)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert store.rank == 12
    assert peak < 2 * directions.nbytes
