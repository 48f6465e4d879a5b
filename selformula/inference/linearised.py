"""A fit as a linear mixed model of its cells, in which a refit is one solve.

With J the derivatives of the standardised counts in the coefficients, counts z leave the residuals
(I − JH⁻¹J′)z. H is J′J, plus 1 on the diagonal for each random effect. Only the `Estimate` is read, never the engine.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu
from scipy.special import expit

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import ModelMatrix
from selformula.formula.matrices import Block, drawn_together
from selformula.sparse_columns import SparseColumns

_LEAST_SHARE = 1e-200
_FEW_FISH = 50
_CELLS_AT_ONCE = 4_000_000
_NOT_ESTIMATED = ("held", "on a bound")


@dataclass
class _RandomBlock:
    """A block, or those that a tag joins, with their columns side by side."""

    members: list[tuple[ModelMatrix, Block]]
    # Cells × (levels × columns), in the user's units.
    derivatives: sparse.csr_array
    root: Array
    mean: Array
    is_redrawn: Array


def _random_members(fit: Fitted) -> list[list[tuple[ModelMatrix, Block]]]:
    """The random blocks that move the shares, as those of φ do not, in the sets that are drawn together."""
    matrices = [own for part, own in enumerate(fit.structure.matrices) if part not in fit.plan.parts_named("phi")]
    return drawn_together(((own, block) for own in matrices for block in own.blocks[1:]), lambda own: own[1])


def ill_linearised(fit: Fitted) -> dict[str, Array]:
    """By block, the levels whose estimates rest on few fish, or on single counts as in 1|pair:length.

    Their weights follow their own residuals, which draws from a fit linearised at those estimates would not show.
    """
    experiment, found = fit.experiment, {}
    fish = np.bincount(experiment.unit, experiment.counts.sum(axis=1))
    for part, matrix in enumerate(fit.structure.matrices):
        for block in matrix.blocks:
            if block.grouping is not None and part not in fit.plan.parts_named("phi"):
                n_levels = len(block.grouping.levels)
                level, row = np.unique([block.grouping.codes, matrix.row], axis=1)
                levels = (np.bincount(level, fish[row], n_levels) < _FEW_FISH) | (
                    n_levels > experiment.n_free_cells / 2
                )
                if levels.any():
                    found[matrix.key(block)] = levels
    for members in _random_members(fit):
        keys = [matrix.key(block) for matrix, block in members]
        if ill := [found[key] for key in keys if key in found]:
            found |= {key: np.logical_or.reduce(ill) for key in keys}
    return found


def _rotation(information: Array) -> Array:
    values, directions = np.linalg.eigh(information)
    informed = values > 1e-9 * values.max(initial=1.0)
    return directions[:, informed] / np.sqrt(values[informed])


class LinearisedFit:
    """Counts and residuals are Pearson's, of shape (cells that exist, data sets).

    The levels in `redrawn` are linearised at zero, not at their estimates, and are drawn through the curve itself.
    """

    def __init__(self, fit: Fitted, redrawn: Mapping[str, Array]) -> None:
        self.fit, self.redrawn = fit, redrawn
        self.means = fit.estimate.means
        self.means |= {key: self.means[key] * ~levels[:, None] for key, levels in redrawn.items()}
        self.eta = fit.structure.eta(self.means)
        self.cells = cells = fit.experiment.cells(self.eta)
        self.sample = np.nonzero(cells.exists)[0]
        self.model_row = fit.experiment.unit[cells.row]
        self.share = np.maximum(cells.probability[cells.exists], _LEAST_SHARE)
        self.sd = np.sqrt(self.share * (cells.total * cells.inflation)[self.sample, 0])
        self.blocks = sorted(self._random_blocks(), key=lambda own: -len(own.mean))
        nothing = sparse.csr_array((len(self.sd), 0))
        scaled = (own.derivatives @ sparse.kron(sparse.eye_array(len(own.mean)), own.root) for own in self.blocks)
        self.random = sparse.hstack([nothing, *scaled], format="csr")
        hessian = (self.random.T @ self.random + sparse.eye_array(self.random.shape[1])).tocsc()
        # The finest groupings come first, so the factor fills in only along its border.
        self._factor = splu(hessian, "NATURAL", diag_pivot_thresh=0.0) if self.blocks else None

        # The fixed effects, rotated to unit information once the random ones have taken their part.
        self.fixed: Array | LinearOperator
        if any(isinstance(matrix.blocks[0].values, SparseColumns) for matrix in fit.structure.matrices):
            self.fixed = self._fixed_operator()
        else:
            fixed = self._fixed_columns()
            shrunk = self._shrink(fixed)
            self.fixed = shrunk @ _rotation(fixed.T @ shrunk)

    @cached_property
    def _slopes(self) -> Array:
        """The derivatives of the standardised counts in each predictor."""
        eta, slopes = self.eta, []
        for k, row in enumerate(eta):
            step = np.zeros((len(eta), 1))
            step[k] = 1e-5 * max(np.median(np.abs(row)), 1e-2)
            up, down = (self.fit.experiment.cells(eta + move).probability[self.cells.exists] for move in (step, -step))
            slopes.append(np.log(np.maximum(up, _LEAST_SHARE) / np.maximum(down, _LEAST_SHARE)) / (2 * step[k]))
        return np.array(slopes) * self.sd / self.cells.inflation[self.sample, 0]

    def _by_case(self, part: int) -> sparse.csr_array:
        """The derivatives of the standardised counts in a part's value on each of its cases."""
        structure = self.fit.structure
        matrix = structure.matrices[part]
        total = sparse.csr_array((len(self.sd), len(matrix.row)))
        for slope, (parts, gear) in zip(self._slopes, structure.experiment.predictors):
            if part in parts:
                case = structure.spread(matrix, gear, np.arange(1, len(matrix.row) + 1))[self.model_row[self.sample]]
                cell = np.flatnonzero(case * slope)
                total += sparse.csr_array((slope[cell], (cell, case[cell] - 1)), total.shape)
        return total

    def _random_blocks(self) -> Iterator[_RandomBlock]:
        part_of = {id(matrix): part for part, matrix in enumerate(self.fit.structure.matrices)}
        for members in _random_members(self.fit):
            keys = [matrix.key(block) for matrix, block in members]
            mean = np.hstack([self.means[key] for key in keys])
            root = np.vstack([own for key in keys if (own := self.fit.estimate.effects[key].root) is not None])
            if root.shape[1] > len(root):
                # The tag holds effects of φ too, and the others need fewer normals.
                root = np.asarray(np.linalg.qr(root.T, mode="r")).T
            derivatives, first = sparse.csr_array((len(self.sd), mean.size)), 0
            for matrix, block in members:
                width, n_cases = block.values.shape
                level = block.grouping.codes if block.grouping else np.zeros(n_cases, dtype=int)
                effects = (level[:, None] * mean.shape[1] + first + np.arange(width)).ravel()
                places = np.repeat(np.arange(n_cases), width), effects
                columns = sparse.csr_array((block.values.T.ravel(), places), (n_cases, mean.size))
                derivatives, first = derivatives + self._by_case(part_of[id(matrix)]) @ columns, first + width
            is_redrawn = self.redrawn.get(keys[0], np.zeros(len(mean), dtype=bool))
            yield _RandomBlock(members, derivatives, root, mean, is_redrawn)

    def _fixed_columns(self) -> Array:
        """The loadings span just the directions that were estimated, in standard errors."""
        matrices = self.fit.structure.matrices
        loadings = [self.fit.estimate.effects[matrix.key(matrix.blocks[0])].loadings[0] for matrix in matrices]
        used = np.concatenate(loadings).any(axis=0)
        columns = np.zeros((len(self.sd), used.sum()))
        for part, (matrix, own) in enumerate(zip(matrices, loadings)):
            columns += self._by_case(part) @ (matrix.blocks[0].values.T @ own[:, used])
        return columns

    def _fixed_operator(self) -> LinearOperator:
        """`fixed` for a factor of many levels, whose columns are never written out together."""
        matrices = self.fit.structure.matrices
        loadings = np.concatenate([self.fit.estimate.effects[own.key(own.blocks[0])].loadings[0] for own in matrices])
        loadings = loadings[:, loadings.any(axis=0)]
        by_part = [self._by_case(i) @ SparseColumns.of(own.blocks[0].values).raw.T for i, own in enumerate(matrices)]
        raw = sparse.hstack(by_part, format="csr")
        products = [raw.T @ self._shrink(raw @ loadings[:, own]) for own in self._batches(loadings.shape[1])]
        rotated = loadings @ _rotation(loadings.T @ np.hstack([loadings[:, :0], *products]))

        def times(coefficients: Array) -> Array:
            return self._shrink(raw @ (rotated @ coefficients))

        def transposed(counts: Array) -> Array:
            return rotated.T @ (raw.T @ self._shrink(counts))

        return LinearOperator((len(self.sd), rotated.shape[1]), times, transposed, times, float, transposed)

    def _batches(self, n_columns: int) -> list[slice]:
        step = max(_CELLS_AT_ONCE // len(self.sd), 1)
        return [slice(start, start + step) for start in range(0, n_columns, step)]

    def _solve(self, by_effect: Array) -> Array:
        return self._factor.solve(by_effect) if self._factor and by_effect.size else by_effect

    def _shrink(self, counts: Array) -> Array:
        return counts - self.random @ self._solve(self.random.T @ counts)

    def residuals(self, counts: Array) -> Array:
        """What is left once the fixed and the random effects are estimated again."""
        return self._shrink(counts) - self.fixed @ (self.fixed.T @ counts)

    def absorbed(self, contrasts: sparse.csr_array) -> float:
        """The variance that the fit takes out of these contrasts of the counts: the edf that they can see."""
        random = contrasts @ self.random
        identity = np.eye(self.fixed.shape[1])
        fixed = sum(((contrasts @ (self.fixed @ identity[:, own])) ** 2).sum() for own in self._batches(len(identity)))
        return float(random.T.multiply(self._solve(random.T.toarray())).sum() + fixed)

    def observed(self) -> Array:
        """The catch itself, measured from the fit with its random effects at zero."""
        cells = self.cells
        counts = (cells.observed - cells.expected)[cells.exists] / self.sd
        return sum((own.derivatives @ own.mean.ravel() for own in self.blocks), counts)[:, None]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """New effects and new fish. The fish are drawn whole, so that sparse cells are as skewed as they should be."""
        cells = self.cells
        total = np.maximum(np.round(cells.total), 1).astype(int)
        variance, shares = total * 1.0, self._draw_shares(size, rng)
        if cells.probability.shape[1] == 2:
            share = shares[..., 0]
            if cells.log_phi is not None:
                phi = np.exp(np.clip(cells.log_phi, -30, 30))[:, None]
                shapes = np.maximum(shares * phi[:, None], 1e-10)
                share = rng.beta(shapes[..., 0], shapes[..., 1], (len(total), size))
                variance = total * (1 + (total - 1) / (1 + phi))
            first = rng.binomial(total, np.minimum(share, 1), (len(total), size))
            fish = np.stack([first, total - first], axis=1)
        else:
            shares = shares / shares.sum(axis=2, keepdims=True)
            fish = rng.multinomial(total, shares, (len(total), size)).transpose(0, 2, 1)
        share = self.share[:, None]
        noise = (fish[cells.exists] - total[self.sample] * share) / np.sqrt(variance[self.sample] * share)
        is_linear = [np.repeat(~own.is_redrawn, len(own.root)) for own in self.blocks]
        normals = rng.standard_normal((self.random.shape[1], size)) * np.concatenate([[], *is_linear])[:, None]
        return noise + self.random @ normals

    def _draw_shares(self, size: int, rng: np.random.Generator) -> Array:
        """Of shape (samples, data sets or 1, cells)."""
        if not self.redrawn:
            return self.cells.probability[:, None]
        shares, means = [], dict(self.means)
        for _ in range(size):
            for own in self.blocks:
                new = rng.standard_normal(own.mean.shape) @ own.root.T
                ends = np.cumsum([len(block.labels) for _, block in own.members])
                pieces = np.split(np.where(own.is_redrawn[:, None], new, own.mean), ends[:-1], axis=1)
                means |= {matrix.key(block): piece for (matrix, block), piece in zip(own.members, pieces)}
            shares.append(self.fit.experiment.cells(self.fit.structure.eta(means)).probability)
        return np.stack(shares, axis=1)

    def variance_scores(self, residuals: Array) -> Array:
        """For each estimated variance, covariance and coefficient of φ, the sum of squares that it is fitted to."""
        scores = [np.empty((0, residuals.shape[1]))]
        for own in self.blocks:
            pull = (own.derivatives.T @ residuals).reshape(*own.mean.shape, -1)
            matrix, block = own.members[0]
            if block.kind == "correlated" and own.mean.shape[1] > 1:
                scores.append(np.einsum("gad,gbd->abd", pull, pull)[np.triu_indices(own.mean.shape[1])])
                continue
            squares = (pull**2).sum(axis=0)
            if block.kind == "penalised":
                names, squares = [block.name], squares.sum(axis=0, keepdims=True)
            else:
                assert block.grouping is not None
                names = [f"{label}|{block.grouping.name}" for label in block.labels]
            prefix = matrix.part.variance_prefix(block.grouping is not None)
            scores.append(squares[self._estimated([f"{prefix}:sd({n})" for n in names])])
        if self.cells.log_phi is not None:
            scores.append(self._phi_scores(residuals, self.cells.log_phi))
        return np.concatenate(scores)

    def _estimated(self, labels: list[str]) -> Array:
        return np.array([self.fit.estimate.marks.get(label) not in _NOT_ESTIMATED for label in labels], dtype=bool)

    def _phi_scores(self, residuals: Array, log_phi: Array) -> Array:
        cells, structure = self.cells, self.fit.structure
        log_phi, total = np.clip(log_phi, -30, 30), cells.total[:, 0]
        share = self.share.reshape(-1, 2, 1)
        first, second = (residuals.reshape(len(total), 2, -1) * np.sqrt(share[:, ::-1])).transpose(1, 0, 2)
        # A skewed count's square goes with the count itself, and that part says nothing of φ. The skewness is the
        # typical haul's, since a haul's own goes with what shrinkage leaves in its residuals.
        typical = {key: mean * (len(mean) == 1) for key, mean in self.means.items()}
        p, q = np.maximum(self.fit.experiment.cells(structure.eta(typical)).probability, _LEAST_SHARE).T
        skewness = (
            (q - p) / np.sqrt(total * p * q * cells.inflation[:, 0]) * (1 + 2 * (total - 1) / (np.exp(log_phi) + 2))
        )
        squares = (first - second) * (first - second - skewness[:, None])
        weight = (total - 1) * expit(log_phi) * expit(-log_phi) / cells.inflation[:, 0]
        matrix = structure.matrices[self.fit.plan.parts_named("phi")[0]]
        fixed, *others = matrix.blocks
        estimated = self._estimated([f"{matrix.part.prefix}:{label}" for label in fixed.labels])
        columns = np.concatenate([fixed.values[estimated], *(b.values for b in others if b.grouping is None)])
        return (structure.spread(matrix, None, columns) * weight) @ squares
