import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from statespace import InputError, LTISystem, SingularMatrixError, models
from statespace.reducers import BalancedTruncation
from statespace.solvers.linear.pencil import Pencil
from tests.support import oracles

tf = LTISystem.from_transfer_function


def direct(system, omega):
    identity = sp.eye_array(system.order, format="csc")
    solves = (spsolve(1j * w * identity - system.A, system.B) for w in omega)
    return np.array([system.C @ X.reshape(system.B.shape) for X in solves])


def relative_errors(values, expected):
    return np.linalg.norm(values - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))


@pytest.mark.parametrize(("m", "p"), [(2, 3), (3, 1)])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("with_mass", [False, True])
def test_dense_response(m, p, discrete, with_mass):
    system = oracles.random_system(
        0, 25, m, p, discrete=discrete, with_mass=with_mass, feedthrough=1
    )
    omega = [-2, 0, 0.3, 7, 1e3]
    np.testing.assert_allclose(system.frequency_response(omega), oracles.response(system, omega))
    np.testing.assert_allclose(system.dc_gain(), oracles.transfer(system, discrete))
    assert system.frequency_response([]).shape == (0, p, m)


def test_sparse_response():
    plate, omega = models.heat_plate(40, 2, 30), [0, 10, 1e4]
    for system in plate, plate[0, :]:
        assert (
            relative_errors(system.frequency_response(omega), direct(system, omega)).max() < 1e-12
        )


@pytest.mark.parametrize("velocity", [0, 30])
def test_surrogate_response_meets_rtol_with_few_factorisations(monkeypatch, velocity):
    plate, omega = models.heat_plate(40, 2, velocity), np.geomspace(0.1, 1e6, 500)
    points, factorize = [], Pencil.factorize
    monkeypatch.setattr(Pencil, "factorize", lambda self, s: points.append(s) or factorize(self, s))
    values = plate.frequency_response(omega, rtol=1e-8)
    assert relative_errors(values[::17], direct(plate, omega[::17])).max() < 1e-8
    assert len(points) < 100


def test_rtol_holds_where_the_response_is_tiny_or_the_system_unstable():
    plate, omega = models.heat_plate(40, 3), np.geomspace(1, 1e4, 30)
    heated = LTISystem(plate.A + 30 * sp.eye_array(1600), plate.B, plate.C)
    for system in plate[0, 8], heated:
        values = system.frequency_response(omega, rtol=1e-6)
        assert relative_errors(values[::4], direct(system, omega[::4])).max() < 1e-6


def test_rtol_of_an_error_system_is_relative_to_the_error():
    plate, omega = models.heat_plate(40, 1), np.geomspace(1, 1e5, 60)
    result = BalancedTruncation(order=6).reduce(plate)
    expected = direct(plate, omega[::9]) - oracles.response(result.system, omega[::9])
    assert (
        relative_errors(result.error().frequency_response(omega, rtol=1e-3)[::9], expected).max()
        < 1e-3
    )


def test_a_pole_is_no_frequency():
    with pytest.raises(SingularMatrixError, match="pole"):
        tf([1], [1, 0]).frequency_response([1, 0])
    with pytest.raises(InputError, match="omega"):
        tf([1], [1, 1]).frequency_response([1j])


def test_dc_gain_of_integrators():
    assert tf([-1, -1], [1, 2, 0]).dc_gain() == -np.inf
    assert tf([-1, 1], [1, 1, 0, 0]).dc_gain() == np.inf
    assert tf([1], [1, -1], dt=1).dc_gain() == np.inf
    assert tf([3, 0], [1, 2, 0]).dc_gain() == pytest.approx(1.5)
    assert tf([1], [1, 0, 4]).dc_gain() == pytest.approx(0.25)
    mixed = LTISystem(np.diag([0, -2]), np.eye(2), [[1, 0], [0, 1]])
    np.testing.assert_array_equal(mixed.dc_gain(), [[np.inf, 0], [0, 0.5]])


@pytest.mark.parametrize("s0", [0, 2.0, 1 + 3j, np.inf])
def test_moments_sum_to_the_transfer_function(s0):
    system = oracles.random_system(with_mass=True, feedthrough=True, sparse=True)
    moments = system.moments(s0, 14)
    s, step = (100, 0.01) if s0 == np.inf else (s0 + 0.02, 0.02)
    series = sum(M * step**k for k, M in enumerate(moments))
    np.testing.assert_allclose(series, oracles.transfer(system, s), rtol=1e-11)
    assert np.iscomplexobj(moments) == isinstance(s0, complex)
