"""Matrix equations, and the shifted linear solves under them."""

from statespace.solvers.adi.adaptive import ProjectionShifts
from statespace.solvers.adi.lradi import LRADI
from statespace.solvers.adi.shifts import PenzlShifts, ShiftStrategy, WachspressShifts
from statespace.solvers.adi.smith import LRSmith, ModifiedLRSmith
from statespace.solvers.krylov.polynomial import ExtendedKrylov, Krylov
from statespace.solvers.krylov.rational import RationalKrylov
from statespace.solvers.linear.factorization import Factorization, Factorizer, SuperLU
from statespace.solvers.linear.pardiso import Pardiso
from statespace.solvers.lyapunov.equation import Gramian, LyapunovEquation
from statespace.solvers.lyapunov.hammarling import Hammarling
from statespace.solvers.lyapunov.solver import LyapunovSolver
from statespace.solvers.recursive.solver import RecursiveLowRank

__all__ = [
    "LRADI",
    "ExtendedKrylov",
    "Factorization",
    "Factorizer",
    "Gramian",
    "Hammarling",
    "Krylov",
    "LRSmith",
    "LyapunovEquation",
    "LyapunovSolver",
    "ModifiedLRSmith",
    "Pardiso",
    "PenzlShifts",
    "ProjectionShifts",
    "RationalKrylov",
    "RecursiveLowRank",
    "ShiftStrategy",
    "SuperLU",
    "WachspressShifts",
]
