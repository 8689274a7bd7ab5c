"""Small systems on which plausible implementations go wrong without saying so."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse as sp

from statespace import InputError, LTISystem, StateSpaceWarning, UnstableSystemError, models
from statespace.reducers import BalancedTruncation, SingularPerturbation
from tests.support import oracles

tf = LTISystem.from_transfer_function

DISCRETE = LTISystem([[-0.31, 0.21], [-0.68, -0.57]], [1.23, 1.42], [1.32, -0.55], dt=1)
FEEDTHROUGH = tf([1, -1.45, 0.475], [1, -1, 0.25], dt=1)
UNCONTROLLABLE = LTISystem(np.diag([-1, -2, -3]), [1, 0, 0], [1, 1, 1])
UNOBSERVABLE = LTISystem(np.diag([0.5, 0.2]), [1, 1], [1, 0], dt=1)
CAUCHY = LTISystem(np.diag(-np.arange(1, 16)), np.ones(15), np.ones(15))
DOUBLE_INTEGRATOR = LTISystem([[0, 1], [0, 0]], [0, 1], [1, 0])


def test_discrete_is_not_treated_as_continuous():
    values = DISCRETE.hankel_singular_values()
    np.testing.assert_allclose(values, [1.928273295748, 1.679238539943], rtol=1e-11)
    reduced = BalancedTruncation(order=1).reduce(DISCRETE).system
    assert reduced.dt == 1
    np.testing.assert_allclose(reduced.poles(), [-0.778553385203], rtol=1e-11)


def test_feedthrough_in_h2():
    assert FEEDTHROUGH.h2_norm() == pytest.approx(1.126942766958, rel=1e-11)
    assert FEEDTHROUGH.peak_gain() == pytest.approx((1.3, np.pi))
    assert LTISystem(-1, 1, 1, 1).h2_norm() == np.inf


def test_unstable():
    system = tf([1, 1], [1, 2], dt=0.001)
    assert system.hinf_norm() == system.h2_norm() == np.inf
    assert system.linf_norm() == pytest.approx(2 / 3)
    with pytest.raises(UnstableSystemError, match="pole at -2 "):
        system.controllability_gramian()


def test_double_integrator_is_kept_whole():
    reduced = BalancedTruncation(order=2).reduce(DOUBLE_INTEGRATOR).system
    assert oracles.transfer(reduced, 2j) == pytest.approx(-1 / 4)
    with pytest.raises(InputError, match="2 unstable or marginal poles"):
        BalancedTruncation(order=1).reduce(DOUBLE_INTEGRATOR)


def test_slow_is_not_unstable():
    assert LTISystem(-1e-9, 1e-9, 1).hinf_norm() == pytest.approx(1)
    beside_fast = LTISystem([[-1e-9, 1e-9], [0, -1e9]], [0, 1e9], [1, 0])
    assert beside_fast.hinf_norm() == pytest.approx(1)


def test_no_states():
    gain = LTISystem([], [], [], 1)
    assert gain.hinf_norm() == 1
    assert gain.hankel_singular_values().shape == gain.poles().shape == (0,)
    assert (gain + tf([1], [1, 1])).hinf_norm() == pytest.approx(2)
    for method in BalancedTruncation, SingularPerturbation:
        assert method(tol=0.1).reduce(gain).system == gain == method(order=0).reduce(gain).system


def test_not_minimal():
    with pytest.warns(StateSpaceWarning, match="Only 1 of the 2"):
        reduced = BalancedTruncation(order=2).reduce(UNCONTROLLABLE).system
    assert reduced.order == 1
    assert oracles.transfer(reduced, 3j) == pytest.approx(1 / (3j + 1))
    np.testing.assert_allclose(UNCONTROLLABLE.hankel_singular_values(), [0.5, 0, 0], atol=1e-16)
    np.testing.assert_allclose(UNOBSERVABLE.hankel_singular_values(), [4 / 3, 0], atol=1e-16)
    assert (UNOBSERVABLE.minimal().order, UNOBSERVABLE.minimal().dt) == (1, 1)


def test_nearly_singular_gramians():
    values = CAUCHY.hankel_singular_values()
    assert values.dtype == float and (np.diff(values) <= 0).all() and values[-1] >= 0
    np.testing.assert_allclose(values[:3], [1.412322661861, 0.220941664250, 0.023681423161], 1e-10)
    assert CAUCHY.h2_norm() == pytest.approx(4.202531769684, rel=1e-12)


@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
@pytest.mark.parametrize(
    "system",
    [
        DISCRETE,
        FEEDTHROUGH,
        UNCONTROLLABLE,
        UNOBSERVABLE,
        CAUCHY,
        oracles.random_system(with_mass=True),
        models.heat_rod(120),
        models.mass_spring_chain(40),
        models.rlc_ladder(30),
    ],
    ids=repr,
)
def test_bad_scaling(system, order):
    scales = np.logspace(-8, 8, system.order)[:: -1 if order == "falling" else 1]
    scales = np.random.default_rng(0).permutation(scales) if order == "shuffled" else scales
    scaled, values = oracles.rescaled(system, scales), system.hankel_singular_values()
    np.testing.assert_allclose(scaled.hankel_singular_values(), values, atol=1e-9 * values[0])
    assert scaled.hinf_norm() == pytest.approx(system.hinf_norm(), rel=1e-8)
    assert scaled.h2_norm() == pytest.approx(system.h2_norm(), rel=1e-8)


def test_integer_storage():
    B = np.array([200, 100], np.uint8)
    system = LTISystem(np.diag([-1, -2]).astype(np.int16), B, B)
    assert system.h2_norm() == pytest.approx(33040.379336, rel=1e-10)
    twice = sp.coo_array((np.array([-100, -100], np.int8), ([0, 0], [0, 0])))
    assert LTISystem(twice, 1, 1).poles() == [-200]


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_complex_storage(store):
    A = np.array([[-1, 2], [0, -3]], complex)
    assert LTISystem(store(A), [1, 1], [1, 0]) == LTISystem(A.real, [1, 1], [1, 0])
    with pytest.raises(InputError, match="A has a non-zero imaginary part"):
        LTISystem(store(A + 1e-30j), [1, 1], [1, 0])


@pytest.mark.parametrize("store", [np.asfortranarray, sp.csc_array])
def test_inputs_are_left_alone(store):
    source = oracles.random_system(with_mass=True)
    given = [store(source.A.copy()), source.B.copy(), source.C.copy(), store(source.E.copy())]
    system = LTISystem(*given[:3], E=given[3])

    def answers():
        reduced = SingularPerturbation(order=3).reduce(system).system
        return system.hinf_norm(), system.h2_norm(), reduced, list(system.hankel_singular_values())

    first = answers()
    system.hankel_singular_values()[:] = 0
    system.poles()[:] = 0
    assert answers() == first and system.is_stable()
    assert LTISystem(*given[:3], E=given[3]) == source
    given[0] *= 2
    given[1][:] = 0
    assert system == source


@pytest.mark.parametrize("last", [1e-16, 1e-30])
def test_nearly_deadbeat(last):
    system = tf([1] * 8, [1, *[0] * 7, last], dt=1)
    assert system.dc_gain() == pytest.approx(8) and system.hinf_norm() == pytest.approx(8)
    chain = tf([1] * 8, [1, *[0] * 7, last])
    assert chain.frequency_response(2.0)[0] == pytest.approx(oracles.transfer(chain, 2j))


def test_truncated_delay():
    error = BalancedTruncation(order=6).reduce(tf([1], [1, *[0] * 7], dt=1)).error()
    sweep = oracles.gains(error, np.linspace(0, np.pi, 2000)).max()
    assert error.hinf_norm() == pytest.approx(sweep, rel=1e-4)


def test_fast_sampling():
    chain = models.mass_spring_chain(3)
    assert chain.to_discrete(1e-7).hinf_norm() == pytest.approx(chain.hinf_norm(), rel=1e-5)


def steel_beam(elements, clamped):
    """One metre of Euler-Bernoulli beam in SI units, with EI = 175, pushed and read at its tip."""
    h, n = 1 / elements, 2 * elements + 2
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    lengths, K, M = np.outer([1, h, 1, h], [1, h, 1, h]), np.zeros((n, n)), np.zeros((n, n))
    for k in range(0, n - 2, 2):
        K[k : k + 4, k : k + 4] += 175 / h**3 * stiffness * lengths
        M[k : k + 4, k : k + 4] += 0.785 * h / 420 * inertia * lengths
    K, M, tip = K[2 * clamped :, 2 * clamped :], M[2 * clamped :, 2 * clamped :], np.eye(n)[-2]
    return LTISystem.from_second_order(M, 2 * M + 1e-4 * K, K, *[tip[2 * clamped :]] * 2)


def test_stiff_structure():
    beam, omega = steel_beam(100, clamped=True), np.r_[1, np.linspace(52, 53, 11), 1e3]
    assert beam.is_stable() and beam.dc_gain() == pytest.approx(1 / (3 * 175), rel=1e-6)
    exact = oracles.response(beam, omega)
    np.testing.assert_allclose(beam.frequency_response(omega), exact, rtol=1e-5)
    assert beam.hinf_norm() == pytest.approx(abs(exact).max(), rel=1e-3)
    result = BalancedTruncation(order=8).reduce(beam)
    assert abs(oracles.response(result.system, omega) - exact).max() <= result.error_bound.value


@pytest.mark.parametrize("elements", [10, 20, 30])
def test_free_structure_drifts_with_the_force(elements):
    assert steel_beam(elements, clamped=False).dc_gain() == np.inf


def test_high_order_filter_in_hertz():
    system = tf(*scipy.signal.butter(24, 2e6 * np.pi, analog=True))
    assert system.hinf_norm() == pytest.approx(1, rel=1e-5)
    assert (system - system.minimal()).hinf_norm() < 1e-5


def test_poles_too_sensitive_to_judge():
    with pytest.warns(StateSpaceWarning, match="from_zpk"):
        assert tf(*scipy.signal.butter(8, 0.01), dt=1).hinf_norm() == np.inf


def test_hessenberg_form_is_not_spoilt_by_balancing(benchmark_model):
    building = benchmark_model("building")
    start = np.linalg.qr(building.B, mode="complete")[0]
    H, Q = scipy.linalg.hessenberg(start.T @ building.A @ start, calc_q=True)
    system = LTISystem(H, (start @ Q).T @ building.B, building.C @ start @ Q)
    values = building.hankel_singular_values()
    np.testing.assert_allclose(system.hankel_singular_values(), values, 0, 5e-12 * values[0])


@pytest.mark.parametrize("what", ["states", "equations", "small ports", "large ports"])
@pytest.mark.parametrize("side", [6, 40])
def test_units_of_a_sparse_model(what, side):
    plate = models.heat_plate(side, 2)
    units, gain = np.repeat([1e-8, 1e8], side**2 // 2), 1.0
    if what == "states":
        system = oracles.rescaled(plate, units)
    elif what == "equations":
        E = sp.diags_array(units)
        system = LTISystem(E @ plate.A, E @ plate.B, plate.C, E=E)
    else:
        root = 1e-90 if what == "small ports" else 1e90
        system, gain = LTISystem(plate.A, root * plate.B, root * plate.C), root**2
    np.testing.assert_allclose(system.dc_gain() / gain, plate.dc_gain(), rtol=1e-10)
    values = system.hankel_singular_values()[:6] / gain
    np.testing.assert_allclose(values, plate.hankel_singular_values()[:6], rtol=1e-6)
    assert system.h2_norm() / gain == pytest.approx(plate.h2_norm(), rel=1e-8)
    assert system.hinf_norm() / gain == pytest.approx(plate.hinf_norm(), rel=1e-8)


def test_large_integrator_has_no_finite_gain():
    plate = models.heat_plate(40, 1)
    insulated = LTISystem(0.1 * (plate.A - sp.diags_array(plate.A.sum(axis=1))), plate.B, plate.C)
    with pytest.raises(InputError, match="pole at 0"):
        insulated.dc_gain()
