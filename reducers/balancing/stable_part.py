"""Applying a method for stable systems to the stable part of any dense system."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from statespace.reducers.reduction import Approximation
from statespace.solvers.errors import InputError, UnstableSystemError
from statespace.systems.lti import LTISystem
from statespace.systems.projection import split_unstable


def on_stable_part(
    system: LTISystem,
    order: int | None,
    method: Callable[[LTISystem, int | None], Approximation],
) -> Approximation:
    """Keep the unstable and marginal part exactly, and give `method` the rest.

    `method` takes a stable system and the states that remain of `order`, and returns an
    approximation whose `system` is set.
    """
    if system._pencil.is_large:
        try:
            return method(system, order)
        except UnstableSystemError as error:
            raise UnstableSystemError(
                f"{error} The unstable part of a large sparse system cannot be split off: "
                f"stabilise the model, or use system.to_dense() if memory allows.",
                error.pole,
            ) from None
    if system.is_stable():
        return method(system, order)
    kept, stable = split_unstable(system)
    count = kept.system.order
    if order is not None and order < count:
        raise InputError(
            f"order is {order}, but the system has {count} unstable or marginal poles, which "
            f"must all be kept. Ask for an order of at least {count}."
        )
    found = method(stable.system, None if order is None else order - count)
    if found.V is not None:
        V, W = np.hstack([kept.V, stable.V @ found.V]), np.hstack([kept.W, stable.W @ found.W])
        found = attrs.evolve(found, V=V, W=W)
    return attrs.evolve(
        found,
        system=kept.system + found.system,
        error_terms=(stable.system, found.system),
        notes=(*found.notes, f"{count} unstable or marginal poles kept exactly"),
    )
