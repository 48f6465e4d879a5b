"""Wires the parts' blocks into the engine's problem, and reads their effects back out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates, RandomSet
from selformula.errors import FormulaError
from selformula.formula.design import Grouping, check_design_size
from selformula.laplace.problem import Factor, Predictor, Problem, distinct_rows


@dataclass
class Seat:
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
        for term in random.laid.part.terms.random if grouping else ():
            whole_rows = all(name.name in structure.all_rows.values for name in term.group)
            if grouping and whole_rows and term.group_name == grouping.name:
                effects[grouping.name] += len(grouping.levels) * len(random.block.labels)
                terms[grouping.name] = random.laid.design, term
                break
    if not effects:
        return None
    design, term = terms[effects.most_common(1)[0][0]]
    return design.grouping(term, structure.all_rows)


def wire(coordinates: Coordinates) -> tuple[Problem, list[Seat]]:
    structure = coordinates.structure
    n_rows = len(structure.rows)
    main = _main_grouping(coordinates)
    seats, sizes = [], {True: 0, False: 0}
    for random in coordinates.random:
        grouping = random.block.grouping
        in_block = main is not None and grouping is not None and grouping.name == main.name
        seats.append(Seat(random, in_block, sizes[in_block]))
        sizes[in_block] += len(seats[-1].index)
    _check_sizes(seats, sizes[True], sizes[False] + coordinates.n_fixed, n_rows)

    predictors = [_predictor(coordinates, seats, sizes[False], parts, gear) for parts, gear in structure.predictors]
    if structure.is_logit_linear:
        predictors[0].offset = predictors[0].offset + np.log(structure.weights[:, 0] / structure.weights[:, 1])
    problem = Problem(
        structure.likelihood,
        *distinct_rows(predictors),
        main.codes if main else np.zeros(n_rows, dtype=np.intp),
        len(main.levels) if main else 1,
        coordinates.n_fixed,
        _factor([seat for seat in seats if seat.in_block], sizes[True]),
        _factor([seat for seat in seats if not seat.in_block], sizes[False]),
        [variance.places for variance in coordinates.variances.values()],
        coordinates.lower,
        coordinates.upper,
    )
    return problem, seats


def _check_sizes(seats: list[Seat], per_group: int, shared: int, n_rows: int) -> None:
    widest = max(seats, key=lambda seat: len(seat.index)).random.block.name if seats else "the fixed terms"
    if per_group > limits.COLUMNS_PER_GROUP:
        raise FormulaError(
            f"each group would have {per_group} random effects, past the limit of {limits.COLUMNS_PER_GROUP}; "
            f"most come from {widest[:100]}. Check for a continuous column that became a factor, or lower k."
        )
    check_design_size(shared + per_group, n_rows, widest[:100])


def _predictor(
    coordinates: Coordinates, seats: list[Seat], n_border: int, parts: tuple[int, ...], gear: int | None
) -> Predictor:
    structure = coordinates.structure
    nothing = np.empty((0, len(structure.rows))), np.empty(0, dtype=int)
    pieces = {True: [nothing], False: [nothing]}
    offset = np.zeros(len(structure.rows))
    for fixed in (coordinates.fixed[i] for i in parts):
        laid = fixed.laid
        offset += structure.spread(laid, gear, laid.offset)
        for seat in (seat for seat in seats if seat.random.laid is laid):
            block = seat.random.block
            columns = structure.spread(laid, gear, seat.random.transform.T @ block.values)
            if block.grouping and not seat.in_block:
                member = structure.spread(laid, gear, block.grouping.codes) == np.arange(seat.n_levels)[:, None]
                columns = (member[:, None] * columns).reshape(-1, len(offset))
            pieces[seat.in_block].append((columns, seat.index))
        columns = structure.spread(laid, gear, fixed.transform.T @ laid.blocks[0].values)
        pieces[False].append((columns, n_border + fixed.places))
    shared, grouped = ([np.concatenate(arrays) for arrays in zip(*pieces[in_block])] for in_block in (False, True))
    return Predictor(offset, shared[0], shared[1], grouped[0], grouped[1])


def _factor(seats: list[Seat], size: int) -> Factor:
    entries = [np.empty((3, 0), dtype=int)]
    for seat in seats:
        for j, variance in enumerate(seat.random.variances):
            row, column = np.nonzero(variance.places >= 0)
            corners = seat.index[j :: len(variance.places) * len(seat.random.variances), None]
            table = np.broadcast_arrays(corners + row, corners + column, variance.places[row, column])
            entries.append(np.reshape(table, (3, -1)))
    return Factor(size, *np.concatenate(entries, axis=1))
