"""From continuous-time A(t), B(t), C(t), D(t) to one set of matrices for each step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from statespace.analysis.simulation.signals import require_one_argument
from statespace.solvers.checks import one_of
from statespace.solvers.errors import ConvergenceError, InputError, TooLargeError
from statespace.solvers.matrices import (
    DENSE_LIMIT,
    Array,
    Matrix,
    dense,
    identity_like,
    require_shape,
    shape_of,
)
from statespace.solvers.runtime.memory import require_memory
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import blas_threads_for
from statespace.varying.construction import checked_matrix

_TOLERANCE = 1e-11
# An explicit integrator needs about ‖A‖ dt steps for one sample; beyond this it is hopeless.
_STIFFNESS_LIMIT = 1e4
# The narrowest pulse in A or B that is sure to be seen, as a share of dt.
_NARROWEST = 0.01
# The points that DOP853 weighs are at most 4/15 of its step apart.
_LONGEST_STEP = 3.6 * _NARROWEST


@attrs.frozen(eq=False)
class _Coefficient:
    """One of A(t), B(t), C(t) and D(t), checked whenever it is evaluated."""

    name: str
    given: Any
    first: Matrix
    scalar: bool

    @property
    def varies(self) -> bool:
        return callable(self.given)

    def __call__(self, t: float) -> Matrix:
        if not self.varies:
            return self.first
        label = f"{self.name}({t:g})"
        matrix = checked_matrix(self.name, label, self.given(t), self.scalar)
        require_shape(label, matrix, self.first.shape, "it has that size at the start")
        return matrix


def sampled(given: Sequence[Any], dt: float, length: int, t0: float, method: str) -> list[Any]:
    """A, B, C and D for `from_function`: each a matrix, a list of them, or a function of k."""
    one_of("method", method, ("zoh", "midpoint", "euler"))
    A = _coefficient("A", given[0], t0, scalar=False)
    n = A.first.shape[0]
    if A.first.shape != (n, n):
        raise InputError(f"A is {shape_of(A.first)}, but must be square.")
    B, C = _coefficient("B", given[1], t0, n == 1), _coefficient("C", given[2], t0, n == 1)
    require_shape("B", B.first, (n, B.first.shape[1]), f"A is {n}×{n}")
    D = _coefficient("D", 0 if given[3] is None else given[3], t0, len(C.first) == 1)
    times = t0 + dt * np.arange(length)
    if method == "euler":
        return [
            _on_demand(A, times, partial(_euler_step, dt)),
            _on_demand(B, times, partial(np.multiply, dt)),
            *(_on_demand(M, times, np.asarray) for M in (C, D)),
        ]
    if sp.issparse(A.first) and n > DENSE_LIMIT:
        raise TooLargeError(
            f'method="{method}" would make the sparse A of {n:,} states dense. Use method="euler", '
            f"which keeps it sparse."
        )
    outputs = [[M(t) for t in times] if M.varies else M.first for M in (C, D)]
    return [*_held(A, B, times, dt, method), *outputs]


def _coefficient(name: str, given: Any, t0: float, scalar: bool) -> _Coefficient:
    if callable(given):
        require_one_argument(name, given, "the time")
    label, first = (f"{name}({t0:g})", given(t0)) if callable(given) else (name, given)
    return _Coefficient(name, given, checked_matrix(name, label, first, scalar), scalar)


def _on_demand(coefficient: _Coefficient, times: Array, convert: Any) -> Any:
    at = partial(_converted, coefficient, times, convert)
    return at if coefficient.varies else at(0)


def _converted(coefficient: _Coefficient, times: Array, convert: Any, k: int) -> Matrix:
    return convert(coefficient(float(times[k])))


def _euler_step(dt: float, A: Matrix) -> Matrix:
    return identity_like(A) + dt * A


def _held(
    A: _Coefficient, B: _Coefficient, times: Array, dt: float, method: str
) -> tuple[list[Array], list[Array]]:
    """The transition over each step, and the response to an input that is held during it."""
    n = A.first.shape[0]
    if not (A.varies or B.varies):
        step = _frozen_step(A, B, 0.0, dt)
        return [step[:, :n]] * len(times), [step[:, n:]] * len(times)
    advice = 'Use method="euler", which makes them on demand.'
    require_memory(16.0 * len(times) * n * n, f"A list of {len(times):,} samples of A", advice)
    advance = _frozen_step if method == "midpoint" else _integrated_step
    steps = []
    with blas_threads_for(n), progress("Sampling", len(times)) as bar:
        for t in times:
            steps.append(advance(A, B, float(t), dt))
            bar.advance()
    return [step[:, :n] for step in steps], [step[:, n:] for step in steps]


def _frozen_step(A: _Coefficient, B: _Coefficient, t: float, dt: float) -> Array:
    """[A_d B_d] for the matrices at the middle of the step."""
    top = np.hstack([dense(A(t + dt / 2)), B(t + dt / 2)])
    return np.asarray(la.expm(dt * np.pad(top, ((0, B.first.shape[1]), (0, 0))))[: len(top)])


def _integrated_step(A: _Coefficient, B: _Coefficient, t: float, dt: float) -> Array:
    """[A_d B_d] from X′ = A(t) X + [0 B(t)], X = [I 0] at the start."""
    from scipy.integrate import solve_ivp  # slow to import, and rarely needed

    n, m = B.first.shape
    if n == 0:
        return np.zeros((0, m))
    balanced, _, _, scales, _ = la.lapack.dgebal(dense(A(t + dt / 2)), scale=1, permute=0)
    if np.linalg.norm(balanced, 1) * dt > _STIFFNESS_LIMIT:
        raise InputError(
            f"A({t + dt / 2:g}) is too stiff to integrate over dt = {dt:g}. Use "
            f'method="midpoint", which is exact for any stiffness while A and B stand still.'
        )

    def slope(s: float, flat: Array) -> Array:
        # Staying just inside the step keeps a switch at its ends from leaking in.
        now = t + dt * min(max(s, 1e-12), 1 - 1e-12)
        change = A(now) @ flat.reshape(n, n + m)
        change[:, n:] += B(now)
        return np.asarray(dt * change.ravel())

    # The size to expect of each entry, so that the units of states and inputs have no say.
    probes = t + dt * np.arange(_NARROWEST / 2, 1, 0.9 * _NARROWEST) if B.varies else [t]
    inputs = np.max([abs(B(now) / scales[:, None]).max(axis=0) for now in probes], axis=0)
    sizes = np.outer(scales, np.r_[1 / scales, dt * np.where(inputs > 0, inputs, 1)])
    atol = 1e-3 * _TOLERANCE * sizes.ravel()
    start = np.eye(n, n + m).ravel()
    found = solve_ivp(
        slope, (0, 1), start, "DOP853", [1], max_step=_LONGEST_STEP, rtol=_TOLERANCE, atol=atol
    )
    if not found.success:
        raise ConvergenceError(
            f'The step from t = {t:g} could not be integrated. Try method="midpoint".'
        )
    return np.asarray(found.y.reshape(n, n + m))
