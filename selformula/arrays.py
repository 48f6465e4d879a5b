"""The array type that the whole package uses, and work on groups of an array's elements."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def moments(values: Array, weights: Array) -> tuple[float, float]:
    """The weighted mean and SD. The SD is never zero, so that it can serve as a unit."""
    mean = float(np.average(values, weights=weights))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weights))) or abs(mean) / 10 or 1.0


def equal_pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """The places of each pair of equal codes, in the order of the left ones and then of the right: an inner join."""
    order = np.argsort(right, kind="stable")
    starts, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(left)), ends - starts), order[ranges(starts, ends - starts)]


def ranges(starts: Array, sizes: Array) -> Array:
    """The concatenation of arange(start, start + size)."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def multinomial_within(group: Array, totals: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Share out each group's total among its members, in proportion to their weights."""
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group, minlength=len(totals))
    place = group[order], sizes.max() - sizes[group[order]] + ranges(np.zeros_like(sizes), sizes)
    chances = np.zeros((len(totals), sizes.max()))
    chances[place] = weights[order]
    chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
    counts = np.empty(len(group))
    counts[order] = rng.multinomial(np.round(totals).astype(np.int64), chances)[place]
    return counts


class Groups:
    """The members of each group, for gathering or drawing them without a loop."""

    def __init__(self, group: Array, n_groups: int = 0) -> None:
        self.group = group
        self.order = np.argsort(group, kind="stable")
        self.sizes = np.bincount(group, minlength=n_groups)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def members(self, groups: Array) -> tuple[Array, Array]:
        """The members of these groups, and for each the place of its group in the list."""
        sizes = self.sizes[groups]
        return self.order[ranges(self.starts[groups], sizes)], np.repeat(np.arange(len(groups)), sizes)

    def draw(self, groups: Array, rng: np.random.Generator) -> Array:
        """A random member of each of these groups."""
        return self.order[self.starts[groups] + rng.integers(self.sizes[groups])]


def values_at(function: Callable[[Any], Any], points: Array) -> Any:
    """What a user's function gives, even one that takes a single number, as those built on `math` do."""
    try:
        return function(points.copy())
    except (TypeError, ValueError):
        return [function(point) for point in points.tolist()]
