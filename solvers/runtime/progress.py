"""A progress bar that only appears when someone is there to watch it."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from statespace.solvers.runtime.options import options

DELAY_SECONDS = 2.0


class Progress:
    """The handle through which an algorithm reports. Safe to use from several threads."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def advance(self, amount: float = 1) -> None:
        """Count `amount` more of the total as done."""
        if self._bar is not None:
            self._bar.update(amount)

    def reach(self, done: float) -> None:
        """Count `done` of the total as done. The bar never moves back, nor past its end."""
        if self._bar is not None:
            self._bar.update(max(min(done, self._bar.total) - self._bar.n, 0))


@contextmanager
def progress(description: str, total: float = 1.0) -> Iterator[Progress]:
    """Report on a piece of work; the bar shows once the work has lasted two seconds."""
    if not (options().progress and _is_watched()):
        yield Progress()
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(
        desc=description,
        total=total,
        delay=DELAY_SECONDS,
        leave=False,
        miniters=0,
        bar_format=layout,
    ) as bar:
        yield Progress(bar)


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
