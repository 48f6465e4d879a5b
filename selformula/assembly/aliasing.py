"""Which aliased columns of a model are dropped and which are an error, and what can then be predicted."""

import numpy as np

from selformula.arrays import Array
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.errors import DataError, FormulaError, listing
from selformula.formula.expressions import Rows
from selformula.formula.rank import Aliasing, RowSpace, find_aliasing, triangular_root
from selformula.formula.terms import Smooth, Term
from selformula.formula.tree import Call, Node
from selformula.formula.variables import key_of_variable
from selformula.sparse_columns import SparseColumns, added, stacked, sums_of_squares

# In a resample's frozen state, the columns that the fit itself dropped.
DROPPED = "|dropped by the fit|"


class NotEstimable(DataError):
    """A prediction would depend on which of the aliased columns happened to be dropped."""


def collinear(owner: str, labels: list[str], column: int, causes: list[int]) -> DataError | FormulaError:
    if not causes:
        return DataError(
            f"in {owner}, the column {labels[column]!r} is zero in every row with fish, so it has no effect to "
            "estimate. Leave out the term, or join levels that do not all occur together into one factor."
        )
    hint = "is the same in every row, and so " if [labels[j] for j in causes] == ["Intercept"] else ""
    return FormulaError(
        f"in {owner}, {labels[column]!r} {hint}is collinear with {listing(labels[j] for j in causes)}, so their "
        "effects cannot be told apart. Leave one of the terms out."
    )


def _n_levels(matrix: ModelMatrix, term: Term) -> list[int]:
    """Zero for a variable that is no factor."""
    return [len(matrix.spec.frozen.get(key_of_variable(node), {}).get("levels", ())) for node in term]


def _covariates(structure: Structure, matrix: ModelMatrix, term: Term) -> set[str]:
    numeric = (node for node, n_levels in zip(term, _n_levels(matrix, term)) if not n_levels)
    return {structure.plan.names[name.name] for node in numeric for name in node.names()}


def _is_basis(node: Node) -> bool:
    return isinstance(node, Smooth) or (isinstance(node, Call) and node.function in ("poly", "bs", "ns"))


def _may_drop(structure: Structure, matrix: ModelMatrix, aliasing: Aliasing, column: int) -> bool:
    terms, causes = matrix.blocks[0].terms, aliasing.causes[column]
    term, others = terms[column], [terms[j] for j in causes if terms[j]]
    own, theirs = _covariates(structure, matrix, term), [_covariates(structure, matrix, other) for other in others]
    has_smooth = any(_is_basis(node) for each in (term, *others) for node in each)
    if has_smooth and any(theirs) and own and all(other <= own or own <= other for other in theirs):
        return True
    levels = _n_levels(matrix, term)
    if len(term) == 1:
        # A factor that another with as many levels spans whole is that one under a second name.
        is_whole = not any(aliasing.kept[j] for j, each in enumerate(terms) if each is term)
        is_copy = is_whole and others and all(o is others[0] and _n_levels(matrix, o) == levels for o in others)
        return bool(levels[0]) and not any(theirs) and not is_copy
    # Covariates that are distinct overall may still be collinear within a thin level.
    stands = any(own == _covariates(structure, matrix, terms[j]) for j in np.flatnonzero(aliasing.kept))
    return all(other <= own for other in theirs) or (any(levels) and stands)


def check_droppable(structure: Structure, matrix: ModelMatrix, aliasing: Aliasing) -> None:
    """An unfinished combination and a smooth's own line cost a column. Collinear covariates are an error."""
    for column, causes in aliasing.causes.items():
        if not _may_drop(structure, matrix, aliasing, column):
            raise collinear(matrix.part.name, matrix.blocks[0].labels, column, causes)


def dropped_labels(matrix: ModelMatrix) -> list[str]:
    return [matrix.blocks[0].labels[column] for column in matrix.row_space.aliasing.causes]


def undefined_in_resample(matrix: ModelMatrix, aliasing: Aliasing) -> Array:
    """The coefficients that have a meaning in the fit and none in this resample of it."""
    labels, known = matrix.blocks[0].labels, matrix.spec.frozen.get(DROPPED, {}).get("labels", [])
    undefined = np.zeros(len(labels), dtype=bool)
    # Hauls are renamed in a resample, so it is the count that says whether more was lost.
    for column, causes in aliasing.causes.items() if len(aliasing.causes) > len(known) else ():
        if labels[column] not in known:
            undefined[[column, *causes]] = True
    return undefined


def not_estimable(structure: Structure, matrix: ModelMatrix, rows: Rows, columns: Array) -> Array:
    """For a part's fixed columns at some points, the points at which the data does not give its value."""
    lacking = matrix.row_space.lacks(columns)
    if matrix.part.parameter.name != "p":
        return lacking | matrix.spec.needs_empty_smooth(rows)
    if lacking.any():
        # A gear needs no intensity where it did not fish, so only what no gear met is refused.
        blocks = (structure.matrices[i].blocks[0] for i in structure.plan.parts_named("p"))
        alike = [block.values for block in blocks if block.labels == matrix.blocks[0].labels]
        return RowSpace.of(_one_after_another(alike)).lacks(columns)
    return lacking


def _one_after_another(designs: list[Array]) -> Array:
    """Columns with the mean cross-products of all these designs' rows together."""
    share = len(designs[0]) * len(designs) / sum(own.shape[1] for own in designs)
    return np.hstack([triangular_root(own).T * np.sqrt(own.shape[1] * share) for own in designs])


def intensity_columns(structure: Structure) -> dict[int, Array]:
    """For each part of p, the columns to keep. Only differences between the gears of a row count."""
    parts = structure.plan.parts_named("p")
    if not parts:
        return {}
    columns = {i: structure.matrices[i].blocks[0].values for i in parts}
    return _by_part(columns, _aliasing_between_gears(structure, columns).kept)


def unanchored_ratios(structure: Structure, kept: list[Array]) -> dict[int, Array]:
    """For each of several gears' ρ, which of its kept columns move with the others' and leave every share as it is.

    That happens at a level of a factor where the reference did not fish.
    """
    parts = [i for i, part in enumerate(structure.plan.parts) if part.is_one_of_ratios and kept[i].any()]
    if not parts or structure.experiment.fished.all():
        return {}
    columns = {i: structure.matrices[i].blocks[0].values[kept[i]] for i in parts}
    aliasing = _aliasing_between_gears(structure, columns)
    unanchored = ~aliasing.kept
    for causes in aliasing.causes.values():
        unanchored[causes] = True
    return _by_part(columns, unanchored)


def _by_part(columns: dict[int, Array], joined: Array) -> dict[int, Array]:
    return dict(zip(columns, np.split(joined, np.cumsum([len(own) for own in columns.values()])[:-1])))


def _aliasing_between_gears(structure: Structure, columns: dict[int, Array]) -> Aliasing:
    fished = structure.experiment.fished
    if any(isinstance(own, SparseColumns) for own in columns.values()):
        return _sparse_aliasing_between_gears(structure, columns)
    by_part = []
    for part, values in columns.items():
        matrix = structure.matrices[part]
        table = np.zeros((len(values), *fished.shape))
        for gear in matrix.part.gears:
            table[:, :, gear] = structure.spread(matrix, gear, values) * fished[:, gear]
        by_part.append(table)
    table = np.concatenate(by_part)
    centred = table - table.sum(axis=2, keepdims=True) / fished.sum(axis=1)[:, None]
    sizes = np.sqrt((table[:, fished] ** 2).mean(axis=1))
    return find_aliasing(triangular_root(centred[:, fished]), sizes)


def _sparse_aliasing_between_gears(structure: Structure, columns: dict[int, Array]) -> Aliasing:
    """The same, with a case for each row and gear that fished, in which each gear's columns keep their own slots."""
    fished = structure.experiment.fished
    row, gear_of_case = np.nonzero(fished)
    n_fished, centred, squares = fished.sum(axis=1)[row], [], []
    for part, values in columns.items():
        matrix, pieces, total = structure.matrices[part], [], np.zeros(len(values))
        for gear in matrix.part.gears:
            own = SparseColumns.of(structure.spread(matrix, gear, values) * fished[:, gear])
            total += sums_of_squares(own.as_array())
            pieces.append(own[:, row] * ((gear_of_case == gear) - 1 / n_fished))
        centred.append(added(pieces).as_array())
        squares.append(total)
    return find_aliasing(triangular_root(stacked(centred)), np.sqrt(np.concatenate(squares) / len(row)))
