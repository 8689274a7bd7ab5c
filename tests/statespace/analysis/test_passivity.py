import numpy as np
import pytest
import scipy.sparse as sp

from statespace import InputError, LTISystem, UnstableSystemError, load, models
from tests.support import oracles
from tests.support.balancing_oracles import disguised, passive_system

CASES = [
    ([1], [1, 1], True),
    ([-1], [1, 1], False),
    ([1], [1, -1], False),
    ([-1], [1, -1], False),  # its real part is positive on the axis, but it is unstable
    ([1], [1, 2, 1], False),
    ([1, 0], [1, 1], True),
    ([1, 0], [1, 0.1, 4], True),
    ([1, 0, 4], [1, 0.1, 4], True),
    ([1, 0.1], [1, 0.1, 4], True),
    ([1, 0.101], [1, 0.1, 4], False),
    ([1], [1, 0], True),
    ([-1], [1, 0], False),
    ([1], [1, 0, 0], False),
    ([1, 0], [1, 0, 4], True),
    ([1], [1, 0, 4], False),
    ([1, 0, 2, 0], [1, 0, 4, 0, 3], True),  # poles and zeros alternate
    ([1, 0, 4, 0], [1, 0, 4, 0, 3], False),
]


@pytest.mark.parametrize(("num", "den", "expected"), CASES)
def test_textbook_functions(num, den, expected):
    system = LTISystem.from_transfer_function(num, den)
    hidden = disguised(system)
    scaled = oracles.rescaled(hidden, np.geomspace(1e-8, 1e8, system.order))
    for form in system, hidden * 1e9, hidden * 1e-9, scaled, hidden.to_discrete(0.1, "tustin"):
        assert form.is_passive() is expected


@pytest.mark.parametrize("resistive_ports", [0, 1, 2])
@pytest.mark.parametrize("losses", [0, 0.3])
def test_ports_with_and_without_resistance(resistive_ports, losses):
    system = disguised(passive_system(resistive_ports=resistive_ports, losses=losses))
    units = np.diag([1e-5, 1e4])
    assert (units @ system @ units).is_passive()
    active = system - 1e-5 * np.eye(2)
    assert (units @ active @ units).is_passive() is (resistive_ports == 2)


@pytest.mark.parametrize(("depth", "expected"), [(0.999, True), (1.001, False)])
def test_a_dip_too_narrow_for_any_grid(depth, expected):
    resonance = LTISystem.from_transfer_function([1e-6, 0], [1, 1e-6, 7.3])
    assert (1 - depth * resonance).is_passive() is expected


def test_discrete_time():
    delay = LTISystem(0, 1, 1, dt=1)
    assert (1 + delay).is_passive() and not (0.999 + delay).is_passive()
    assert LTISystem(1, 1, 1, 0.5, dt=1).is_passive()  # the trapezoidal integrator
    assert not LTISystem(1, 1, 1, dt=1).is_passive()


@pytest.mark.parametrize("dt", [None, 1])
def test_no_states(dt):
    for D, expected in (0, True), (-1, False), ([[0, 1], [-1, 0]], True), ([[1, 3], [0, 1]], False):
        assert LTISystem([], [], [], D, dt=dt).is_passive() is expected


def test_hidden_modes():
    lag = LTISystem(-1, 1, 1)
    assert disguised(lag + LTISystem([[0, 2], [-2, 0]], [0, 0], [0, 0])).is_passive()
    assert not disguised(lag + LTISystem(1, 0, 0)).is_passive()


def test_improper():
    derivative = LTISystem(np.eye(2), [0, -1], [1, 0], E=[[0, 1], [0, 0]])
    assert (LTISystem(-1, 1, 1) + derivative).is_passive()
    assert not (LTISystem(-1, 1, 1) - derivative).is_passive()


def test_circuit_benchmark(models_folder):
    assert load(models_folder / "mna1.mat", C=None).is_passive()


def test_large_lossless_circuit_is_certified():
    ladder = models.rlc_ladder(5000, resistance=0, conductance=0)
    assert ladder.is_passive() and (3 * ladder).is_passive()


def test_large_without_a_certificate():
    ladder = models.rlc_ladder(800, resistance=1, conductance=1)
    scaled = oracles.rescaled(ladder, np.tile([1.0, 3.0], 800))
    assert scaled.is_passive() and not (scaled - 1e-5).is_passive()
    assert not LTISystem(ladder.A + 2 * sp.eye_array(1600), ladder.B, ladder.C).is_passive()


def test_large_and_marginal_without_a_certificate_is_not_guessed():
    poles = -sp.diags_array(np.arange(1600.0))
    with pytest.raises(UnstableSystemError, match="to_dense"):
        LTISystem(poles, np.ones(1600), np.linspace(1, 2, 1600)).is_passive()


def test_ports_must_pair_up():
    with pytest.raises(InputError, match="2 inputs and 3 outputs"):
        oracles.random_system().is_passive()


@pytest.mark.parametrize("pole", [0.0, -1.0])
@pytest.mark.parametrize("resistance", [-1.0, 0.0, 1.0])
def test_a_resistor_in_series_with_a_tiny_capacitor(pole, resistance):
    """The real part falls to the resistance at high frequencies, however large it is elsewhere."""
    for unit in 1e-9, 1.0, 1e9:
        system = LTISystem(pole * unit, 1, 1e9 * unit, resistance)
        for form in system, system.to_discrete(0.1 / unit, "tustin"):
            assert form.is_passive() is (resistance >= 0)


@pytest.mark.parametrize(("depth", "expected"), [(0.99, True), (1.01, False)])
def test_a_narrow_dip_far_below_the_largest_gain(depth, expected):
    """At 1e10 rad/s the real part is 1 − depth, to within 1e-10; at zero it is 1e10."""
    resonance = LTISystem([[0, 1e10], [-1e10, -1e6]], [0, 1e6], [0, 1])
    system = 1 + LTISystem(-1, 1, 1e10) - depth * resonance
    assert system.is_passive() is expected
