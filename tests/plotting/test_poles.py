import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from statespace import InputError, LTISystem
from statespace.plotting import pole_plot
from statespace.varying.ltv import LTVSystem
from statespace.varying.periodic import PeriodicSystem
from tests.support.figures import curves, legend


@pytest.mark.parametrize(("fastest", "scale"), [(-4, "linear"), (-1e6, "symlog")])
def test_all_poles_are_in_view(fastest, scale):
    poles = np.array([fastest, -1 - 2j, -1 + 2j, 0, 3])
    figure = pole_plot(LTISystem.from_zpk([], poles, 1.0), hz=True)
    figure.draw_without_rendering()
    [(real, imaginary)], (left, right) = curves(figure.axes[0], "poles"), figure.axes[0].get_xlim()
    assert_allclose(np.sort(real + 1j * imaginary), poles / (2 * np.pi), atol=1e-8)
    assert left < real.min() and real.max() < right and figure.axes[0].get_xscale() == scale


def test_a_large_system_shows_its_slowest_poles():
    system = LTISystem(sp.diags_array(-np.arange(1.0, 1601)), np.ones(1600), np.ones(1600))
    figure = pole_plot(system)
    assert_allclose(curves(figure.axes[0], "poles")[0][0], -np.arange(1, 31))
    assert "30 poles nearest to 0" in legend(figure)[0]


def test_a_periodic_system_shows_its_multipliers():
    figure = pole_plot(PeriodicSystem([[[3.0]], [[0.2]]], 1.0, 1.0))
    assert_allclose(curves(figure.axes[0], "poles"), [[[0.6], [0]]])
    assert "multipliers" in legend(figure)[0]


def test_what_has_no_common_plane_is_refused():
    with pytest.raises(InputError, match="continuous and discrete"):
        pole_plot(LTISystem(-1, 1, 1), LTISystem(0.5, 1, 1, dt=1))
    with pytest.raises(InputError, match="frozen"):
        pole_plot(LTVSystem(0.5, 1.0, 1.0, horizon=4))
