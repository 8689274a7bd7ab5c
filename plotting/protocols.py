"""All that the plots know of systems, reductions and Gramians."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypeGuard

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class FrequencyView(Protocol):
    """A system as the frequency plots see it. All frequencies are in rad/s."""

    @property
    def note(self) -> str:
        """How a time-invariant system was got from a varying one, for the legend."""

    @property
    def frozen(self) -> bool:
        """Whether this is one step of a varying system, of which H∞ bounds say nothing."""

    @property
    def nyquist(self) -> float:
        """Where the response ends; inf in continuous time."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""

    def band(self) -> tuple[float, float] | None:
        """The range in which the response does anything of interest, if there is one."""

    def grid(self, low: float, high: float, channels: tuple[Array, Array] | None = None) -> Array:
        """Frequencies that hit the peaks, and the notches too of any (outputs, inputs) given."""

    def response(self, omega: Array, rtol: float) -> Array:
        """Shape (frequencies, outputs, inputs), with NaN where there is no value."""

    def noise(self, omega: Array, response: Array, rtol: float) -> Array:
        """For the entries of a response, the size below which they have no correct digits."""

    def phase(self, omega: Array, response: Array, channels: tuple[Array, Array]) -> Array:
        """The phase in degrees of some (outputs, inputs) of a response, on the right branch."""


class PoleView(Protocol):
    """The poles of a system, or whatever stands for them, which `note` then names."""

    @property
    def values(self) -> Array: ...

    @property
    def note(self) -> str: ...


class SystemLike(Protocol):
    @property
    def order(self) -> int: ...


class BoundLike(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def norm(self) -> str: ...

    @property
    def guaranteed(self) -> bool: ...


class ReductionLike(Protocol):
    @property
    def system(self) -> SystemLike: ...

    @property
    def original(self) -> SystemLike: ...

    @property
    def reducer(self) -> object: ...

    @property
    def hankel_singular_values(self) -> Any: ...

    @property
    def error_bound(self) -> BoundLike | None: ...

    @property
    def stable(self) -> bool | None: ...

    def error(self) -> SystemLike: ...


class ResponseLike(Protocol):
    @property
    def time(self) -> Array: ...

    @property
    def outputs(self) -> Array: ...


class Iterative(Protocol):
    """A Gramian or a reduction: one number, or one record of numbers, for each iteration."""

    @property
    def history(self) -> Sequence[Any]: ...


Plottable: TypeAlias = SystemLike | ReductionLike | Sequence[SystemLike | ReductionLike]


def is_reduction(item: object) -> TypeGuard[ReductionLike]:
    return hasattr(item, "original") and hasattr(item, "system")
