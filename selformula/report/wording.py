"""Numbers as they stand in a sentence."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

_LARGE = ((1e9, " billion"), (1e6, " million"))
_MOST_DIGITS = 7


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


def number(value: float, digits: int = 3, step: float = math.inf) -> str:
    """With at least these significant digits, and enough to show a difference of `step`."""
    if math.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    scale, word = next((own for own in _LARGE if abs(value) >= own[0]), (1.0, ""))
    value /= scale
    decimals = max(_decimals(value, digits), min(_decimals(step / scale, 1), _decimals(value, _MOST_DIGITS)), 0)
    return f"{value:,.{decimals}f}{word}"


@dataclass(frozen=True)
class Interval:
    """An estimate and its limits, which are NaN if it has none."""

    estimate: float
    lower: float
    upper: float

    def times(self, factor: float) -> Interval:
        return Interval(factor * self.estimate, factor * self.lower, factor * self.upper)

    @property
    def has_limits(self) -> bool:
        return self.lower < self.upper

    def _shown(self, value: float) -> str:
        return number(value, 3, (self.upper - self.lower) / 2 if self.has_limits else math.inf)

    def in_words(self, unit: str = "", level: str = "") -> str:
        """`30.1 cm (95% interval 29.5 to 30.8)`. `unit` has its own space, if it takes one."""
        if math.isnan(self.estimate):
            return "not known"
        limits = "no interval"
        if self.has_limits:
            limits = f"{level} interval " * bool(level) + f"{self._shown(self.lower)} to {self._shown(self.upper)}"
        return f"{self._shown(self.estimate)}{unit} ({limits})"


def level_of(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def sentence(text: str) -> str:
    """For text that starts with a word of ours. Only an ASCII letter is raised, since ρ would become P."""
    first = text[:1].upper() if text[:1].isascii() else text[:1]
    return first + text[1:] + ("" if text.endswith((".", "?")) else ".")


def joined_by_start(texts: Iterable[str]) -> list[str]:
    """Texts that are alike up to a colon become one, with no full stop."""
    endings: dict[str, list[str]] = {}
    for text in texts:
        start, _, end = text.rstrip(".").partition(": ")
        endings.setdefault(start, []).append(end)
    return [f"{start}: {'; '.join(ends)}".rstrip(": ") for start, ends in endings.items()]
