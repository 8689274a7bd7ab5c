"""Matrix equations, and the shifted linear solves under them."""

from statespace.solvers.adi.lradi import LRADI
from statespace.solvers.lyapunov.equation import Gramian, LyapunovEquation
from statespace.solvers.lyapunov.hammarling import Hammarling
from statespace.solvers.lyapunov.solver import LyapunovSolver

__all__ = ["LRADI", "Gramian", "Hammarling", "LyapunovEquation", "LyapunovSolver"]
