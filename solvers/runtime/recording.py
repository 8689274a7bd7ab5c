"""Collecting the warnings of work that may be running on several threads at once."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock = threading.Lock()
_filters = ExitStack()
_listeners: dict[int, list[str]] = {}


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The messages of this thread's warnings.

    Python's filters belong to the process, so threads that overlap share one `catch_warnings`.
    """
    with _lock:
        if not _listeners:
            _filters.enter_context(warnings.catch_warnings(action="always"))
            warnings.showwarning = _record
        messages = _listeners[threading.get_ident()] = []
    try:
        yield messages
    finally:
        with _lock:
            del _listeners[threading.get_ident()]
            if not _listeners:
                _filters.close()


def _record(message: Warning | str, *_: Any, **__: Any) -> None:
    # A solver's own worker thread could be serving any of the listeners.
    own = _listeners.get(threading.get_ident())
    for messages in list(_listeners.values()) if own is None else [own]:
        messages.append(str(message))
