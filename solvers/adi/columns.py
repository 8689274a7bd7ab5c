"""Where an iteration keeps the columns of its growing factor."""

from __future__ import annotations

import numpy as np

from statespace.solvers.matrices import Array


class Columns:
    """Keeps every column."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.blocks: list[Array] = []
        self.count = 0

    def append(self, block: Array) -> None:
        self.blocks.append(block)
        self.count += block.shape[1]

    def factor(self) -> Array:
        """All columns in one array. Blocks are let go as they are copied, to halve the peak."""
        Z = np.empty((self.order, self.count), order="F")
        stop = self.count
        while self.blocks:
            start = stop - self.blocks[-1].shape[1]
            Z[:, start:stop] = self.blocks.pop()
            stop = start
        self.blocks.append(Z)
        return Z


class DiscardedColumns(Columns):
    """Keeps none, for a run that is only after the residual or the shifts."""

    def append(self, block: Array) -> None:
        return
