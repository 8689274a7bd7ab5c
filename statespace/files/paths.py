"""Checking paths, and replacing files so that a failure leaves the old one whole."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from statespace.files.variables import explained
from statespace.solvers.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: object) -> Path:
    """A user's path, with ~ expanded."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str):
        raise InputError(f"path must be a string or a Path, not {type(path).__name__}.")
    if not text or "\0" in text:
        raise InputError(f"path must name a file, but is {text!r}.")
    return Path(os.path.expanduser(text))


def writable_path(path: object, suffixes: Collection[str]) -> Path:
    """A path that has one of these endings, and at which a file can be made or replaced."""
    target = as_path(path)
    with explained(f"Cannot write {target}: "):
        if target.suffix.lower() not in suffixes:
            raise InputError(f"The name must end in one of {', '.join(suffixes)}.")
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise InputError(f"There is no folder {folder}.")
        if target.exists() and not target.is_file():
            raise InputError("It exists, and is not a regular file.")
        if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise InputError("The file or its folder is read-only.")
    return target


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write to a new file beside `path`, which takes its place once it is complete and on disk."""
    target = Path(os.path.realpath(path))  # write through a link, not over it
    draft = target.with_name(f".statespace-{secrets.token_hex(6)}.tmp")
    with explained(f"Cannot write {path}: "):
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
