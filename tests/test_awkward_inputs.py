"""Small systems on which plausible implementations go wrong without saying so."""

import numpy as np
import pytest
import scipy.sparse as sp

from statespace import InputError, LTISystem, StateSpaceWarning, UnstableSystemError, models
from statespace.reducers import BalancedTruncation, SingularPerturbation
from tests import oracles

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
