"""An experiment with a model matrix for each part of its formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.assembly.footprint import most_cells
from selformula.errors import DataError, FormulaError
from selformula.experiments.experiment import Experiment
from selformula.experiments.plan import Part
from selformula.formula.matrices import EMPTY_SMOOTHS, Block, ModelSpec, cells_of
from selformula.formula.rank import RowSpace
from selformula.formula.terms import Terms
from selformula.formula.variables import Frozen
from selformula.sparse_columns import SparseColumns


@dataclass
class ModelMatrix:
    """A part's columns on its cases. A case is a row, or a row and a gear if the part differs by gear."""

    part: Part
    spec: ModelSpec
    row: Array
    gear: Array | None
    blocks: list[Block]
    offset: Array

    @cached_property
    def row_space(self) -> RowSpace:
        """Of the fixed columns. The penalty determines all others."""
        return RowSpace.of(self.blocks[0].values)

    def key(self, block: Block) -> str:
        return block_key(self.part, block)

    def values(self, means: Mapping[str, Array]) -> Array:
        """The linear predictor on the cases, from each block's coefficients of shape (levels, columns)."""
        total = self.offset.copy()
        for block in self.blocks:
            mean = means[self.key(block)]
            if block.grouping is None:
                total += mean[0] @ block.values
            else:
                total += np.einsum("ij,ji->i", mean[block.grouping.codes], block.values)
        return total


def block_key(part: Part, block: Block) -> str:
    return f"{part.prefix}:{block.name}"


class Structure:
    def __init__(self, experiment: Experiment, frozen: list[Frozen] | None = None, is_resample: bool = False) -> None:
        """`frozen` holds each part's levels and knots from an earlier fit. A resample may lack some levels."""
        self.experiment, self.is_resample = experiment, is_resample
        self.plan, self.tally = experiment.plan, experiment.tally
        self.matrices: list[ModelMatrix] = []
        for i, part in enumerate(self.plan.parts):
            self.matrices.append(self._matrix(part, dict(frozen[i]) if frozen else {}))

    @property
    def frozen(self) -> list[Frozen]:
        return [matrix.spec.frozen for matrix in self.matrices]

    def _matrix(self, part: Part, frozen: Frozen) -> ModelMatrix:
        is_new = not frozen
        spec, experiment = ModelSpec(part.terms, frozen), self.experiment
        gears = np.array(part.gears or range(self.tally.n_gears))
        gear = None
        if experiment.differs_by_gear(part):
            column, row = np.nonzero(experiment.fished[:, gears].T)
            gear = gears[column]
        else:
            row = np.flatnonzero(experiment.fished[:, gears].any(axis=1) | (part.terms == Terms()))
        if not experiment.fished[:, gears].any():
            if self.is_resample:
                raise DataError(f"no haul of {part.owner or 'a gear'} was drawn; pass strata= to keep every gear")
            raise DataError(f"no fish are left for {part.name}. Leave its gear out with catch.select.")
        cases = (
            experiment.all_rows if gear is None and len(row) == len(experiment.rows) else experiment.cases(row, gear)
        )
        for term in part.terms.random:
            # A grouping has the same levels in every part, so that all of a haul's effects form one block.
            if all(name.name in experiment.all_rows.values for name in term.group):
                spec.grouping(term, experiment.all_rows)
        # A fit that exists, as a saved one does, needs room only for its blocks.
        room = min(most_cells(), limits.DESIGN_CELLS) if is_new else limits.DESIGN_CELLS
        room -= cells_of(block for matrix in self.matrices for block in matrix.blocks)
        if part.is_one_of_ratios and cases is not experiment.all_rows:
            spec.blocks(experiment.all_rows, room=room)  # This freezes the knots and levels.
        blocks = spec.blocks(cases, room=room)
        if is_new and (empty := [own.name for own in blocks[1:] if own.grouping is None and not own.values.any()]):
            frozen[EMPTY_SMOOTHS] = {"names": empty}
            blocks = [own for own in blocks if own is blocks[0] or own.name not in empty]
        names = [block.name for block in blocks]
        for name in names:
            if names.count(name) > 1:
                raise FormulaError(f"{name} occurs twice in the formula for {part.name}. Keep one.")
        return ModelMatrix(part, spec, row, gear, blocks, spec.offset(cases))

    def spread(self, matrix: ModelMatrix, gear: int | None, by_case: Array) -> Array:
        """Values on a part's cases, moved to the model's rows for one gear; zero elsewhere."""
        if matrix.gear is None and len(matrix.row) == len(self.experiment.rows):
            return by_case
        if isinstance(by_case, SparseColumns):
            values, cell = (self.spread(matrix, gear, own) for own in (by_case.values, by_case.cell))
            return replace(by_case, values=values, cell=cell).as_array()
        chosen = slice(None) if matrix.gear is None else matrix.gear == gear
        by_row = np.zeros((*by_case.shape[:-1], len(self.experiment.rows)), dtype=by_case.dtype)
        by_row[..., matrix.row[chosen]] = by_case[..., chosen]
        return by_row

    def offset_of(self, part: int) -> Array:
        """On the model's rows, for a part that does not differ by gear."""
        return self.spread(self.matrices[part], None, self.matrices[part].offset)

    def spread_block(self, matrix: ModelMatrix, gear: int | None, block: Block) -> Block:
        grouping = block.grouping and replace(block.grouping, codes=self.spread(matrix, gear, block.grouping.codes))
        return replace(block, values=self.spread(matrix, gear, block.values), grouping=grouping)

    def eta(self, means: Mapping[str, Array]) -> Array:
        """The predictors on the model's rows, without the weights."""
        values = [matrix.values(means) for matrix in self.matrices]
        return np.array(
            [
                sum(self.spread(self.matrices[i], gear, values[i]) for i in parts)
                for parts, gear in self.experiment.predictors
            ]
        )
