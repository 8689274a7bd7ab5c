import numpy as np
import pytest

from statespace import LTISystem
from statespace.views.grids import FrequencyScales, refined
from tests.support import oracles

tf = LTISystem.from_transfer_function


def default_grid(system):
    scales = FrequencyScales(system)
    return scales.grid(*scales.band)


@pytest.mark.parametrize("damping", [1e-1, 1e-4, 1e-8])
def test_the_top_of_a_resonance_is_hit(damping):
    system = tf([1], [1, 2 * damping * 7, 49])
    peak = 1 / (98 * damping * np.sqrt(1 - damping**2))
    assert oracles.gains(system, default_grid(system)).max() == pytest.approx(peak, rel=1e-6)


def test_a_discrete_grid_hits_its_resonance_and_ends_at_nyquist():
    system = tf([1], np.poly(0.9999 * np.exp([2j, -2j])), dt=0.01)
    omega, peak = default_grid(system), 1 / ((1 - 0.9999**2) * np.sin(2))
    assert omega[-1] == np.pi / 0.01
    assert oracles.gains(system, omega).max() == pytest.approx(peak, rel=1e-6)


@pytest.mark.parametrize(
    ("system", "band"),
    [
        (tf([1], [1, 1]), (0.1, 10)),
        (tf([1], [1, 1e-9]), (1e-10, 1e-8)),
        (tf([1], [1, 1, 0, 0]), (0.1, 10)),
        (tf([1, 1000], [1, 1]), (0.1, 1e4)),
        (tf([1], [1, 0, 1e4]), (10, 1e3)),
        (tf([1], [1, 0], dt=np.pi), (0.01, 1)),
        (tf([1], [1, 0]), None),
        (tf([1], [1]), None),
    ],
)
def test_the_band_covers_the_corners(system, band):
    assert FrequencyScales(system).band == (band and pytest.approx(band, rel=1e-12, abs=0))


def test_the_peak_of_the_space_station(benchmark_model):
    iss = benchmark_model("iss")
    gains = np.linalg.norm(iss.frequency_response(default_grid(iss)), 2, axis=(1, 2))
    assert gains.max() == pytest.approx(0.1158873137, rel=1e-4)


def test_refinement_says_when_it_gives_up():
    def delay(omega):
        return np.exp(-1j * omega[:, None] * 100)

    coarse = np.geomspace(0.01, 10, 200)
    omega, _, finished = refined(coarse, delay, step=1, finest=1e-9, most=5000)
    assert finished and np.diff(omega).max() <= 0.01
    assert not refined(coarse, delay, step=1, finest=1e-9, most=50)[2]
