"""The bounds that would hold a curve's parameters where they run off to a limit."""

from contextlib import suppress

import numpy as np

from selformula.arrays import Array, moments
from selformula.assembly.coordinates import Coordinates, FixedSet
from selformula.assembly.estimator import Estimator
from selformula.assembly.starts import off_the_boundary
from selformula.curves.parameters import Location, Proportion, link_of
from selformula.errors import DataError, FormulaError
from selformula.experiments.plan import GearCurve
from selformula.laplace.descent import Run, free_parameters
from selformula.laplace.posterior import FLAT
from selformula.laplace.search import Search
from selformula.sparse_columns import distinct_cases

Bounds = dict[str, tuple[float, float]]

# Holding one parameter can set another running.
_ROUNDS = 3
# The search can stop before the likelihood is quite level. This curvature is a standard error of 10 standardised units.
_NEARLY_FLAT = 1e-2


def bounds_advice(estimator: Estimator, run: Run | None = None) -> str:
    """A sentence to end a warning with, or nothing. The bounds that it gives have been tried.

    Without a `run`, the data is known to leave the curve undetermined.
    """
    structure, options = estimator.structure, estimator.structure.plan.options
    if structure.is_resample or options.reml or all(own.argument is None for own in structure.plan.curves):
        return ""
    bounds = dict(estimator.coordinates.bounds)
    try:
        is_known = run is None
        run = run or estimator.search(options.start_params, options.search)
        for _ in range(_ROUNDS):
            is_loose = _is_flat(estimator, run, _NEARLY_FLAT) | bool(run.failure) | is_known
            more = _passed_limits(estimator, run, is_loose, bounds)
            if bounds | more == bounds:
                break
            bounds |= more
            reached = estimator.coordinates.to_user(run.point.x)
            estimator = Estimator(structure, bounds)
            run = _refit(estimator, reached)
            if _is_settled(estimator, run):
                return (
                    f" To keep the curve within what these lengths can show, refit with bounds={_as_typed(bounds)}. "
                    "An estimate on such a bound is a limit, not a measurement."
                )
    except (DataError, FormulaError):
        pass
    return ""


def _refit(estimator: Estimator, reached: Array) -> Run:
    """The optimum within new bounds, given the parameters that a search without them reached.

    That search has been through all the starts. They are run again only if the first one gives no firm optimum, or if
    the way on from `reached` leads to a better one.
    """
    options = estimator.structure.plan.options
    if options.search:
        with suppress(DataError):
            first = estimator.search(options.start_params, thorough=False)
            if _is_settled(estimator, first):
                search = Search(estimator.objective)
                search.runs.append(first)
                search.run_from(off_the_boundary(estimator.coordinates, estimator.coordinates.from_user(reached)))
                if search.best is first:
                    return first
    return estimator.search(options.start_params, options.search)


def _is_settled(estimator: Estimator, run: Run) -> bool:
    return not (run.failure or _is_flat(estimator, run, FLAT).any())


def _is_flat(estimator: Estimator, run: Run, curvature: float) -> Array:
    """Whether each coordinate of a curve moves along a direction in which the likelihood is level."""
    coordinates, free = estimator.coordinates, free_parameters(estimator.objective, run.point)
    of_curve = np.zeros(len(free), dtype=bool)
    for fixed in (coordinates.fixed[part] for own in estimator.structure.plan.curves for part in own.parts):
        # A proportion of 0 or 1 is an ordinary result.
        of_curve[fixed.places] = not isinstance(fixed.matrix.part.parameter, Proportion)
    values, vectors = np.linalg.eigh(run.information[np.ix_(free, free)])
    moves = np.zeros(len(free))
    moves[free] = np.linalg.norm(vectors[:, values < curvature], axis=1)
    return of_curve & (moves > 1e-2)


def _passed_limits(estimator: Estimator, run: Run, is_loose: Array, bounds: Bounds) -> Bounds:
    coordinates = estimator.coordinates
    found: Bounds = {}
    for own in estimator.structure.plan.curves:
        if own.argument is None or not any(is_loose[coordinates.fixed[part].places].any() for part in own.parts):
            continue
        for part, (low, high) in zip(own.parts, _visible_ranges(coordinates, own)):
            fixed = coordinates.fixed[part]
            name, parameter = fixed.matrix.part.name, fixed.matrix.part.parameter
            values = fixed.transform @ run.point.x[fixed.places] @ fixed.matrix.blocks[0].values + fixed.matrix.offset
            to_linear = link_of(parameter).to_linear
            below, above = values.min() < to_linear(low), values.max() > to_linear(high)
            if isinstance(parameter, Proportion) or not (below or above):
                continue
            if not _has_cells(fixed):
                found |= _steady(fixed, float(to_linear(low if below else high)))
                continue
            given = bounds.get(name, bounds.get(parameter.name, (-np.inf, np.inf)))
            limits = max(low, given[0]) if below else given[0], min(high, given[1]) if above else given[1]
            if limits[0] <= limits[1] and limits != given:
                found[name] = limits
    return found


def _has_cells(fixed: FixedSet) -> bool:
    """Whether the parameter has one value for each level of its factors, which can be bounded by its own name."""
    cells = distinct_cases(fixed.matrix.blocks[0].values[fixed.kept])
    return len(cells) == fixed.kept.sum() and not fixed.matrix.offset.any()


def _steady(fixed: FixedSet, limit: float) -> Bounds:
    """Coefficients held so that a parameter with covariates stays at its limit."""
    if fixed.matrix.offset.any() or not any(label.endswith(":Intercept") for label in fixed.labels):
        return {}
    values = {label: _rounded(limit) if label.endswith(":Intercept") else 0.0 for label in fixed.labels}
    return {label: (value, value) for label, value in values.items()}


def _visible_ranges(coordinates: Coordinates, own: GearCurve) -> list[tuple[float, float]]:
    """A location lies among the fish, and a curve is no narrower than a length class and no wider than them all."""
    tally, gears = coordinates.structure.tally, list(own.gears)
    arguments = coordinates.structure.experiment.arguments[:, gears]
    seen = (tally.weights[:, gears] > 0) & (tally.counts.sum(axis=1, keepdims=True) > 0)
    values = arguments[seen]
    centre, span = moments(values, np.ones(len(values)))[0], float(np.ptp(values))
    gaps = np.concatenate([np.diff(np.unique(column[used])) for column, used in zip(arguments.T, seen.T)])
    if not len(gaps):
        return [(-np.inf, np.inf)] * len(own.parts)
    # A curve's starts say what each parameter is for a curve of a given width, whatever its units.
    narrow, wide = (own.curve.starts(centre, width)[0] for width in (max(float(np.median(gaps)), span / 100), span))
    ranges = []
    for part, *ends in zip(own.parts, narrow, wide):
        if isinstance(coordinates.fixed[part].matrix.part.parameter, Location):
            ends = [values.min(), values.max()]
        elif ends[0] == ends[1]:
            ends = [ends[0] / 10, ends[0] * 10]
        ranges.append((_rounded(min(ends)), _rounded(max(ends))))
    return ranges


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _as_typed(bounds: Bounds) -> str:
    def typed(low: float, high: float) -> object:
        ends = tuple(float(end) if np.isfinite(end) else None for end in (low, high))
        return ends[0] if low == high else ends

    return repr({name: typed(*limits) for name, limits in bounds.items()})
