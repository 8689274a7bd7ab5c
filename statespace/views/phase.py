"""The branch of the phase, whatever frequencies it is wanted at.

At low frequency a channel is k (jω)^q, and its phase is taken to be 90q degrees, less 180 if k is
negative. From there the phase is followed along a grid of its own, which is refined until no step
can hide a turn. The path runs just to the right of the axis, so that undamped poles and zeros
count as the limits of stable ones: −180° for each pole, +180° for each zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from statespace.solvers.errors import warn
from statespace.solvers.matrices import Array
from statespace.views.grids import refined

if TYPE_CHECKING:
    from statespace.views.grids import FrequencyScales

# The path is s = ω (_TILT + j). A double pole on the axis scatters by about 1e-8.
_TILT = 1e-6


def continuous_phase(
    scales: FrequencyScales,
    guide: Callable[[Array], Array],
    omega: Array,
    response: Array,
    most: int,
) -> Array:
    """The phase in degrees of `response`, which has a row of channels for each of `omega`.

    `guide` gives roughly the same channels at points s, with NaN where it knows nothing, and is
    asked for at most `most` points beyond the first grid. Where it does not bear out the response,
    the phase is NaN.
    """
    start = max((scales.band or (1.0,))[0] / 100, 30 * scales.blur)
    start = min(start, scales.nyquist / 10)
    sweep = scales.grid(min(omega.min(), start), max(omega.max(), 2 * start), close_up=True)
    path = np.union1d(np.append(sweep, start), omega)
    path, values, finished = refined(
        path, lambda w: guide(w * (_TILT + 1j)), step=1.5, finest=_TILT / 2, most=most
    )
    if not finished:
        warn(
            f"The phase turns too fast to be followed with {len(path):,} frequencies, and may be "
            f"off by multiples of 360°. Plot fewer channels or lower frequencies."
        )
    places = np.searchsorted(path, omega)
    followed = np.column_stack([_follow(path, channel, start)[places] for channel in values.T])
    with np.errstate(invalid="ignore", divide="ignore"):
        correction = np.angle(response / values[places], deg=True)
    return np.where((abs(correction) < 90) & (response != 0), followed + correction, np.nan)


def _follow(path: Array, values: Array, start: float) -> Array:
    """One channel's phase along the path, on the branch that its slope at `start` calls for."""
    phase, known = np.full(len(path), np.nan), np.isfinite(values)
    omega, values = path[known], values[known]
    if not known.any():
        return phase
    angles = np.unwrap(np.angle(values, deg=True), period=360)
    first = min(int(np.searchsorted(omega, start)), len(omega) - 1)
    second = min(int(np.searchsorted(omega, 1.2 * omega[first])), len(omega) - 1)
    slope = 0.0
    if second > first:
        slope = np.log(abs(values[second] / values[first])) / np.log(omega[second] / omega[first])
    # Halfway between the phases for k > 0 and k < 0.
    expected = 90 * round(slope) - 90
    phase[known] = angles + 360 * np.round((expected - angles[first]) / 360)
    return phase
