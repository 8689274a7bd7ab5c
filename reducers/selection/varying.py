"""The best model that can be had cheaply of a time-varying or periodic system."""

from __future__ import annotations

import attrs
import numpy as np

from statespace.reducers.reduction import Approximation, ErrorBound
from statespace.reducers.selection.search import MEASURED, RESOLUTION, lowest_order
from statespace.reducers.varying.truncation import truncate_varying
from statespace.solvers.matrices import Array
from statespace.varying.base import VaryingSystem

# An error below this share of the largest Hankel value is too near rounding to vouch for.
_CERTAIN = 1e-9


def reduce_varying(system: VaryingSystem, order: int | None, tol: float | None) -> Approximation:
    """Balanced truncation, at the order that its measured error calls for instead of its bound."""
    cautious = truncate_varying(system, order, tol, None)
    floors = _largest_over_time(cautious.hankel_singular_values)
    highest = cautious.system.order

    def attempt(size: int) -> Approximation:
        found = cautious if size == highest else truncate_varying(system, size, None, None)
        error = (system - found.system).hinf_norm()
        certain = not system._is_large and _CERTAIN * floors.max(initial=0) <= error < np.inf
        return attrs.evolve(
            found,
            error_bound=ErrorBound((1 + RESOLUTION) * error, guaranteed=certain),
            notes=(f"chose BalancedTruncation(order={size})", MEASURED, *found.notes),
        )

    if tol is None:
        return attempt(highest)
    return lowest_order(attempt, floors, highest, tol * system.hinf_norm())


def _largest_over_time(values: tuple[Array, ...]) -> Array:
    width = max(map(len, values))
    return np.asarray(np.max([np.pad(row, (0, width - len(row))) for row in values], axis=0))
