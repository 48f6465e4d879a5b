"""The design for crossed groups and factors of many levels, and for any that is too large to copy whole.

A cell is the rows that have the same group and the same levels. They use the same few coefficients, so their columns
are a small dense tile, whose products are added in at those coefficients' places. Tiles are taken a batch at a time.
"""

from collections.abc import Iterator

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten
from selformula.laplace.problem import Problem
from selformula.laplace.tiles import Tiles
from selformula.sparse_columns import SparseColumns, joint_cells

_BATCH_CELLS, _WIDEST_TILE = 500_000, 1024


def _best_width(sizes: Array, n_varying: int) -> int:
    """Narrow tiles need less padding, and wide ones fewer products to be added in."""
    widths = np.unique(np.minimum(np.ceil(1.25 ** np.arange(33)), min(sizes.max(), _WIDEST_TILE))).astype(int)
    distinct, counts = np.unique(sizes, return_counts=True)
    n_tiles = -(-distinct // widths[:, None]) @ counts
    return int(widths[np.argmin(n_tiles * (widths + 2 + n_varying / 2))])


class CelledDesign:
    """The slots of all predictors: those of the groups, then those whose level varies, then the steady ones."""

    def __init__(self, problem: Problem) -> None:
        predictors, pattern = problem.predictors, problem.pattern
        self.q, self.r, self.n_groups = problem.block.size, problem.border.size, problem.n_groups
        self.n_shared = self.r + problem.n_fixed
        self.offset = np.stack([p.offset for p in predictors])
        shared = [SparseColumns.of(p.shared) for p in predictors]
        self._find_mixing(shared, [p.shared_index for p in predictors])

        slots = [(k, j) for k, own in enumerate(shared) for j in range(len(own.values))]
        varying, steady = ([(k, j) for k, j in slots if shared[k].is_steady[j] == wanted] for wanted in (False, True))
        grouped = [(k, j) for k, p in enumerate(predictors) for j in range(len(p.grouped))]
        self.n_grouped, self.n_varying = len(grouped), len(grouped) + len(varying)
        self.owner = np.array([k for k, _ in grouped + varying + steady], dtype=np.intp)
        cell, _ = joint_cells(problem.group, *(shared[k].cell[pattern] for k in {k for k, _ in varying}))
        sizes = np.bincount(cell)
        self.tiles = tiles = Tiles(cell, len(sizes), _best_width(sizes, self.n_varying))

        self.columns = np.zeros((len(self.owner), tiles.size))
        by_pattern = [predictors[k].grouped[j] for k, j in grouped] + [shared[k].values[j] for k, j in varying + steady]
        for column, values in zip(self.columns, by_pattern):
            column[tiles.place] = values[pattern]
        first = tiles.source[:: tiles.width]
        self.group = problem.group[first]
        self.in_block = np.concatenate([p.grouped_index for p in predictors])
        self.level = np.empty((tiles.count, len(varying)), dtype=np.intp)
        for level, (k, j) in zip(self.level.T, varying):
            level[:] = predictors[k].shared_index[shared[k].places[j, shared[k].cell[pattern[first]]]]
        self.steady = np.array([predictors[k].shared_index[shared[k].places[j, 0]] for k, j in steady], dtype=np.intp)
        self.slots_of = [np.flatnonzero(self.owner == k) for k in range(len(predictors))]

    def _find_mixing(self, shared: list[SparseColumns], places: list[Array]) -> None:
        """The columns at `mixed_at` are `mixing` times the raw ones. Predictors that share them mix them alike."""
        self.mixed_at, self.mixing = np.empty(0, dtype=np.intp), np.empty((0, 0))
        if any(own.mixing is not None for own in shared):
            mixing = np.eye(self.n_shared)
            for own, at in zip(shared, places):
                if own.mixing is not None:
                    mixing[np.ix_(at, at)] = own.mixing
            differs = mixing != np.eye(self.n_shared)
            self.mixed_at = np.flatnonzero(differs.any(axis=0) | differs.any(axis=1))
            self.mixing = mixing[np.ix_(self.mixed_at, self.mixed_at)]

    def _mix(self, raw: Array, mixing: Array) -> Array:
        """Along the last axis, in place."""
        if len(mixing):
            raw[..., self.mixed_at] = raw[..., self.mixed_at] @ mixing.T
        return raw

    def _batches(self) -> Iterator[tuple[slice, slice]]:
        """Some tiles, and their rows."""
        width = self.tiles.width
        step = max(_BATCH_CELLS // max(len(self.owner) * max(width, self.n_varying), 1), 1)
        for start in range(0, self.tiles.count, step):
            yield slice(start, start + step), slice(start * width, (start + step) * width)

    def _by_tile(self, columns: Array) -> Array:
        return columns.reshape(len(columns), columns.shape[1] // self.tiles.width, self.tiles.width).transpose(1, 0, 2)

    def eta(self, grouped: Array, shared: Array) -> Array:
        raw, split = self._mix(shared.copy(), self.mixing.T), self.n_varying
        by_predictor = np.zeros((len(self.offset), len(self.steady)))
        by_predictor[self.owner[split:], np.arange(len(self.steady))] = raw[self.steady]
        eta = (by_predictor @ self.columns[split:]).reshape(len(self.offset), self.tiles.count, -1)
        for slot, column in enumerate(self.columns[:split]):
            is_grouped = slot < self.n_grouped
            own = grouped[self.group, self.in_block[slot]] if is_grouped else raw[self.level[:, slot - self.n_grouped]]
            eta[self.owner[slot]] += column.reshape(self.tiles.count, -1) * own[:, None]
        return self.tiles.gather(eta.reshape(len(eta), -1)) + self.offset

    def project(self, by_row: Array) -> tuple[Array, Array]:
        tiled, split = self.tiles.spread(by_row), self.n_varying
        grouped, shared = np.zeros((self.n_groups, self.q)), np.zeros(self.n_shared)
        products = self.columns[split:] @ tiled.T
        np.add.at(shared, self.steady, products[np.arange(len(products)), self.owner[split:]])
        for slot, column in enumerate(self.columns[:split]):
            sums = np.einsum(
                "tw,tw->t", *(own.reshape(self.tiles.count, -1) for own in (column, tiled[self.owner[slot]]))
            )
            if slot < self.n_grouped:
                grouped[:, self.in_block[slot]] += np.bincount(self.group, sums, self.n_groups)
            else:
                shared += np.bincount(self.level[:, slot - self.n_grouped], sums, self.n_shared)
        return grouped, self._mix(shared, self.mixing)

    def _shared_places(self, tiles: slice) -> Array:
        level = self.level[tiles]
        return np.hstack([level, np.broadcast_to(self.steady, (len(level), len(self.steady)))])

    def cross_products(self, second: Array) -> CrossProducts:
        q, n, g, split = self.q, self.n_shared, self.n_grouped, self.n_varying
        own, mixed, shared = np.zeros((self.n_groups, q, q)), np.zeros((self.n_groups, q, n)), np.zeros((n, n))
        steady = np.zeros((len(self.steady), len(self.steady)))
        for tiles, rows in self._batches():
            columns, weights = self.columns[:, rows], -second.take(self.tiles.source[rows], axis=-1)
            products = np.empty((len(self.group[tiles]), split, len(columns)))
            for k, slots in enumerate(self.slots_of):
                weighted = columns * (weights[k].take(self.owner, axis=0) if len(weights) > 1 else weights[0])
                varying, others = slots[slots < split], slots[slots >= split]
                steady[others - split] += columns[others] @ weighted[split:].T
                products[:, varying] = self._by_tile(columns[varying]) @ self._by_tile(weighted).mT
            in_groups, places = self.group[tiles, None] * q + self.in_block, self._shared_places(tiles)
            _add_at(own, in_groups[:, :, None] * q + self.in_block, products[:, :g, :g])
            _add_at(mixed, in_groups[:, :, None] * n + places[:, None], products[:, :g, g:])
            # Only half is added here, and the mirror image below.
            products[:, g:, g:split] /= 2
            _add_at(shared, self.level[tiles, :, None] * n + places[:, None], products[:, g:, g:])
        _add_at(shared, self.steady[:, None] * n + self.steady, steady / 2)
        shared = self._mix(self._mix(shared + shared.T, self.mixing).T, self.mixing).T
        self._mix(flatten(mixed), self.mixing)
        return CrossProducts(own, mixed, shared)

    def leverage_gradient(self, third: Array, local: Array, drag: Array, border: Array) -> Array:
        q, g, split = self.q, self.n_grouped, self.n_varying
        # The covariances of a group's effects with each other, of those with the raw coefficients, and of these.
        across = flatten(drag) @ -border
        within = local - across.reshape(drag.shape) @ drag.mT
        is_random = np.arange(self.n_shared) < self.r
        is_random[self.mixed_at] |= self.mixing[self.mixed_at < self.r].any(axis=0)
        n_random = int(np.flatnonzero(is_random).max(initial=-1)) + 1
        # A last row and column of zeros serve the fixed coefficients.
        across, border = (np.pad(own, ((0, 0), (0, n_random + 1 - self.r))) for own in (across, border))
        border = np.pad(border, ((0, n_random + 1 - self.r), (0, 0)))
        if (self.mixed_at < self.r).any():
            at, mixing = self.mixed_at[self.mixed_at < n_random], self.mixing
            mixing = mixing[np.ix_(self.mixed_at < n_random, self.mixed_at < n_random)]
            across[:, at], border[:, at] = across[:, at] @ mixing, border[:, at] @ mixing
            border[at] = mixing.T @ border[at]
        levels, steady = np.flatnonzero(is_random[self.level].any(axis=0)), np.flatnonzero(is_random[self.steady])
        slots = np.concatenate([np.arange(g), g + levels, split + steady])
        split, owner, steady = g + len(levels), self.owner[slots], self.steady[steady]
        of_steady, random = border[np.ix_(steady, steady)], np.unique(owner)

        covariance = np.zeros((len(random), len(random), self.tiles.size))
        for tiles, rows in self._batches():
            columns, level = self.columns[slots, rows], np.minimum(self.level[tiles][:, levels], n_random)
            in_groups = self.group[tiles, None] * q + self.in_block
            places = np.hstack([level, np.broadcast_to(steady, (len(level), len(steady)))])
            varying = np.empty((len(level), split, len(slots)))
            varying[:, :g, :g] = flatten(within)[in_groups[:, :, None], self.in_block]
            varying[:, :g, g:] = across[in_groups[:, :, None], places[:, None]]
            varying[:, g:, :g] = varying[:, :g, g:split].mT
            varying[:, g:, g:] = border[level[:, :, None], places[:, None]]
            for i, k in enumerate(random):
                own = np.flatnonzero(owner == k)
                mine, others = own[own < split], own[own >= split]
                moved = np.empty_like(columns)
                np.matmul(varying[:, mine].mT, self._by_tile(columns[mine]), out=self._by_tile(moved))
                if len(others):
                    self._by_tile(moved[:split])[:] += varying[:, :, others] @ self._by_tile(columns[others])
                    moved[split:] += of_steady[:, others - split] @ columns[others]
                covariance[i, :, rows] = (random[:, None] == owner) @ (moved * columns)
        gradient = np.zeros(third.shape[2:])
        for i, k in enumerate(random):
            for j, other in enumerate(random[: i + 1]):
                gradient -= third[k, other] * (self.tiles.gather(covariance[i, j]) * (0.5 if i == j else 1.0))
        return gradient


def _add_at(total: Array, places: Array, values: Array) -> None:
    np.add.at(total.reshape(-1), places.ravel(), values.ravel())
