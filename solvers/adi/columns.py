"""Where an iteration keeps the columns of its growing factor."""

from __future__ import annotations

import numpy as np

from statespace.solvers.matrices import Array
from statespace.solvers.runtime.memory import machine_memory


class Columns:
    """Keeps every column, in the array that will be the factor."""

    # Blocks to make room for at the start. The system only provides the pages that get written.
    reserve = 64

    def __init__(self, order: int) -> None:
        self.order, self.count = order, 0
        self._entries = np.empty(0)  # column after column

    def append(self, block: Array) -> None:
        start, self.count = self.count, self.count + block.shape[1]
        if not self._entries.size:
            self._entries = np.empty(min(self.reserve * block.size, int(machine_memory() / 32)))
        if (size := self.order * self.count) > self._entries.size:
            try:
                self._entries.resize(size)  # the system can extend a large array without a copy
            except ValueError:  # someone still holds a view of it
                self._entries = np.pad(self._entries, (0, size - self._entries.size))
        self.current()[:, start:] = block

    def current(self) -> Array:
        """A view of the columns as they stand."""
        return self._entries[: self.order * self.count].reshape(self.count, self.order).T

    def factor(self) -> Array:
        """The finished factor."""
        return self.current()


class DiscardedColumns(Columns):
    """Keeps none, for a run that is only after the residual or the shifts."""

    def append(self, block: Array) -> None:
        return
