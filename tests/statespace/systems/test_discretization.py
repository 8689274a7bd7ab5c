import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

from statespace import InputError, LTISystem, TooLargeError, models
from statespace.solvers.linear.pencil import Pencil
from tests.support.oracles import gramians, hankel_values, mass, random_system, rescaled, response

OMEGA = np.array([0.0, 0.7, 5.0])


@pytest.mark.parametrize("with_mass", [False, True])
def test_zero_order_hold_matches_scipy(with_mass):
    system = random_system(with_mass=with_mass, feedthrough=True)
    A, B = (np.linalg.solve(mass(system), M) for M in (system.A, system.B))
    sampled = system.to_discrete(0.3)
    assert (sampled.dt, sampled.E) == (0.3, None)
    for name, expected in zip("ABCD", cont2discrete((A, B, system.C, system.D), 0.3), strict=False):
        assert_allclose(getattr(sampled, name), expected, atol=1e-12)


def test_a_held_double_integrator_comes_back_real():
    system = LTISystem([[1, 1], [0, 1]], [0.5, 1], [1, 0], dt=1).to_continuous()
    assert system.dt is None
    assert_allclose(system.A, [[0, 1], [0, 0]], atol=1e-15)
    assert_allclose(system.B, [[0], [1]], atol=1e-15)


def test_a_fast_pole_survives_the_round_trip():
    system = LTISystem(np.diag([-100.0, -1e-3]), [1, 1], [1, 1])
    assert system.to_discrete(1).A[0, 0] == pytest.approx(np.exp(-100), rel=1e-12, abs=0)
    assert_allclose(system.to_discrete(1).to_continuous().A, system.A, rtol=1e-11)


@pytest.mark.parametrize("method", ["zoh", "tustin"])
@pytest.mark.parametrize("with_mass", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_round_trip(method, with_mass, scaled):
    system = random_system(with_mass=with_mass, sparse=not scaled)
    scales = np.logspace(-8, 8, 12) ** scaled
    back = rescaled(system, scales).to_discrete(0.2, method).to_continuous(method)
    assert back.dt is None
    assert not back.D.any()
    assert_allclose(response(rescaled(back, 1 / scales), OMEGA), response(system, OMEGA), atol=1e-9)


@pytest.mark.parametrize("with_mass", [False, True])
def test_tustin_warps_frequency_and_keeps_both_gramians(with_mass):
    system = random_system(with_mass=with_mass, feedthrough=True)
    sampled = system.to_discrete(0.4, "tustin")
    assert_allclose(response(sampled, OMEGA), response(system, 5 * np.tan(OMEGA / 5)), atol=1e-11)
    assert_allclose(gramians(sampled), gramians(system), atol=1e-9)


def test_tustin_keeps_a_large_system_sparse(monkeypatch):
    monkeypatch.setattr(Pencil, "is_large", True)
    system = random_system(with_mass=True, sparse=True, feedthrough=True)
    sampled = system.to_discrete(0.4, "tustin")
    back = sampled.to_continuous("tustin")
    assert sp.issparse(sampled.A)
    assert sp.issparse(back.A)
    assert_allclose(response(sampled, OMEGA), response(system, 5 * np.tan(OMEGA / 5)), atol=1e-11)
    assert_allclose(response(back, OMEGA), response(system, OMEGA), atol=1e-11)
    assert_allclose(hankel_values(sampled)[:6], hankel_values(system)[:6])


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_no_states(method):
    gain = LTISystem([], [], [], [[1, 2]])
    assert gain.to_discrete(1, method) == LTISystem([], [], [], [[1, 2]], dt=1)
    assert gain.to_discrete(1, method).to_continuous(method) == gain


@pytest.mark.parametrize("pole", [0.0, -0.5])
@pytest.mark.parametrize("seed", range(4))
def test_poles_without_a_real_logarithm_even_when_rounding_splits_them(pole, seed):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 2)))[0]
    system = LTISystem(Q @ [[pole, 1], [0, pole]] @ Q.T, [1, 0], [1, 1], dt=1)
    with pytest.raises(InputError, match="negative axis"):
        system.to_continuous()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LTISystem(0, 1, 1, dt=1).to_continuous(), "z = 0"),
        (lambda: LTISystem(-1, 1, 1, dt=1).to_continuous("tustin"), "z = −1"),
        (lambda: LTISystem(2, 1, 1).to_discrete(1, "tustin"), "another dt"),
        (lambda: LTISystem(2, 1, 1).to_discrete(1000), "shorter dt"),
        (lambda: LTISystem(2, 1, 1).to_discrete(0), "dt must be positive"),
        (lambda: LTISystem(2, 1, 1).to_discrete(1, "euler"), "method must be"),
        (lambda: LTISystem(2, 1, 1).to_continuous(), "already"),
        (lambda: LTISystem(2, 1, 1, dt=1).to_discrete(1), "already"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_large_system_is_pointed_to_tustin():
    with pytest.raises(TooLargeError, match=r"Zero-order hold.*tustin"):
        models.heat_rod(2000).to_discrete(0.1)
