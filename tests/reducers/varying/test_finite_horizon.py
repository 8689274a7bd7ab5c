import numpy as np
import pytest

from statespace import LTISystem, models
from statespace.reducers import BalancedTruncation, SingularPerturbation
from statespace.reducers.varying import finite_horizon
from statespace.reducers.varying.finite_horizon import FiniteHorizonH2
from statespace.reducers.varying.recursive import RLRG, RLRH
from statespace.solvers.errors import ConvergenceError, InputError, StateSpaceWarning
from statespace.varying.ltv import LTVSystem
from tests.support import oracles
from tests.support import varying_oracles as brute

SYSTEM = brute.random_ltv(0, [6, 8, 7, 9, 8, 8, 6, 9, 8, 7, 8, 8, 5], m=1, p=2)


def distance(first, second):
    return np.linalg.norm(brute.input_output(first) - brute.input_output(second))


def errors(result):
    return np.array([record.error for record in result.history])


@pytest.mark.parametrize("seed", range(4))
def test_from_any_start_the_error_only_falls_and_is_reported_truly(seed):
    start = brute.random_ltv(seed, [3] * 13, m=1, p=2) * 100.0**seed
    result = FiniteHorizonH2(3, initial=start).reduce(SYSTEM)
    assert errors(result)[0] == pytest.approx(distance(SYSTEM, start))
    assert errors(result)[-1] == pytest.approx(distance(SYSTEM, result.system), rel=1e-8)
    assert (np.diff(errors(result)) <= 0).all()
    assert result.system.orders == (0, 1, 2, *[3] * 8, 2, 0)


def test_the_result_is_a_fixed_point_of_the_papers_iteration():
    result = FiniteHorizonH2(3, sweeps=60).reduce(SYSTEM)
    assert len(result.history) == 61
    assert result.history[-1].gradient_norm < 1e-7
    for k in range(1, SYSTEM.horizon):
        R, Rr = (brute.reachability(system, k) for system in (SYSTEM, result.system))
        L, Lr = (brute.observability(system, k, 12) for system in (SYSTEM, result.system))
        np.testing.assert_allclose(result.V[k] @ Rr @ Rr.T, R @ Rr.T, atol=1e-6)
        np.testing.assert_allclose(result.W[k] @ Lr.T @ Lr, L.T @ Lr, atol=1e-6)


def test_overshooting_shortens_a_creeping_iteration(monkeypatch):
    system, method = brute.random_ltv(1, [30] * 40), FiniteHorizonH2(4, convergence_tol=1e-7)
    fast = method.reduce(system)
    monkeypatch.setattr(finite_horizon, "_OVERSHOOT", 1.0)
    slow = method.reduce(system)
    assert len(fast.history) < 0.7 * len(slow.history)
    assert errors(fast)[-1] <= errors(slow)[-1] * (1 + 1e-6)


def test_a_pipeline_refines_against_the_original():
    result = (RLRG(3) >> FiniteHorizonH2(3)).reduce(SYSTEM)
    first, second = result.stages
    assert second.original is SYSTEM
    assert errors(result)[0] == pytest.approx(distance(SYSTEM, first.system))
    assert result.error().h2_norm() == pytest.approx(errors(result)[-1])
    assert errors(result)[-1] < 0.99 * errors(result)[0]
    assert distance(SYSTEM.project(result.V, result.W), result.system) < 1e-10
    for initial in RLRG(3), first, first.system:
        twin = FiniteHorizonH2(3, initial=initial).reduce(SYSTEM)
        assert distance(twin.system, result.system) < 1e-10
        assert "\n" not in str(twin.reducer)


@pytest.mark.parametrize("order", [0, 1, 6])
def test_a_start_of_another_order_is_grown_or_truncated(order):
    result = (BalancedTruncation(order=order) >> FiniteHorizonH2(3)).reduce(SYSTEM)
    assert result.order == 3
    assert result.error().h2_norm() < BalancedTruncation(order=3).reduce(SYSTEM).error().h2_norm()


@pytest.mark.parametrize(
    ("system", "first"),
    [
        (oracles.random_system(discrete=True, with_mass=True), SingularPerturbation(order=3)),
        (brute.random_periodic(sparse=True), RLRH(3)),
        (SYSTEM, RLRH(3)),
    ],
)
def test_any_discrete_system_is_taken_over_the_horizon(system, first):
    finite, start = system.over_horizon(9), first.reduce(system).system.over_horizon(9)
    result = (first >> FiniteHorizonH2(3, horizon=9)).reduce(system)
    assert result.system.horizon == 9
    assert errors(result)[0] == pytest.approx(distance(finite, start))
    assert result.error().h2_norm() == pytest.approx(distance(finite, result.system))
    assert result.error().h2_norm() < errors(result)[0]


def test_the_scaling_of_the_states_is_immaterial():
    method = FiniteHorizonH2(3, initial=BalancedTruncation(order=3))
    plain, scaled = (method.reduce(system) for system in (SYSTEM, brute.rescaled(SYSTEM)))
    np.testing.assert_allclose(errors(scaled), errors(plain), rtol=1e-8)


def test_an_exact_model_is_left_at_once():
    system = LTISystem(np.diag([0.5, 0.2, 1.1]), [1, 0, 1], [1, 1, 1], dt=1)
    with pytest.warns(StateSpaceWarning, match="Only 2 of the 3"):
        result = FiniteHorizonH2(3, horizon=20).reduce(system)
    assert len(result.history) == 2
    assert result.error().h2_norm() < 1e-12
    assert FiniteHorizonH2(0, horizon=20).reduce(system).order == 0


def test_running_out_of_sweeps_raises_with_the_model_so_far():
    with pytest.raises(ConvergenceError, match="max_sweeps") as caught:
        FiniteHorizonH2(3, initial=RLRG(3), max_sweeps=1).reduce(SYSTEM)
    assert distance(SYSTEM, caught.value.partial) < distance(SYSTEM, RLRG(3).reduce(SYSTEM).system)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FiniteHorizonH2(1).reduce(brute.random_periodic()), "horizon="),
        (lambda: FiniteHorizonH2(1, 5).reduce(oracles.random_system()), "to_discrete"),
        (lambda: FiniteHorizonH2(1, 50).reduce(SYSTEM), "only 12 steps"),
        (lambda: FiniteHorizonH2(1, initial=SYSTEM.over_horizon(4)).reduce(SYSTEM), "only 4"),
        (lambda: FiniteHorizonH2(1, initial=SYSTEM[0, 0]).reduce(SYSTEM), "initial.*1×1"),
        (
            lambda: FiniteHorizonH2(1, initial=LTISystem(-1, 1, [1, 1])).reduce(SYSTEM),
            "initial.*dt",
        ),
        (lambda: FiniteHorizonH2(1, initial=RLRH), "initial must be"),
        (lambda: (RLRH(1) >> FiniteHorizonH2(1, initial=RLRG(1))).reduce(SYSTEM), "pipeline"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    "system", [models.moving_source_plate(40, 60), models.parametric_chain().over_horizon(80)]
)
def test_on_the_examples_it_improves_on_rlrh_and_both_beat_a_frozen_model(system):
    result = (RLRH(4) >> FiniteHorizonH2(4)).reduce(system)
    frozen = BalancedTruncation(order=4).reduce(system.frozen(system.horizon // 2)).system
    assert result.error().h2_norm() < result.stages[0].error().h2_norm()
    assert result.stages[0].error().h2_norm() < (system - frozen).h2_norm()


@pytest.mark.parametrize(
    ("order", "expected"),
    list(enumerate([0.5288, 0.2322, 1.297e-2, 5.989e-3, 2.827e-5, 1.466e-6, 2.56e-9], 1)),
)
def test_the_ammonia_reactor(benchmark_model, order, expected):
    for initial in None, BalancedTruncation(order=order):
        result = FiniteHorizonH2(order, 51, initial).reduce(benchmark_model("ammonia"))
        assert result.error().h2_norm() / 0.212256697295 <= 1.001 * expected
        assert errors(result)[-1] == pytest.approx(result.error().h2_norm(), rel=1e-5)


def test_theorem_3_1():
    system = oracles.random_system(discrete=True)
    P = oracles.gramians(system)[0]
    limit, A, C = np.trace(system.C @ P @ system.C.T), system.A, system.C
    # The proof's remainder: the sum of tr C Aⁱ P Aⁱᵀ Cᵀ over i ≥ 1, divided by the length.
    remainder = np.trace(C @ oracles.lyapunov(A, A @ np.linalg.cholesky(P), discrete=True) @ C.T)
    for length in 60, 240, 960:
        finite = LTVSystem(A, system.B, C, horizon=length + 1)
        assert limit - finite.h2_norm() ** 2 / length == pytest.approx(remainder / length, rel=1e-5)


def test_mid_horizon_the_model_of_a_time_invariant_system_becomes_time_invariant():
    system, gaps = oracles.random_system(1, discrete=True), []
    for horizon in 16, 64:
        reduced = FiniteHorizonH2(4, horizon, sweeps=30).reduce(system).system
        pair = (reduced.hankel_singular_values()[k] for k in (horizon // 2, horizon // 2 + 1))
        gaps.append(abs(np.subtract(*pair)).max())
    assert gaps[1] < gaps[0] / 30
