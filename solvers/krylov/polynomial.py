"""Projection on the powers of E⁻¹A, and on those of its inverse as well."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from statespace.solvers.krylov.projection import ProjectionSolver
from statespace.solvers.krylov.search import Search
from statespace.solvers.linear.spectrum import Survey
from statespace.solvers.runtime.threads import thread_map


@attrs.frozen(kw_only=True)
class Krylov(ProjectionSolver):
    """Galerkin projection on the span of B, AB, A²B, …, with E⁻¹A and E⁻¹B if there is an E.

    An iteration adds as many directions as B has columns. It takes only products with A, but the
    number of iterations grows with the root of its condition number. Saad, "Numerical solution of
    large Lyapunov equations".
    """

    def _grow(
        self, searches: list[Search], spectrum: Callable[[], Survey], report: Callable[[], None]
    ) -> None:
        def grow(search: Search) -> None:
            block = search.form.start()
            while search.outcome is None:
                block = search.form.forward(search.space.extend(block))
                search.count_iteration()
                report()

        thread_map(grow, searches)


@attrs.frozen(kw_only=True)
class ExtendedKrylov(ProjectionSolver):
    """Galerkin projection on the span of B, A⁻¹B, AB, A⁻²B, …, from one factorisation of A.

    An iteration adds twice as many directions as B has columns. The inverse powers bring in the
    slow modes, which dominate a Gramian. Simoncini, "A new iterative method for solving
    large-scale Lyapunov matrix equations".
    """

    def _grow(
        self, searches: list[Search], spectrum: Callable[[], Survey], report: Callable[[], None]
    ) -> None:
        factors = spectrum().inverse

        def grow(search: Search) -> None:
            form, space = search.form, search.space
            fast = slow = space.extend(form.start())
            while True:
                slow = space.extend(form.inverse(factors, slow))
                search.count_iteration()
                report()
                if search.outcome is not None:
                    return
                fast = space.extend(form.forward(fast))

        thread_map(grow, searches)
