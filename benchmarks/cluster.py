"""Where the memory goes on a Dask cluster: `python -m benchmarks.cluster`."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from benchmarks.harness import measure, memory_mib, publish, table
from statespace import configure, models
from statespace.reducers import BalancedTruncation

SIDE = 500


def truncation(workers: int) -> Callable[[], Any]:
    from distributed import Client, LocalCluster

    plate, stack, client = models.heat_plate(SIDE, 2), ExitStack(), None
    if workers:
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        cluster = stack.enter_context(LocalCluster(n_workers=workers, **settings))
        client = stack.enter_context(Client(cluster))

    def work() -> Any:
        with stack, configure(executor=client):
            started = time.perf_counter()
            values = BalancedTruncation(order=20).reduce(plate).hankel_singular_values[:20]
            seconds = time.perf_counter() - started
            return (
                values,
                seconds,
                sorted(client.run(memory_mib, "VmHWM").values()) if client else [],
            )

    return work


def main() -> None:
    runs = {workers: measure(truncation, workers, repeats=1) for workers in (0, 1, 2, 3)}
    rows = []
    for workers, run in runs.items():
        values, seconds, peaks = run.result
        if not np.allclose(values, runs[0].result[0], rtol=1e-8, atol=0):
            raise SystemExit(f"{workers} workers give other Hankel values than none.")
        each = ", ".join(f"{peak:.0f} MiB" for peak in peaks)
        rows.append([workers or "none", f"{seconds:.3g} s", f"{run.peak_mib:.0f} MiB", each])
    header = "Workers", "Time", "Peak of the client", "Peak of each worker"
    publish("docs/performance.md", "cluster", table(header, rows))


if __name__ == "__main__":
    main()
