import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from statespace import InputError, models
from tests.support.oracles import transfer


def test_penzl():
    system = models.penzl()
    poles = np.r_[-1 + 1j * np.array([100, -100, 200, -200, 400, -400]), -np.arange(1, 1001)]
    residues = np.r_[np.full(6, 100), np.ones(1000)]
    assert_allclose(transfer(system, 90j), np.sum(residues / (90j - poles)))
    assert system.h2_norm() == pytest.approx(182.661174866, rel=1e-9)


def test_heat_rod_has_a_linear_steady_profile():
    rod = models.heat_rod()
    assert rod.order == 200
    assert_allclose(transfer(rod, 0), 0.5 / 201**2)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((144,), [2.334514e-2, 3.20134e-4, 8.76706e-5]),
        ((200, 2, 50), [6.448356e-3, 1.275045e-4, 2.4539e-6]),
    ],
)
def test_heat_plate_hankel_values(arguments, expected):
    values = models.heat_plate(*arguments).hankel_singular_values()
    assert_allclose(values[[0, 9, 19]], expected, rtol=3e-5)


def test_heat_is_carried_downstream():
    gain = transfer(models.heat_plate(12, 2, 20), 0)
    assert gain[1, 0] > gain[2, 0] > gain[0, 2] > gain[0, 1]


@pytest.mark.parametrize("masses", [1, 30])
def test_mass_spring_chain(masses):
    chain = models.mass_spring_chain(masses, mass=2, stiffness=3)
    assert sp.issparse(chain.A)
    assert chain.order == 2 * masses
    assert_allclose(transfer(chain, 0), masses / (masses + 1) / 3)
    squares = 6 * np.sin(np.arange(1, masses + 1) * np.pi / (2 * masses + 2)) ** 2
    poles = np.concatenate([np.roots([1, 0.02 + 0.02 * square, square]) for square in squares])
    assert_allclose(np.sort_complex(chain.poles()), np.sort_complex(poles))


@pytest.mark.parametrize("sections", [1, 7])
def test_rlc_ladder_is_a_passive_continued_fraction(sections):
    ladder = models.rlc_ladder(
        sections, resistance=0.2, inductance=3, capacitance=0.5, conductance=0.1, port_resistance=4
    )
    s, impedance = 0.7j, 0
    for _ in range(sections):
        impedance = 1 / (0.1 + 0.5 * s + 1 / (0.2 + 3 * s + impedance))
    assert_allclose(transfer(ladder, s), 4 + impedance)
    assert np.linalg.eigvalsh(ladder.E.toarray()).min() > 0
    assert np.linalg.eigvalsh((ladder.A + ladder.A.T).toarray()).max() <= 0
    assert (ladder.C == ladder.B.T).all()


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("order", [0, 1, 20])
def test_random_stable(order, dt):
    system = models.random_stable(order, 2, 3, dt=dt, seed=4)
    assert (system.order, system.n_inputs, system.n_outputs, system.dt) == (order, 2, 3, dt)
    poles = np.linalg.eigvals(system.A)
    assert (poles.real < 0 if dt is None else abs(poles) < 1).all()
    assert system == models.random_stable(order, 2, 3, dt=dt, seed=4)
    assert order == 0 or system != models.random_stable(order, 2, 3, dt=dt, seed=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.heat_rod(0), "n must be"),
        (lambda: models.heat_plate(2), "at most k = 2"),
        (lambda: models.heat_plate(10**7), "memory"),
        (lambda: models.mass_spring_chain(3, mass=0), "mass must be positive"),
        (lambda: models.rlc_ladder(3, resistance=-1), "resistance must be zero or positive"),
        (lambda: models.random_stable(2.5), "order must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
