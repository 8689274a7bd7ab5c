"""The dense balanced model on which methods work that cost too much for the original."""

from __future__ import annotations

import attrs

from statespace.analysis.energy.balancing import Balancing
from statespace.reducers.balancing.truncation import bound_above_rounding, rounding_error
from statespace.reducers.reduction import ErrorBound
from statespace.solvers.matrices import Array
from statespace.systems.lti import LTISystem
from statespace.systems.projection import split_unstable


@attrs.frozen(eq=False)
class StandIn:
    """A stable dense `system` within an H∞ `distance` of the original, `rounding` apart.

    It is the projection on `V` and `W`. The distance is certain if the Gramians were `exact`.
    """

    system: LTISystem
    V: Array
    W: Array
    distance: float
    rounding: float
    exact: bool

    def bound(self, error: float) -> ErrorBound:
        """The bound against the original for a model whose error against the stand-in is known."""
        value = error + self.distance
        return bound_above_rounding(value, self.rounding) if self.exact else ErrorBound(value)


def stand_in(system: LTISystem, balancing: Balancing, slack: float = 0, least: int = 0) -> StandIn:
    """The balanced truncation with a bound of `slack`, and with at least `least` states."""
    order = max(balancing.order_within(slack), least)
    V, W = balancing.bases(order)
    model = system.project(V, W)
    stable = model.is_stable()
    if not stable:  # such poles come from the noise in the weakest states
        part = split_unstable(model)[1]
        model, V, W = part.system, V @ part.V, W @ part.W
    distance = float(balancing.tails()[model.order])
    rounding = rounding_error(system, balancing, model)
    return StandIn(model, V, W, distance, rounding, balancing.exact and stable)


def dual(system: LTISystem) -> LTISystem:
    """The system with the transposed response, whose two Gramians have changed places."""
    E = None if system.E is None else system.E.T
    return LTISystem(system.A.T, system.C.T, system.B.T, system.D.T, E=E, dt=system.dt)
