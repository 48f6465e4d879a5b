"""Rows laid out in equal tiles, one group to a tile, so that sums by group are batched matrix products."""

import numpy as np

from selformula.arrays import Array


class Tiles:
    def __init__(self, group: Array, n_groups: int, width: int | None = None) -> None:
        sizes = np.bincount(group, minlength=n_groups)
        # A group far larger than the rest is cut into several tiles, which bounds the padding.
        self.width = width or int(min(sizes.max(), np.ceil(2.5 * sizes.mean())))
        per_group = np.maximum(-(-sizes // self.width), 1)
        self.count = int(per_group.sum())
        self.first = np.cumsum(per_group) - per_group
        self.owner = None if self.count == n_groups else np.repeat(np.arange(n_groups), per_group)
        order = np.argsort(group, kind="stable")
        rank = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self.place = np.empty(len(group), dtype=np.intp)
        self.place[order] = self.first[group[order]] * self.width + rank
        self.size = self.count * self.width
        self.source = np.zeros(self.size, dtype=np.intp)
        self.source[self.place] = np.arange(len(group))
        self.in_order = self.size == len(group) and bool((self.place == np.arange(self.size)).all())

    def spread(self, by_row: Array) -> Array:
        """Rows moved to their tiles. The padding repeats a row; designs are zero there, which cancels it."""
        return by_row if self.in_order else by_row.take(self.source, axis=-1)

    def spread_design(self, design: Array) -> Array:
        used = np.zeros(self.size)
        used[self.place] = 1
        return self.spread(design) * used

    def gather(self, tiled: Array) -> Array:
        return tiled if self.in_order else tiled.take(self.place, axis=-1)

    def batch(self, tiled: Array) -> Array:
        """A view of (columns, tiled rows) as (tiles, columns, width)."""
        return tiled.reshape(len(tiled), self.count, self.width).transpose(1, 0, 2)

    def to_groups(self, by_tile: Array) -> Array:
        return by_tile if self.owner is None else np.add.reduceat(by_tile, self.first, axis=0)

    def to_tiles(self, by_group: Array) -> Array:
        return by_group if self.owner is None else by_group[self.owner]
