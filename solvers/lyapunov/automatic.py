"""The solver that `solver=None` stands for."""

from __future__ import annotations

from statespace.solvers.adi.lradi import LRADI
from statespace.solvers.lyapunov.equation import LyapunovEquation
from statespace.solvers.lyapunov.hammarling import Hammarling
from statespace.solvers.lyapunov.solver import LyapunovSolver


def choose_solver(equation: LyapunovEquation) -> LyapunovSolver:
    """`LRADI` for a large sparse equation, and `Hammarling` for any other."""
    return LRADI() if equation.pencil.is_large else Hammarling()
