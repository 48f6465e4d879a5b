"""Chooses how a problem's rows are laid out: on a grid, in a tile for each group, or in cells."""

from dataclasses import replace

from selformula.laplace.celled import CelledDesign
from selformula.laplace.design import DesignMatrix
from selformula.laplace.gridded import GriddedDesign, suits_grid
from selformula.laplace.problem import Problem
from selformula.laplace.tiled import TiledDesign
from selformula.sparse_columns import SparseColumns, whole

# Tiles by group hold several padded copies of the design, and a grid a few of its patterns.
_TILED_CELLS, _GRID_CELLS = 10_000_000, 10_000_000
# Sparse columns are written out for a grid if their patterns have no more cells than this for each row.
_WRITTEN_PER_ROW = 10


def design_of(problem: Problem) -> DesignMatrix:
    predictors, n_rows = problem.predictors, len(problem.group)
    n_columns = sum(len(p.shared) + len(p.grouped) for p in predictors)
    by_pattern = n_columns * predictors[0].shared.shape[1]
    if any(isinstance(p.shared, SparseColumns) for p in predictors):
        if by_pattern <= min(_WRITTEN_PER_ROW * n_rows, _GRID_CELLS) and suits_grid(problem):
            return GriddedDesign(replace(problem, predictors=[replace(p, shared=whole(p.shared)) for p in predictors]))
        return CelledDesign(problem)
    if by_pattern <= _GRID_CELLS and suits_grid(problem):
        return GriddedDesign(problem)
    return TiledDesign(problem) if n_columns * n_rows <= _TILED_CELLS else CelledDesign(problem)
