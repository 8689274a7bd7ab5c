"""The checks that let an iterative solver work on the continuous form of any equation."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from statespace.solvers.checks import instance_of
from statespace.solvers.errors import SingularMatrixError, UnstableSystemError
from statespace.solvers.linear.spectrum import UnstablePole
from statespace.solvers.lyapunov.equation import LyapunovEquation, no_gramian


@contextmanager
def continuous_form(equation: LyapunovEquation) -> Iterator[LyapunovEquation]:
    """Yield `equation.continuous()`, with an invertible E.

    An `UnstablePole` raised inside becomes the user's error, with the pole in their own time.
    """
    instance_of("equation", equation, LyapunovEquation)
    if equation.pencil.has_singular_mass:
        raise SingularMatrixError("E is singular, and a Lyapunov equation needs an invertible E.")
    continuous = equation.continuous()
    if continuous.pencil.has_singular_mass:
        raise no_gramian(-1 + 0j, discrete=True)
    try:
        yield continuous
    except UnstablePole as found:
        pole = found.pole
        if pole is None or (equation.discrete and pole == 2):
            raise UnstableSystemError("The system is unstable, so it has no Gramians.") from None
        if equation.discrete:
            pole = (2 + pole) / (2 - pole)
        raise no_gramian(pole, equation.discrete) from None
