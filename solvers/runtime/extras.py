"""Optional libraries, imported only when a call needs them."""

from __future__ import annotations

import importlib
from typing import Any

from statespace.solvers.errors import StateSpaceError


class MissingExtraError(StateSpaceError, ImportError):
    """The call needs a library that is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which cannot be imported ({error}). Install the extra "
            f"{extra!r} of statespace-mor, or run: pip install {package}"
        ) from error
