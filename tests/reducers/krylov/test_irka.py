import numpy as np
import pytest
import scipy.sparse as sp

from statespace import ConvergenceError, InputError, LTISystem, StateSpaceWarning, models
from statespace.reducers import BalancedTruncation
from statespace.reducers.krylov.irka import IRKA
from tests.support.krylov_oracles import KINDS, distance, moments, residues
from tests.support.oracles import random_system, rescaled


def optimality_gap(system, model, moments_of=moments):
    """The largest relative miss in the tangential Hermite conditions at the mirrored poles."""
    gaps = []
    for pole, c, b in residues(model):
        point = -pole if system.dt is None else 1 / pole
        exact, fitted = (
            np.r_[value @ b, c @ value, c @ slope @ b]
            for value, slope in (moments_of(each, point, 2) for each in (system, model))
        )
        for part in np.split(np.arange(len(exact)), [len(c), len(c) + len(b)]):
            gaps.append(np.linalg.norm((exact - fitted)[part]) / np.linalg.norm(exact[part]))
    return max(gaps)


@KINDS
@pytest.mark.parametrize("seed", range(4))
def test_optimality_conditions(kind, seed):
    system = random_system(seed, n=16, m=1 + seed % 2, p=1 + seed, feedthrough=True, **kind)
    result = IRKA(order=3 + seed, rtol=1e-9).reduce(system)
    assert result.stable and result.order == 3 + seed and result.system.dt == system.dt
    assert optimality_gap(system, result.system) < 1e-7
    truncated = BalancedTruncation(order=3 + seed).reduce(system)
    assert result.error().h2_norm() <= truncated.error().h2_norm()
    assert distance(result.system, system.project(result.V, result.W)) < 1e-10


def test_converges_where_the_plain_iteration_is_repelled():
    system = LTISystem.from_transfer_function([-1, 1.75, 1.25], [1, 2, 17 / 16, 15 / 32])

    def plain_step(s):
        value, slope = moments(system, s, 2)
        return -(s + (value / slope).item())

    point = -IRKA(order=1, rtol=1e-10).reduce(system).system.poles()[0].real
    assert plain_step(point) == pytest.approx(point, rel=1e-8)
    assert abs(plain_step(point + 1e-6) - point) > 1.2e-6
    grid = np.geomspace(1e-2, 1e2, 4001)
    gains = [s * moments(system, s, 1)[0].item() ** 2 for s in grid]
    assert point == pytest.approx(grid[np.argmax(gains)], rel=2e-3)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_large_sparse_system_meets_the_conditions_itself(dt):
    plate = models.heat_plate(39, 2, velocity=20)
    if dt:  # implicit Euler
        E = sp.eye_array(plate.order) - dt * plate.A
        plate = LTISystem(sp.eye_array(plate.order), dt * plate.B, plate.C, E=E, dt=dt)
    result = IRKA(order=6).reduce(plate)
    assert "on the system itself" in result.notes[-1]
    assert optimality_gap(plate, result.system, LTISystem.moments) < 1e-5


def test_rough_gramians_are_polished_away():
    chain = models.mass_spring_chain(760)
    result = IRKA(order=4).reduce(chain)
    assert not result.notes[-1].startswith("1 on")
    assert result.stable and optimality_gap(chain, result.system, LTISystem.moments) < 1e-5


@pytest.mark.parametrize(("name", "order"), [("building", 3), ("iss", 1), ("cdplayer", 15)])
def test_odd_orders_of_resonant_models(benchmark_model, name, order):
    system = benchmark_model(name)
    assert optimality_gap(system, IRKA(order=order).reduce(system).system) < 1e-4


@pytest.mark.parametrize("discrete", [False, True])
def test_non_convergence_raises_with_the_best_model(discrete):
    system = random_system(1, n=16, discrete=discrete, feedthrough=True)
    with pytest.raises(ConvergenceError, match="max_steps") as caught:
        IRKA(order=4, max_steps=2).reduce(system)
    partial, truncated = caught.value.partial, BalancedTruncation(order=4).reduce(system)
    assert (system - partial).h2_norm() < truncated.error().h2_norm()
    assert optimality_gap(system, IRKA(order=4, start=partial).reduce(system).system) < 1e-4


def test_equal_hankel_values():
    all_pass = LTISystem.from_zpk([1, 2, 3], [-1, -2, -3], 1)
    delay = LTISystem(np.eye(4, k=-1), np.eye(4, 1), np.eye(1, 4, 3), dt=1)
    for system in all_pass, delay:
        result = IRKA(order=2).reduce(system)
        assert result.stable and optimality_gap(system, result.system) < 1e-5


def test_algebraic_states_become_feedthrough():
    inner = random_system(3)
    system = inner + LTISystem(-np.eye(2), np.eye(2), np.ones((3, 2)), E=np.zeros((2, 2)))
    reducer = IRKA(order=3, rtol=1e-9)
    assert (
        distance(reducer.reduce(inner).system + np.ones((3, 2)), reducer.reduce(system).system)
        < 1e-7
    )


def test_awkward_systems():
    system = random_system(2)
    scaled = rescaled(system, np.logspace(-8, 8, 12))
    reducer = IRKA(order=4, rtol=1e-9)
    assert distance(reducer.reduce(system).system, reducer.reduce(scaled).system) < 1e-7
    unstable = system + LTISystem([[2]], [[1, 1]], np.ones((3, 1)))
    assert IRKA(order=4).reduce(unstable).system.poles()[0] == pytest.approx(2)
    assert IRKA(order=0).reduce(system).order == 0
    assert distance(system, IRKA(order=12).reduce(system).system) < 1e-9
    with pytest.warns(StateSpaceWarning, match="Only 1 of the 2"):
        IRKA(order=2).reduce(LTISystem(np.diag([-1, -2, -3]), [1, 0, 0], [1, 1, 1]))
    with pytest.raises(InputError, match="start"):
        IRKA(order=4, start=system).reduce(system)


def test_the_minimal_order_is_exact():
    taps = np.random.default_rng(0).normal(size=8)
    model = IRKA(order=8).reduce(LTISystem(np.eye(8, k=-1), np.eye(8, 1), taps, dt=1)).system
    found = [(model.C @ np.linalg.matrix_power(model.A, k) @ model.B).item() for k in range(10)]
    np.testing.assert_allclose(found, [*taps, 0, 0], atol=1e-10)


def test_a_stall_is_not_blamed_on_max_steps(monkeypatch):
    monkeypatch.setattr("statespace.reducers.krylov.descent._candidates", lambda *_: ())
    with pytest.raises(ConvergenceError, match="stalled") as caught:
        IRKA(order=3).reduce(random_system(0, n=16))
    assert "max_steps" not in str(caught.value)
