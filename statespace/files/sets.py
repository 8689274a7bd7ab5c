"""Models with one file for each matrix: A.mtx, B.csv, …, or name.A, name_B.txt.gz, …"""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from statespace.files.formats import market, npz, table
from statespace.files.formats.text import read_text
from statespace.files.roles import ROLES
from statespace.files.variables import Opaque, Variables, decoding, explained
from statespace.solvers.errors import InputError
from statespace.solvers.matrices import Array, shape_of

_ENDING = re.compile(r"(\.(mtx|mm|csv|tsv|txt|dat|asc|npy))?(\.gz)?$", re.IGNORECASE)
_NAMES = [name for names in ROLES.values() for name in names] + ["Cp"]
_MEMBER = re.compile(rf"(?:(.+)[._-])?({'|'.join(_NAMES)})", re.IGNORECASE)
_SQUARE = ("A", "E", "M", "K")


def member(file_name: str) -> tuple[str, str] | None:
    """The name of the model, possibly "", and of the matrix, if the file is named like a member."""
    match = _MEMBER.fullmatch(_label(file_name))
    is_script = file_name.endswith(".m")
    return (match[1] or "", match[2]) if match and not is_script else None


class MatrixFiles:
    """The files of a folder as variables, each read only if it is needed.

    The files of a named model form a struct of that name. `wanted` are other files to offer.
    """

    def __init__(
        self, folder: Path, wanted: Collection[str], decimal: str | None, header: bool | None
    ) -> None:
        self._files = sorted(
            file for file in folder.iterdir() if not file.name.startswith(".") and file.is_file()
        )
        self._wanted, self._header = wanted, header
        self._marks = table.DECIMAL_MARKS if decimal is None else (decimal,)

    def variables(self) -> Variables:
        """The matrices of the unnamed model, and a struct for each named one."""
        rivals: dict[tuple[str, str], list[Path]] = {}
        for file in self._files:
            label, place = _label(file.name), member(file.name)
            places = {("", name) for name in (file.name, label) if name in self._wanted}
            if place or label != file.name:
                places.add(place or ("", label))
            for key in places:
                rivals.setdefault(key, []).append(file)
        variables: Variables = {}
        models: dict[str, Variables] = {}
        for (model, name), files in rivals.items():
            scope = models.setdefault(model, {}) if model else variables
            scope[name] = partial(self._read, files)
        # A matrix in some other format, such as E.xlsx, must not be taken for absent.
        for file in self._files:
            place = member(file.name.removesuffix(".gz").rpartition(".")[0])
            if place and place[1] in _NAMES and _label(file.name) == file.name:
                scope = models.get(place[0], {}) if place[0] else variables
                scope.setdefault(place[1], _unreadable(file))
        return variables | models

    def _read(self, files: list[Path]) -> Any:
        file, *copies = files
        if copies and [copy.name for copy in copies] != [f"{file.name}.gz"]:
            raise InputError(
                f"{' and '.join(file.name for file in files)} are the same matrix by name. Remove "
                f"one, or choose by its whole name, as in A='A.csv'."
            )
        with explained(f"{file.name}: "), decoding():
            if file.suffix.lower() == ".npy":
                return npz.read_array(file.read_bytes())
            text = read_text(file)
            if market.recognises(text) or re.search(r"\.(mtx|mm)(\.gz)?$", file.name.lower()):
                return market.parse(text, file.name)
            matrix = self._chosen(file, self._readings(file, text))
        # One row or column is a vector, as np.savetxt writes every vector as a column.
        return matrix.squeeze()

    def _readings(self, file: Path, text: str) -> dict[str, Array]:
        """The ways to read a table, less those that make oblong what must be square."""
        found = table.readings(text, self._marks, self._header)
        square = {mark: matrix for mark, matrix in found.items() if len(set(matrix.shape)) == 1}
        place = member(file.name)
        return square if square and place and place[1].upper() in _SQUARE else found

    def _chosen(self, file: Path, found: dict[str, Array]) -> Array:
        """Is 1,5 one number or two? A file that leaves this open follows its siblings."""
        first, *others = found.values()
        if not others or np.array_equal(first, others[0], equal_nan=True):
            return first
        model = (member(file.name) or ("",))[0]
        siblings = [other for other in self._files if (member(other.name) or [None])[0] == model]
        marks = {mark for sibling in siblings if (mark := self._only_mark(sibling))}
        if len(marks) == 1:
            return found[marks.pop()]
        point, comma = (
            f"a {shape_of(found[mark])} matrix that starts with {found[mark][0, 0]:g}"
            for mark in table.DECIMAL_MARKS
        )
        raise InputError(
            f"Its decimal mark is not clear. Pass decimal='.' for {point}, or decimal=',' for "
            f"{comma}."
        )

    def _only_mark(self, file: Path) -> str | None:
        """The decimal mark of a table that can be read in only one way."""
        with suppress(InputError), decoding():  # its faults are reported if it is needed
            text = read_text(file)
            if not market.recognises(text) and len(found := self._readings(file, text)) == 1:
                return next(iter(found))
        return None


def _label(file_name: str) -> str:
    return _ENDING.sub("", file_name, count=1)


def _unreadable(file: Path) -> Opaque:
    return Opaque(f"in {file.name}, whose format is not read; export it as CSV, or move it away")
