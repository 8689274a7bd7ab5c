"""The toolkit's own versioned layout of a system, the same in .npz and .mat (see docs/files.md)."""

from __future__ import annotations

from typing import Any

import numpy as np

from statespace.files.assembly import assemble
from statespace.files.roles import find_cast
from statespace.files.variables import Variables
from statespace.solvers.errors import InputError
from statespace.systems.lti import LTISystem

VERSION = 1
MARKER = "statespace_format"


def to_record(system: Any) -> Variables:
    """The variables that stand for a system."""
    if not isinstance(system, LTISystem):
        raise InputError(f"system must be an LTISystem, not {type(system).__name__}.")
    record = {MARKER: float(VERSION), "kind": "LTISystem", "Ts": system.dt or 0.0}
    E = np.zeros((0, 0)) if system.E is None else system.E
    return record | {"E": E, "D": system.D, "C": system.C, "B": system.B, "A": system.A}


def from_record(record: Variables, choices: dict[str, Any], label: str) -> Any:
    """The system that `to_record` stands for."""
    return assemble(find_cast(record, None, choices), label)
