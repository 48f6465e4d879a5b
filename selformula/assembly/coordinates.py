"""The standardised parameters that the engine searches in, and the way to and from the user's own."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from selformula.arrays import Array
from selformula.assembly.aliasing import find_aliasing, intensity_columns, triangular_root
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.curves.parameters import Location
from selformula.errors import DataError, FormulaError, listing, suggestion
from selformula.formula.matrices import Block
from selformula.formula.parser import GREEK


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


@dataclass
class Variance:
    """Effects with the covariance (TΛ)(TΛ)′, where T is `transform` and Λ is x at `places`, a lower triangle.

    The user's parameters take the same places: the SDs first, then the correlations.
    """

    prefix: str
    names: list[str]
    group: str
    is_smooth: bool
    transform: Array
    places: Array
    slots: Array = field(init=False)

    def __post_init__(self) -> None:
        self.slots = np.sort(self.places[self.places >= 0])

    @property
    def labels(self) -> list[str]:
        pairs = (f"cor({a},{b}{self.group})" for a, b in itertools.combinations(self.names, 2))
        return [f"{self.prefix}:{label}" for label in (*(f"sd({n}{self.group})" for n in self.names), *pairs)]

    def factor(self, x: Array) -> Array:
        return np.where(self.places >= 0, x[self.places], 0)

    def to_user(self, x: Array) -> Array:
        root = self.transform @ self.factor(x)
        covariance = root @ root.T
        sd = np.sqrt(covariance.diagonal())
        first, second = np.triu_indices(len(sd), 1)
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
        self.n_fixed = len(self.limits)
        self.variances: dict[tuple[str, ...], Variance] = {}
        self.random = [self._random_set(matrix, block) for matrix in structure.matrices for block in matrix.blocks[1:]]
        pieces: list[FixedSet | Variance] = [*self.fixed, *self.variances.values()]
        self.labels = [label for piece in pieces for label in piece.labels]
        self.lower, self.upper = np.array(self.limits, dtype=float).reshape(-1, 2).T
        for name in sorted(self.unused_bounds) if not self.lenient else ():
            known = [*dict.fromkeys(matrix.part.name for matrix in structure.matrices), *self.labels]
            if name in known:
                raise FormulaError(f"{name} is one of a set of correlated effects, and cannot be bounded. Use ||.")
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
            for column, causes in aliasing.causes.items():
                if not self.lenient:
                    raise _collinear(part.name, block.labels, column, causes)
                undefined[[column, *causes]] = True
        self.dropped += [f"{part.prefix}:{label}" for label in itertools.compress(block.labels, ~kept)]
        result = FixedSet(matrix, kept, np.zeros((len(kept), kept.sum())), np.empty(0, dtype=int), undefined)
        natural = self._bound(part.name, part.parameter.name)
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
        cells = np.unique(matrix.blocks[0].values[kept].T, axis=0)
        if len(cells) != kept.sum() or matrix.offset.any():
            raise FormulaError(
                f"{part.name} varies with a covariate or an offset, so it has no one value to bound. "
                f"Bound its coefficients, by labels such as '{part.prefix}:{matrix.blocks[0].labels[0]}'."
            )
        low, high = (float(part.parameter.to_linear(limit)) / unit for limit in natural)
        if not (low < np.inf and high > -np.inf):
            raise FormulaError(f"{part.name} cannot lie in {natural}. Give bounds within its range.")
        return np.linalg.inv(cells) * unit, [(low, high)] * len(cells)

    def _random_set(self, matrix: ModelMatrix, block: Block) -> RandomSet:
        unit = self.unit(matrix)
        group = f"|{block.grouping.name}" if block.grouping else ""
        if block.kind == "penalised":
            n_rows = int(np.count_nonzero(block.values.any(axis=0)))
            size = np.sqrt(np.vdot(block.values, block.values) / max(n_rows, 1))
            pieces = [([block.name.removesuffix(group)], np.array([[unit / (size or 1.0)]]))]
        else:
            root = triangular_root(block.values)
            for column, causes in find_aliasing(root).causes.items():
                if not self.lenient:
                    raise _collinear(f"the random term {block.name}", block.labels, column, causes)
                root = np.eye(len(root))
            if block.kind == "correlated":
                pieces = [(block.labels, np.linalg.inv(root) * unit)]
            else:
                pieces = [([n], np.array([[unit / s]])) for n, s in zip(block.labels, np.linalg.norm(root, axis=0))]
        variances = [self._variance(matrix, names, group, block.kind == "penalised", t) for names, t in pieces]
        if block.kind == "correlated":
            transform = variances[0].transform
        else:
            transform = np.diag(np.broadcast_to([v.transform[0, 0] for v in variances], len(block.labels)))
        # Tied effects are each gear's own, and their SD is given for the ratio of two gears.
        return RandomSet(matrix, block, transform * (np.sqrt(0.5) if matrix.part.tied else 1.0), variances)

    def _variance(
        self, matrix: ModelMatrix, names: list[str], group: str, is_smooth: bool, transform: Array
    ) -> Variance:
        prefix = matrix.part.variance_prefix
        key = (prefix, group, *names)
        if not (matrix.part.tied and key in self.variances):
            for other in self.variances.values():
                if (other.prefix, other.group) == (prefix, group) and (twice := set(names) & set(other.names)):
                    raise FormulaError(
                        f"the random effect {min(twice)}{group} occurs twice for {matrix.part.name}. A term such as "
                        "x|g has an intercept of its own: leave out 1|g, or write (0 + x|g)."
                    )
            limits = [(-np.inf, np.inf)] * (len(names) * (len(names) + 1) // 2)
            if len(names) == 1 and (bound := self._bound(f"{prefix}:sd({names[0]}{group})")):
                low, high = np.maximum(bound, 0) / transform[0, 0]
                limits = [(low or -high, high)]
            places = np.full((len(names), len(names)), -1)
            places[np.tril_indices(len(names))] = self._claim(limits)
            self.variances[key] = Variance(prefix, names, group, is_smooth, transform, places)
        return self.variances[key]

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


def _collinear(owner: str, labels: list[str], column: int, causes: list[int]) -> DataError | FormulaError:
    if not causes:
        return DataError(
            f"in {owner}, the column {labels[column]!r} is zero in every row with fish: that combination of "
            "levels does not occur. Leave out the interaction, or join the levels into one factor."
        )
    hint = "is the same in every row, and so " if [labels[j] for j in causes] == ["Intercept"] else ""
    return FormulaError(
        f"in {owner}, {labels[column]!r} {hint}is collinear with {listing(labels[j] for j in causes)}, so their "
        "effects cannot be told apart. Leave one of the terms out. (A smooth holds its own straight line.)"
    )
