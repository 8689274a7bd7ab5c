from itertools import pairwise

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from statespace import LTISystem, UnstableSystemError, models
from statespace.analysis import peak
from statespace.reducers import BalancedTruncation, SingularPerturbation
from tests.support import oracles

tf = LTISystem.from_transfer_function


def swept_peak(system, omega):
    """A fine sweep, polished around its best point."""
    k = oracles.gains(system, omega).argmax()
    bounds = omega[[max(k - 1, 0), min(k + 1, len(omega) - 1)]] - omega[k]
    polished = minimize_scalar(
        lambda w: -oracles.gains(system, [omega[k] + w])[0], bounds=bounds, options={"xatol": 1e-12}
    )
    return max(-polished.fun, oracles.gains(system, [omega[k]])[0])


@pytest.mark.parametrize(
    ("name", "hinf", "frequency", "h2"),
    [
        ("building", 5.276333762e-3, 5.20608, 4.530060518e-3),
        ("cdplayer", 2319820.969, 22.5682, 1102128.907),
        ("iss", 0.1158873137, 0.775093, 1.005723271e-2),
        ("heat", 5.610422184e-2, 0, 1.126304423e-2),
        ("rail1357", 0.4872853152, 0, 3.683181884e-3),
        ("rail5177", 0.4872988361, 0, None),
    ],
)
def test_benchmark_norms(benchmark_model, name, hinf, frequency, h2):
    system = benchmark_model(name)
    assert system.hinf_norm() == pytest.approx(hinf, rel=1e-8)
    assert system.peak_gain().frequency == pytest.approx(frequency, rel=1e-5)
    if h2 is not None:
        assert system.h2_norm() == pytest.approx(h2, rel=1e-8)


@pytest.mark.parametrize("name", ["building", "cdplayer", "iss", "heat"])
def test_benchmark_hankel_values_and_gains(benchmark_model, models_folder, name):
    stored, system = scipy.io.loadmat(models_folder / f"{name}.mat"), benchmark_model(name)
    expected = np.sort(stored["hsv"].ravel())[::-1]
    expected = expected[expected >= 1e-8 * expected[0]]
    values = system.hankel_singular_values()[: len(expected)]
    np.testing.assert_allclose(values, expected, rtol=1e-6)
    gains = abs(system.frequency_response(stored["w"].ravel()))
    gains = gains.transpose(0, 2, 1).reshape(stored["mag"].shape)
    np.testing.assert_allclose(gains, stored["mag"], rtol=1e-6, atol=1e-12 * gains.max())


def test_penzl_has_the_right_one_of_its_rival_peaks():
    penzl = models.penzl()
    assert penzl.hinf_norm() == pytest.approx(102.336052367, rel=1e-9)
    assert penzl.peak_gain().frequency == pytest.approx(100.011, rel=1e-5)
    assert penzl.h2_norm() == pytest.approx(182.661174866, rel=1e-9)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_random_systems(seed, discrete, with_mass):
    system = oracles.random_system(seed, discrete=discrete, with_mass=with_mass, feedthrough=seed)
    omega = np.linspace(0, np.pi / 0.1 if discrete else 12, 600)
    assert system.hinf_norm() == pytest.approx(swept_peak(system, omega), rel=1e-8)
    energy = np.trace(system.C @ oracles.gramians(system)[0] @ system.C.T) + (system.D**2).sum()
    assert system.h2_norm() == pytest.approx(np.sqrt(energy) if discrete or not seed else np.inf)
    assert system.hankel_norm() == pytest.approx(oracles.hankel_values(system)[0])


@pytest.mark.parametrize("dt", [None, 0.01])
def test_level_set_test_finds_the_peak_that_sampling_misses(monkeypatch, dt):
    system = tf([1], [1, 1]) + tf([2e-5 * 37, 0], [1, 1e-5 * 37, 37**2])
    expected = swept_peak(system, np.linspace(36.999, 37.001, 200))
    monkeypatch.setattr(peak, "_samples", lambda poles: np.zeros(1))
    system = system if dt is None else system.to_discrete(dt, "tustin")
    assert system.hinf_norm() == pytest.approx(expected, rel=1e-8)


def test_peak_barely_above_the_feedthrough(monkeypatch):
    system = tf([1, 0.5], [1, 1]) + tf([1e-6, 0], [1, 1, 1e6])
    expected = swept_peak(system, np.linspace(999, 1001, 200))
    monkeypatch.setattr(peak, "_samples", lambda poles: np.zeros(1))
    assert system.hinf_norm() - 1 == pytest.approx(expected - 1, rel=1e-2)


def test_closed_forms():
    assert tf([1, -1], [1, 1]).hinf_norm() == pytest.approx(1, rel=1e-12)
    assert tf([1, 0], [1, 1]).peak_gain() == (1, np.inf)
    assert tf([1], [1, 0, 4]).peak_gain() == (np.inf, pytest.approx(2))
    assert tf([1], [1, -0.2, 1]).linf_norm() == pytest.approx(1 / (0.2 * np.sqrt(0.99)))
    assert LTISystem(-np.eye(2), [1, 0], [0, 1]).hinf_norm() == 0


@pytest.mark.parametrize("gap", [1e-5, 1e-11])
def test_error_system_whose_terms_nearly_cancel(gap):
    system = oracles.random_system(5, 20)
    error = (system + LTISystem(-2, [gap, 0], [1, 0, 0])) - system
    assert error.hinf_norm() == pytest.approx(gap / 2, rel=1e-13 / gap)
    assert error.h2_norm() == pytest.approx(gap / 2, rel=1e-13 / gap)


def modal_system(n=2000, dt=None):
    """Large and sparse, with a response in closed form."""
    rates, gains = np.geomspace(1, 1e4, n), np.cos(np.arange(n)) ** 2 / np.arange(1, n + 1)
    poles = np.r_[-rates if dt is None else np.exp(-rates * dt), 0, 0]
    pair = -0.05 + 30j if dt is None else np.exp((-0.05 + 30j) * dt)
    A = sp.diags_array(poles).tolil()
    A[n:, n:] = [[pair.real, pair.imag], [-pair.imag, pair.real]]

    def response(omega):
        s = 1j * omega if dt is None else np.exp(1j * omega * dt)
        return (gains / (s - poles[:n])).sum() + (1 / (s - pair) + 1 / (s - np.conj(pair))) / 2

    return LTISystem(A, np.r_[gains, 1, 0], np.r_[np.ones(n), 1, 0], dt=dt), response


@pytest.mark.parametrize("dt", [None, 0.01])
def test_large_sparse_norms(dt):
    system, response = modal_system(dt=dt)
    best = minimize_scalar(
        lambda w: -abs(response(w)), bounds=(29.9, 30.1), options={"xatol": 1e-10}
    )
    assert system.hinf_norm() == pytest.approx(-best.fun, rel=1e-9)
    edges = [0, 29, 30, 31, np.pi / dt] if dt else [0, 29, 30, 31, 1e3, 1e5, np.inf]
    energy = sum(
        quad(lambda w: abs(response(w)) ** 2, a, b, epsabs=1e-11, epsrel=1e-11, limit=200)[0]
        for a, b in pairwise(edges)
    )
    assert system.h2_norm() == pytest.approx(np.sqrt(energy * (dt or 1) / np.pi), rel=1e-8)


@pytest.mark.parametrize("method", [BalancedTruncation, SingularPerturbation])
@pytest.mark.parametrize("order", [5, 17])
def test_large_sparse_error_norms_match_the_dense_ones(method, order):
    system, _ = modal_system(1600)
    error = method(order=order).reduce(system).error()
    omega = np.r_[0, np.geomspace(0.1, 1e7, 400)]
    assert error.hinf_norm() == pytest.approx(abs(error.frequency_response(omega)).max(), rel=1e-3)
    anonymous = LTISystem(error.A, error.B, error.C)
    assert anonymous.h2_norm() == pytest.approx(anonymous.to_dense().h2_norm(), rel=1e-5)
    assert (error - error.D).h2_norm() == pytest.approx(anonymous.h2_norm(), rel=1e-5)


def test_large_unstable_system():
    plate = models.heat_plate(40, 1)
    heated = LTISystem(plate.A + 25 * sp.eye_array(1600), plate.B, plate.C)
    assert heated.hinf_norm() == heated.h2_norm() == heated.hankel_norm() == np.inf
    assert not heated.is_stable()
    with pytest.raises(UnstableSystemError, match=r"pole at 5\.27"):
        heated.controllability_gramian()
