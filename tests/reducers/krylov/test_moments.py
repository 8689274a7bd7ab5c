import numpy as np
import pytest

from statespace import InputError, LTISystem, SingularMatrixError, StateSpaceWarning, models
from statespace.reducers import BalancedTruncation
from statespace.reducers.krylov.moments import Arnoldi, Lanczos
from tests.support.krylov_oracles import KINDS, assert_passive, distance, matched, moments
from tests.support.oracles import random_system, rescaled, transfer

# Some of these models are unstable, as Padé approximants may be.
pytestmark = pytest.mark.filterwarnings("ignore:.*gave an unstable model")


@KINDS
@pytest.mark.parametrize("shift", [np.inf, 0.0, 1.5])
def test_arnoldi_matches_k_moments_and_lanczos_2k(kind, shift):
    system = random_system(3, n=20, m=1, p=1, **kind)
    assert matched(system, Arnoldi(order=3, shift=shift).reduce(system).system, shift) == 3
    assert matched(system, Lanczos(order=3, shift=shift).reduce(system).system, shift) == 6


@KINDS
@pytest.mark.parametrize("order", [6, 7])
def test_blocks_of_unequal_width(kind, order):
    system = random_system(1, n=20, m=2, p=3, feedthrough=True, **kind)
    for method, count in (Arnoldi, 3), (Lanczos, 5):
        model = method(order=order, shift=1.2).reduce(system).system
        assert (model.order, model.dt) == (order, system.dt)
        assert matched(system, model, 1.2) == count
        assert np.array_equal(model.D, system.D)


def test_a_complex_shift_shares_the_moments_with_its_conjugate():
    system = random_system(2, n=20, m=1, p=1)
    model = Lanczos(order=4, shift=1 + 2j).reduce(system).system
    assert matched(system, model, 1 + 2j) == matched(system, model, 1 - 2j) == 4


def test_dependent_inputs_cost_no_states():
    system = random_system(4, n=20, m=1, p=1)
    doubled = LTISystem(system.A, system.B @ [[1, 2, 0]], system.C)
    assert matched(doubled, Arnoldi(order=4).reduce(doubled).system, np.inf) == 4


def test_lanczos_passes_a_breakdown_and_reports_one_at_the_end():
    system = LTISystem.from_zpk([-7, -8, -9], [-1, -2, -3, -4, -5, -6], 1)  # CB = CAB = 0
    model = Lanczos(order=4).reduce(system).system
    assert model.order == 4
    assert np.allclose(moments(model, np.inf, 8), moments(system, np.inf, 8), atol=1e-9)
    with pytest.warns(StateSpaceWarning, match="Only 0 of the 2 .* breaks down"):
        Lanczos(order=2).reduce(system)


@pytest.mark.parametrize("method", [Arnoldi, Lanczos])
def test_an_invariant_space_gives_the_exact_model(method):
    system = LTISystem(np.diag([-1, -2, -3]), [1, 0, 0], [1, 1, 1])
    with pytest.warns(StateSpaceWarning, match="Only 1 of the 2 .* exact"):
        assert distance(system, method(order=2).reduce(system).system) < 1e-14


def test_an_invariant_left_space_does_too():
    system = LTISystem([[-1, 0, 0], [1, -2, 0], [1, 1, -3]], [1, 1, 1], [1, 0, 0])
    with pytest.warns(StateSpaceWarning, match="exact"):
        assert distance(system, Lanczos(order=3, shift=0).reduce(system).system) < 1e-14


@KINDS
@pytest.mark.parametrize("method", [Arnoldi, Lanczos])
def test_restarts_remove_unstable_poles(kind, method):
    settings, restarted = {"order": 4, "shift": np.inf}, 0
    for seed in range(8):
        # Uneven scales take the system far from dissipative, where Arnoldi too can fail.
        system = rescaled(random_system(seed, n=20, m=1, p=1, **kind), np.logspace(-1, 1, 20))
        if not method(**settings).reduce(system).stable:
            result = method(**settings, stabilize=True).reduce(system)
            assert result.stable and result.order == 4
            assert distance(result.system, system.project(result.V, result.W)) < 1e-8
            restarted += 1
    assert restarted


def test_a_restart_keeps_the_stable_poles_of_the_longer_process(benchmark_model):
    system = benchmark_model("cdplayer")[0, 0]
    assert not Lanczos(order=20).reduce(system).stable
    result = Lanczos(order=20, stabilize=True).reduce(system)
    longer = Lanczos(order=int(result.notes[0].split()[3])).reduce(system).system.poles()
    assert result.order == 20
    assert all(abs(longer - pole).min() < 1e-7 * abs(pole) for pole in result.system.poles())


@pytest.mark.parametrize("shift", [np.inf, 0.0, 0.7j])
def test_arnoldi_keeps_an_rlc_ladder_passive(shift):
    ladder = models.rlc_ladder(30, inductance=3.0, capacitance=0.2)
    assert_passive(Arnoldi(order=8, shift=shift).reduce(ladder).system)


def test_lanczos_does_not_depend_on_the_units_of_the_states():
    system = random_system(5, n=14, m=1, p=1)
    reducer, scaled = Lanczos(order=5, shift=0.5), rescaled(system, np.logspace(-8, 8, 14))
    assert distance(reducer.reduce(system).system, reducer.reduce(scaled).system) < 1e-8


def test_a_large_sparse_model_in_a_pipeline():
    plate = models.heat_plate(40, 1)
    result = (Arnoldi(order=16, shift=100) >> BalancedTruncation(order=6)).reduce(plate)
    assert np.allclose(result.system.dc_gain(), plate.dc_gain(), rtol=1e-4)
    assert distance(result.system, plate.project(result.V, result.W)) < 1e-10


def test_singular_mass_takes_a_finite_shift():
    system = random_system(6, n=12, m=1, p=1)
    system = LTISystem(system.A, system.B, system.C, E=np.diag([1.0] * 9 + [0.0] * 3))
    assert matched(system, Lanczos(order=3, shift=1).reduce(system).system, 1.0) == 6
    with pytest.raises(SingularMatrixError, match="finite point"):
        Lanczos(order=3).reduce(system)


def test_refusals():
    integrator = LTISystem([[0, 1], [0, -1]], [0, 1], [1, 0])
    with pytest.raises(SingularMatrixError, match="pole"):
        Arnoldi(order=1, shift=0).reduce(integrator)
    with pytest.raises(InputError, match="really has"):
        Lanczos(order=2, stabilize=True).reduce(integrator)
    for shift in "0", np.nan, [1, 2], None:
        with pytest.raises(InputError, match="shift"):
            Arnoldi(order=1, shift=shift)
    assert Lanczos(order=0).reduce(integrator).order == 0


@pytest.mark.parametrize("shift", [np.inf, 1.2, 1 + 2j])
@pytest.mark.parametrize("order", [3, 5])
def test_a_partial_block_serves_the_first_ports_in_any_units(shift, order):
    system = random_system(1, n=12, m=2, p=2)
    step = system.A if shift == np.inf else np.linalg.inv(system.A - shift * np.eye(12))

    def leading_columns(M, ports):
        powers = (np.linalg.matrix_power(M, k + (shift != np.inf)) for k in range(3))
        columns = [x for power in powers for x in (power @ ports).T]
        parts = [part for x in columns for part in (x.real, x.imag) if part.any()]
        return np.array(parts[:order]).T

    V, W = leading_columns(step, system.B), leading_columns(step.T, system.C.T)
    expected = system.C @ V @ np.linalg.solve(W.T @ (3j * V - system.A @ V), W.T @ system.B)
    for form in system, rescaled(system, np.geomspace(1e-6, 1e6, 12)):
        model = Lanczos(order=order, shift=shift).reduce(form).system
        np.testing.assert_allclose(transfer(model, 3j) - model.D, expected, rtol=1e-6)
