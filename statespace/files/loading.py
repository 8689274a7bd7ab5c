"""`load`: tell the format of a file from its content, read its variables, and build the system."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from statespace.files import records, sets
from statespace.files.assembly import assemble
from statespace.files.formats import hdf5, matlab, npz
from statespace.files.formats.table import DECIMAL_MARKS
from statespace.files.paths import PathLike, as_path
from statespace.files.roles import ROLES, find_cast
from statespace.files.variables import Variables, damaged, decoding, explained, require_room
from statespace.solvers.checks import instance_of, one_of, real_number
from statespace.solvers.errors import InputError

_ZIP, _HDF5 = b"PK\x03\x04", b"\x89HDF"
_OCTAVE = (b"# Created by Octave", b"Octave-1-", b"# name:")


def load(
    path: PathLike,
    *,
    struct: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    **roles: Any,
) -> Any:
    """Read a system: an `LTISystem`, unless `save` wrote one of another class.

    `path` is a MATLAB file (versions 4 to 7.3) or a .npz file. For a model with one Matrix Market,
    text or .npy file for each matrix, it is their folder, their common stem or any one of them.

    Variables are found by name in either letter case: A, B, C, D, E, and Ts or dt; or M, damping,
    K, B, C and Cv for a second-order model. A keyword of that name (`dt` for the sample time)
    gives another variable's name, the value itself, or None to leave it out.

    - `struct`: the struct, or the stem of the files, that holds the model if there are several.
    - `decimal`: "." or ",", for text that could be read both ways.
    - `header`: whether a first row of numbers in a text file only labels the columns.
    """
    source = as_path(path)
    _check_options(struct, decimal, header, roles)
    with explained(f"Cannot load {source}: "):
        variables = _read_file(source) if source.is_file() else None
        if variables is None:
            folder, model = _locate_set(source)
            wanted = [name for name in roles.values() if isinstance(name, str)]
            variables = sets.MatrixFiles(folder, wanted, decimal, header).variables()
            struct = struct or model or None
        elif records.MARKER in variables and struct is None:
            return records.from_record(variables, roles, source.name)
        return assemble(find_cast(variables, struct, roles), source.name)


def _check_options(struct: object, decimal: object, header: object, roles: dict[str, Any]) -> None:
    for name in roles.keys() - ROLES.keys():
        raise InputError(
            f"load has no keyword {name!r}; it takes {', '.join(ROLES)}, struct, decimal, header."
        )
    if struct is not None:
        instance_of("struct", struct, str)
    if decimal is not None:
        one_of("decimal", decimal, DECIMAL_MARKS)
    if header is not None:
        instance_of("header", header, bool)
    if not isinstance(roles.get("dt"), str | None):
        real_number("dt", roles["dt"])


def _read_file(path: Path) -> Variables | None:
    """The variables of a file that holds a whole model; None if it may be one matrix of a set."""
    with path.open("rb") as file:
        head = file.read(matlab.HEADER_BYTES)
    version = matlab.version(head)
    with decoding():
        if head.startswith(_ZIP):
            return npz.read(path)
        if version == 7.3:
            return hdf5.read(path)
        if version:
            require_room(path.stat().st_size, "The file")
            return matlab.read(path.read_bytes())
    if sets.member(path.name):
        return None
    if head.startswith(_OCTAVE) or (head.startswith(_HDF5) and path.suffix.lower() == ".mat"):
        raise InputError(
            "It is in one of Octave's own formats. Save it there with: save -v7 model.mat A B C"
        )
    if head.startswith(b"version https://git-lfs"):
        raise InputError("It is only a Git LFS pointer. Fetch the file with: git lfs pull")
    if not head or head.startswith(b"MATLAB") or path.suffix.lower() == ".npz":
        raise damaged("its header is not whole" if head else "it is empty")
    raise InputError(
        "It is not a MATLAB or .npz file, nor named like one matrix of a model (A.csv, name.A). "
        "For matrices with other names, pass their folder and keywords such as A='file name'."
    )


def _locate_set(path: Path) -> tuple[Path, str]:
    """The folder of a set of files, and the stem of their names if the path gives one."""
    if path.is_dir():
        return path, ""
    if path.is_file() and (place := sets.member(path.name)):
        return path.parent, place[0]
    if path.exists():
        raise InputError("It is neither a regular file nor a folder.")
    neighbours = sorted(file.name for file in path.parent.iterdir()) if path.parent.is_dir() else []
    if any((sets.member(name) or ("",))[0] == path.name for name in neighbours):
        return path.parent, path.name
    similar = [name for name in neighbours if name in (f"{path.name}.mat", f"{path.name}.npz")]
    raise InputError("There is no such file." + "".join(f" Is it {name}?" for name in similar[:1]))
