"""The standardised parameters that the engine searches in, and the way to and from the user's own."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from selformula.arrays import Array
from selformula.assembly.aliasing import (
    check_droppable,
    collinear,
    intensity_columns,
    unanchored_ratios,
    undefined_in_resample,
)
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.curves.parameters import Location, link_of
from selformula.errors import FormulaError, listing, suggestion
from selformula.formula.matrices import Block
from selformula.formula.parser import GREEK
from selformula.formula.rank import find_aliasing, triangular_root
from selformula.sparse_columns import SparseColumns, distinct_cases, sums_of_squares

# Sparse columns are whitened after their cross-products are taken, which magnifies rounding by the square of this.
_WORST_CONDITION = 1e5


@dataclass
class FixedSet:
    """A part's fixed coefficients: transform @ x[places], with zeros for the columns that were dropped."""

    matrix: ModelMatrix
    kept: Array
    transform: Array
    places: Array
    # In a resample, the coefficients that a missing level leaves without a meaning.
    undefined: Array

    @property
    def labels(self) -> list[str]:
        return [
            f"{self.matrix.part.prefix}:{label}"
            for label in itertools.compress(self.matrix.blocks[0].labels, self.kept)
        ]

    @property
    def stays_sparse(self) -> bool:
        """Whether the engine can have sparse columns: not if a whitened one is a small difference of large ones."""
        columns = self.matrix.blocks[0].values
        if not isinstance(columns, SparseColumns):
            return False
        terms = np.linalg.norm(np.sqrt(sums_of_squares(columns))[:, None] * self.transform, axis=0)
        return bool(len(terms) and terms.max() < _WORST_CONDITION * terms.min())


@dataclass
class Variance:
    """Effects with the covariance (TΛ)(TΛ)′, where T is `transform` and Λ is x at `places`, a lower triangle.

    The user's parameters take the same places: the SDs first, then the correlations. Each effect has a name and the
    prefix of its part, and only a tag joins effects of different parts.
    """

    prefixes: list[str]
    names: list[str]
    group: str
    is_smooth: bool
    transform: Array
    places: Array
    slots: Array = field(init=False)

    def __post_init__(self) -> None:
        self.slots = np.sort(self.places[self.places >= 0])

    @property
    def prefix(self) -> str:
        return self.prefixes[0]

    @property
    def labels(self) -> list[str]:
        effects = list(zip(self.prefixes, self.names))
        return [f"{prefix}:sd({name}{self.group})" for prefix, name in effects] + [
            f"{first if first == second else f'{first},{second}'}:cor({a},{b}{self.group})"
            for (first, a), (second, b) in itertools.combinations(effects, 2)
        ]

    def factor(self, x: Array) -> Array:
        return np.where(self.places >= 0, x[self.places], 0)

    def to_user(self, x: Array) -> Array:
        root = self.transform @ self.factor(x)
        covariance = root @ root.T
        sd = np.sqrt(covariance.diagonal())
        if len(sd) == 1:
            return sd
        first, second = np.nonzero(self.places < 0)
        return np.concatenate([sd, covariance[first, second] / (sd[first] * sd[second] + 1e-300)])

    def from_user(self, values: Array) -> Array:
        size = len(self.names)
        correlation = np.eye(size)
        correlation[np.triu_indices(size, 1)] = values[size:]
        spectrum, vectors = np.linalg.eigh(correlation, UPLO="U")
        if spectrum[0] < -1e-6:
            raise FormulaError(f"{listing(self.labels[size:])} = {values[size:]} are not valid correlations.")
        root = np.linalg.solve(self.transform, values[:size, None] * vectors * np.sqrt(np.maximum(spectrum, 0)))
        factor = np.asarray(np.linalg.qr(root.T, mode="r")).T
        return (factor * np.where(factor.diagonal() < 0, -1, 1))[self.places >= 0]


@dataclass
class RandomSet:
    """A block's effects: transform @ the engine's, whose covariance the variances give, in turn or shared."""

    matrix: ModelMatrix
    block: Block
    transform: Array
    variances: list[Variance]
    # Where its effects start among those of a variance that a tag makes it share with other blocks.
    first: int = 0

    def root(self, x: Array) -> Array:
        """Its rows of a square root of the covariance, in the user's units."""
        factors, width = [variance.factor(x) for variance in self.variances], len(self.block.labels)
        if self.block.kind == "correlated":
            return self.transform @ factors[0][self.first : self.first + width]
        return self.transform * np.ravel(factors)


class Coordinates:
    def __init__(self, structure: Structure, bounds: Mapping[str, tuple[float, float]] | None) -> None:
        # In a resample, collinear columns are dropped and marked, not refused.
        self.structure, self.lenient = structure, structure.is_resample
        self.bounds = {_spelt(name): limits for name, limits in (bounds or {}).items()}
        self.unused_bounds = set(self.bounds)
        self.limits: list[tuple[float, float]] = []
        self.dropped: list[str] = []
        intensities = intensity_columns(structure)
        self.fixed = [self._fixed_set(matrix, intensities.get(i)) for i, matrix in enumerate(structure.matrices)]
        if self.lenient:
            for i, unanchored in unanchored_ratios(structure, [fixed.kept for fixed in self.fixed]).items():
                self.fixed[i].undefined[self.fixed[i].kept] |= unanchored
        self.n_fixed = len(self.limits)
        self.variances: dict[tuple[str, ...], Variance] = {}
        self.random = [self._random_set(matrix, block) for matrix in structure.matrices for block in matrix.blocks[1:]]
        pieces: list[FixedSet | Variance] = [*self.fixed, *self.variances.values()]
        self.labels = [label for piece in pieces for label in piece.labels]
        self.lower, self.upper = np.array(self.limits, dtype=float).reshape(-1, 2).T
        for name in sorted(self.unused_bounds) if not self.lenient else ():
            known = [*dict.fromkeys(matrix.part.name for matrix in structure.matrices), *self.labels]
            if name in known:
                raise FormulaError(
                    f"{name} is one of a set of correlated effects, and cannot be bounded. Use ||, and no tag."
                )
            raise FormulaError(f"bounds= names {name!r}, which is no parameter here; {suggestion(name, known)}")

    def _bound(self, *names: str) -> tuple[float, float] | None:
        found = [name for name in names if name in self.bounds]
        self.unused_bounds -= set(found)
        return self.bounds[found[0]] if found else None

    def _claim(self, limits: list[tuple[float, float]]) -> Array:
        self.limits += limits
        return np.arange(len(self.limits) - len(limits), len(self.limits))

    def unit(self, matrix: ModelMatrix) -> float:
        """A change in the part's predictor that matters about as much as 1 does on a log or logit scale."""
        structure, part = self.structure, matrix.part
        if not isinstance(part.parameter, Location):
            return 1.0
        gears = list(part.gears or range(structure.tally.n_gears))
        caught = (structure.tally.weights[:, gears] > 0) & (structure.experiment.counts.sum(axis=1, keepdims=True) > 0)
        values = (
            structure.experiment.arguments[:, gears][caught]
            if part.gears
            else structure.tally.length[caught.any(axis=1)]
        )
        values = structure.experiment.location_scale(part.parameter, values)
        return float(values.std() or abs(values.mean()) or 1.0) / 2

    def _fixed_set(self, matrix: ModelMatrix, kept: Array | None) -> FixedSet:
        part, block = matrix.part, matrix.blocks[0]
        root = triangular_root(block.values)
        undefined = np.zeros(len(root), dtype=bool)
        if kept is None:
            aliasing = find_aliasing(root)
            kept = aliasing.kept
            if self.lenient:
                undefined = undefined_in_resample(matrix, aliasing)
            else:
                check_droppable(self.structure, matrix, aliasing)
        self.dropped += [f"{part.prefix}:{label}" for label in itertools.compress(block.labels, ~kept)]
        result = FixedSet(matrix, kept, np.zeros((len(kept), kept.sum())), np.empty(0, dtype=int), undefined)
        if part.sharers and len({self.bounds[name] for name in (part.name, *part.names) if name in self.bounds}) > 1:
            raise FormulaError(
                f"{part.name} is tied, and bounds= gives it different bounds. Give one, for {part.name!r}."
            )
        natural = self._bound(*part.names, part.parameter.name)
        if natural is not None:
            result.transform[kept], limits = self._by_cell(matrix, kept, natural)
        else:
            own = [self._bound(label) for label in result.labels]
            result.transform[kept], limits = _whitening(root[:, kept], own, self.unit(matrix))
        result.places = self._claim(limits)
        return result

    def _by_cell(
        self, matrix: ModelMatrix, kept: Array, natural: tuple[float, float]
    ) -> tuple[Array, list[tuple[float, float]]]:
        """To bound a parameter itself, its value at each level of its factors becomes a coordinate."""
        part, unit = matrix.part, self.unit(matrix)
        cells = distinct_cases(matrix.blocks[0].values[kept])
        if len(cells) != kept.sum() or matrix.offset.any():
            raise FormulaError(
                f"{part.name} varies with a covariate or an offset, so it has no one value to bound. "
                f"Bound its coefficients, by labels such as '{part.prefix}:{matrix.blocks[0].labels[0]}'."
            )
        low, high = (float(link_of(part.parameter).to_linear(limit)) / unit for limit in natural)
        if not (low < np.inf and high > -np.inf):
            raise FormulaError(f"{part.name} cannot lie in {natural}. Give bounds within its range.")
        return np.linalg.inv(cells) * unit, [(low, high)] * len(cells)

    def _scales(self, matrix: ModelMatrix, block: Block) -> list[tuple[list[str], Array]]:
        """For each of the block's variances, the names of its effects and their transform."""
        unit, group = self.unit(matrix), _group_of(block)
        if block.kind == "penalised":
            n_rows = int(np.count_nonzero(block.values.any(axis=0)))
            size = np.sqrt(np.vdot(block.values, block.values) / max(n_rows, 1))
            pieces = [([block.name.removesuffix(group)], np.array([[unit / (size or 1.0)]]))]
        else:
            root = triangular_root(block.values)
            for column, causes in find_aliasing(root).causes.items():
                if not self.lenient:
                    raise collinear(f"the random term {block.name}", block.labels, column, causes)
                root = np.eye(len(root))
            if block.kind == "correlated":
                pieces = [(block.labels, np.linalg.inv(root) * unit)]
            else:
                pieces = [([n], np.array([[unit / s]])) for n, s in zip(block.labels, np.linalg.norm(root, axis=0))]
        return pieces

    def _random_set(self, matrix: ModelMatrix, block: Block) -> RandomSet:
        if block.tag is not None:
            return self._tagged_set(matrix, block)
        group, variances = _group_of(block), []
        prefix, is_shared = matrix.part.variance_prefix(bool(group)), matrix.part.shares_variance(bool(group))
        for names, scale in self._scales(matrix, block):
            key = (prefix, group, *names)
            if not (is_shared and key in self.variances):
                self._add_variance(key, [prefix] * len(names), names, group, block.kind == "penalised", scale)
            variances.append(self.variances[key])
        if block.kind == "correlated":
            transform = variances[0].transform
        else:
            transform = np.diag(np.broadcast_to([v.transform[0, 0] for v in variances], len(block.labels)))
        # Tied effects are each gear's own, and their SD is given for the ratio of two gears.
        return RandomSet(matrix, block, transform * (np.sqrt(0.5) if is_shared else 1.0), variances)

    def _tagged_set(self, matrix: ModelMatrix, block: Block) -> RandomSet:
        """The first block with a tag makes the variance for all."""
        members = [(own, other) for own in self.structure.matrices for other in own.blocks if other.tag == block.tag]
        key, group = (f"|{block.tag}|",), _group_of(block)
        if key not in self.variances:
            if len({tuple(other.grouping.levels) for _, other in members if other.grouping}) > 1:
                raise FormulaError(
                    f"the terms with the tag {block.tag!r} have different levels of {group[1:]!r}, so their effects "
                    "cannot be paired. Group by a column that is the same for all gears of a haul, or drop the tag."
                )
            prefixes = [own.part.prefix for own, other in members for _ in other.labels]
            names = [name for _, other in members for name in other.labels]
            scale = block_diag(*(self._scales(*member)[0][1] for member in members))
            self._add_variance(key, prefixes, names, group, False, scale)
        variance = self.variances[key]
        before = itertools.takewhile(lambda member: member[1] is not block, members)
        first = sum(len(other.labels) for _, other in before)
        own = slice(first, first + len(block.labels))
        return RandomSet(matrix, block, variance.transform[own, own], [variance], first)

    def _add_variance(
        self, key: tuple[str, ...], prefixes: list[str], names: list[str], group: str, is_smooth: bool, transform: Array
    ) -> None:
        taken = [effect for v in self.variances.values() if v.group == group for effect in zip(v.prefixes, v.names)]
        for prefix, name in zip(prefixes, names):
            if (prefix, name) in taken:
                parts = (matrix.part for matrix in self.structure.matrices)
                owner = next(part.name for part in parts if prefix in (part.prefix, part.variance_prefix(bool(group))))
                raise FormulaError(
                    f"the random effect {name}{group} occurs twice for {owner}. A term such as "
                    "x|g has an intercept of its own: leave out 1|g, or write (0 + x|g)."
                )
            taken.append((prefix, name))
        limits = [(-np.inf, np.inf)] * (len(names) * (len(names) + 1) // 2)
        if len(names) == 1 and (bound := self._bound(f"{prefixes[0]}:sd({names[0]}{group})")):
            low, high = np.maximum(bound, 0) / transform[0, 0]
            limits = [(low or -high, high)]
        places = np.full((len(names), len(names)), -1)
        places[np.tri(len(names), dtype=bool)] = self._claim(limits)
        self.variances[key] = Variance(prefixes, names, group, is_smooth, transform, places)

    def to_user(self, x: Array) -> Array:
        pieces = [(fixed.transform @ x[fixed.places])[fixed.kept] for fixed in self.fixed]
        return np.concatenate([*pieces, *(variance.to_user(x) for variance in self.variances.values())])

    def from_user(self, params: Array) -> Array:
        x = np.empty(len(params))
        for fixed in self.fixed:
            x[fixed.places] = np.linalg.solve(fixed.transform[fixed.kept], params[fixed.places])
        for variance in self.variances.values():
            x[variance.slots] = variance.from_user(params[variance.slots])
        return x

    def jacobian(self, x: Array) -> Array:
        """The derivatives of the user's parameters in x."""
        jacobian = np.zeros((len(x), len(x)))
        for fixed in self.fixed:
            jacobian[np.ix_(fixed.places, fixed.places)] = fixed.transform[fixed.kept]
        for variance in self.variances.values():
            for slot in variance.slots:
                # A complex step gives the derivative to full precision.
                moved = x + 1e-40j * (np.arange(len(x)) == slot)
                jacobian[variance.slots, slot] = variance.to_user(moved).imag * 1e40
        return jacobian

    def project(self, fixed: FixedSet, target: Array | float) -> Array:
        """The coordinates that bring a part's predictor closest to `target` on its cases."""
        columns = fixed.transform.T @ fixed.matrix.blocks[0].values
        return np.linalg.solve(columns @ columns.T, columns @ (target - fixed.matrix.offset))


def _group_of(block: Block) -> str:
    return f"|{block.grouping.name}" if block.grouping else ""


def _spelt(name: str) -> str:
    head, bracket, rest = name.partition("[")
    return GREEK.get(head, head) + bracket + rest


def _whitening(
    root: Array, bounds: list[tuple[float, float] | None], unit: float
) -> tuple[Array, list[tuple[float, float]]]:
    """Orthonormal columns, except that a bounded coefficient stays a multiple of one coordinate."""
    order = np.argsort([bound is not None for bound in bounds], kind="stable")
    n_free = bounds.count(None)
    if n_free < len(root):
        root = np.asarray(np.linalg.qr(root[:, order], mode="r"))
        root[n_free:, n_free:] = np.diag(np.linalg.norm(root[n_free:, n_free:], axis=0))
    transform = np.empty_like(root)
    transform[order] = np.linalg.inv(root) * unit
    limits = []
    for place, j in enumerate(order):
        bound = bounds[j]
        limits.append(
            (-np.inf, np.inf) if bound is None else (bound[0] / transform[j, place], bound[1] / transform[j, place])
        )
    return transform, limits
