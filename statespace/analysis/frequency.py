"""Values and moments of the transfer function."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from statespace.analysis.poles import as_point
from statespace.analysis.surrogate import checked_surrogates
from statespace.analysis.transfer import boundary_points, largest_gains, transfer_values
from statespace.descriptor.decomposition import ordinary
from statespace.solvers.checks import fraction, whole_number
from statespace.solvers.errors import (
    ConvergenceError,
    InputError,
    SingularMatrixError,
)
from statespace.solvers.matrices import EPS, Array, MatrixLike, as_array
from statespace.solvers.runtime.memory import require_memory
from statespace.systems.projection import split_poles

if TYPE_CHECKING:
    from statespace.systems.lti import LTISystem

# Building a surrogate costs about as much as this many frequencies.
_SURROGATE_COST = 24
_SPLIT_ACCURACY = 1e-4


def frequency_response(system: LTISystem, omega: MatrixLike, rtol: float | None) -> Array:
    """G on the stability boundary, at frequencies in rad/s."""
    frequencies = np.atleast_1d(as_array("omega", omega))
    if frequencies.ndim != 1:
        raise InputError(f"omega must be a list of frequencies, but has shape {frequencies.shape}.")
    rtol = None if rtol is None else fraction("rtol", rtol)
    points = boundary_points(frequencies, system.dt)
    if rtol is None or (rtol < _SPLIT_ACCURACY and not system._pencil.is_large):
        return transfer_values(system, points)
    if not system._pencil.is_large:
        return _from_parts(system, points)
    values = np.empty((len(points), *system.D.shape), complex)
    pending = _fill_from_surrogates(system, points, rtol, values)
    values[pending] = transfer_values(system, points[pending])
    return values


def _fill_from_surrogates(system: LTISystem, points: Array, rtol: float, values: Array) -> Array:
    """Fill in `values` where a surrogate is accurate enough; return the indices that remain."""
    pending, stand_ins = np.arange(len(points)), checked_surrogates(system)
    while len(pending) > _SURROGATE_COST:
        try:
            stand_in = next(stand_ins)
        except (StopIteration, InputError, ConvergenceError):
            break
        values[pending] = transfer_values(stand_in.system, points[pending])
        # Where the terms of a sum cancel down to rounding, exact solves would do no better.
        floor = 1e4 * EPS * stand_in.scale if len(system._terms) > 1 else 0.0
        pending = pending[np.maximum(rtol * largest_gains(values[pending]), floor) < stand_in.error]
    return pending


def _from_parts(system: LTISystem, points: Array) -> Array:
    """For a singular E: O(n²) a point, but only as accurate as the split."""
    try:
        parts = system._decomposition
    except InputError:
        return transfer_values(system, points)
    powers = points[:, None, None]
    polynomial = sum(M * powers**k for k, M in enumerate(parts.polynomial, 1))
    return np.asarray(transfer_values(parts.proper, points) + polynomial)


def dc_gain(system: LTISystem) -> Array:
    """G(0) or G(1). A pole there makes the channels that see it infinite, signed by their drift."""
    point = float(system._discrete)
    if system._pencil.is_large:
        return np.asarray(transfer_values(system, np.array([point + 0j]))[0].real)
    if system._split is not None:
        polynomial = system._split.polynomial
        return np.asarray(dc_gain(system._proper) + point * sum(polynomial))
    form = system._pencil.schur
    marginal = form.margins(system._discrete) == 0
    size = float(np.linalg.norm(form.T, 1))
    at_point = marginal & (abs(form.eigenvalues - point) <= 1e-4 * size)
    # A k-fold pole scatters by ε^(1/k); anything further out is an undamped oscillation.
    at_point &= abs(form.eigenvalues - point) <= size * (100 * EPS) ** (1 / max(at_point.sum(), 1))
    if not at_point.any():
        return np.asarray(transfer_values(system, np.array([point + 0j]))[0].real)
    integrators, rest = (part.system for part in split_poles(system, at_point))
    gain = np.array(transfer_values(rest, np.array([point + 0j]))[0].real)
    nilpotent, X = integrators.A - point * np.eye(integrators.order), integrators.B
    noise = np.outer(
        np.linalg.norm(system.C @ form.V, axis=1), np.linalg.norm(form.W.T @ system.B, axis=0)
    )
    for power in range(integrators.order):  # the highest power of 1/s decides the sign
        coefficient = integrators.C @ X
        seen = abs(coefficient) > 100 * system.order * EPS * noise * size**power
        gain[seen] = np.copysign(np.inf, coefficient[seen])
        X = nilpotent @ X
    return gain


def moments(system: LTISystem, s0: complex, count: int) -> Array:
    """Taylor coefficients about s0: Mₖ = −C ((A − s0 E)⁻¹E)ᵏ (A − s0 E)⁻¹B, plus D for k = 0."""
    count, pencil = whole_number("count", count), system._pencil
    require_memory(16.0 * count * system.D.size, f"A list of {count:,} moments")
    if isinstance(s0, float | complex) and abs(s0) == np.inf:
        system = ordinary(system, "An expansion about infinity")
        factors, step, sign = system._pencil.factorize_mass(), system.A, 1
        series = [system.D]
    else:
        try:
            factors, step, sign = pencil.factorize(as_point("s0", s0)), pencil.mass, -1
        except SingularMatrixError:
            raise SingularMatrixError(f"s0 = {s0} is a pole; expand about another point.") from None
        series = []
    X = system.B
    with np.errstate(over="ignore", invalid="ignore"):
        while len(series) < count:
            X = factors.solve(X)
            series.append(sign * system.C @ X + (0 if series else system.D))
            X = step @ X
            if not np.isfinite(series[-1]).all():
                raise InputError(f"Moment {len(series) - 1} overflows; ask for fewer.")
    return np.array(series)
