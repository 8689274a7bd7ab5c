import copy
import pickle

import attrs
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from statespace import InputError, LTISystem, TooLargeError, models
from statespace.solvers import LRADI, Hammarling
from tests.support import oracles

tf = LTISystem.from_transfer_function


@pytest.mark.parametrize("sparse", [False, True])
def test_frozen_and_read_only(sparse):
    system = oracles.random_system(sparse=sparse, with_mass=True)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        system.dt = 1
    for each in system, pickle.loads(pickle.dumps(system)), copy.deepcopy(system):
        assert sp.issparse(each.A) == sp.issparse(each.E) == sparse
        for matrix in each.A, each.B, each.C, each.D, each.E, each.controllability_gramian().factor:
            with pytest.raises(ValueError, match="read-only"):
                matrix[0, 0] = 1


def test_caches_stay_out_of_sight():
    system, twin = oracles.random_system(), oracles.random_system(sparse=True)
    before = pickle.dumps(system), repr(system)
    system.hinf_norm()
    assert (pickle.dumps(system), repr(system)) == before
    assert system == twin and hash(system) == hash(twin)
    assert system != attrs.evolve(system, dt=1) and system != 2 * system


def test_costly_results_are_computed_once(monkeypatch):
    calls, schur = [], la.schur
    monkeypatch.setattr(la, "schur", lambda T, **k: calls.append(len(T)) or schur(T, **k))
    system = oracles.random_system(n=40)
    system.poles(), system.h2_norm(), system.hinf_norm(), system.frequency_response([1, 2])
    assert calls.count(40) == 1
    assert system.observability_gramian() is system.observability_gramian(Hammarling())
    assert system.controllability_gramian(LRADI()) is system.controllability_gramian(LRADI())


def test_how_it_shows_itself():
    rod = models.heat_rod(50)
    assert repr(rod) == "LTISystem(order=50, inputs=1, outputs=1, dt=None, A=sparse)"
    assert ">50</td>" in rod._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((np.ones((2, 3)), [1, 1], [1, 1]), {}, "A is 2×3, but must be square"),
        ((-np.eye(2), [1, 1, 1], [1, 1]), {}, "B is 3×1, but must be 2×1 because A is 2×2"),
        ((-np.eye(3), np.ones((2, 3)), [1, 1, 1]), {}, "B is 2×3.*transposed"),
        ((-np.eye(2), [1, 1], [1, 1], [1, 2]), {}, "D is 1×2, but must be 1×1"),
        ((-np.eye(2), [1, 1], [1, 1]), {"E": np.eye(3)}, "E is 3×3"),
        ((-np.eye(2), [1, np.nan], [1, 1]), {}, r"B holds nan at index \(1,\)"),
        (
            (sp.csr_array([[1, np.inf], [0, 1]]), [1, 1], [1, 1]),
            {},
            r"A holds inf at index \(0, 1\)",
        ),
        (([[1, 2], [3]], 1, 1), {}, "A must be a rectangular array"),
        ((-1, None, 1), {}, "B must hold numbers"),
        ((-1, 1, "1"), {}, "C must hold numbers"),
        ((-1, 1, 1), {"dt": 0}, "None for continuous time"),
        ((-1, 1, 1), {"dt": True}, "dt"),
    ],
)
def test_bad_matrices_are_named(arguments, settings, message):
    with pytest.raises(InputError, match=message):
        LTISystem(*arguments, **settings)


def test_dense_methods_refuse_a_large_sparse_model():
    plate = models.heat_plate(300, 1)
    for call in plate.poles, plate.zeros, plate.minimal, lambda: plate.to_discrete(0.1):
        with pytest.raises(TooLargeError, match="GiB"):
            call()
    with pytest.raises(TooLargeError, match="C is 90000×90000"):
        LTISystem(plate.A, plate.B, sp.eye_array(90000))


def test_projection():
    system = oracles.random_system(with_mass=True, feedthrough=True)
    V, W = np.random.default_rng(0).standard_normal((2, 12, 4))
    reduced = system.project(V, W)
    np.testing.assert_allclose(reduced.E, W.T @ system.E @ V)
    np.testing.assert_allclose(reduced.A, W.T @ system.A @ V)
    normalised = system.project(V, W @ np.linalg.inv(reduced.E).T)
    assert normalised.E is None
    np.testing.assert_allclose(oracles.transfer(normalised, 1j), oracles.transfer(reduced, 1j))
    with pytest.raises(InputError, match="W is 12×3"):
        system.project(V, W[:, :3])


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("growth", [0, 1.5])
def test_minimal_drops_hidden_states(discrete, growth):
    parts = [oracles.random_system(seed, 4, discrete=discrete) for seed in range(3)]
    A = la.block_diag(*(part.A for part in parts)) + growth * np.eye(12)
    A[4:8, :4], A[:4, 8:] = 1, 1  # the second block is unobservable, the third uncontrollable
    B, C = np.vstack([parts[0].B, parts[1].B, 0 * parts[2].B]), np.hstack([p.C for p in parts])
    C[:, 4:8] = 0
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
    system = LTISystem(Q.T @ A @ Q, Q.T @ B, C @ Q, np.ones((3, 2)), dt=parts[0].dt)
    smallest = system.minimal()
    assert smallest.order == 4 and smallest.minimal() is smallest
    np.testing.assert_allclose(oracles.transfer(smallest, 2j), oracles.transfer(system, 2j))


@pytest.mark.parametrize(
    ("num", "den", "order"),
    [([1, 0], [1, 0, 0, 0], 2), ([1, -1], [1, 0, -1], 1), ([1], [1, 1, 0, 0], 3), ([0], [1, 0], 0)],
)
def test_minimal_cancels_unstable_poles(num, den, order):
    smallest = tf(num, den).minimal()
    assert smallest.order == order
    assert oracles.transfer(smallest, 2j) == pytest.approx(
        np.polyval(num, 2j) / np.polyval(den, 2j)
    )
