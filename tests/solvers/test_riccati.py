import numpy as np
import pytest

from statespace import ConvergenceError
from statespace.solvers.riccati import available_storage, least_cost


@pytest.mark.parametrize("gain", [1e-6, 1, 1e6])
def test_decoupled_modes_of_any_speed_and_sign(gain):
    poles = np.array([-1e4, -1, -1e-4, 0, 1e-2, 10])
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    ports = gain**0.5 * turn
    Z = turn.T @ least_cost(turn * poles @ turn.T, ports, ports.T, np.zeros((6, 6))).factor
    root = np.hypot(poles, gain)
    expected = np.where(poles > 0, (root + poles) / gain, gain / (root + abs(poles)))
    np.testing.assert_allclose((Z**2).sum(axis=1), expected, rtol=1e-6, atol=1e-8 * expected.max())


def test_available_storage_is_the_smaller_root():
    """For 1/(s + 1) and R = γ², the equation is x²/γ² − 2x + 1 = 0."""
    one = np.ones((1, 1))
    assert available_storage(-one, one, one, 0 * one, 4 * one).factor ** 2 == pytest.approx(
        4 - 12**0.5
    )
    with pytest.raises(ConvergenceError, match="no stabilising solution"):
        available_storage(-one, one, one, 0 * one, 0.9 * one)
