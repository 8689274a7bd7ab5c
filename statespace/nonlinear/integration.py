"""The states of a nonlinear system along a sampled input."""

from __future__ import annotations

import warnings
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import BDF, LSODA

from statespace.solvers.errors import ConvergenceError
from statespace.solvers.matrices import Array
from statespace.solvers.runtime.memory import require_memory
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import blas_threads_for

if TYPE_CHECKING:
    from statespace.nonlinear.system import NonlinearSystem

RTOL = 1e-8

# So many steps between two samples mean that the integrator is chattering at a discontinuity.
_MOST_STEPS = 200_000


class _Failure(Exception):
    """Why the integration cannot go on."""


def trajectory(
    system: NonlinearSystem,
    time: Array,
    inputs: Array,
    start: Array,
    rtol: float = RTOL,
    atol: float | None = None,
) -> Array:
    """The states as a (time, order) array, from arguments that are already checked.

    Without `atol`, a run whose states stay far below the size assumed is repeated at their size.
    """
    require_memory(
        8.0 * len(time) * len(start),
        f"Holding the states at {len(time):,} times",
        "Give fewer times.",
    )
    size = abs(start).max(initial=0) or 1.0
    while True:
        states = _run(system, time, inputs, start, rtol, atol or 1e-3 * rtol * size)
        peak = abs(states).max(initial=0)
        if atol is not None or system.dt is not None or not 0 < peak < 1e-2 * size:
            return states
        size = peak


def _run(
    system: NonlinearSystem, time: Array, inputs: Array, start: Array, rtol: float, atol: float
) -> Array:
    states = [start]
    if len(start) == 0:
        return np.empty((len(time), 0))
    with (
        progress("Simulating", len(time)) as bar,
        blas_threads_for(len(start)),
        np.errstate(over="ignore", invalid="ignore"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "lsoda", UserWarning)  # its status says the same
        try:
            if system.dt is not None:
                for u in inputs[:-1]:
                    states.append(_finite(system._rate(states[-1], u)))
                    bar.advance()
                return np.array(states)
            for first, last in pairwise(_stretches(time, inputs)):
                samples = slice(first, last + 1)
                solver = _solver(system, time[samples], inputs[samples], states[-1], rtol, atol)
                while len(states) <= last:
                    _step_past(solver, time[len(states)])
                    reached = time[len(states) : np.searchsorted(time, solver.t, "right")]
                    states += list(solver.dense_output()(reached).T)
                    bar.reach(len(states))
        except _Failure as failure:
            raise ConvergenceError(
                f"The simulation failed after t = {time[len(states) - 1]:.6g}: {failure}. The "
                f"solution may blow up there, leave the domain of f, or slide along a "
                f"discontinuity. This error's .partial has the states up to that time.",
                np.array(states),
            ) from None
    return np.array(states)


def _stretches(time: Array, inputs: Array) -> Array:
    """The edges of stretches in which the input is constant, or sampled at about one rate."""
    if len(time) == 1 or not np.ptp(inputs, axis=0).any():
        return np.unique([0, len(time) - 1])
    steps = np.diff(time)
    scales = np.round(np.log2(steps / steps[0]) / 2)
    return np.asarray(np.r_[0, np.flatnonzero(np.diff(scales)) + 1, len(steps)])


def _solver(
    system: NonlinearSystem, time: Array, inputs: Array, x: Array, rtol: float, atol: float
) -> Any:
    """LSODA, which detects stiffness by itself; or BDF, which can use a sparse Jacobian."""
    slopes = np.diff(inputs, axis=0) / np.diff(time)[:, None]

    def input_at(now: float) -> Array:
        k = min(max(int(time.searchsorted(now, "right")) - 1, 0), len(slopes) - 1)
        return np.asarray(inputs[k] + (now - time[k]) * slopes[k])

    def rate(now: float, x: Array) -> Array:
        return system._rate(x, input_at(now))

    # A longer step could pass over a pulse without ever seeing it.
    options: dict[str, Any] = {"max_step": np.diff(time).min() if slopes.any() else np.inf}
    _finite(rate(time[0], x))
    method = LSODA
    if system.jacobian is not None:
        options["jac"] = lambda now, x: system._slope(x, input_at(now))
        method = BDF if sp.issparse(system._slope(x, inputs[0])) else LSODA
    if method is LSODA:
        require_memory(8.0 * len(x) ** 2, "A dense Jacobian", "Give a sparse jacobian=.")
    return method(rate, time[0], x.copy(), time[-1], rtol=max(rtol, 1e-13), atol=atol, **options)


def _step_past(solver: Any, time: float) -> None:
    for _ in range(_MOST_STEPS):
        before = solver.t
        solver.step()
        if solver.status == "failed" or solver.t == before:
            raise _Failure("the integrator found no step that meets its tolerance")
        _finite(solver.y)
        if solver.t >= time:
            return
    raise _Failure(f"the next sample is over {_MOST_STEPS:,} steps away")


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise _Failure("the state or its rate is not finite")
    return values
