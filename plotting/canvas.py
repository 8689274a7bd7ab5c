"""The figure under every plot: its panels, its legend, and how it shows in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from statespace.plotting.protocols import Array, BoundLike
from statespace.plotting.series import Channels
from statespace.plotting.style import Style
from statespace.solvers.errors import InputError, warn

AxesLike: TypeAlias = Axes | Sequence[Any] | Array | None

_MOST_CHANNELS = 10
# Up to this many columns, there is room for each panel to have a y axis of its own.
_FEW_COLUMNS = 3
_SERIES = "statespace-series"


class _Figure(Figure):
    """A figure that a notebook shows once, whether or not it is the value of its cell."""

    def _repr_html_(self) -> Any:
        # IPython calls this as it displays the figure. The inline backend would show it again at
        # the end of the cell if pyplot still held it.
        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()


class Canvas:
    """A grid of panels, new or the caller's, and the entries of their legend.

    `heights` are those of the rows of new panels, in inches.
    """

    def __init__(
        self, ax: AxesLike, heights: Sequence[float], columns: int = 1, *, width: float = 0.0
    ) -> None:
        self._own = ax is None
        if ax is None:
            self.axes = _new_panels(heights, columns, width)
        else:
            self.axes = _given_panels(ax, len(heights), columns)
        self.figure: Figure = self.axes[0, 0].figure.figure
        self._compact = columns > 2 or len(heights) > 4
        # A second plot into the same axes carries on with the next style.
        self._first_style = sum(line.get_gid() == _SERIES for line in self.axes[0, 0].lines)

    def style(self, place: int) -> Style:
        return Style(self._first_style + place)

    def groups(self, row: Array) -> list[Array]:
        """The sets of panels in a row that have one y axis between them."""
        return [row] if row[0].get_shared_y_axes().joined(row[0], row[-1]) else list(row[:, None])

    def name(self, label: str, look: dict[str, Any], *, series: bool = True) -> None:
        """Add an entry to the legend."""
        self.axes[0, 0].add_line(Line2D([], [], label=label, gid=_SERIES if series else "", **look))

    def bound(self, panels: Sequence[Axes], level: float, bound: BoundLike, style: Style) -> None:
        """Draw a bound across some panels, and say in the legend what kind it is."""
        look = style.bound(bound.guaranteed)
        for panel in panels:
            panel.axhline(level, **look, markevery=[], gid="bound")
            heads = np.array([0.04, 0.96]) + np.array([0.02, -0.02]) * (style.index % 8)
            along = panel.get_yaxis_transform()
            marks = Line2D(heads, [level] * 2, transform=along, **look)
            marks.set_linestyle("none")
            panel.add_artist(marks)
        kind = "bound" if bound.guaranteed else "estimate"
        self.name(rf"$H_\infty$ error {kind} {bound.value:.3g}", look, series=False)

    def log_scale(self, panel: Axes) -> None:
        """Make the y axis logarithmic, even if there is nothing on it."""
        if not any(np.isfinite(line.get_ydata()).any() for line in panel.lines):
            panel.set_ylim(0.1, 10)
        panel.set_yscale("log")

    def label_columns(self, xlabel: str, inputs: Array | None = None) -> None:
        """Name the common x axis, and head each column with its input."""
        if self._own and self.axes.shape[1] > 3:
            self.axes[-1, self.axes.shape[1] // 2].set_xlabel(xlabel)
        else:
            for panel in self.axes[-1]:
                panel.set_xlabel(xlabel)
        for panel, j in zip(self.axes[0], () if inputs is None else inputs, strict=False):
            panel.set_title(f"from $u_{{{j}}}$", fontsize="medium")

    def finish(self) -> Figure:
        for panel in self.axes.flat:
            panel.grid(True, color="0.9", linewidth=0.6)
            panel.set_axisbelow(True)
            if self._compact:
                _thin_out_ticks(panel)
        handles = self.axes[0, 0].get_legend_handles_labels()[0]
        handles.sort(key=lambda handle: handle.get_gid() != _SERIES)
        labels = [str(handle.get_label()) for handle in handles]
        options: dict[str, Any] = {"fontsize": "small", "handlelength": 3.2}
        if self._own:
            # About 16 characters of small type fit in an inch, and a handle takes the room of 10.
            fit = int(16 * self.figure.get_figwidth() / (max(map(len, labels), default=0) + 10))
            rows = -(-len(labels) // max(fit, 1)) or 1
            self.figure.set_figheight(self.figure.get_figheight() + 0.2 * rows)
            options |= {"loc": "outside lower center", "ncols": -(-len(labels) // rows) or 1}
            self.figure.legend(handles, labels, frameon=False, **options)
            self.figure.align_ylabels(self.axes[:, 0])
        elif self.figure.legends and isinstance(self.figure, _Figure):
            self.figure.legends.clear()
            self.figure.legend(
                handles, labels, frameon=False, loc="outside lower center", ncols=2, **options
            )
        else:
            self.axes[0, 0].legend(handles, labels, loc="best", framealpha=0.9, **options)
        return self.figure


def count_panels(ax: AxesLike) -> int:
    return 0 if ax is None else int(np.asarray(ax, dtype=object).size)


def pick_channels(name: str, chosen: Channels, count: int) -> Array:
    """The indices of the inputs or outputs that get panels."""
    if chosen is None:
        if count > _MOST_CHANNELS:
            warn(f"Only the first {_MOST_CHANNELS} of {count} {name} are drawn; pick with {name}=.")
        return np.arange(min(count, _MOST_CHANNELS))
    try:
        indices = np.atleast_1d(np.arange(count)[chosen if isinstance(chosen, slice) else [chosen]])
    except (IndexError, TypeError, ValueError):
        indices = np.empty(0, int)
    if not indices.size:
        raise InputError(
            f"{name} must be an index, a slice or a list that picks from 0 to {count - 1}, "
            f"not {chosen!r}."
        )
    return indices.ravel()


def whole_ticks(panel: Axes, axis: str = "x") -> None:
    locator = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    getattr(panel, f"{axis}axis").set_major_locator(locator)


def positive(values: Array) -> Array:
    """The values with gaps for those that a logarithmic axis cannot show."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _new_panels(heights: Sequence[float], columns: int, width: float) -> Array:
    # The width of a page of text, or more if the panels would get too narrow.
    size = width or max(7.0, min(3.0 * columns, 5.0 + 1.2 * columns)), sum(heights) + 0.6
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=_Figure)
    panels = figure.subplots(
        len(heights),
        columns,
        sharex="col",
        sharey="row" if columns > _FEW_COLUMNS else "none",
        squeeze=False,
        height_ratios=heights,
    )
    return np.asarray(panels)


def _given_panels(ax: AxesLike, rows: int, columns: int) -> Array:
    panels = np.asarray(ax, dtype=object)
    if not all(isinstance(panel, Axes) for panel in panels.flat):
        raise InputError(f"ax must be matplotlib Axes or an array of them, not {ax!r:.60}.")
    if panels.size != rows * columns:
        raise InputError(
            f"ax holds {panels.size} Axes, but this plot has {rows}×{columns} panels. "
            f"Make them with plt.subplots({rows}, {columns})."
        )
    return panels.reshape(rows, columns)


def _thin_out_ticks(panel: Axes) -> None:
    panel.tick_params(labelsize="small", length=2.5)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_minor_locator(NullLocator())
        if axis.get_scale() == "log":
            axis.set_major_locator(LogLocator(numticks=4))
