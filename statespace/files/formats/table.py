"""A matrix as rows of text, the way that spreadsheets, data frames and Fortran write it.

Whatever is skipped must be plainly no part of the matrix: a row with one bad cell is an error,
never a header.
"""

from __future__ import annotations

import csv
import re
from contextlib import suppress

import numpy as np

from statespace.files.formats.text import python_spelling, with_exponent_letters
from statespace.solvers.errors import InputError
from statespace.solvers.matrices import Array
from statespace.solvers.runtime.progress import Progress, progress

DECIMAL_MARKS = (".", ",")

# A spreadsheet's #N/A and #DIV/0! are failed cells, and no comments.
_FAILED_CELL = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"""\s*(?!{_FAILED_CELL})(?:[#%!`]|//|"?sep=)""")
_NUMBER_LIKE = re.compile(
    rf"""[\s"'\[(]*(?:[-+−]?(?:[.,]?\d|(?i:nan|n/?a|inf|infinity)\b)|{_FAILED_CELL})"""
)
_BLANK = " \t\xa0,;|\"'"
_LOOSE_COMMA = re.compile(r",(?!\d)|(?<!\d),")
# Whole numbers with thousands set off, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}

_Row = tuple[int, list[str]]  # the number of a line, and its cells


def readings(text: str, marks: tuple[str, ...], header: bool | None) -> dict[str, Array]:
    """The matrix that the text holds under each of the decimal `marks` that makes sense of it.

    `header` says whether a first row of numbers only labels the columns; None is "not known".
    """
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(_BLANK) and not _COMMENT.match(line)
    ]
    if not lines:
        raise InputError("It holds no numbers.")
    found, errors = {}, []
    for mark in marks:
        try:
            with progress("Reading a table", len(lines)) as bar:
                found[mark] = _matrix(lines, mark, header, bar)
        except _BadLine as error:
            errors.append(error)
    if not found:  # the reading that got furthest is the one that was meant
        raise InputError(str(max(errors, key=lambda error: error.cells_read)))
    return found


class _BadLine(Exception):
    def __init__(self, line: int, complaint: str, cells_read: int = 0) -> None:
        super().__init__(f"Line {line} {complaint}")
        self.cells_read = cells_read


def _matrix(lines: list[tuple[int, str]], mark: str, header: bool | None, bar: Progress) -> Array:
    sample = next((line for _, line in lines[::-1] if _NUMBER_LIKE.match(line)), lines[-1][1])
    delimiter = _delimiter(sample, mark)
    rows = [(number, _cells(number, line, delimiter)) for number, line in lines]
    rows = _without_labels(rows, header)
    width = len(rows[0][1])
    matrix: list[Array] = []
    for number, cells in rows:
        values = _leading_numbers(cells, mark, delimiter)
        count = len(values)
        if count < len(cells):
            found = repr(cells[count][:40]) if cells[count] else "nothing"
            complaint = f"has {found} in column {count + 1}, where a real number must be."
        elif count != width:
            complaint = f"has {count} entries, but line {rows[0][0]} has {width}."
        else:
            matrix.append(values)
            bar.advance()
            continue
        raise _BadLine(number, complaint, width * len(matrix) + count)
    if header is None and _may_be_column_numbers(rows):
        raise _BadLine(
            rows[0][0],
            "counts 0, 1, …, as the header of a data frame does. Pass header=True to skip the "
            "first row of every file, or header=False if it is part of the matrix.",
            width * len(matrix),
        )
    return np.array(matrix)


def _delimiter(line: str, mark: str) -> str | None:
    """The character between cells; None for white space."""
    inner = line.strip(_BLANK)
    candidates = ";|\t" if mark == "," else ";|\t,"
    found = next((candidate for candidate in candidates if candidate in inner), None)
    if found is None and len(inner.split()) == 1:  # one column, perhaps between empty ones
        found = next((candidate for candidate in candidates if candidate in line), None)
    return found


def _cells(number: int, line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.rstrip(_BLANK).split()]
    try:
        quoted = '"' in line
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in (next(reader) if quoted else line.split(delimiter))]
    except csv.Error as error:
        raise _BadLine(number, f"cannot be split into cells: {error}.") from None
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    cells[-1] = cells[-1].removesuffix(";")  # MATLAB ends its rows so
    return cells


def _without_labels(rows: list[_Row], header: bool | None) -> list[_Row]:
    """Drop empty columns on the left, titles and headers above, and a column of row labels."""
    indents = [
        next(k for k, cell in enumerate(cells) if cell)
        for _, cells in rows
        if _NUMBER_LIKE.match(cells[-1])
    ]
    indent = min(indents, default=0)
    rows = [(number, cells[indent:] or cells) for number, cells in rows]
    width = len(rows[-1][1])
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells, width)), None)
    if first is None:
        raise _BadLine(rows[-1][0], "is the last, and no row of numbers came before it.")
    labels, body = rows[first - 1][1] if first else None, rows[first:]
    if len(body) > 1 and (_is_frame_header(body) or (header and labels is None)):
        labels, body = body[0][1], body[1:]
    # pandas and R leave the corner cell empty above their row labels.
    indexed = labels is not None and not labels[0] and len(labels) == width
    named = not any(_NUMBER_LIKE.match(cells[0]) or not cells[0] for _, cells in body)
    if width > 1 and (indexed or (named and (labels is not None or len(body) > 1))):
        return [(number, cells[1:]) for number, cells in body]
    return body


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row is meant as part of the matrix, sound or not."""
    numeric = (_NUMBER_LIKE.match(cell) for cell in cells)
    return any(numeric) if len(cells) == width else all(numeric)


def _counts_up(cells: list[str], start: int = 0) -> bool:
    return all(cell == str(k) for k, cell in enumerate(cells, start))


def _is_frame_header(rows: list[_Row]) -> bool:
    """Whether the rows have numbered columns, numbered rows, and nothing in the corner."""
    corner, *columns = rows[0][1]
    index = [cells[0] for _, cells in rows[1:]]
    return not corner and any(_counts_up(columns, k) and _counts_up(index, k) for k in (0, 1))


def _may_be_column_numbers(rows: list[_Row]) -> bool:
    """Whether 0, 1, … stands above fractions only, in a table that is not square with it."""
    top, below = rows[0][1], [cells for _, cells in rows[1:]]
    if len(top) < 2 or len(top) == len(rows) or not below or not _counts_up(top):
        return False
    return not any(cell.lstrip("-").isdecimal() for cells in below for cell in cells)


def _leading_numbers(cells: list[str], mark: str, delimiter: str | None) -> Array:
    """The values of the cells, up to the first that is no number."""
    with suppress(ValueError):  # the whole row at once, which nearly always works
        return np.array(_plain("\n".join(cells), mark).split("\n"), dtype=float)
    values = []
    with suppress(ValueError):
        for cell in cells:
            values.append(_number(cell, mark, delimiter))
    return np.array(values)


def _number(cell: str, mark: str, delimiter: str | None) -> float:
    if _GROUPED[mark].fullmatch(cell) and (mark == "." or delimiter in (";", "\t")):
        cell = cell.replace("," if mark == "." else ".", "")
    return float(with_exponent_letters(_plain(cell, mark)))


def _plain(numbers: str, mark: str) -> str:
    """The numbers as Python writes them. Raises ValueError on some that `float` would let by."""
    if "_" in numbers or (mark == "," and ("." in numbers or _LOOSE_COMMA.search(numbers))):
        raise ValueError(numbers)
    return python_spelling(numbers.replace(",", ".") if mark == "," else numbers)
