"""One sweep of the finite-horizon H2 iteration, as a Stein recurrence on a cross Gramian.

With X[k] and Y[k] the cross Gramians of the full and the reduced model, in coordinates where the
reduced Gramians are P̂[k] = I and Q̂[k+1] = I, the squared error is a constant plus

    ‖[Â[k], B̂[k]] − Y[k+1]ᵀ [A[k] X[k], B[k]]‖² + ‖Ĉ[k] − C[k] X[k]‖²,

exactly, since no path from an input to an output passes step k twice. The two differences are half
the gradients of Theorem 2.1 in Melchior, Van Dooren and Gallivan, "Model reduction of linear
time-varying systems over finite horizons". Moving step k a fraction ω of the way to its optimum
lowers the squared error by ω(2 − ω) times those terms. Nothing is inverted, and nothing cancels.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from statespace.solvers.matrices import Array, Matrix, dense, norm
from statespace.solvers.periodic.stein import stack
from statespace.solvers.recursive.truncation import full_svd
from statespace.solvers.runtime.memory import require_memory

Matrices: TypeAlias = "tuple[Sequence[Matrix], Sequence[Array], Sequence[Array]]"
_Step: TypeAlias = "tuple[Matrix, Array, Array]"


class Sweeps:
    """A reduced model of at most `order` states under improvement, and its cross Gramians X and Y.

    A pass leaves the model with P̂ = I if it went forward, and with Q̂ = I if it went backward, as
    the opposite pass needs it. So `improve` and `gradient_norm` are called in turn.
    """

    def __init__(self, full: Matrices, start: Matrices, orders: Sequence[int], order: int) -> None:
        advice = "Lower the order, or shorten the horizon."
        require_memory(16.0 * order * sum(orders), "Holding cross Gramians at every step", advice)
        self._full, self._order = full, order
        self.X, self.Y = ([np.zeros((n, 0)) for n in orders] for _ in range(2))
        self._reduced: list[_Step] = [(dense(A), B, C) for A, B, C in zip(*start, strict=True)]
        self._pass(backward=False, relaxation=None)

    @property
    def reduced(self) -> tuple[list[Matrix], list[Array], list[Array]]:
        """The matrices Â, B̂ and Ĉ of the present model."""
        A, B, C = zip(*self._reduced, strict=True)
        return list(A), list(B), list(C)

    @property
    def size(self) -> float:
        """The H2 norm of the model that `improve` has left, without D."""
        return math.hypot(*(norm(C) for _, _, C in self._reduced))

    def improve(self, relaxation: float = 1.0) -> float:
        """Update every step, first to last. Returns the root of the fall in the squared error.

        After a relaxation of 1, the model is the projection of the full one on X along Y.
        """
        return math.sqrt(relaxation * (2 - relaxation)) * self._pass(False, relaxation)

    def gradient_norm(self, keep: bool = True) -> float:
        """The norm of the gradient of the squared error, with each step in its own coordinates.

        It brings Y up to date for the next `improve`, unless `keep` is False.
        """
        return 2 * self._pass(True, 0.0, keep)

    def _pass(self, backward: bool, relaxation: float | None, keep: bool = True) -> float:
        """The root of Σ ‖distance of step k from its optimum‖²; not sought if no `relaxation`."""
        own, other = (self.Y, self.X) if backward else (self.X, self.Y)
        T = len(self._reduced)
        steps = range(T - 1, -1, -1) if backward else range(T)
        full = _oriented((tuple(M[k] for M in self._full) for k in steps), backward)
        reduced = list(_oriented((self._reduced[k] for k in steps), backward))
        cross = own[T if backward else 0]
        # The model's own state is `factor` times the one for which P̂ = I.
        factor, distance, updated = np.zeros((reduced[0][0].shape[1], 0)), 0.0, []
        for k, (A, B, C), (Ar, Br, Cr) in zip(steps, full, reduced, strict=True):
            arrival, width = k if backward else k + 1, cross.shape[1]
            stacked, block, output = stack(A, cross, B), stack(Ar, factor, Br), Cr @ factor
            if relaxation is not None:
                to_block, to_output = other[arrival].T @ stacked - block, C @ cross - output
                distance = math.hypot(distance, norm(to_block), norm(to_output))
                block, output = block + relaxation * to_block, output + relaxation * to_output
            # Spare columns cost nothing, and let a start with too few states grow.
            kept = full_svd(block)[2][:, : self._order]
            factor, cross = block @ kept, stacked @ kept
            updated.append((kept[:width].T, kept[width:].T, output))
            if keep:
                own[arrival] = cross
        if keep:
            self._reduced = list(_oriented(updated[:: -1 if backward else 1], backward))
        return distance


def _oriented(steps: Iterable[Sequence[Matrix]], dual: bool) -> Iterator[_Step]:
    return ((A.T, dense(C).T, dense(B).T) if dual else (A, dense(B), dense(C)) for A, B, C in steps)
