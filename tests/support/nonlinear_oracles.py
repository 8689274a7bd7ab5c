"""Nonlinear systems whose behaviour is known."""

import numpy as np

from statespace.nonlinear import NonlinearSystem


def scalar(f, dt=None):
    return NonlinearSystem(f, lambda x, u: x, order=1, n_inputs=1, n_outputs=1, dt=dt)


def as_nonlinear(system, with_jacobian=False):
    """A linear system without E, behind functions that hide its linearity."""
    return NonlinearSystem(
        lambda x, u: system.A @ x + system.B @ u,
        lambda x, u: system.C @ x + system.D @ u,
        order=system.order,
        n_inputs=system.n_inputs,
        n_outputs=system.n_outputs,
        dt=system.dt,
        jacobian=(lambda x, u: system.A) if with_jacobian else None,
    )


def reacting_rod(n):
    """Diffusion with a cubic sink, driven at one end and read at the middle."""
    A = 20 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    B = 20 * np.eye(n, 1)
    return NonlinearSystem(
        lambda x, u: A @ x - x**3 + B @ u, lambda x, u: x[n // 2], order=n, n_inputs=1, n_outputs=1
    )
