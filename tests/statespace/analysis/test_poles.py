import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from statespace import LTISystem, models
from tests.support import oracles


def with_ports(A, **settings):
    return LTISystem(A, np.ones(A.shape[0]), np.ones(A.shape[0]), **settings)


def test_poles_are_the_eigenvalues_least_stable_first():
    system = oracles.random_system(with_mass=True)
    poles, expected = system.poles(), la.eigvals(system.A, system.E)
    assert abs(poles[:, None] - expected).min(axis=0).max() < 1e-12
    assert (np.diff(poles.real) <= 0).all()
    assert system.poles(1, near=expected[3] + 1e-3) == pytest.approx([expected[3]])


def test_some_poles_of_a_large_system():
    exact = -((2 * 2001 * np.sin(np.arange(1, 2001) * np.pi / 4002)) ** 2)
    rod = models.heat_rod(2000)
    np.testing.assert_allclose(rod.poles(4), exact[:4], rtol=1e-9)
    np.testing.assert_allclose(rod.poles(1, near=exact[70] + 5j), exact[70], rtol=1e-9)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("block", "stable"),
    [
        ([[0]], False),
        ([[0, 2], [-2, 0]], False),
        (np.eye(3, k=1), False),
        ([[-1e-9]], True),
        ([[-1e-9, 2], [-2, -1e-9]], True),
        (np.eye(3, k=1) - 1e-3 * np.eye(3), True),
    ],
)
def test_rounding_does_not_decide_stability(block, stable, seed):
    A = la.block_diag(block, oracles.random_system(seed, 6).A)
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(A.shape))[0]
    assert with_ports(Q.T @ A @ Q).is_stable() == stable
    assert with_ports(Q.T @ la.expm(A) @ Q, dt=1).is_stable() == stable


@pytest.mark.parametrize("velocity", [0, 20])
def test_large_systems_on_either_side_of_the_boundary(velocity):
    plate = models.heat_plate(40, 1, velocity)
    margin, identity = -plate.poles(1)[0].real, sp.eye_array(1600)
    for share, stable in (0.99, True), (1.01, False):
        A = plate.A + share * margin * identity
        assert with_ports(A).is_stable() == stable
        assert with_ports(identity + 1e-4 * A, dt=1).is_stable() == stable


def test_insulated_rod_is_marginal():
    A = models.heat_rod(1700).A
    assert not with_ports(A - sp.diags_array(A.sum(axis=1))).is_stable()


def test_hidden_unstable_mode_of_a_large_system():
    chain = models.rlc_ladder(800)
    A = sp.block_diag([chain.A, np.array([[0.01, 0.7], [-0.7, 0.01]])])
    E = sp.block_diag([oracles.mass(chain), np.eye(2)])
    assert chain.is_stable()
    assert not LTISystem(
        A, np.pad(chain.B, ((0, 2), (0, 0))), np.pad(chain.C, ((0, 0), (0, 2))), E=E
    ).is_stable()


def test_poles_near_one_that_is_zero_only_to_rounding():
    A = models.heat_plate(40, 1).A
    insulated = with_ports(0.1 * (A - sp.diags_array(A.sum(axis=1))))
    first = -0.1 * (2 * 41 * np.sin(np.pi / 80)) ** 2
    np.testing.assert_allclose(insulated.poles(4), [0, first, first, 2 * first], atol=1e-6)
