import io

import matplotlib.pyplot as plt
import pytest

from statespace import InputError
from statespace.plotting import bode_plot, hankel_plot, pole_plot, sigma_plot, step_plot
from statespace.plotting.style import Style
from statespace.reducers import BalancedTruncation
from tests.support.figures import curves, legend


@pytest.mark.parametrize("plot", [sigma_plot, hankel_plot, pole_plot, step_plot])
def test_plots_save_and_leave_matplotlib_as_it_was(plot, reduction, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    settings, file = dict(plt.rcParams), io.BytesIO()
    figure = plot(BalancedTruncation(order=2).reduce(reduction.original[0, 0]), labels="small")
    figure.savefig(file, format="png", dpi=30)
    assert file.getvalue().startswith(b"\x89PNG")
    assert any(label.startswith("small") for label in legend(figure))
    assert plt.get_fignums() == [figure.number] and dict(plt.rcParams) == settings


def test_a_second_plot_into_the_same_axes_takes_the_next_style(reduction):
    figure, ax = plt.subplots()
    sigma_plot(reduction.original, ax=ax, count=1, labels="one")
    assert sigma_plot(1e3 * reduction.system, ax=ax, count=1, labels="two") is figure
    assert legend(figure) == ["one", "two"]
    assert len({line.get_color() for line in ax.lines if line.get_gid() == "gain"}) == 2
    low, high = ax.get_ylim()
    assert all(low < gain.min() and gain.max() < high for _, gain in curves(ax, "gain"))


def test_errors_fit_in_one_given_axes(reduction):
    _, ax = plt.subplots()
    sigma_plot(reduction, ax=ax, errors=True)
    assert [len(curves(ax, kind)) for kind in ("gain", "error", "bound")] == [2, 1, 1]


def test_the_wrong_number_of_axes_is_refused(reduction):
    with pytest.raises(InputError, match=r"plt.subplots\(6, 2\)"):
        bode_plot(reduction, ax=plt.subplots(2)[1])


def test_a_figure_that_a_notebook_has_shown_is_not_shown_again(reduction, monkeypatch):
    figure = pole_plot(reduction)
    figure._repr_html_()
    assert plt.get_fignums()
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert not plt.get_fignums()


def test_equal_default_labels_are_told_apart(reduction):
    assert len(set(legend(pole_plot(reduction, reduction)))) == 3


def test_styles_differ_without_colour_and_without_dashes():
    looks = [Style(index).line for index in range(6)]
    assert len({look["linestyle"] for look in looks}) == len({look["color"] for look in looks}) == 6
