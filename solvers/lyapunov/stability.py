"""The checks that let an iterative solver work on the continuous form of any equation."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from statespace.solvers.checks import instance_of
from statespace.solvers.errors import UnstableSystemError
from statespace.solvers.linear.spectrum import UnstablePole
from statespace.solvers.lyapunov.equation import LyapunovEquation, no_gramian

_UNNAMED = "The system is unstable, so it has no Gramians."


@contextmanager
def continuous_form(
    equation: LyapunovEquation, *, constrained: bool = False
) -> Iterator[LyapunovEquation]:
    """Yield `equation.continuous()`. Its E is invertible, unless the solver is `constrained`.

    An `UnstablePole` raised inside becomes the user's error, with the pole in their own time.
    """
    instance_of("equation", equation, LyapunovEquation)
    if not (constrained and respects_constraints(equation)):
        equation.pencil.require_invertible_mass()
    continuous = equation.continuous()
    if equation.discrete and continuous.pencil.has_singular_mass:
        raise no_gramian(-1 + 0j, discrete=True)
    with in_discrete_time() if equation.discrete else nullcontext():
        try:
            yield continuous
        except UnstablePole as found:
            if found.pole is None:
                raise UnstableSystemError(_UNNAMED) from None
            raise no_gramian(found.pole, discrete=False) from None


def respects_constraints(equation: LyapunovEquation) -> bool:
    """Whether the pencil is semi-explicit of index 1, and B drives none of its algebraic rows."""
    constraints = None if equation.discrete else equation.pencil.constraints
    return constraints is not None and not equation.B[constraints.rows].any()


@contextmanager
def in_discrete_time() -> Iterator[None]:
    """Name an unstable eigenvalue of a Cayley pencil as the discrete pole that it stands for."""
    try:
        yield
    except UnstableSystemError as error:
        if error.pole is None or error.pole == 2:
            raise UnstableSystemError(_UNNAMED) from None
        raise no_gramian((2 + error.pole) / (2 - error.pole), discrete=True) from None
