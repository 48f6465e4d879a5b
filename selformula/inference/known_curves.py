"""Retention curves that are taken as known, as the classical methods give them and a survey uses them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

# It may take an array of lengths, or one length at a time.
LengthFunction: TypeAlias = Callable[[Any], ArrayLike]


class KnownCurve(NamedTuple):
    retention: LengthFunction
    length_range: tuple[float, float] | None  # of the data behind it
    is_relative: bool  # known only up to scale


class RetentionCurve(ABC):
    @abstractmethod
    def _known(self, gear: Hashable) -> KnownCurve: ...


def known_curve(curve: RetentionCurve, gear: Hashable = None) -> KnownCurve:
    return curve._known(gear)
