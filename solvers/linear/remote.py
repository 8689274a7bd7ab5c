"""Factorising a pencil at several points, here or on the workers of a Dask cluster."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.linear.factorization import Factorization
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.matrices import Array
from statespace.solvers.runtime.cluster import Cluster
from statespace.solvers.runtime.executor import as_task, cluster
from statespace.solvers.runtime.threads import thread_map


def factorize_each(
    pencil: Pencil, points: list[complex], held: Iterable[Factorization] = ()
) -> list[Factorization | None]:
    """The factors of A − sE for each point, or None where it is an eigenvalue.

    On a cluster each goes to the worker with the fewest of those `held` so far, and stays there.
    """
    workers = cluster() if pencil.is_sparse else None
    if workers is None or not points:
        return thread_map(partial(_factorize, pencil), points)
    load = Counter(each.home for each in held if isinstance(each, _RemoteFactorization))
    addresses, placed = workers.workers(), []
    for point in points:
        home = min(addresses, key=load.__getitem__)
        load[home] += 1
        placed.append(_RemoteFactorization(workers, pencil, point, home))
    for factors in placed:
        factors.nbytes = factors.ask(_size)
    return [factors if factors.nbytes else None for factors in placed]


def _factorize(pencil: Pencil, point: complex) -> Factorization | None:
    try:
        return pencil.factorize(point)
    except SingularMatrixError:
        return None


class _Resident:
    """Factors on a worker. They cannot be pickled, so if Dask must move them they are redone."""

    def __init__(self, pencil: Pencil, point: complex) -> None:
        self._arguments = pencil, point
        self.factors = _factorize(pencil, point)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Resident, self._arguments

    def __sizeof__(self) -> int:
        return _size(self)  # tells the scheduler to bring the work to the factors


def _size(resident: _Resident) -> int:
    return resident.factors.nbytes if resident.factors else 0


def _solve(resident: _Resident, rhs: Array, transposed: bool) -> Array:
    assert resident.factors is not None
    return resident.factors.solve(rhs, transposed)


class _RemoteFactorization(Factorization):
    def __init__(self, workers: Cluster, pencil: Pencil, point: complex, home: str) -> None:
        self._workers, self._pencil, self._point, self.home = workers, pencil, point, home
        self._future = self._start()

    def _start(self) -> Any:
        shared = self._workers.share(self._pencil)
        return self._workers.submit(as_task(_Resident), shared, self._point, near=self.home)

    def ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(resident, *arguments)`, run where the factors are."""

        def attempt() -> Any:
            if self._future.status == "cancelled":
                self._future = self._start()
            task = self._workers.submit(as_task(function), self._future, *arguments, near=self.home)
            return self._workers.gather([task])[0]

        return self._workers.persevere(attempt)

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        solution: Array = self.ask(_solve, rhs, transposed)
        return solution if solution.flags.writeable else solution.copy(order="K")
