import numpy as np
import pytest
import scipy.sparse as sp

from statespace import models
from statespace.solvers.recursive import recursion as engine
from statespace.solvers.recursive.amplification import amplification, sparse_amplification
from statespace.solvers.recursive.recursion import Recursion
from statespace.solvers.recursive.truncation import dominant_directions
from tests.support import varying_oracles as brute
from tests.support.oracles import random_system


def run(system, rank, hankel, rounds=1):
    recursion = Recursion(system.A, system.B, system.C, system.orders, rank, hankel)
    for _ in range(rounds * len(system.A)):
        recursion.step()
    return recursion


@pytest.mark.parametrize("decay", [0.5, 0.1, 0.01])
@pytest.mark.parametrize("scale", [1e-170, 1.0, 1e170])
def test_dominant_directions_drop_the_least_possible_at_any_decay_and_scale(decay, scale):
    rng, values = np.random.default_rng(0), decay ** np.arange(8)
    U, V = (np.linalg.qr(rng.standard_normal((rows, 8)))[0] for rows in (60, 8))
    M = U * values @ V.T
    kept, noise = dominant_directions(scale * M, 5)
    assert noise / scale == pytest.approx(values[5], rel=1e-4)
    assert np.linalg.norm(M - M @ kept @ kept.T, 2) == pytest.approx(values[5], rel=1e-4)


@pytest.mark.parametrize("hankel", [False, True])
def test_one_repeated_step_is_the_algorithm_of_the_paper(hankel):
    system, rank = random_system(3, discrete=True), 4
    A, B, C = system.A, system.B, system.C
    recursion = Recursion([A], [B], [C], [12], rank, hankel)
    R = L = np.zeros((12, 0))
    noise = np.zeros(2)
    for _ in range(9):
        M, N = np.hstack([B, A @ R]), np.hstack([C.T, A.T @ L])
        if hankel:
            U, _, Vt = np.linalg.svd(N.T @ M)
        else:
            U, Vt = np.linalg.svd(N.T)[0], np.linalg.svd(M)[2]
        (R, lost), (L, unseen) = np.hsplit(M @ Vt.T, [rank]), np.hsplit(N @ U, [rank])
        noise = np.maximum(noise, [np.linalg.norm(E, 2) if E.size else 0 for E in (lost, unseen)])
        recursion.step()
    for ours, theirs in zip(recursion.factors, (R, L), strict=True):
        np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-10)
    np.testing.assert_allclose(recursion.noise, noise)


def test_settled_hankel_rounds_solve_the_papers_equations_at_every_instant():
    system, rank = brute.random_ltv(1, [9, 8, 10, 9, 7, 9, 10, 8, 9, 9, 8]), 3
    M, N = run(system, rank, hankel=True, rounds=60).held
    R, L = list(M), list(N)
    for k in range(1, system.horizon):
        U, _, Vt = np.linalg.svd(N[k].T @ M[k])
        R[k], L[k] = M[k] @ Vt[:rank].T, N[k] @ U[:, :rank]
    for k in range(1, system.horizon - 1):
        A, B, C = system.A[k], system.B[k], system.C[k]
        reach, view = np.hstack([A @ R[k], B]), np.hstack([A.T @ L[k + 1], C.T])
        np.testing.assert_allclose(M[k + 1] @ M[k + 1].T, reach @ reach.T, atol=1e-8)
        np.testing.assert_allclose(N[k] @ N[k].T, view @ view.T, atol=1e-8)


@pytest.mark.parametrize("hankel", [False, True])
def test_threads_change_nothing(hankel, monkeypatch):
    system = models.moving_source_plate(6, 15)
    alone = run(system, 3, hankel, rounds=2)
    monkeypatch.setattr(engine, "_THREADED_ENTRIES", 0)
    for ours, theirs in zip(run(system, 3, hankel, rounds=2).held, alone.held, strict=True):
        assert all(map(np.array_equal, ours, theirs))


def test_amplification_is_the_largest_sum_of_squared_transitions():
    system = brute.random_ltv(2)
    T, phi = system.horizon, lambda k, j: brute.transition(system, k, j)
    forward = [sum(phi(k, j) @ phi(k, j).T for j in range(1, k + 1)) for k in range(1, T + 1)]
    backward = [sum(phi(j, k).T @ phi(j, k) for j in range(k, T)) for k in range(T)]
    crude = sparse_amplification([sp.csc_array(A) for A in system.A])
    for dual, sums in enumerate((forward, backward)):
        expected = max(np.linalg.norm(X, 2) for X in sums)
        assert amplification(system.A, False, dual) == pytest.approx(expected)
        assert expected <= crude[dual]
