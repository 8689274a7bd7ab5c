"""Checks of scalar arguments, as plain functions and as validators of attrs fields."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Collection
from typing import Any

import attrs

from statespace.solvers.errors import InputError

_LARGEST: Any = 1e308
Validator = Callable[[Any, "attrs.Attribute[Any]", Any], None]


def whole_number(name: str, value: object, minimum: int = 1) -> int:
    """An integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if int(value) > sys.maxsize:
        raise InputError(f"{name} must be at most {sys.maxsize:,}.")
    return int(value)


def real_number(name: str, value: object) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and abs(value) < _LARGEST):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: object, below: float = math.inf) -> float:
    """A number in the open interval (0, below)."""
    number = real_number(name, value)
    if not 0 < number < below:
        wanted = "positive" if below == math.inf else f"above 0 and below {below:g}"
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return number


def fraction(name: str, value: object) -> float:
    """A relative tolerance: a number in (0, 1)."""
    return positive_number(name, value, below=1.0)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def instance_of(name: str, value: object, kind: type) -> None:
    """An instance of `kind`."""
    if not isinstance(value, kind):
        forgot_call = isinstance(value, type) and issubclass(value, kind)
        found = type(value).__name__
        if isinstance(value, type) and forgot_call:
            found = f"the class itself; write {value.__name__}()"
        raise InputError(f"{name} must be of type {kind.__name__}, not {found}.")


def required(check: Callable[..., object], *arguments: object) -> Validator:
    """Turn one of the checks above into an attrs validator."""

    def validate(_: object, field: attrs.Attribute[Any], value: object) -> None:
        check(field.name, value, *arguments)

    return validate


def optional(check: Callable[..., object], *arguments: object) -> Validator:
    """Like `required`, but None passes."""
    return attrs.validators.optional(required(check, *arguments))
