import attrs
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from statespace import InputError, models
from statespace.plotting import convergence_plot
from statespace.reducers import IRKA, FiniteHorizonH2
from statespace.solvers.adi.lradi import LRADI
from tests.support.figures import curves, legend
from tests.support.oracles import random_system


@attrs.frozen
class Sweep:
    number: int
    error: float
    gradient_norm: float


def test_a_gramian_shows_its_residuals():
    gramian = random_system(sparse=True).controllability_gramian(LRADI())
    figure = convergence_plot(gramian)
    [(steps, residuals)] = curves(figure.axes[0], "history")
    assert steps[-1] == gramian.iterations and tuple(residuals) == gramian.history
    assert legend(figure) == ["LRADI"]


def test_each_real_field_of_a_record_is_a_curve(reduction):
    result = attrs.evolve(reduction, history=(Sweep(0, 2.0, 0.5), Sweep(1, 1.0, 0.1)))
    figure = convergence_plot(result)
    assert [panel.get_ylabel() for panel in figure.axes] == ["Error", "Gradient norm"]
    assert_allclose(curves(figure.axes[1], "history"), [[[0, 1], [0.5, 0.1]]])
    together = convergence_plot(result, ax=plt.subplots()[1], labels="run")
    assert legend(together) == ["run: error", "run: gradient norm"]


def test_the_histories_of_the_optimal_methods():
    irka = IRKA(order=2).reduce(models.heat_rod(30))
    sweeps = FiniteHorizonH2(order=1, sweeps=4).reduce(models.moving_source_plate(4, 10))
    top, middle, bottom = convergence_plot(irka, sweeps).axes
    assert_allclose(curves(top, "history")[0][1], irka.history)
    assert_allclose(curves(middle, "history")[0][1], [sweep.error for sweep in sweeps.history])
    assert [curves(panel, "history")[0][0][0] for panel in (top, middle)] == [1, 0]
    assert [panel.get_yscale() for panel in (top, middle, bottom)] == ["log", "linear", "log"]


def test_what_has_no_history_is_refused(reduction):
    with pytest.raises(InputError, match="not computed by iteration"):
        convergence_plot(reduction)
    with pytest.raises(InputError, match="of type LTISystem"):
        convergence_plot(reduction.system)
