"""The design for any rows: each group's are multiplied as one tile of a batch."""

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten
from selformula.laplace.problem import Problem
from selformula.laplace.tiles import Tiles


class TiledDesign:
    """The columns of all predictors in one matrix: the grouped columns first, then the shared ones."""

    def __init__(self, problem: Problem) -> None:
        predictors = problem.predictors
        self.q, self.n_border = problem.block.size, problem.border.size
        self.n_shared = self.n_border + problem.n_fixed
        self.n_groups = problem.n_groups
        self.tiles = Tiles(problem.group, problem.n_groups)
        self.offset = np.stack([p.offset for p in predictors])

        pieces = [p.grouped for p in predictors] + [p.shared for p in predictors]
        self.columns = self.tiles.spread_design(np.concatenate(pieces).take(problem.pattern, axis=1))
        ends = np.cumsum([len(piece) for piece in pieces])
        spans = [slice(end - len(piece), end) for end, piece in zip(ends, pieces)]
        self.grouped_span, self.shared_span = spans[: len(predictors)], spans[len(predictors) :]
        self.n_grouped_columns = self.grouped_span[-1].stop
        self.spans = [(k % len(predictors), span) for k, span in enumerate(spans) if span.stop > span.start]
        self.owner = np.repeat(np.arange(len(pieces)) % len(predictors), [len(piece) for piece in pieces])
        self.grouped_index = np.concatenate([p.grouped_index for p in predictors])
        self.shared_index = np.concatenate([p.shared_index for p in predictors])
        self.to_block = np.eye(self.q)[self.grouped_index]
        self.to_shared = np.eye(self.n_shared)[self.shared_index]
        self.predictors = predictors
        self.random = problem.random_predictors
        self._weighted = np.empty_like(self.columns)

    def eta(self, grouped: Array, shared: Array) -> Array:
        by_predictor = np.zeros((len(self.predictors), len(self.shared_index)))
        owner = self.owner[self.n_grouped_columns :]
        by_predictor[owner, np.arange(len(owner))] = shared[self.shared_index]
        eta = by_predictor @ self.columns[self.n_grouped_columns :]
        for k, predictor in enumerate(self.predictors):
            if len(predictor.grouped):
                effects = self.tiles.to_tiles(grouped[:, predictor.grouped_index])
                eta[k] += (effects[:, None] @ self._batch(self.grouped_span[k])).ravel()
        return self.tiles.gather(eta) + self.offset

    def _batch(self, span: slice) -> Array:
        return self.tiles.batch(self.columns[span])

    def project(self, by_row: Array) -> tuple[Array, Array]:
        split, tiled = self.n_grouped_columns, self.tiles.spread(by_row)
        products = self.columns[split:] @ tiled.T
        shared = products[np.arange(len(products)), self.owner[split:]] @ self.to_shared
        if not split:
            return np.zeros((self.n_groups, 0)), shared
        sums = [
            self._batch(span) @ tiled[k].reshape(self.tiles.count, -1, 1)
            for k, span in self.spans
            if span.stop <= split
        ]
        return self.tiles.to_groups(np.concatenate(sums, axis=1)[:, :, 0]) @ self.to_block, shared

    def cross_products(self, second: Array) -> CrossProducts:
        weights = self.tiles.spread(-second)
        split, weighted = self.n_grouped_columns, self._weighted
        by_tile, shared = [], []
        for k, predictor in enumerate(self.predictors):
            own = self.columns[self.shared_span[k]]
            if not len(own) and not len(predictor.grouped):
                continue
            if len(self.spans) > 6:
                np.multiply(self.columns, weights[k].take(self.owner, axis=0), out=weighted)
            else:
                for other, span in self.spans:
                    if len(predictor.grouped) or span.start >= split:
                        np.multiply(self.columns[span], weights[k, other], out=weighted[span])
            shared.append(own @ weighted[split:].T)
            if len(predictor.grouped):
                by_tile.append(self._batch(self.grouped_span[k]) @ self.tiles.batch(weighted).mT)
        total = self.to_shared.T @ np.concatenate(shared) @ self.to_shared if shared else np.zeros((0, 0))
        if not split:
            return CrossProducts(np.zeros((self.n_groups, 0, 0)), np.zeros((self.n_groups, 0, self.n_shared)), total)
        by_group = self.tiles.to_groups(by_tile[0] if len(by_tile) == 1 else np.concatenate(by_tile, axis=1))
        own = by_group[:, :, :split]
        if not np.array_equal(self.grouped_index, np.arange(self.q)):
            by_group = self.to_block.T @ by_group
            own = by_group[:, :, :split] @ self.to_block
        return CrossProducts(np.ascontiguousarray(own), by_group[:, :, split:] @ self.to_shared, total)

    def leverage_gradient(self, third: Array, local: Array, drag: Array, border: Array) -> Array:
        tiles = self.tiles
        # The covariances of each group's effects with the border's, and with each other.
        across = -(flatten(drag) @ border).reshape(drag.shape)
        within = tiles.to_tiles(local - across @ drag.mT if self.n_border else local)
        across = tiles.to_tiles(across)
        in_border = {k: self._border_columns(k) for k in self.random}
        gradient = np.zeros((third.shape[2], len(tiles.place)))
        for i, k in enumerate(self.random):
            for other in self.random[: i + 1]:
                covariance = np.zeros(tiles.size)
                (index, columns), (their_index, their_columns) = in_border[k], in_border[other]
                if len(index) and len(their_index):
                    moved = np.matmul(border[their_index[:, None], index], columns, out=self._scratch(len(their_index)))
                    covariance += np.einsum("ij,ij->j", moved, their_columns)
                own, theirs = self.predictors[k].grouped_index, self.predictors[other].grouped_index
                if len(own) and len(theirs):
                    block = within if len(self.random) == 1 else within[:, theirs[:, None], own]
                    covariance += self._forms(other, block, self.columns[self.grouped_span[k]])
                if len(theirs) and len(index):
                    covariance += self._forms(other, across[:, theirs[:, None], index], columns) * (1 + (k == other))
                if len(own) and len(their_index) and k != other:
                    covariance += self._forms(k, across[:, own[:, None], their_index], their_columns)
                gradient -= third[k, other] * (tiles.gather(covariance) * (0.5 if k == other else 1.0))
        return gradient

    def _forms(self, k: int, by_tile: Array, columns: Array) -> Array:
        """z′Mx for each row, where z are predictor k's grouped columns, M its tile's matrix and x these columns."""
        moved = self._scratch(by_tile.shape[1])
        np.matmul(np.ascontiguousarray(by_tile), self.tiles.batch(columns), out=self.tiles.batch(moved))
        return np.einsum("ij,ij->j", moved, self.columns[self.grouped_span[k]])

    def _scratch(self, n_columns: int) -> Array:
        return self._weighted[:n_columns]

    def _border_columns(self, k: int) -> tuple[Array, Array]:
        """Predictor k's places in the border, and its columns for them. They mostly come first, and need no copy."""
        index, columns = self.predictors[k].shared_index, self.columns[self.shared_span[k]]
        chosen = np.flatnonzero(index < self.n_border)
        return index[chosen], columns[: len(chosen)] if chosen.max(initial=-1) < len(chosen) else columns[chosen]
