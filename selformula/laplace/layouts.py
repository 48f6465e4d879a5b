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


def is_gridded(problem: Problem) -> bool:
    predictors, most = problem.predictors, _GRID_CELLS
    if any(isinstance(p.shared, SparseColumns) for p in predictors):
        most = min(most, _WRITTEN_PER_ROW * len(problem.group))
    return _n_columns(problem) * predictors[0].shared.shape[1] <= most and suits_grid(problem)


def _n_columns(problem: Problem) -> int:
    return sum(len(p.shared) + len(p.grouped) for p in problem.predictors)


def design_of(problem: Problem) -> DesignMatrix:
    is_sparse = any(isinstance(p.shared, SparseColumns) for p in problem.predictors)
    if is_gridded(problem):
        if is_sparse:
            problem = replace(problem, predictors=[replace(p, shared=whole(p.shared)) for p in problem.predictors])
        return GriddedDesign(problem)
    is_large = _n_columns(problem) * len(problem.group) > _TILED_CELLS
    return CelledDesign(problem) if is_sparse or is_large else TiledDesign(problem)
