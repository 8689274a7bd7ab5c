"""The search for the lowest order that meets a tolerance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from statespace.reducers.reduction import Approximation
from statespace.solvers.errors import ConvergenceError
from statespace.solvers.matrices import Array
from statespace.solvers.runtime.progress import progress

MEASURED = "the bound is the measured error"
# A norm that no level-set test confirms is found to about this relative accuracy.
RESOLUTION = 1e-4

_GUESSES = 4


def error_of(found: Approximation) -> float:
    """The measured H∞ error that a candidate carries as its bound."""
    assert found.error_bound is not None
    return found.error_bound.value


def lowest_order(
    attempt: Callable[[int], Approximation], floors: Array, highest: int, target: float
) -> Approximation:
    """The smallest `attempt(order)` that is found, up to `highest`, with an error within `target`.

    No model of order r has an error below `floors[r]`, the first Hankel value that it drops. The
    ratio of the two changes slowly with r, so each attempt predicts the order for the next.
    Bisection takes over if that has not closed the bracket after a few.
    """
    floors = np.append(floors, np.zeros(highest + 1))[: highest + 1]
    failed, passed = min(int(np.count_nonzero(floors > target)), highest) - 1, highest + 1
    results: dict[int, Approximation] = {}
    ratio = 1.1
    with progress("Choosing the order", passed - failed) as bar:
        width = passed - failed
        while passed - failed > 1:
            guess = np.count_nonzero(ratio * floors > target)
            order = guess if len(results) < _GUESSES else (failed + passed) // 2
            order = int(np.clip(order, failed + 1, passed - 1))
            results[order] = attempt(order)
            error = error_of(results[order])
            failed, passed = (failed, order) if error <= target else (order, passed)
            ratio = min(error / max(floors[order], 1e-3 * target, 1e-300), 1e3)
            bar.reach(width - (passed - failed))
    if passed > highest:
        best = min(results.values(), key=error_of)
        raise ConvergenceError(
            f"No model meets tol: it allows an H∞ error of {target:.3g}, and the least that was "
            f"reached is {error_of(best):.3g}, with {best.system.order} states. Rounding, or the "
            f"accuracy of the Gramians, is the limit. Ask for a larger tol.",
            best.system,
        )
    return results[passed]
