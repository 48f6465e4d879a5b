"""Wires the parts' blocks into the engine's problem, and reads their effects back out."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates, FixedSet, RandomSet
from selformula.errors import FormulaError
from selformula.formula.matrices import Grouping, check_design_size, drawn_together
from selformula.laplace.problem import Factor, Predictor, Problem, distinct_rows
from selformula.sparse_columns import SparseColumns, is_worth_sparse, stacked, sums_of_squares, whole

# Sparse columns are whitened after their cross-products are taken, which magnifies rounding by the square of this.
_WORST_CONDITION = 1e5


@dataclass
class EffectPosition:
    """Where a random set's effects sit: in each group's block, or level after level in the border."""

    random: RandomSet
    in_block: bool
    start: int

    @property
    def width(self) -> int:
        return len(self.random.block.labels)

    @property
    def n_levels(self) -> int:
        grouping = self.random.block.grouping
        return len(grouping.levels) if grouping else 1

    @property
    def index(self) -> Array:
        return self.start + np.arange(self.width * (1 if self.in_block else self.n_levels))

    def read(self, grouped: Array, shared: Array) -> Array:
        """In the user's units, of shape (levels, columns, k), from the engine's (groups, q, k) and (shared, k)."""
        own = grouped[:, self.index] if self.in_block else shared[self.index]
        return self.random.transform @ own.reshape(self.n_levels, self.width, shared.shape[1])


def _main_grouping(coordinates: Coordinates) -> Grouping | None:
    """Of the groupings that a row has one level of, the one with the most effects."""
    structure = coordinates.structure
    effects: Counter[str] = Counter()
    terms = {}
    for random in coordinates.random:
        grouping = random.block.grouping
        for term in random.matrix.part.terms.random if grouping else ():
            whole_rows = all(name.name in structure.experiment.all_rows.values for name in term.group)
            if grouping and whole_rows and term.group_name == grouping.name:
                effects[grouping.name] += len(grouping.levels) * len(random.block.labels)
                terms[grouping.name] = random.matrix.spec, term
                break
    if not effects:
        return None
    spec, term = terms[effects.most_common(1)[0][0]]
    return spec.grouping(term, structure.experiment.all_rows)


def wire(coordinates: Coordinates) -> tuple[Problem, list[EffectPosition]]:
    structure = coordinates.structure
    n_rows = len(structure.experiment.rows)
    main = _main_grouping(coordinates)
    positions, sizes = [], {True: 0, False: 0}
    for random in coordinates.random:
        grouping = random.block.grouping
        in_block = main is not None and grouping is not None and grouping.name == main.name
        positions.append(EffectPosition(random, in_block, sizes[in_block]))
        sizes[in_block] += len(positions[-1].index)
    _check_sizes(positions, sizes[True], sizes[False] + coordinates.n_fixed, n_rows)

    predictors = [
        _predictor(coordinates, positions, sizes[False], parts, gear) for parts, gear in structure.experiment.predictors
    ]
    if (offset := structure.experiment.offset) is not None:
        predictors[0].offset = predictors[0].offset + offset
    problem = Problem(
        structure.experiment.likelihood,
        *distinct_rows(predictors),
        main.codes if main else np.zeros(n_rows, dtype=np.intp),
        len(main.levels) if main else 1,
        coordinates.n_fixed,
        _factor([position for position in positions if position.in_block], sizes[True]),
        _factor([position for position in positions if not position.in_block], sizes[False]),
        [variance.places for variance in coordinates.variances.values()],
        coordinates.lower,
        coordinates.upper,
    )
    return problem, positions


def _check_sizes(positions: list[EffectPosition], per_group: int, shared: int, n_rows: int) -> None:
    widest = (
        max(positions, key=lambda position: len(position.index)).random.block.name if positions else "the fixed terms"
    )
    if per_group > limits.COLUMNS_PER_GROUP:
        raise FormulaError(
            f"each group would have {per_group} random effects, past the limit of {limits.COLUMNS_PER_GROUP}; "
            f"most come from {widest[:100]}. Check for a continuous column that became a factor, or lower k."
        )
    check_design_size(shared + per_group, n_rows, widest[:100])


def _predictor(
    coordinates: Coordinates, positions: list[EffectPosition], n_border: int, parts: tuple[int, ...], gear: int | None
) -> Predictor:
    structure = coordinates.structure
    nothing = np.empty((0, len(structure.experiment.rows))), np.empty(0, dtype=int)
    pieces = {True: [nothing], False: [nothing]}
    offset = np.zeros(len(structure.experiment.rows))
    for fixed in (coordinates.fixed[i] for i in parts):
        matrix = fixed.matrix
        offset += structure.spread(matrix, gear, matrix.offset)
        for position in (position for position in positions if position.random.matrix is matrix):
            block = position.random.block
            columns = structure.spread(matrix, gear, position.random.transform.T @ block.values)
            if block.grouping and not position.in_block:
                codes = structure.spread(matrix, gear, block.grouping.codes)
                columns = SparseColumns.by_level(columns, codes, position.n_levels).as_array()
                if not is_worth_sparse(len(columns), position.width, len(offset)):
                    columns = whole(columns)
            pieces[position.in_block].append((columns, position.index))
        pieces[False].append((structure.spread(matrix, gear, _whitened(fixed)), n_border + fixed.places))
    shared, grouped = ([stacked(arrays) for arrays in zip(*pieces[in_block])] for in_block in (False, True))
    return Predictor(offset, shared[0], shared[1], grouped[0], grouped[1])


def _whitened(fixed: FixedSet) -> Array:
    columns = fixed.matrix.blocks[0].values
    if not isinstance(columns, SparseColumns):
        return fixed.transform.T @ columns
    mixed = replace(columns[fixed.kept], mixing=fixed.transform[fixed.kept].T)
    return mixed.as_array() if keeps_sparse(fixed) else whole(mixed)


def keeps_sparse(fixed: FixedSet) -> bool:
    """Not if a whitened column is a small difference of large raw ones."""
    columns = fixed.matrix.blocks[0].values
    if not isinstance(columns, SparseColumns):
        return False
    sizes = np.sqrt(sums_of_squares(columns))
    terms = np.linalg.norm(sizes[:, None] * fixed.transform, axis=0)
    return bool(len(terms) and terms.max() < _WORST_CONDITION * terms.min())


def _factor(positions: list[EffectPosition], size: int) -> Factor:
    entries = [np.empty((3, 0), dtype=int)]
    for joined in drawn_together(positions, lambda position: position.random.block):
        # A row of effects for each level in the border, or one for all groups' blocks.
        index, variances = np.hstack([own.index.reshape(-1, own.width) for own in joined]), joined[0].random.variances
        for j, variance in enumerate(variances):
            row, column = np.nonzero(variance.places >= 0)
            effects = index.reshape(-1, len(variance.places))[j :: len(variances)]
            table = np.broadcast_arrays(effects[:, row], effects[:, column], variance.places[row, column])
            entries.append(np.reshape(table, (3, -1)))
    return Factor(size, *np.concatenate(entries, axis=1))
