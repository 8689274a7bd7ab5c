from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from statespace import InputError, LTISystem, StateSpaceWarning, configure, models
from statespace.reducers.krylov.interpolation import RationalInterpolation
from tests.support.krylov_oracles import KINDS, assert_passive, distance, matched, moments
from tests.support.oracles import random_system, rescaled, transfer

pytestmark = pytest.mark.filterwarnings("ignore:.*gave an unstable model")


@KINDS
@pytest.mark.parametrize("sides", [1, 2])
def test_moments_at_several_points(kind, sides):
    system = random_system(0, n=30, m=1, p=1, **kind)
    points, counts = [1.3, 0.2 + 1.1j, np.inf], [2, 1, 1]
    model = RationalInterpolation(points, counts, two_sided=sides == 2).reduce(system).system
    assert model.order == 5
    assert [matched(system, model, point) for point in points] == [sides * k for k in counts]
    assert matched(system, model, 0.2 - 1.1j) == sides


@pytest.mark.parametrize(("m", "p"), [(2, 3), (3, 1)])
def test_non_square_systems_get_both_sides(m, p):
    system = random_system(1, n=25, m=m, p=p, with_mass=True)
    model = RationalInterpolation([2j, 1]).reduce(system).system
    assert model.order == 9
    assert min(matched(system, model, point) for point in (2j, 1)) >= 2


@KINDS
def test_tangential_conditions(kind):
    system = random_system(2, n=20, m=2, p=3, **kind)
    points, right, left = [2, 1 - 1j], [[1, 2], [1j, 1]], [[0, 1, 1], [1, 2j, 3]]
    model = RationalInterpolation(points, 1, right, output_directions=left).reduce(system).system
    assert model.order == 3
    for point, b, c in zip(points, right, left, strict=True):
        value, slope = np.subtract(moments(system, point, 2), moments(model, point, 2))
        assert max(abs(value @ b).max(), abs(c @ value).max(), abs(c @ slope @ b)) < 1e-10
        assert abs(value).max() > 1e-4


def test_directions_on_one_side_only():
    system, c = random_system(2, n=20), np.array([1, 0, 2])
    model = RationalInterpolation([1j], 2, output_directions=[c]).reduce(system).system
    assert model.order == 4
    assert np.allclose(c @ np.array(moments(model, 1j, 2)), c @ np.array(moments(system, 1j, 2)))


def test_listing_the_conjugate_changes_nothing():
    system = random_system(3, m=1, p=1)
    once, twice = (RationalInterpolation(p).reduce(system).system for p in ([1j], [1j, -1j]))
    assert once == twice


def test_an_improper_system_of_index_two():
    inner = random_system(4, n=10, m=1, p=1)
    system = inner + LTISystem(np.eye(2), [0, 1], [-1, 0], E=[[0, 1], [0, 0]])  # adds s
    model = RationalInterpolation([1j, 30j]).reduce(system).system
    assert np.allclose(transfer(model, 30j), transfer(inner, 30j) + 30j, rtol=1e-10)


@pytest.mark.parametrize("order", [None, 7])
def test_one_side_keeps_an_rlc_ladder_passive(order):
    ladder = models.rlc_ladder(40, inductance=2.0, capacitance=0.3)
    reducer = RationalInterpolation(1j * np.linspace(0, 3, 6), two_sided=False, order=order)
    model = reducer.reduce(ladder).system
    assert model.order == (order or 11)
    assert_passive(model)


@pytest.mark.parametrize(("two_sided", "order"), [(False, 20), (True, 12)])
def test_compression_fits_the_band(two_sided, order):
    rod, omega = models.heat_rod(100), np.logspace(0, 4, 9)
    reducer = RationalInterpolation(1j * np.logspace(0, 4, 30), two_sided=two_sided, order=order)
    result = reducer.reduce(rod)
    assert result.order == order
    assert distance(rod, result.system, omega) < 1e-6


def test_mna1_to_five_digits_over_six_decades(benchmark_model):
    with pytest.warns(StateSpaceWarning, match="C"):
        circuit = benchmark_model("mna1")
    reducer = RationalInterpolation(1j * np.logspace(4, 10, 13), two_sided=False, order=80)
    model, omega = reducer.reduce(circuit).system, np.logspace(4, 10, 38)
    exact = circuit.frequency_response(omega)
    errors = np.array([transfer(model, 1j * w) for w in omega]) - exact
    assert model.order == 80
    assert (np.linalg.norm(errors, 2, (1, 2)) < 1e-7 * np.linalg.norm(exact, 2, (1, 2))).all()
    assert_passive(model)


def test_badly_scaled_states():
    system, reducer = random_system(5, n=16, m=2, p=2), RationalInterpolation([0.5, 1j], [2, 1])
    scaled = rescaled(system, np.logspace(-8, 8, 16))
    assert distance(reducer.reduce(system).system, reducer.reduce(scaled).system) < 1e-8


def test_a_singular_projection_is_reported():
    system = LTISystem.from_transfer_function([1, 0], [1, 2, 1])  # G′(1) = 0, but G(1) ≠ 0
    skew = LTISystem([[0, 1], [-1, 0]], [1, 0], [1, 1])  # vᵀA v = 0 for every v
    with pytest.warns(StateSpaceWarning, match="misses the system at 0"):
        RationalInterpolation([0], two_sided=False).reduce(skew)
    assert np.allclose(transfer(RationalInterpolation([1]).reduce(system).system, 1), 0.25)


def test_redundant_conditions_give_the_minimal_model():
    system = LTISystem(np.diag([-1, -2, -3]), [1, 1, 0], [1, 0, 1])
    model = RationalInterpolation([1, 2j]).reduce(system).system
    assert model.order == 1 and distance(system, model) < 1e-13


def test_too_few_points_for_the_order():
    with pytest.warns(StateSpaceWarning, match="Only 2 of the 5"):
        RationalInterpolation([1j], order=5).reduce(random_system(m=1, p=1))


def test_an_executor_gives_the_same_model():
    plate, reducer = models.heat_plate(8, 2), RationalInterpolation([1, 10j, 100j])
    with ThreadPoolExecutor(2) as pool, configure(executor=pool):
        spread = reducer.reduce(plate).system
    assert distance(reducer.reduce(plate).system, spread) < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "points"),
        ((["a"],), "points"),
        (([[1, 2], [3, 4]],), "points"),
        (([1, 1],), "listed twice"),
        (([1, 2], [1]), "multiplicities"),
        (([1], 0), "multiplicity"),
        (([1], 1, [[0, 0]]), "non-zero"),
        (([1], 1, [[1, 0, 0]]), "2 inputs"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        RationalInterpolation(*arguments).reduce(random_system())
