"""Singular-value and Bode plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Locator

from statespace.plotting.canvas import (
    AxesLike,
    Canvas,
    count_panels,
    pick_channels,
    positive,
)
from statespace.plotting.protocols import Array, BoundLike, FrequencyView, Plottable
from statespace.plotting.series import (
    Channels,
    Labels,
    Series,
    checked_count,
    collect,
    common_shape,
    real_vector,
    reference,
    require_errors,
    require_flags,
)
from statespace.plotting.style import GUIDE
from statespace.solvers.errors import InputError

# How accurate the response of a large system has to be: a pixel is a few per cent of the gain.
_RTOL, _RTOL_OF_ERRORS, _RTOL_TO_SUBTRACT = 1e-3, 1e-2, 1e-8
# How far the panel of errors reaches below its top, in dB.
_ERROR_DEPTH = 200.0


def sigma_plot(
    *systems: Plottable,
    labels: Labels = None,
    ax: AxesLike = None,
    omega: Any = None,
    hz: bool = False,
    db: bool = False,
    errors: bool = False,
    count: int | None = None,
    k: int | None = None,
) -> Figure:
    """The singular values of the frequency response: the largest in full, the others faint.

    `omega` is an array of frequencies, or a tuple (low, high) to be filled in; it is in rad/s
    even if `hz` puts the axis in Hz. `count` is how many singular values to draw: by default all
    for one system, and the largest for several. `errors` adds a panel with the largest singular
    value of each error, and the H∞ bounds; given a single `ax`, they are drawn in that.
    A time-varying system is frozen at step `k`, by default the nearest to the middle at which no
    order changes; a periodic one is lifted.
    """
    require_flags(hz=hz, db=db, errors=errors)
    series = collect("sigma_plot", systems, labels, "_frequency_view")
    count = checked_count(count) or (None if len(series) == 1 else 1)
    k = _frozen_step(series, k)
    views = [member.system._frequency_view(k) for member in series]
    omega = _frequencies(views, omega)
    curves = _sample(series, views, omega, errors, k)
    scales = _Scales(omega, hz, db)

    apart = errors and count_panels(ax) != 1
    canvas = Canvas(ax, [2.7, 2.1] if apart else [3.6])
    top, bottom = canvas.axes[0, 0], canvas.axes[-1, 0]
    for place, curve in enumerate(curves):
        style, values = canvas.style(place), _singular_values(curve.response)[:, :count]
        values[values < curve.noise.max(axis=(1, 2))[:, None]] = np.nan
        scales.draw(top, values[:, 0], style.line)
        for lesser in values.T[1:]:
            scales.draw(top, lesser, style.faint)
        canvas.name(curve.label, style.line)
        if curve.error is not None:
            largest = _singular_values(curve.error)[:, 0]
            largest[largest < np.finfo(float).eps * values[:, 0]] = np.nan
            scales.draw(bottom, largest, style.line if apart else style.thin, gid="error")
        if curve.bound:
            canvas.bound([bottom], scales.level(curve.bound.value), curve.bound, style)
    if errors and not apart:
        canvas.name("errors (thin lines)", GUIDE, series=False)

    name = "Largest singular value" if count == 1 else "Singular values"
    scales.gain_axis([top], name if any(view.shape != (1, 1) for view in views) else "Gain")
    if apart:
        scales.gain_axis([bottom], "Error", _ERROR_DEPTH)
    scales.frequency_axis(canvas, views)
    canvas.label_columns(scales.frequency_label)
    return canvas.finish()


def bode_plot(
    *systems: Plottable,
    labels: Labels = None,
    ax: AxesLike = None,
    omega: Any = None,
    hz: bool = False,
    db: bool = False,
    errors: bool = False,
    phase: bool = True,
    outputs: Channels = None,
    inputs: Channels = None,
    k: int | None = None,
) -> Figure:
    """Magnitude and phase of each channel: a column for each input, two rows for each output.

    The phase is continuous in frequency, and on the same branch whatever `omega` is. `outputs`
    and `inputs` pick channels, and `phase=False` leaves the magnitudes alone. `errors` adds the
    magnitude of each error as a thin line, and the H∞ bounds. The rest is as in `sigma_plot`.
    """
    require_flags(hz=hz, db=db, errors=errors, phase=phase)
    series = collect("bode_plot", systems, labels, "_frequency_view")
    k = _frozen_step(series, k)
    views = [member.system._frequency_view(k) for member in series]
    p, m = common_shape("bode_plot", [view.shape for view in views])
    rows, columns = pick_channels("outputs", outputs, p), pick_channels("inputs", inputs, m)
    omega = _frequencies(views, omega, (rows, columns))
    curves = _sample(series, views, omega, errors, k)
    for curve in curves:
        curve.response[abs(curve.response) < curve.noise] = np.nan
    angles = _phases(series, views, curves, omega, (rows, columns)) if phase else []
    scales = _Scales(omega, hz, db)

    height = max(2.6 / len(rows) ** 0.6, 0.85)
    heights = [height, 0.7 * height] if phase else [1.3 * height]
    canvas = Canvas(ax, heights * len(rows), len(columns))
    gain_panels, phase_panels = canvas.axes[:: len(heights)], canvas.axes[1::2]
    for place, curve in enumerate(curves):
        style, gain = canvas.style(place), abs(curve.response)
        for (i, j), panel in np.ndenumerate(gain_panels):
            channel = np.s_[:, rows[i], columns[j]]
            scales.draw(panel, gain[channel], style.line)
            if curve.error is not None:
                scales.draw(panel, abs(curve.error[channel]), style.thin, gid="error")
            if phase:
                below: Axes = phase_panels.item(i, j)
                below.plot(scales.x, angles[place][:, i, j], **style.line, gid="phase")
        canvas.name(curve.label, style.line)
        if curve.bound:
            canvas.bound(
                list(gain_panels.flat), scales.level(curve.bound.value), curve.bound, style
            )
    if errors:
        canvas.name("errors (thin lines)", GUIDE, series=False)

    for i, output in enumerate(rows):
        name = ("" if p == 1 else f"to $y_{{{output}}}$\n") + (
            "Magnitude" if len(rows) <= 3 else "$|G|$"
        )
        scales.gain_axis(gain_panels[i], name)
        if phase:
            phase_panels[i, 0].set_ylabel("Phase (deg)" if len(rows) <= 3 else "deg")
            for group in canvas.groups(phase_panels[i]):
                _phase_axis(group)
    scales.frequency_axis(canvas, views)
    canvas.label_columns(scales.frequency_label, columns if m > 1 else None)
    return canvas.finish()


@attrs.frozen(eq=False)
class _Curve:
    label: str
    response: Array
    noise: Array
    error: Array | None
    bound: BoundLike | None


def _frozen_step(series: Sequence[Series], k: int | None) -> int | None:
    """`k`, or the step nearest the middle at which no time-varying system changes its order."""
    orders = [member.system.orders for member in series if hasattr(member.system, "horizon")]
    if k is not None and not orders:
        raise InputError("k is the step at which to freeze an LTVSystem, but none was given.")
    if k is not None or not orders:
        return k
    horizon = min(map(len, orders)) - 1
    steady = [step for step in range(horizon) if all(n[step] == n[step + 1] for n in orders)]
    if not steady:
        raise InputError(
            "There is no step at which to freeze these systems: at each, one of them changes its "
            "number of states. Use simulation_plot or hankel_plot."
        )
    return min(steady, key=lambda step: abs(step - horizon // 2))


def _sample(
    series: Sequence[Series],
    views: Sequence[FrequencyView],
    omega: Array,
    errors: bool,
    k: int | None,
) -> list[_Curve]:
    if errors:
        require_errors(series)
        plain = [view for view, member in zip(views, series, strict=True) if not member.reduction]
        common_shape("errors=True", [view.shape for view in [views[0], *plain]])
    curves: list[_Curve] = []
    for member, view in zip(series, views, strict=True):
        response, error = view.response(omega, _RTOL), None
        if errors and (base := reference(series, member)) is not None:
            if member.reduction or (type(base), base.dt) == (type(member.system), member.system.dt):
                system: Any = member.reduction.error() if member.reduction else base - member.system
                error = system._frequency_view(k).response(omega, _RTOL_OF_ERRORS)
            else:  # such systems have no difference, but their responses do
                first, own = (v.response(omega, _RTOL_TO_SUBTRACT) for v in (views[0], view))
                error = first - own
        bound = member.bound if errors and not view.frozen else None
        noise = view.noise(omega, response, _RTOL)
        curves.append(_Curve(member.noted(view.note), response, noise, error, bound))
    return curves


def _phases(
    series: Sequence[Series],
    views: Sequence[FrequencyView],
    curves: Sequence[_Curve],
    omega: Array,
    channels: tuple[Array, Array],
) -> list[Array]:
    """Each phase, a reduction's moved by whole turns to meet its original's at the largest gain.

    An error too small to see can put a zero on the other side of the axis, which costs a turn.
    """
    angles = [
        view.phase(omega, c.response, channels) for view, c in zip(views, curves, strict=True)
    ]
    places = {id(member.system): place for place, member in enumerate(series)}
    for member, angle in zip(series, angles, strict=True):
        if member.reduction and (place := places.get(id(member.original))) is not None:
            turns = np.round((angles[place] - angle) / 360)
            gain = abs(curves[place].response[:, channels[0]][:, :, channels[1]])
            peak = np.where(np.isnan(turns), 0, gain).argmax(axis=0, keepdims=True)
            angle += 360 * np.nan_to_num(np.take_along_axis(turns, peak, axis=0))
    return angles


def _frequencies(
    views: Sequence[FrequencyView], omega: Any, channels: tuple[Array, Array] | None = None
) -> Array:
    """The grid that all series share."""
    end = max(view.nyquist for view in views)
    if omega is None:
        bands = [band for view in views if (band := view.band())] or [(0.1, 10.0)]
        low, high = min(band[0] for band in bands), max(band[1] for band in bands)
    else:
        given = real_vector("omega", omega)
        if given.min() < 0 or given.max() == 0:
            raise InputError(
                f"omega must be positive for a logarithmic axis, but holds {given.min():g}."
            )
        low, high = given[given > 0].min(), given.max()
        if low > end:
            raise InputError(
                f"omega starts at {low:g} rad/s, above the Nyquist frequency, {end:g} rad/s."
            )
        if not (isinstance(omega, tuple) and len(omega) == 2):
            return np.unique(given[(given > 0) & (given <= end * (1 + 1e-12))])
        if not 0 < given[0] < given[1]:
            raise InputError(f"omega = (low, high) must have 0 < low < high, but is {omega}.")
    return np.unique(np.concatenate([view.grid(low, high, channels) for view in views]))


def _singular_values(response: Array) -> Array:
    """One row for each frequency, with gaps for values that are only rounding error."""
    values = np.full((len(response), min(response.shape[1:])), np.nan)
    known = np.isfinite(response).all(axis=(1, 2))
    values[known] = np.linalg.svd(response[known], compute_uv=False)
    return np.where(values >= 1e-15 * values[:, :1], values, np.nan)


@attrs.frozen(eq=False)
class _Scales:
    """The units of the axes."""

    omega: Array
    hz: bool
    db: bool

    @property
    def unit(self) -> float:
        return 2 * np.pi if self.hz else 1.0

    @property
    def x(self) -> Array:
        return self.omega / self.unit

    @property
    def frequency_label(self) -> str:
        return f"Frequency ({'Hz' if self.hz else 'rad/s'})"

    def level(self, gain: Any) -> Any:
        return 20 * np.log10(gain) if self.db else gain

    def draw(self, panel: Axes, gain: Array, look: dict[str, Any], gid: str = "gain") -> None:
        lone: dict[str, Any] = {"marker": "o"} if len(gain) == 1 else {}
        panel.plot(self.x, self.level(positive(gain)), **look, **lone, gid=gid)

    def gain_axis(self, row: Any, name: str, depth: float = np.inf) -> None:
        """Fit the curves, to `depth` dB below the top, or as far as the lowest of their peaks."""
        row[0].set_ylabel(f"{name} (dB)" if self.db else name)
        low, high = _extent(row) or (self.level(1.0),) * 2
        lowest_peak = min((values.max() for values in _drawn(row)), default=high)
        if not self.db:
            low, high, lowest_peak = 20 * np.log10([low, high, lowest_peak])
        low = max(low, min(high - depth, lowest_peak - 20))
        # A flat curve gets some room, so that its rounding errors do not fill the panel.
        margin = max(0.06 * (high - low), 12 - (high - low) / 2)
        limits = np.array([low - margin, high + margin])
        for panel in row:
            panel.set_ylim(*(limits if self.db else 10 ** (limits / 20)))
            panel.set_yscale("linear" if self.db else "log")

    def frequency_axis(self, canvas: Canvas, views: Sequence[FrequencyView]) -> None:
        ends = {view.nyquist for view in views if view.nyquist <= self.omega[-1] * (1 + 1e-12)}
        low, high = _extent(canvas.axes[0, :1], axis=0) or (self.x[0], self.x[-1])
        limits = (low, high * (1.15 if ends else 1)) if low < high else (low / 3, high * 3)
        for panel in canvas.axes.flat:
            if panel.get_xscale() != "log":  # shared axes follow the first
                panel.set_xlim(*limits)
                panel.set_xscale("log")
            if panel.get_xlim() != limits:
                panel.set_xlim(*limits)
            for end in ends:
                panel.axvline(end / self.unit, **GUIDE)


def _drawn(row: Any, axis: int = 1) -> list[Array]:
    """The finite values of each curve that has any in some panels, those of earlier plots too."""
    kinds = ("gain", "error", "phase", "bound") if axis else ("gain",)
    lines = [line for panel in row for line in panel.lines if line.get_gid() in kinds]
    curves = [np.asarray(line.get_data()[axis], float) for line in lines]
    return [values[np.isfinite(values)] for values in curves if np.isfinite(values).any()]


def _extent(row: Any, axis: int = 1) -> tuple[float, float] | None:
    """The range of all curves in some panels."""
    values = np.concatenate([[], *_drawn(row, axis)])
    return (float(values.min()), float(values.max())) if values.size else None


def _phase_axis(row: Any) -> None:
    low, high = _extent(row) or (0.0, 0.0)
    margin = max(0.08 * (high - low), 50 - (high - low) / 2)
    for panel in row:
        panel.set_ylim(low - margin, high + margin)
        panel.yaxis.set_major_locator(_DegreeLocator())


class _DegreeLocator(Locator):
    """Ticks every 30°, 45°, 90°, 180° or so, as many as there is room for."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        return self.tick_values(low, high)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        room = np.clip(getattr(self.axis, "get_tick_space", lambda: 5)(), 3, 6)
        least = abs(vmax - vmin) / room
        doubled = 45 * 2 ** np.ceil(np.log2(least / 45))
        step = next((step for step in (0.1, 1, 5, 10, 15, 30) if step >= least), doubled)
        return list(step * np.arange(np.ceil(vmin / step), np.floor(vmax / step) + 1))
