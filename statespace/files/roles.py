"""Which variable of a file plays which role in a model."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from statespace.files.variables import Opaque, Variables, fetched
from statespace.solvers.errors import InputError
from statespace.solvers.matrices import as_array

# The keywords of `load`, each with the names that it looks for, in any letter case.
ROLES: dict[str, tuple[str, ...]] = {name: (name,) for name in "ABCDEMK"}
ROLES |= {"damping": ("damping", "Damp"), "Cv": ("Cv",), "dt": ("Ts", "dt")}

_HOW_TO_EXPORT = (
    " Only MATLAB can read that. Save the matrices there: "
    "[A,B,C,D,E,Ts] = dssdata(sys); save('model.mat','A','B','C','D','E','Ts')"
)


class Cast:
    """Hands out the variables of one `scope` of a file by role, and keeps a remark on each doubt.

    `choices` are the user's keywords: the name of any variable in the file, a value, or None.
    """

    def __init__(self, scope: Variables, variables: Variables, choices: dict[str, Any]) -> None:
        self.scope, self.choices = scope, choices
        self.names: dict[str, str] = {}
        self.remarks: list[str] = []
        self._values = dict(_paths(variables)) | dict(_paths(scope))
        self._taken = {name for name in choices.values() if isinstance(name, str)}

    @property
    def is_first_order(self) -> bool:
        """Whether there is an A, and the user has not asked for M or K."""
        return self.has("A") and all(self.choices.get(role) is None for role in "MK")

    @property
    def has_dynamics(self) -> bool:
        """Whether there is an A, or an M and a K."""
        second_order = self.has("M") and self.has("K") and self.choices.get("A") is None
        return self.is_first_order or second_order

    def spellings(self, *wanted: str) -> list[str]:
        """The unclaimed variables with one of these names in any case, exact matches first."""
        folded = [name.lower() for name in wanted]
        found = [
            name
            for name, value in self.scope.items()
            if name.lower() in folded and name not in self._taken and not isinstance(value, dict)
        ]
        return sorted(found, key=lambda name: name not in wanted)

    def has(self, role: str) -> bool:
        """Whether anything can play the role."""
        if role not in self.choices:
            return bool(self.spellings(*ROLES[role]))
        choice = self.choices[role]
        return choice in self._values if isinstance(choice, str) else choice is not None

    def get(self, role: str, *synonyms: str) -> Any:
        """The matrix for a role, or None."""
        if role in self.choices:
            choice = self.choices[role]
            if isinstance(choice, str):
                return self.claim(role, choice)
            return choice if choice is None or sp.issparse(choice) else as_array(role, choice)
        found = self.spellings(*ROLES[role], *synonyms)
        if len(found) > 1:
            self.remarks.append(
                f"There are both {' and '.join(found)}; {found[0]} was read. Pass "
                f"{role}={found[0]!r} or {role}={found[1]!r} to choose."
            )
        return self.claim(role, found[0]) if found else None

    def get_optional(self, role: str, *partners: str) -> Any:
        """Like `get`, with [] for None. A small letter among capital `partners` is suspect."""
        matrix = self.get(role)
        if matrix is None or 0 in matrix.shape:
            return None
        small = {other for other, name in self.names.items() if name.islower()}
        if partners and role not in self.choices and role in small and small.isdisjoint(partners):
            self.remarks.append(
                f"{self.names[role]} was read as {role}, though the other names are capitals. Pass "
                f"{role}={self.names[role]!r} to confirm that, or {role}=None to leave it out."
            )
        return matrix

    def claim(self, role: str, name: str) -> Any:
        """The variable `name`, which from now on plays this role and no other."""
        if name not in self._values:
            raise InputError(f"{role}={name!r} is not found; there are {listing(self._values)}.")
        self.names[role] = name
        self._taken.add(name)
        return self.matrix(name)

    def matrix(self, name: str) -> Any:
        """The variable `name`, which must be a matrix, a vector or a number."""
        value = self._value(name)
        if isinstance(value, Opaque):
            raise InputError(f"{name} is {value.description}.{_HOW_TO_EXPORT * value.is_object}")
        if isinstance(value, str | dict):
            found = "text" if isinstance(value, str) else "a struct"
            raise InputError(f"{name} is {found}, but must be a matrix.")
        if isinstance(value, list) or value.ndim > 2:
            raise InputError(
                f"{name} is a cell array or has over two axes, but must be one matrix. For a "
                f"time-varying model, pass the matrices to LTVSystem or PeriodicSystem."
            )
        return value

    def is_square(self, name: str, order: int) -> bool:
        """Whether the variable `name` is a matrix of that order."""
        value = self._value(name)
        if isinstance(value, np.ndarray):
            value = np.atleast_2d(value)
        return getattr(value, "shape", None) == (order, order)

    def _value(self, name: str) -> Any:
        self._values[name] = fetched(self._values[name])
        return self._values[name]


def find_cast(variables: Variables, struct: str | None, choices: dict[str, Any]) -> Cast:
    """The cast of the one model in a file: at top level, or in the fields of a struct."""
    top = Cast(variables, variables, choices)
    structs = {name: value for name, value in _paths(variables) if isinstance(value, dict)}
    if struct is None:
        struct = _struct_with_model(top, structs)
    if struct is None:
        cast = top
    elif struct in structs:
        cast = Cast(structs[struct], variables, choices)
        _remark_on_outsiders(cast, top, struct)
    else:
        found = f"There is no struct {struct!r}; its structs are: {listing(structs)}."
        raise InputError(_objects(variables) or found)
    if not cast.has_dynamics:
        named = [f"{role}={name!r}" for role in "AMK" if isinstance(name := choices.get(role), str)]
        raise InputError(
            _objects(cast.scope)
            or f"No model was found with {' and '.join(named) or 'a matrix A, or M and K'}. It "
            f"holds {listing(dict(_paths(cast.scope)))}. Say which is which, as in A='name'."
        )
    return cast


def listing(names: Collection[str], limit: int = 20) -> str:
    """Names from a file, fit for a message."""
    shown = [name if name.isprintable() else repr(name) for name in list(names)[:limit]]
    return ", ".join(shown) + ", …" * (len(names) > limit) if shown else "none"


def _struct_with_model(top: Cast, structs: dict[str, Variables]) -> str | None:
    for role in "AK":  # a matrix named by its path brings the rest of its struct along
        name = top.choices.get(role)
        if isinstance(name, str) and (parent := name.rpartition(".")[0]) in structs:
            return parent
    if top.has_dynamics and top.has("B"):
        return None
    casts = {name: Cast(scope, top.scope, top.choices) for name, scope in structs.items()}
    candidates = [name for name, cast in casts.items() if cast.has_dynamics]
    models = [name for name in candidates if casts[name].has("B")]
    if len(models) > 1:
        raise InputError(
            f"It holds several models: {listing(models)}. Choose one, as in struct={models[0]!r}."
        )
    return next(iter(models if top.has_dynamics else models or candidates), None)


def _remark_on_outsiders(cast: Cast, top: Cast, struct: str) -> None:
    """A sample time, E or D left beside a struct may well belong to it."""
    for role in ("dt", "E", "D"):
        outside = [name for name in top.spellings(*ROLES[role]) if name in ROLES[role]]
        if outside and not (top.has_dynamics or cast.has(role) or role in cast.choices):
            cast.remarks.append(
                f"{outside[0]} is not part of {struct}, and was not read. Pass "
                f"{role}={outside[0]!r} to read it, or {role}=None."
            )


def _paths(variables: Variables, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every variable, and every field of a struct under its dotted name."""
    for name, value in variables.items():
        yield prefix + name, value
        if isinstance(value, dict):
            yield from _paths(value, f"{prefix}{name}.")


def _objects(variables: Variables) -> str | None:
    """The message for a file whose model seems to be inside a MATLAB object."""
    found = [
        f"{name} is {value.description}"
        for name, value in _paths(variables)
        if isinstance(value, Opaque) and value.is_object
    ]
    return f"It holds no matrix A, and {', '.join(found[:3])}.{_HOW_TO_EXPORT}" if found else None
