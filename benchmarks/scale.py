"""Time and memory from 10⁴ to 10⁶ states: `python -m benchmarks.scale`."""

from __future__ import annotations

import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from benchmarks.harness import measure, memory_mib, publish, table
from statespace import configure, models
from statespace.reducers import BalancedTruncation
from statespace.solvers import SuperLU

SIDES = 100, 316, 1000
BUDGET_SIDE, BUDGETS_MIB = 316, (None, 400, 100)
# σ₁, σ₁₀ and σ₂₀ of heat_plate(1000, 2), from an independent ADI code, and the digits given.
REFERENCE = np.array([2.201239e-2, 8.50312e-5, 1.8795e-7])


def factorization(side: int, tuned: bool) -> Callable[[], None]:
    A = models.heat_plate(side, 2).A
    work = partial(SuperLU().factorize, A, True) if tuned else partial(splu, A)
    return lambda: work() and None


def reduction(side: int, budget_mib: float | None, follow_up: bool) -> Callable[[], dict[str, Any]]:
    plate = models.heat_plate(side, 2)

    def work() -> dict[str, Any]:
        started = time.perf_counter()
        with configure(memory=budget_mib and budget_mib * 2**20):
            result = BalancedTruncation(order=20).reduce(plate)
        facts = {
            "seconds": time.perf_counter() - started,
            "peak": memory_mib("VmHWM") / 1024,
            "values": result.hankel_singular_values[[0, 9, 19]],
        }
        if follow_up:
            from statespace.plotting import sigma_plot

            started = time.perf_counter()
            facts["error"] = result.error().hinf_norm()
            facts["norm"] = time.perf_counter() - started
            sigma_plot(plate, result, errors=True).savefig(io.BytesIO())
            facts["plot"] = time.perf_counter() - started - facts["norm"]
        return facts

    return work


def size_row(side: int) -> list[str]:
    default, tuned = (measure(factorization, side, each).seconds for each in (False, True))
    run = measure(reduction, side, None, True, repeats=1)
    facts, seconds = run.result, run.result["seconds"]
    if side == 1000 and not np.allclose(facts["values"], REFERENCE, rtol=5e-5, atol=0):
        raise SystemExit(f"The Hankel values {facts['values']} are not {REFERENCE}.")
    return [
        f"{side**2:,}",
        f"{seconds:.3g} s",
        f"{facts['peak']:.2f} GiB",
        f"{seconds / default:.1f}, {seconds / tuned:.1f}",
        ", ".join(f"{value:.6e}" for value in facts["values"]),
        f"{facts['error']:.3e} in {facts['norm']:.2g} s",
        f"{facts['plot']:.2g} s",
        f"{run.peak_mib / 1024:.2f} GiB",
    ]


def budget_row(budget_mib: float | None) -> list[str]:
    run = measure(reduction, BUDGET_SIDE, budget_mib, False, repeats=1)
    budget = f"{budget_mib} MiB" if budget_mib else "default"
    return [
        budget,
        f"{run.seconds:.3g} s",
        f"{run.added_mib:.0f} MiB",
        f"{run.result['values'][2]:.6e}",
    ]


def main() -> None:
    header = "Budget", "Time", "Memory added at the peak", "σ₂₀"
    publish("docs/performance.md", "budget", table(header, map(budget_row, BUDGETS_MIB)))
    header = (
        "States",
        "Reduction",
        "Its peak",
        "In factorisations: SciPy's default, ours",
        "σ₁, σ₁₀, σ₂₀",
        "Then the H∞ error",
        "Then a sigma plot",
        "Peak of all",
    )
    publish("docs/performance.md", "scale", table(header, map(size_row, SIDES)))


if __name__ == "__main__":
    main()
