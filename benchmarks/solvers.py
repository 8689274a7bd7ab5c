"""Each Lyapunov solver beside pyMOR's ADI: `python -m benchmarks.solvers [rail plate smith]`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.harness import (
    Measurement,
    benchmark_model,
    measure,
    measure_peer,
    publish,
    pymor_model,
    table,
)
from statespace import ConvergenceError, LTISystem, models
from statespace.reducers import BalancedTruncation
from statespace.solvers import (
    LRADI,
    ExtendedKrylov,
    Gramian,
    Krylov,
    LRSmith,
    LyapunovEquation,
    LyapunovSolver,
    ModifiedLRSmith,
    RationalKrylov,
)

PAGE = "docs/solvers.md"
TOL = 1e-10
MODELS: dict[str, Callable[[], LTISystem]] = {
    "rail": lambda: benchmark_model("rail5177"),
    "plate": lambda: models.heat_plate(200, 2, 50),
}
SOLVERS = [
    *(kind(tol=TOL) for kind in (LRADI, LRSmith, ModifiedLRSmith, ExtendedKrylov, RationalKrylov)),
    Krylov(tol=TOL, max_steps=100),  # it would take thousands of columns to converge
]


def _equation(system: LTISystem) -> LyapunovEquation:
    return LyapunovEquation(system.A, system.B, E=system.E)


def ours(model: str, solver: LyapunovSolver) -> Callable[[], Any]:
    system = MODELS[model]()
    equation = _equation(system)

    def work() -> list[Any]:
        try:
            return [gramian.factor for gramian in solver.solve_pair(equation, system.C)]
        except ConvergenceError as error:
            return [error.partial]

    return work


def pymor(model: str) -> Callable[[], Any]:
    """Its default: ADI with projection shifts, to 1e-10 in the 2-norm."""
    peer = pymor_model(MODELS[model]())
    return lambda: [peer.gramian(kind).to_numpy() for kind in ("c_lr", "o_lr")]


def comparison(model: str) -> str:
    """Both Gramians by each solver. Residuals are formed afresh, outside the timing."""
    system = MODELS[model]()
    equations = [_equation(system), _equation(system).dual(system.C)]
    peer = measure_peer(pymor, model)

    def row(name: str, run: Measurement) -> list[str]:
        if isinstance(partial := run.result[0], Gramian):
            name = f"{name}, stopped after {partial.iterations} iterations"
            ratio, factors, residual = "", [partial.factor], partial.residual
        else:
            ratio, factors = f"{peer.seconds / run.seconds:.1f}", run.result
            residual = max(each.residual(Z) for each, Z in zip(equations, factors, strict=True))
        columns = ", ".join(str(Z.shape[1]) for Z in factors)
        return [
            name,
            f"{run.seconds:.2f}",
            ratio,
            columns,
            f"{run.added_mib:.0f}",
            f"{residual:.0e}",
        ]

    rows = [row(f"`{type(each).__name__}`", measure(ours, model, each)) for each in SOLVERS]
    header = ["Solver", "Seconds", "Times faster", "Columns", "Memory, MiB", "Residual"]
    return table(header, [*rows, row("pyMOR's ADI", peer)])


def smith_reduction(solver: LyapunovSolver) -> Callable[[], Any]:
    plate = models.heat_plate(144)

    def work() -> tuple[list[int], LTISystem]:
        reduced = BalancedTruncation(order=9, solver=solver).reduce(plate).system
        pair = plate.controllability_gramian(solver), plate.observability_gramian(solver)
        return [gramian.factor.shape[1] for gramian in pair], reduced

    return work


def smith_memory() -> str:
    """Example 4 of Gugercin, Sorensen and Antoulas, with and without truncation."""
    plate, rows = models.heat_plate(144), []
    for solver in LRSmith(shifts=2, steps=40), ModifiedLRSmith(shifts=2, steps=40, truncation=1e-6):
        run = measure(smith_reduction, solver)
        columns, reduced = run.result
        error = (plate - reduced).hinf_norm() / plate.hinf_norm()
        figures = (
            f"{run.added_mib:.0f}",
            f"{run.peak_mib:.0f}",
            f"{run.seconds:.1f}",
            f"{error:.4g}",
        )
        rows.append([f"`{type(solver).__name__}`", ", ".join(map(str, columns)), *figures])
    header = ["Solver", "Columns", "Memory, MiB", "Process peak, MiB", "Seconds"]
    return table([*header, "Relative H∞ error"], rows)


def main(names: Sequence[str] = ()) -> None:
    known = [*MODELS, "smith"]
    for name in set(names) - set(known):
        raise SystemExit(f"There is no table {name!r}; choose from {', '.join(known)}.")
    for name in names or known:
        publish(PAGE, f"solvers-{name}", smith_memory() if name == "smith" else comparison(name))


if __name__ == "__main__":
    main(sys.argv[1:])
