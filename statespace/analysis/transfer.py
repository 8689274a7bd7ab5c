"""Evaluating G(s) = C (sE − A)⁻¹ B + D at many points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.linear.triangular import solve_shifted
from statespace.solvers.matrices import Array
from statespace.solvers.runtime.executor import spread
from statespace.solvers.runtime.memory import require_memory
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import blas_threads_for

if TYPE_CHECKING:
    from statespace.systems.lti import LTISystem

_BATCH_ENTRIES = 2**21


def boundary_points(omega: Array, dt: float | None) -> Array:
    """jω, or exp(jω dt)."""
    return np.asarray(1j * omega if dt is None else np.exp(1j * omega * dt))


def largest_gains(values: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(values.shape[1:]) == 1:
        return np.asarray(
            np.hypot.reduce(abs(values).reshape(len(values), values[:1].size), axis=1)
        )
    return np.asarray(np.linalg.svd(values, compute_uv=False)[:, 0])


def transfer_values(system: LTISystem, points: Array) -> Array:
    """G at complex points, stacked on axis 0. Raises at a point that is exactly a pole."""
    require_memory(16.0 * len(points) * system.D.size, f"The response at {len(points):,} points")
    pencil = system._pencil
    if len(points) == 0:
        return np.empty((0, *system.D.shape), complex)
    if pencil.is_large and system._terms:
        return np.asarray(
            sum(weight * transfer_values(term, points) for weight, term in system._terms)
        )
    if pencil.is_large or pencil.has_singular_mass:
        values = _by_factorization(system, points)
    else:
        values = TriangularModel(system)(points)
    for point in points[~np.isfinite(values).all(axis=(1, 2))]:
        raise SingularMatrixError(
            f"The response is infinite at {'z' if system._discrete else 's'} = {point:.6g}, which "
            f"is a pole of the system. Leave that frequency out."
        )
    return values


class TriangularModel:
    """A dense system in triangular coordinates, where one value costs O(n²) instead of O(n³)."""

    def __init__(self, system: LTISystem) -> None:
        form = system._pencil.schur
        self.T, self.D = form.triangular, system.D
        self.B, self.C = form.triangular_inputs(system.B), form.triangular_outputs(system.C)
        self.transposed = system.n_outputs < system.n_inputs
        if self.transposed:
            self.T = np.ascontiguousarray(self.T.T[::-1, ::-1])
            self.B, self.C = self.C.T[::-1], self.B.T[:, ::-1]

    def __call__(self, points: Array) -> Array:
        (n, m), p = self.B.shape, len(self.C)
        values = np.empty((len(points), p, m), complex)
        size = max(_BATCH_ENTRIES // max(n * m, 1), 1)
        with blas_threads_for(n), np.errstate(invalid="ignore", over="ignore"):
            for start in range(0, len(points), size):
                batch = points[start : start + size].astype(complex)
                X = solve_shifted(self.T, np.repeat(batch, m), np.tile(self.B, len(batch)))
                values[start : start + size] = (self.C @ X).reshape(p, -1, m).transpose(1, 0, 2)
        return np.asarray((values.transpose(0, 2, 1) if self.transposed else values) + self.D)


def _by_factorization(system: LTISystem, points: Array) -> Array:
    with progress("Frequency response", len(points)) as bar:
        values = spread(_value_at, system._pencil, points, threaded=True, on_done=bar.advance)
    return np.array(values, complex) + system.D


def _value_at(pencil: Pencil, point: complex) -> Array:
    assert pencil.ports is not None
    B, C = pencil.ports
    try:
        factors = pencil.factorize(point)
    except SingularMatrixError:
        return np.full((len(C), B.shape[1]), np.inf)
    if len(C) < B.shape[1]:
        return np.asarray(-factors.solve(C.T, transposed=True).T @ B)
    return np.asarray(-C @ factors.solve(B))
