"""IRKA beside pyMOR's on the steel profile: `python -m benchmarks.irka`."""

from __future__ import annotations

from collections.abc import Callable

from benchmarks.harness import benchmark_model, measure, measure_peer, publish, pymor_model, table
from statespace import LTISystem
from statespace.reducers import IRKA

MODEL, ORDER = "rail5177", 20


def ours() -> Callable[[], LTISystem]:
    system = benchmark_model(MODEL)
    return lambda: IRKA(order=ORDER).reduce(system).system


def pymor() -> Callable[[], LTISystem]:
    from pymor.reductors.h2 import IRKAReductor

    model = pymor_model(benchmark_model(MODEL))

    def work() -> LTISystem:
        A, B, C, D, E = IRKAReductor(model).reduce(ORDER).to_matrices()
        return LTISystem(A, B, C, D, E=E)

    return work


def main() -> None:
    system = benchmark_model(MODEL)
    runs = {"statespace": measure(ours), "pyMOR": measure_peer(pymor)}
    errors = {name: (system - run.result).h2_norm() for name, run in runs.items()}
    rows = [
        (
            name,
            f"{run.seconds:.2f} s",
            f"{runs['pyMOR'].seconds / run.seconds:.1f}",
            f"{errors[name] / system.h2_norm():.3e}",
            f"{errors[name] / errors['pyMOR']:.2f}",
        )
        for name, run in runs.items()
    ]
    header = ["", "Time", "Speed over pyMOR's", "Relative H2 error", "Error over pyMOR's"]
    publish("docs/interpolation.md", "irka", table(header, rows))


if __name__ == "__main__":
    main()
