"""Derivatives by central differences, with a step that suits each variable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from statespace.solvers.errors import InputError
from statespace.solvers.matrices import EPS, Array
from statespace.solvers.runtime.memory import require_memory
from statespace.solvers.runtime.progress import progress

_SHRINK = 8.0
_MOST_STEPS = 16
_SETTLED = 1e-9


def jacobian_of(function: Callable[[Array], Array], point: Array) -> Array:
    """The derivative of a vector function at `point`."""
    value = function(point)
    require_memory(
        8.0 * len(value) * len(point), "A dense Jacobian", "Give the system a sparse jacobian=."
    )
    jacobian = np.empty((len(value), len(point)))
    with progress("Linearising", len(point)) as bar, np.errstate(all="ignore"):
        for k in range(len(point)):
            jacobian[:, k] = _partial(function, point, k, abs(value))
            bar.advance()
    if not np.isfinite(jacobian).all():
        raise InputError("f or h is not finite on both sides of (x0, u0), so it has no derivative.")
    return jacobian


def _partial(function: Callable[[Array], Array], point: Array, k: int, size: Array) -> Array:
    """Shrink the step until two differences agree, and keep each entry from its best pair.

    A variable's unit is unknown, above all at zero, so no one step suits every function.
    """
    step, unit = 1e-4 * max(abs(point[k]), 1.0), np.arange(len(point)) == k
    previous = best = np.full(len(size), np.nan)
    least = np.full(len(size), np.inf)
    for _ in range(_MOST_STEPS):
        above, below = point + step * unit, point - step * unit
        try:
            slope = (function(above) - function(below)) / (above[k] - below[k])
        except (ArithmeticError, ValueError):  # outside the function's domain
            slope = np.full(len(size), np.nan)
        change, rounding = abs(slope - previous), 4 * EPS * size / step
        # Relative to the slope, since a saturated function has small, wrong slopes that agree.
        doubt = (change + rounding) / (abs(slope) + rounding + 1e-300)
        better = doubt <= least
        best = np.where(better, slope + (slope - previous) / (_SHRINK**2 - 1), best)
        least = np.where(better, doubt, least)
        if (change <= _SETTLED * abs(slope) + rounding).all() or (least < _SETTLED).all():
            break
        previous, step = slope, step / _SHRINK
    return best
