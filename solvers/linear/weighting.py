"""Scales for the states, found from a right and a left basis that are already at hand."""

from __future__ import annotations

import numpy as np

from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.matrices import Array

# The states are left alone unless their scaling costs at least this factor in accuracy.
_IMBALANCE = 1e4
# A few columns can miss states that matter later. Scales that inflate A or E this much did.
_INFLATION = 100


def state_weights(pencil: Pencil, right: Array, left: Array) -> Array:
    """A column d of powers of two for which right / d and left · d lose little to rounding.

    An orthogonalisation errs by ε times a column's length, which wipes out a state that is tiny
    on the right even if it matters because it is huge on the left. Each such state is moved just
    far enough to be no larger, on either side, than the state that couples the two sides most.
    """
    reach, view = np.linalg.norm(right, axis=1), np.linalg.norm(left, axis=1)
    coupling = reach * view
    if not np.linalg.norm(reach) * np.linalg.norm(view) > _IMBALANCE * coupling.sum() > 0:
        return np.ones((len(right), 1))
    strongest = coupling.argmax()
    lowest = reach / reach[strongest]
    highest = view[strongest] / np.maximum(view, 1e-100 * view[strongest])
    weights = np.asarray(np.exp2(np.round(np.log2(np.clip(1.0, lowest, highest))))[:, None])
    sizes = abs(pencil.A), abs(pencil.mass)
    if any(((M @ weights) / weights).sum() > _INFLATION * M.sum() for M in sizes):
        return np.ones((len(right), 1))
    return weights
