"""Matrix equations, and the shifted linear solves under them."""

from statespace.solvers.adi.adaptive import ProjectionShifts
from statespace.solvers.adi.lradi import LRADI
from statespace.solvers.adi.shifts import PenzlShifts, ShiftStrategy, WachspressShifts
from statespace.solvers.adi.smith import LRSmith, ModifiedLRSmith
from statespace.solvers.krylov.polynomial import ExtendedKrylov, Krylov
from statespace.solvers.krylov.rational import RationalKrylov
from statespace.solvers.lyapunov.equation import Gramian, LyapunovEquation
from statespace.solvers.lyapunov.hammarling import Hammarling
from statespace.solvers.lyapunov.solver import LyapunovSolver

__all__ = [
    "LRADI",
    "ExtendedKrylov",
    "Gramian",
    "Hammarling",
    "Krylov",
    "LRSmith",
    "LyapunovEquation",
    "LyapunovSolver",
    "ModifiedLRSmith",
    "PenzlShifts",
    "ProjectionShifts",
    "RationalKrylov",
    "ShiftStrategy",
    "WachspressShifts",
]
