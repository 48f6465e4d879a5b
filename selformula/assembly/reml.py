"""Which coefficients REML integrates out, in what units, and when two restricted likelihoods can be compared."""

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates, FixedSet
from selformula.errors import DataError, FormulaError, listing
from selformula.formula.terms import Smooth
from selformula.laplace.curvature import average_information
from selformula.laplace.objective import Point
from selformula.laplace.posterior import FLAT
from selformula.laplace.problem import FlatPrior, Problem


def _of_the_mean(coordinates: Coordinates) -> list[FixedSet]:
    """φ's coefficients are estimated with the variances."""
    return [fixed for fixed in coordinates.fixed if fixed.matrix.part.parameter.name != "phi"]


def _free(coordinates: Coordinates, fixed: FixedSet) -> Array:
    return (coordinates.lower < coordinates.upper)[fixed.places]


def _log_volume(rows: Array) -> float:
    return float(np.log(np.linalg.svd(rows, compute_uv=False)).sum()) if rows.size else 0.0


def _log_density(coordinates: Coordinates, fixed: FixedSet) -> float:
    """The prior is 1 in the user's units. A smooth's line has none but its basis's, so it is taken as standardised."""
    block, transform = fixed.matrix.blocks[0], fixed.transform[:, _free(coordinates, fixed)]
    of_smooth = np.array([any(isinstance(node, Smooth) for node in term) for term in block.terms], dtype=bool)
    lines = block.values[of_smooth & transform.any(axis=1)]
    return _log_volume(transform) + _log_volume(lines / np.sqrt(lines.shape[1]))


def flat_prior(coordinates: Coordinates) -> FlatPrior | None:
    """None for maximum likelihood, or if every coefficient of the mean is held."""
    if not coordinates.structure.plan.options.reml:
        return None
    sets = _of_the_mean(coordinates)
    for fixed in sets:
        limited = (np.isfinite(coordinates.lower) | np.isfinite(coordinates.upper))[fixed.places]
        if (limited & _free(coordinates, fixed)).any():
            raise FormulaError(
                f"reml=True integrates out the fixed effects of {fixed.matrix.part.name}, so they cannot be kept in a "
                "range. Give bounds= one value to hold instead, or leave out reml=True."
            )
    places = np.concatenate([fixed.places[_free(coordinates, fixed)] for fixed in sets])
    return FlatPrior(places, sum(_log_density(coordinates, fixed) for fixed in sets)) if len(places) else None


def no_restricted_likelihood(coordinates: Coordinates, problem: Problem, plain: Point) -> DataError:
    """Why there is none beside `plain`, the optimum of maximum likelihood."""
    assert problem.flat_prior is not None
    places = problem.flat_prior.places
    values, vectors = np.linalg.eigh(average_information(problem, plain)[np.ix_(places, places)])
    slopes = coordinates.jacobian(plain.x)[:, places]
    moves = np.linalg.norm(slopes @ vectors[:, values < 10 * FLAT], axis=1) > 1e-2 * np.linalg.norm(slopes, axis=1)
    names = listing(coordinates.labels[i] for i in np.flatnonzero(moves)) if moves.any() else "them well enough"
    return DataError(
        f"reml=True integrates out the fixed effects, and the data does not determine {names}. Leave out reml=True "
        "and read that fit's notes; then simplify the model, or hold what is at its limit at one value with bounds=."
    )


def same_fixed_effects(first: Coordinates, second: Coordinates) -> bool:
    """Whether the same integral is taken: over the same curves and columns, in the same units."""

    def curves(coordinates: Coordinates) -> object:
        plan = coordinates.structure.plan
        own = {(c.curve.name, c.argument and "".join(c.argument.text.split()), c.gears) for c in plan.curves}
        return own, plan.options.link or "logit", type(plan.population), plan.options.support, plan.options.age_key

    ours, theirs = (
        {(fixed.matrix.part.name, fixed.matrix.part.gears): fixed for fixed in _of_the_mean(own)}
        for own in (first, second)
    )
    if curves(first) != curves(second) or ours.keys() != theirs.keys():
        return False
    for key, fixed in ours.items():
        (columns, known, unit), (others, other_known, other_unit) = _span(first, fixed), _span(second, theirs[key])
        if columns.shape != others.shape or abs(unit - other_unit) > 1e-6:
            return False
        rest = np.column_stack([others, known - other_known])
        if np.abs(rest - columns @ np.linalg.lstsq(columns, rest)[0]).max() > 1e-7 * max(np.abs(rest).max(), 1):
            return False
    return True


def _span(coordinates: Coordinates, fixed: FixedSet) -> tuple[Array, Array, float]:
    """The integrated columns, the known rest of the predictor, and the log of the prior's density on their span."""
    free, structure, matrix = _free(coordinates, fixed), coordinates.structure, fixed.matrix
    cases = np.vstack([fixed.transform.T @ matrix.blocks[0].values, matrix.offset])
    # A random term can give a part a case for each gear, so all parts are laid out by row and gear.
    by_gear = [structure.spread(matrix, gear, cases) for gear in range(structure.tally.n_gears)]
    spread = np.hstack(by_gear)[:, structure.experiment.fished.T.ravel()]
    columns, held = spread[:-1][free], coordinates.lower[fixed.places][~free] @ spread[:-1][~free]
    return columns.T, spread[-1] + held, _log_density(coordinates, fixed) - _log_volume(columns)
