import numpy as np
import pytest

from statespace import LTISystem, models


@pytest.mark.parametrize("poles", [[-1e-9], [-1e6], [-1] * 20, [-1e-3, -1e5], [-1 + 9j, -1 - 9j]])
def test_the_step_response_settles_and_not_too_early(poles):
    system = LTISystem.from_zpk([], poles, abs(np.prod(poles)))
    response = system.step_response()
    unsettled = abs(response.outputs.ravel() - 1) > 0.01
    assert 0.3 < response.time[unsettled][-1] / response.time[-1] < 1


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("rate", [0.1, 1e-3])
def test_a_slow_pole_that_hardly_shows_sets_no_span(rate, dt):
    system = LTISystem(-1, 1, 1) + LTISystem(-rate, rate, 1e-5)
    response = (system.to_discrete(dt) if dt else system).step_response()
    assert 6 < response.time[-1] < 9 and len(response.time) > 60
    assert response.outputs.ravel() == pytest.approx(1 - np.exp(-response.time), abs=1e-5)


def test_the_cd_player_is_followed_until_it_settles(benchmark_model):
    assert 17 < benchmark_model("cdplayer").step_response().time[-1] < 35


def test_fast_ringing_is_resolved_beside_a_slow_lag():
    ringing = LTISystem.from_transfer_function([1e6], [1, 100, 1e6])
    response = (ringing + LTISystem(-1e-3, 1e-3, 0.1)).step_response()
    overshoot = np.exp(-np.pi * 0.05 / np.sqrt(1 - 0.05**2))
    assert response.outputs.max() == pytest.approx(1 + overshoot, rel=0.01)
    assert response.time[-1] > 5000 > len(response.time)


@pytest.mark.parametrize(
    ("den", "horizon"), [([1, 0], 10), ([1, -2], 2.5), ([1, 0, 4], 10 * np.pi), ([1, 1, 0], 7)]
)
def test_systems_that_never_settle(den, horizon):
    time = LTISystem.from_transfer_function([1], den).step_response().time
    assert time[-1] == pytest.approx(horizon)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_integrators_split_by_rounding_set_no_time_scale(order, seed):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((order, order)))[0]
    system = LTISystem(Q @ np.eye(order, k=1) @ Q.T, Q[:, -1], Q[:, 0])
    assert system.step_response().time[-1] == 10


def test_a_delay_line_is_followed_to_its_end():
    response = LTISystem.from_zpk([], np.zeros(30), 1, dt=0.5).impulse_response()
    assert response.time[response.outputs.argmax()] == 15


def test_a_large_system_settles():
    rod = models.heat_rod(1600)
    assert rod.step_response().outputs[-1] == pytest.approx(rod.dc_gain(), rel=2e-3)
