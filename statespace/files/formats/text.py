"""Bytes to text, and the spellings of numbers that all text formats share."""

from __future__ import annotations

import codecs
import re
import zlib
from pathlib import Path

from statespace.files.variables import damaged, require_room

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_PYTHON_SPELLING = str.maketrans("DdQq−\xa0", "eeee- ")
# Fortran drops the letter from an exponent of three digits, as in 0.15-100.
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})(?!\S)")


def read_text(path: Path) -> str:
    """The content of a file, gzipped or not, in any usual encoding, with \\n for each line end."""
    require_room(path.stat().st_size, "The file")
    content = path.read_bytes()
    text = _decoded(_unzipped(content) if content.startswith(_GZIP) else content)
    # Ctrl-Z ends a file from DOS.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def python_spelling(numbers: str) -> str:
    """Numbers parted by white space, with Fortran's exponents and typeset signs made plain."""
    return numbers.translate(_PYTHON_SPELLING)


def with_exponent_letters(numbers: str) -> str:
    """Put back the letters that Fortran drops. Slow, so it is tried when all else has failed."""
    return _BARE_EXPONENT.sub(r"\1e\2", numbers)


def _unzipped(packed: bytes) -> bytes:
    """A gzip file does not state its size reliably, so the size is watched as it grows."""
    parts, size = [], 0
    while packed.strip(b"\0"):  # there may be several members, and padding
        inflater = zlib.decompressobj(wbits=31)
        while not inflater.eof:
            parts.append(inflater.decompress(packed, 2**26))
            packed, size = inflater.unconsumed_tail, size + len(parts[-1])
            if not (parts[-1] or inflater.eof):
                raise damaged("the compressed data ends early")
            require_room(4 * size, "The unpacked file")
        packed = inflater.unused_data
    return b"".join(parts)


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte of every digit.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[offset:4096:2].count(0) > min(len(content), 4096) / 4:
            return content.decode(encoding)
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Code pages agree on digits and signs, so it matters little which one this is.
        return content.decode("latin-1")
