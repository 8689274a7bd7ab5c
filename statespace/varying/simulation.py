"""Time responses of time-varying and periodic systems."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from statespace.analysis.simulation import Response
from statespace.analysis.simulation.signals import (
    checked_signal,
    checked_state,
    require_samples,
    sample_numbers,
)
from statespace.solvers.errors import InputError, warn
from statespace.solvers.matrices import MatrixLike
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import blas_threads_for

if TYPE_CHECKING:
    from statespace.varying.base import VaryingSystem


def simulate(
    system: VaryingSystem, u: MatrixLike, t: MatrixLike | None, x0: MatrixLike | None
) -> Response:
    """The outputs, (time, outputs). A function or a constant runs over the horizon by default."""
    last, length = system._last_step, len(system.A)
    if t is None and last is not None and (callable(u) or np.isscalar(u)):
        t = system.dt * np.arange(length)
    time, inputs = checked_signal(u, t, system.n_inputs, system.dt)
    steps = sample_numbers(time, system.dt)
    if last is not None and (steps[0] < 0 or steps[-1] > last):
        raise InputError(
            f"The simulation would cover the steps {steps[0]} to {steps[-1]}, but the system has "
            f"only the steps 0 to {last}. Shorten u or t."
        )
    x = checked_state(x0, system.orders[steps[0] % length])
    require_samples(len(time), system.n_outputs)
    outputs = np.empty((len(time), system.n_outputs))
    with (
        progress("Simulating", len(time)) as bar,
        blas_threads_for(system.order),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        for k, now, y in zip((steps % length).tolist(), inputs, outputs, strict=True):
            y[:] = system.C[k] @ x + system.D[k] @ now
            x = system.A[k] @ x + system.B[k] @ now
            bar.advance()
    for k in np.flatnonzero(~np.isfinite(outputs).all(axis=1))[:1]:
        warn(f"The state has overflowed by step {steps[k]}, where the outputs become inf or NaN.")
    return Response(time, outputs)
