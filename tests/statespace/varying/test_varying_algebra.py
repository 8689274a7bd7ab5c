import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from statespace import LTVSystem, PeriodicSystem
from statespace.solvers.errors import InputError, SingularMatrixError, StateSpaceWarning
from tests.support import oracles
from tests.support.varying_oracles import input_output, observability, random_ltv, random_periodic

STEPS = 7
kinds = pytest.mark.parametrize("make", [random_ltv, random_periodic])


def matrix(system):
    return input_output(system, STEPS)


def close(system, expected):
    assert_allclose(matrix(system), expected, atol=1e-11)


@kinds
@pytest.mark.parametrize("sparse", [False, True])
def test_operators_act_on_the_input_output_map(make, sparse):
    G, H, F = make(0, sparse=sparse), make(1), make(2, m=4, p=2)
    close(G + H, matrix(G) + matrix(H))
    close(H - 2.5 * G, matrix(H) - 2.5 * matrix(G))
    close(G @ F, matrix(G) @ matrix(F))
    close(G[[2, 0], 1], matrix(G).reshape(STEPS, 3, STEPS, 2)[..., 1][:, [2, 0]].reshape(-1, STEPS))
    assert sp.issparse((H - G).A[1]) == sp.issparse((G @ F).A[1]) == sparse


@kinds
def test_numbers_and_matrices_are_static_gains(make):
    G, rng = make(), np.random.default_rng(0)
    left, gains = rng.standard_normal((2, 3)), rng.standard_normal((len(G.A), 2, 2))
    close(1 - G, np.kron(np.eye(STEPS), np.ones((3, 2))) - matrix(G))
    close(left @ G, np.kron(np.eye(STEPS), left) @ matrix(G))
    close(G @ gains, matrix(G) @ la.block_diag(*gains[np.arange(STEPS) % len(gains)]))


def test_classes_mix():
    lti = oracles.random_system(n=3, m=2, p=2, discrete=True, with_mass=True, feedthrough=True)
    ltv, four, three = random_ltv(p=2), random_periodic(p=2), random_periodic(1, (2, 0, 3), p=2)
    for first, second, kind in [
        (lti, ltv, LTVSystem),
        (lti, four, PeriodicSystem),
        (four, ltv, LTVSystem),
        (three, four, PeriodicSystem),
    ]:
        X, Y = (matrix(term.over_horizon(STEPS)) for term in (first, second))
        assert type(first - second) is type(second @ first) is kind
        close(first - second, X - Y)
        close(second - first, Y - X)
        close(first @ second, X @ Y)
        close(second @ first, Y @ X)
    assert (three + four).period == 12


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda G: G + random_ltv(orders=(2, 2)), "horizons, 7 and 1"),
        (lambda G: G + random_ltv(p=1), "3×2 and 1×2"),
        (lambda G: G @ G, "3 outputs cannot drive"),
        (lambda G: G + oracles.random_system(), "sample times"),
        (lambda G: G * G, "series with @"),
        (lambda G: G[3, 0], "outputs"),
        (lambda G: G.project(np.eye(3)), r"V\[1\] is 3×3.*4 states at step 1"),
        (lambda G: G.project([np.eye(3)] * 7), "steps 0 to 7"),
        (lambda G: G.simulate(np.ones((8, 2))), "only the steps 0 to 6"),
        (lambda G: G.simulate(1, x0=[1, 2]), "3 states"),
    ],
)
def test_bad_operands_are_named(act, message):
    with pytest.raises(InputError, match=message):
        act(random_ltv())


@kinds
def test_full_bases_only_change_coordinates(make):
    G, rng = make(), np.random.default_rng(0)
    V, W = ([rng.standard_normal((n, n)) + 3 * np.eye(n) for n in G.orders] for _ in "VW")
    close(G.project(V, W), matrix(G))
    close(G.project(V), matrix(G))


def test_one_basis_serves_all_steps():
    G = random_periodic(orders=(4, 4, 4))
    part = G.project(np.eye(4, 2))
    assert_allclose(list(part.A), [A[:2, :2] for A in G.A])
    assert_allclose(list(part.B), [B[:2] for B in G.B])
    close(G.project(np.eye(4, 0)), la.block_diag(*G.over_horizon(STEPS).D))
    with pytest.raises(SingularMatrixError, match="step 0"):
        G.project(np.eye(4, 2), np.eye(4, 2, -2))


@kinds
@pytest.mark.parametrize("start", [0, 2])
def test_simulation(make, start):
    G, rng = make(sparse=True), np.random.default_rng(0)
    u, x0 = rng.standard_normal((5, 2)), rng.standard_normal(G.orders[start])
    t = G.dt * np.arange(start, start + 5)
    response = G.simulate(u, t if start else None, x0)
    exact = input_output(G, 5, start) @ u.ravel() + observability(G, start, start + 5) @ x0
    assert_allclose(response.outputs, exact.reshape(5, 3))
    assert_allclose(response.time, t)


def test_a_function_or_number_drives_the_whole_horizon():
    G = random_ltv(m=1)
    assert_allclose(G.simulate(np.sin).outputs.ravel(), matrix(G) @ np.sin(0.1 * np.arange(STEPS)))
    assert_allclose(G.simulate(1).outputs.ravel(), matrix(G).sum(axis=1))


def test_overflow_in_a_simulation_warns():
    with pytest.warns(StateSpaceWarning, match="step 3"):
        PeriodicSystem(1e200, 1, 1).simulate(np.ones(6))
