"""Users' vectors, however they are oriented."""

from __future__ import annotations

from statespace.solvers.errors import InputError
from statespace.solvers.matrices import Array, MatrixLike, as_array


def as_vector(name: str, value: MatrixLike, *, allow_complex: bool = False) -> Array:
    """A finite, read-only copy with one axis, from a number, a list, a row or a column."""
    array = as_array(name, value, allow_complex=allow_complex)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}.")
    return array.reshape(-1)
