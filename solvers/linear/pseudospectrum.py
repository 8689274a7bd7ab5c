"""Whether a point is an eigenvalue, as far as rounding lets one tell."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from statespace.solvers.linear.schur import SchurForm
from statespace.solvers.linear.triangular import solve_shifted
from statespace.solvers.matrices import EPS, Array


def in_pseudospectrum(form: SchurForm, points: Array) -> Array:
    """For each point, whether a perturbation of rounding size can make it an eigenvalue.

    Distance to the computed eigenvalues cannot tell, since a k-fold one moves by ε^(1/k).
    """
    inside, rng = np.zeros(len(points), bool), np.random.default_rng(0)
    for start, stop in pairwise(form.edges):
        block = form.triangular[start:stop, start:stop]
        probe = rng.uniform(0.5, 1.5, (len(block), len(points)))
        growth = abs(solve_shifted(block, points, probe)).max(axis=0)
        with np.errstate(invalid="ignore"):
            inside |= ~(growth * 8 * EPS * np.linalg.norm(block) < 1)
    return inside
