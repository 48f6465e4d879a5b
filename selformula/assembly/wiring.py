"""Wires the parts' blocks into the engine's problem, and reads their effects back out."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates, FixedSet, RandomSet
from selformula.assembly.footprint import Footprint
from selformula.errors import FormulaError
from selformula.formula.matrices import Grouping, cells_of, check_design_size, drawn_together
from selformula.laplace.layouts import is_gridded
from selformula.laplace.problem import Factor, Predictor, Problem, distinct_rows
from selformula.sparse_columns import SparseColumns, is_worth_sparse, stacked, stored_cells, whole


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
    def size(self) -> int:
        return self.width * (1 if self.in_block else self.n_levels)

    @property
    def index(self) -> Array:
        return np.arange(self.start, self.start + self.size)

    def is_sparse(self, n_rows: int) -> bool:
        return is_worth_sparse(self.size, self.width, n_rows)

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
        sizes[in_block] += positions[-1].size
    n_groups = len(main.levels) if main else 1
    needs, widest = footprint(coordinates, positions, n_groups), _widest(coordinates, positions)
    _check_counts(needs, positions, widest)
    # A resample is about the size of its fit, and to refuse the larger ones would bias the rest.
    is_watched = needs.is_large and not structure.is_resample
    if is_watched:
        needs.check(widest)

    predictors = [
        _predictor(coordinates, positions, sizes[False], parts, gear) for parts, gear in structure.experiment.predictors
    ]
    if (offset := structure.experiment.offset) is not None:
        predictors[0].offset = predictors[0].offset + offset
    problem = Problem(
        structure.experiment.likelihood,
        *distinct_rows(predictors),
        main.codes if main else np.zeros(n_rows, dtype=np.intp),
        n_groups,
        coordinates.n_fixed,
        _factor([position for position in positions if position.in_block], sizes[True]),
        _factor([position for position in positions if not position.in_block], sizes[False]),
        [variance.places for variance in coordinates.variances.values()],
        coordinates.lower,
        coordinates.upper,
    )
    if is_watched and not is_gridded(problem):
        replace(needs, is_by_row=True).check(widest)
    return problem, positions


def footprint(coordinates: Coordinates, positions: list[EffectPosition], n_groups: int) -> Footprint:
    structure = coordinates.structure
    n_rows, predictors = len(structure.experiment.rows), structure.experiment.predictors
    fixed_slots = random_slots = 0
    for fixed in (coordinates.fixed[i] for parts, _ in predictors for i in parts):
        columns = fixed.matrix.blocks[0].values
        fixed_slots += stored_cells(columns) // columns.shape[1] if fixed.stays_sparse else len(fixed.places)
        for own in (own for own in positions if own.random.matrix is fixed.matrix):
            random_slots += own.width if own.in_block or own.is_sparse(n_rows) else own.size
    return Footprint(
        n_rows,
        len(predictors),
        cells_of(block for matrix in structure.matrices for block in matrix.blocks),
        fixed_slots + random_slots,
        fixed_slots,
        n_groups,
        sum(own.size for own in positions if own.in_block),
        sum(own.size for own in positions if not own.in_block),
        coordinates.n_fixed,
        len(coordinates.labels) - coordinates.n_fixed,
        bool(structure.plan.options.reml),
    )


def _widest(coordinates: Coordinates, positions: list[EffectPosition]) -> str:
    widths = {"the fixed terms": coordinates.n_fixed} | {own.random.block.name: own.size for own in positions}
    return max(widths, key=widths.__getitem__)[:100]


def _check_counts(needs: Footprint, positions: list[EffectPosition], widest: str) -> None:
    if needs.per_group > limits.COLUMNS_PER_GROUP:
        block = max((own for own in positions if own.in_block), key=lambda own: own.size).random.block
        raise FormulaError(
            f"each group would have {needs.per_group} random effects, past the limit of {limits.COLUMNS_PER_GROUP}; "
            f"most come from {block.name[:100]}. Check for a continuous column that became a factor, or lower k."
        )
    n_columns = needs.n_fixed + needs.n_border + needs.per_group
    n_crossed = sum(own.size for own in positions if own.n_levels > 1 and not own.in_block)
    if limits.DESIGN_COLUMNS < n_columns < 2 * n_crossed:
        raise FormulaError(
            f"the design would have {n_columns:,} columns, past the limit of {limits.DESIGN_COLUMNS:,}; most come "
            f"from {widest}. Only the grouping with the most effects may have any number of levels, and each effect "
            "of another is a column. Leave out that grouping or its slopes, or join its levels."
        )
    check_design_size(n_columns, needs.n_rows, widest)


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
                if position.is_sparse(len(offset)):
                    columns = SparseColumns.by_level(columns, codes, position.n_levels).as_array()
                else:
                    member = codes == np.arange(position.n_levels)[:, None]
                    columns = (member[:, None] * columns).reshape(-1, len(offset))
            pieces[position.in_block].append((columns, position.index))
        pieces[False].append((structure.spread(matrix, gear, _whitened(fixed)), n_border + fixed.places))
    shared, grouped = ([stacked(arrays) for arrays in zip(*pieces[in_block])] for in_block in (False, True))
    return Predictor(offset, shared[0], shared[1], grouped[0], grouped[1])


def _whitened(fixed: FixedSet) -> Array:
    columns = fixed.matrix.blocks[0].values
    if not isinstance(columns, SparseColumns):
        return fixed.transform.T @ columns
    mixed = replace(columns[fixed.kept], mixing=fixed.transform[fixed.kept].T)
    return mixed.as_array() if fixed.stays_sparse else whole(mixed)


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
