"""Scales for the states, found from a right and a left basis that are already at hand."""

from __future__ import annotations

import numpy as np

from statespace.solvers.bases.lowrank import row_norms
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.linear.scaling import port_scales
from statespace.solvers.matrices import Array

# The states are left alone unless their scaling costs at least this factor in accuracy.
_IMBALANCE = 1e4
# A few columns can miss states that matter later. Scales that inflate A or E this much did.
_INFLATION = 100


def state_weights(pencil: Pencil, right: Array, left: Array) -> Array:
    """A column d of powers of two for which right / d and left · d lose little to rounding.

    An orthogonalisation errs by ε times a column's length, which wipes out a state that is tiny
    on the right even if it matters because it is huge on the left.
    """
    scales = port_scales(row_norms(abs(right)), row_norms(abs(left)), _IMBALANCE)
    if scales is None:
        return np.ones((len(right), 1))
    weights = scales[:, None]
    sizes = abs(pencil.A), abs(pencil.mass)
    if any(((M @ weights) / weights).sum() > _INFLATION * M.sum() for M in sizes):
        return np.ones((len(right), 1))
    return weights
