import numpy as np
import pytest

from statespace import LTISystem, StateSpaceWarning, models
from statespace.reducers import BalancedTruncation, HankelNorm
from tests.support import oracles
from tests.support.balancing_oracles import sampled_error, sweep, twins


@pytest.mark.parametrize("order", [0, 1, 4])
@pytest.mark.parametrize(("m", "p"), [(1, 1), (2, 3), (3, 2)])
@pytest.mark.parametrize("discrete", [False, True])
def test_hankel_error_is_the_first_dropped_value(order, m, p, discrete):
    system = oracles.random_system(order, 10, m, p, discrete=discrete, with_mass=True)
    result, values = HankelNorm(order=order).reduce(system), oracles.hankel_values(system)
    assert result.order == order and result.stable and result.system.dt == system.dt
    assert oracles.hankel_values(result.error())[0] == pytest.approx(values[order], rel=1e-6)
    assert sampled_error(result) <= result.error_bound.value <= values[order:].sum() * (1 + 1e-5)
    assert result.error_bound.guaranteed and result.V is None


def test_dropping_one_state_leaves_an_all_pass_error():
    system = oracles.random_system(1, 4, 1, 1, feedthrough=True)
    gains = oracles.gains(HankelNorm(order=3).reduce(system).error(), sweep(system))
    np.testing.assert_allclose(gains, oracles.hankel_values(system)[-1], rtol=1e-7)


def test_best_constant_for_a_lag_is_half_its_gain():
    result = HankelNorm(order=0).reduce(LTISystem(-2, 2, 1))
    assert pytest.approx(0.5) == result.system.D
    assert result.error_bound.value == pytest.approx(0.5)


@pytest.mark.parametrize("mismatch", [0, 1e-12, 1e-9, 1e-6])
def test_repeated_values(mismatch):
    single = oracles.random_system(2, 6, 1, 1)
    result, values = (
        HankelNorm(order=4).reduce(twins(single, mismatch)),
        oracles.hankel_values(single),
    )
    assert result.error().hankel_norm() == pytest.approx(values[2], rel=1e-5)
    assert result.error().hinf_norm() <= (1.001 if mismatch < 1e-8 else 2) * values[2:].sum()


def test_an_order_inside_a_repeated_value_gives_fewer_states():
    with pytest.warns(StateSpaceWarning, match="Only 4 of the 5.*repeated"):
        result = HankelNorm(order=5).reduce(twins(oracles.random_system(2, 6, 1, 1)))
    assert result.error().hankel_norm() == pytest.approx(result.hankel_singular_values[5])


def test_tolerance_needs_fewer_states_than_truncation():
    system = models.mass_spring_chain(15, mass_damping=0.2)
    result = HankelNorm(tol=0.1).reduce(system)
    assert sampled_error(result) <= result.error_bound.value <= 0.1 * system.hinf_norm()
    assert result.order < BalancedTruncation(tol=0.1).reduce(system).order


def test_bad_scaling_changes_nothing():
    system = oracles.random_system(3)
    scaled = oracles.rescaled(system, np.geomspace(1e-8, 1e8, 12))
    plain, result = (HankelNorm(order=4).reduce(each) for each in (system, scaled))
    assert result.error().hinf_norm() == pytest.approx(plain.error().hinf_norm(), rel=1e-6)


def test_unstable_part_is_kept():
    stable = oracles.random_system(4, 8, 1, 1)
    result = HankelNorm(order=4).reduce(stable + LTISystem(0.5, 1, 1))
    assert result.system.poles()[0] == pytest.approx(0.5)
    assert result.error().hankel_norm() == pytest.approx(oracles.hankel_values(stable)[3])


def test_states_that_do_nothing_are_dropped():
    with pytest.warns(StateSpaceWarning, match="Only 1 of the 2"):
        result = HankelNorm(order=2).reduce(LTISystem(np.diag([-1, -2, -3]), [1, 0, 0], [1, 1, 1]))
    assert oracles.transfer(result.system, 1j) == pytest.approx(1 / (1 + 1j))


def test_large_sparse():
    result = HankelNorm(order=10).reduce(models.heat_plate(40, 2))
    error = result.error()
    assert error.hankel_norm() == pytest.approx(result.hankel_singular_values[10], rel=1e-4)
    assert error.hinf_norm() <= result.error_bound.value and not result.error_bound.guaranteed


@pytest.mark.parametrize(
    ("name", "order", "floor"), [("building", 10, 2.725297e-4), ("cdplayer", 24, 0.1006270)]
)
def test_benchmarks(benchmark_model, name, order, floor):
    result = HankelNorm(order=order).reduce(benchmark_model(name))
    assert result.error().hankel_norm() == pytest.approx(floor, rel=1e-6)
