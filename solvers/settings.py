"""What the settings of a strategy object give: its name in reports, and its identity."""

from __future__ import annotations

import attrs


def describe(strategy: object) -> str:
    """The class, with those settings that differ from its defaults."""
    kind = type(strategy)
    settings = []
    for field in attrs.fields(kind) if attrs.has(kind) else ():
        value = getattr(strategy, field.name)
        if field.repr and repr(value) != repr(field.default):
            shown = describe(value) if attrs.has(type(value)) and _is_plain(value) else repr(value)
            settings.append(f"{field.alias}={shown}")
    return f"{kind.__name__}({', '.join(settings)})"


def _is_plain(value: object) -> bool:
    """Systems and pipelines have a shorter way to show themselves than their fields."""
    return all(field.kw_only for field in attrs.fields(type(value)))  # type: ignore[arg-type]


def is_value(strategy: object) -> bool:
    """Whether the strategy is frozen and hashed by its settings, so that it can key a cache."""
    try:
        hash(strategy)
    except TypeError:
        return False
    kind = type(strategy)
    return "__attrs_attrs__" in vars(kind) and kind.__hash__ is not object.__hash__
