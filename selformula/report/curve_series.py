"""A curve as a plot shows it, and the names that tell it from the others on its axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from selformula.arrays import Array


@dataclass(frozen=True)
class Source:
    """The fit behind a curve."""

    # The user's own name for it.
    label: str = ""
    # Ways to name it, the plainest first. A legend takes the first that tells it from the others.
    descriptions: tuple[str, ...] = ()
    # The same for all curves of one fit.
    token: object = None


@dataclass
class Series:
    name: object
    x: Array
    y: Array
    bounds: Array | None = None
    # Observed values: x, y, and the count that sizes each.
    points: tuple[Array, Array, Array] | None = None
    faint: list[tuple[Array, Array]] = field(default_factory=list)
    # Where on the x axis there is data.
    rug: Array | None = None
    # Where on x its gear caught fish. Elsewhere it is dotted.
    caught: Array | None = None
    # The lengths at which it retains 0.25, 0.5 and 0.75.
    guides: Mapping[float, float] = field(default_factory=dict)
    # Its covariates, in words.
    setting: str = ""
    source: Source = Source()
    # The label that its line was last given here. Any other is the user's.
    given_name: str = ""

    def overlaps(self, other: Series) -> bool:
        """Whether much of one band lies in the other. Narrow bands that only cross are still easy to follow."""
        if self.bounds is None or other.bounds is None or not np.array_equal(self.x, other.x):
            return False
        with np.errstate(all="ignore"):
            low, high = np.stack([self.bounds, other.bounds]).transpose(2, 0, 1)
            known = np.isfinite(high - low).all(axis=0)
            shared = np.maximum(high.min(axis=0) - low.max(axis=0), 0)[known].sum()
            return bool(shared > 0.15 * (high - low)[:, known].sum(axis=1).min())


# The series behind each line that was drawn, so that a later plot on the same axes can take account of it.
drawn: WeakKeyDictionary[Any, Series] = WeakKeyDictionary()


def title_and_names(series: Sequence[Series], gear_in_title: bool) -> tuple[str, list[str]]:
    """What the curves of an axes have in common, and what sets each apart."""
    settings = [own.setting for own in series]
    gears = ["" if own.name is None else str(own.name) for own in series]
    sources = _source_names([own.source for own in series])
    common, own_parts = [], [sources]
    if len(set(settings)) > 1:
        own_parts.append(settings)
    else:
        common.append(settings[0])
    if len(set(gears)) == 1 and (gear_in_title or any(map(any, own_parts))):
        common.insert(0, gears[0])
    else:
        own_parts.append(gears)
    return ", ".join(filter(None, common)), [", ".join(filter(None, parts)) for parts in zip(*own_parts)]


def _source_names(sources: Sequence[Source]) -> list[str]:
    distinct = list(dict.fromkeys(sources))
    if len(distinct) == 1:
        return [own.label for own in sources]
    ways = [*zip(*(own.descriptions for own in distinct)), [f"fit {i + 1}" for i in range(len(distinct))]]
    names = next(way for way in ways if len(set(way)) == len(distinct))
    return [own.label or names[distinct.index(own)] for own in sources]
