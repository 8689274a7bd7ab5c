"""`save`: write a system in the format that the file name asks for."""

from __future__ import annotations

from statespace.files.formats import matlab, npz
from statespace.files.paths import PathLike, replacing, writable_path
from statespace.files.records import to_record
from statespace.solvers.errors import InputError
from statespace.systems.base import System

WRITERS = {".npz": npz.write, ".mat": matlab.write}


def save(path: PathLike, system: System) -> None:
    """Write an LTI, LTV or periodic system to a .npz or .mat file, which `load` reads back exactly.

    A .mat file opens in MATLAB and Octave. An existing file is replaced only once the new one is
    complete.
    """
    if isinstance(path, System):
        raise InputError("The path comes first: save(path, system).")
    target = writable_path(path, WRITERS)
    record = to_record(system)
    with replacing(target) as file:
        WRITERS[target.suffix.lower()](file, record)
