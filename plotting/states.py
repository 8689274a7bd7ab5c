"""How much each state matters, and how many states there are at each step."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from statespace.plotting.canvas import AxesLike, Canvas, whole_ticks
from statespace.plotting.protocols import Array, Plottable
from statespace.plotting.series import Labels, Series, checked_count, collect, require_flags
from statespace.plotting.style import Style
from statespace.solvers.errors import InputError

_ROUNDING = 1e-16
_CURVES_OVER_TIME = 12


def hankel_plot(
    *systems: Plottable,
    labels: Labels = None,
    ax: AxesLike = None,
    errors: bool = False,
    count: int | None = None,
) -> Figure:
    """Hankel singular values: against their index, or for varying systems against time.

    A reduction shows the values that its method balanced, with those that it dropped faint; if
    the method has none, those of the reduced system. `count` is how many to draw, and `errors`
    adds the H∞ bounds. Values below 1e-16 of the largest are left out.
    """
    count = checked_count(count)
    require_flags(errors=errors)
    series = collect("hankel_plot", systems, labels, "hankel_singular_values")
    # The values of a reduction are its original's already, and need not be computed again.
    told = {id(s.original) for s in series if _balanced(s) is not None}
    series = [member for member in series if member.asked or id(member.system) not in told]
    varying = {hasattr(member.system, "orders") for member in series}
    if len(varying) > 1:
        raise InputError(
            "hankel_plot draws time-invariant systems against the index and varying ones against "
            "time, so it cannot mix them. Use system.over_horizon(T), or two plots."
        )
    over_time = varying.pop()
    values = [
        member.system.hankel_singular_values() if (own := _balanced(member)) is None else own
        for member in series
    ]

    canvas = Canvas(ax, [3.6])
    panel = canvas.axes[0, 0]
    for place, (member, found) in enumerate(zip(series, values, strict=True)):
        style = canvas.style(place)
        draw = _draw_over_time if over_time else _draw_by_index
        look, note = draw(panel, member, found, count, style)
        canvas.name(member.noted(note), look)
        if errors and member.bound:
            canvas.bound([panel], member.bound.value, member.bound, style)
    if any(line.get_gid() == "dropped" for line in panel.lines):
        look = Style(0).faint if over_time else _dots(Style(0))
        canvas.name("dropped (faint)", look, series=False)
    canvas.log_scale(panel)
    panel.set_ylabel("Hankel singular value")
    whole_ticks(panel)
    canvas.label_columns("Step $k$" if over_time else "Index")
    return canvas.finish()


def order_plot(*systems: Plottable, labels: Labels = None, ax: AxesLike = None) -> Figure:
    """The number of states at each step of time-varying or periodic systems."""
    series = collect("order_plot", systems, labels, "orders", originals=False)
    canvas = Canvas(ax, [2.8])
    panel = canvas.axes[0, 0]
    for place, member in enumerate(series):
        look, orders = canvas.style(place).line, np.asarray(member.system.orders)
        edges = np.arange(len(orders) + 1) - 0.5
        panel.plot(edges, np.r_[orders, orders[-1]], drawstyle="steps-post", **look)
        canvas.name(member.label, look)
    panel.update_datalim([(0, 0)])
    panel.autoscale_view()
    panel.set_ylabel("Order")
    whole_ticks(panel, "x")
    whole_ticks(panel, "y")
    canvas.label_columns("Step $k$")
    return canvas.finish()


def _balanced(member: Series) -> Any:
    return member.reduction.hankel_singular_values if member.reduction else None


def _dots(style: Style) -> dict[str, Any]:
    return style.points | {
        "marker": "o",
        "markersize": 2.2,
        "markerfacecolor": style.colour,
        "alpha": 0.3,
        "zorder": 1.8,
    }


def _draw_by_index(
    panel: Axes, member: Series, values: Array, count: int | None, style: Style
) -> tuple[dict[str, Any], str]:
    asked = np.asarray(values)[:count]
    shown = asked[asked > _ROUNDING * asked.max(initial=0)]
    index, kept = np.arange(1, len(shown) + 1), _kept(member, len(values))
    look = style.points | (
        {"markersize": 5.5}
        if style.index
        else {"marker": "o", "markerfacecolor": style.colour, "markersize": 2.8}
    )
    panel.plot(index[:kept], shown[:kept], **look, gid="kept")
    if kept < len(shown):
        panel.plot(index[kept:], shown[kept:], **_dots(style), gid="dropped")
        panel.axvline(kept + 0.5, color=style.colour, linestyle="dotted", linewidth=0.8)
    hidden = len(asked) - len(shown)
    return look, f"{hidden:,} negligible not drawn" if hidden else ""


def _kept(member: Series, available: int) -> int:
    """How many of the values stand for states of the reduced system."""
    if member.reduction is None or _balanced(member) is None:
        return available
    original = member.original
    if member.reduction.stable is False and not original.is_stable():
        # Unstable states count toward the order, but have no values.
        return int(max(available - (original.order - member.system.order), 0))
    return int(member.system.order)


def _draw_over_time(
    panel: Axes, member: Series, values: Any, count: int | None, style: Style
) -> tuple[dict[str, Any], str]:
    orders = np.resize(member.system.orders, len(values))
    available = max(map(len, values))
    count = count or (member.system.order + 4 if member.reduction else _CURVES_OVER_TIME)
    table = np.zeros((len(values), min(count, available)))
    for row, found in zip(table, values, strict=True):
        row[: len(found)] = found[:count]
    table[table <= _ROUNDING * table.max(initial=0)] = np.nan
    kept = np.where(np.arange(table.shape[1]) < orders[:, None], table, np.nan)
    # A value that exists at one step alone has no line to show it.
    marks: dict[str, Any] = {"marker": ".", "markersize": 3} if len(table) <= 30 else {}
    if table.size:
        panel.plot(kept, **style.thin | marks, gid="kept")
    if np.isfinite(table).sum() > np.isfinite(kept).sum():
        panel.plot(table, **style.faint | marks, gid="dropped")
    return style.thin, f"largest {count}" if count < available else ""
