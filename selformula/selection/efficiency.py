"""Miller's procedure for paired tows: 13 models, then the best one extended by a covariate."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from selformula.assembly.estimator import Estimator
from selformula.assembly.fitted import NO_RANKING, Fitted, maximise
from selformula.errors import (
    DataError,
    FormulaError,
    suggestion,
)
from selformula.formula.tree import quote
from selformula.holders import holder_of, record_of
from selformula.inference.parameters import estimates
from selformula.inference.ranking import Candidate, Ranking
from selformula.models.catch import Catch
from selformula.notes import Kind, Note
from selformula.resampling.jackknife import with_covariance
from selformula.selection.comparison import check_criterion, fit_all, for_each_catch, rank

SMOOTH, LINE = "s(length)", "length"
# A smooth with fewer effective degrees of freedom than this is a straight line.
_COLLAPSED = 1.05


@dataclass(frozen=True)
class Shape:
    """The terms of the population's ρ, of each pair's, and of φ. An empty one is left out."""

    population: str
    pair: str = ""
    phi: str = ""
    bar: str = "|"

    def formula(self, haul: str) -> str:
        pair = f" + {self.pair}{self.bar}{quote(haul)}" if self.pair else ""
        return f"rho ~ {self.population}{pair}" + (f"; phi ~ {self.phi}" if self.phi else "")

    def contains(self, other: Shape) -> bool:
        order = ("", "1", SMOOTH).index
        pairs = zip((self.population, self.pair, self.phi), (other.population, other.pair, other.phi))
        return self != other and all(order(mine) >= order(theirs) for mine, theirs in pairs)


# Table 1 of Miller and others, "Chainsweep-based efficiency of bottom trawl surveys".
SHAPES = {
    "BI0": Shape("1"),
    "BI1": Shape("1", "1"),
    "BI2": Shape(SMOOTH),
    "BI3": Shape(SMOOTH, "1"),
    "BI4": Shape(SMOOTH, SMOOTH),
    "BB0": Shape("1", "", "1"),
    "BB1": Shape("1", "1", "1"),
    "BB2": Shape(SMOOTH, "", "1"),
    "BB3": Shape(SMOOTH, "", SMOOTH),
    "BB4": Shape(SMOOTH, "1", "1"),
    "BB5": Shape(SMOOTH, "1", SMOOTH),
    "BB6": Shape(SMOOTH, SMOOTH, "1"),
    "BB7": Shape(SMOOTH, SMOOTH, SMOOTH),
}


def compare_efficiency(
    data: Any,
    covariate: str | None = None,
    *,
    criterion: str = "aic",
    c_hat: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Rank the 13 standard models of two gears' relative efficiency, `BI0` to `BB7`.

    Total counts take the four that have no length.

    Args:
        data: A `Catch` of paired hauls, or a dict of them, one for each species.
        covariate: A column by which the best model is then extended: additively (`a`), and in interaction
            with length (`b`).
        criterion: As in `compare`, like `c_hat`, `n_jobs` and `progress`.
        **options: Passed on to each fit.

    Returns:
        A `Comparison`, or for several species a `ComparisonSet`.

    Examples:
        >>> import selformula as sf
        >>> models = sf.compare_efficiency(sf.datasets.load_twin_trawl(), covariate="dn")
        >>> len(models.table), models.table.index[0]
        (15, 'BB6b')
    """
    check_criterion(criterion, c_hat)
    if options.get("reml"):
        raise FormulaError(
            "these models differ in their fixed effects, so REML cannot rank them. Leave out reml=True, and then "
            "refit the best with it: sf.fit(models.best.model.formula, catch, reml=True)."
        )

    def of_one(catch: Any, show: bool | None) -> Ranking:
        apart = _check(catch, covariate)
        shapes = {name: own for name, own in SHAPES.items() if catch.length is not None or own.population == "1"}
        formulas = {name: shape.formula(catch.haul) for name, shape in shapes.items()}
        candidates = fit_all(formulas, catch, options, show, apart)
        if options.get("search", True):
            for name, shape in shapes.items():
                _lift(candidates[name], [candidates[other] for other in shapes if shape.contains(SHAPES[other])])
        ranked = rank(candidates, criterion, c_hat)
        if covariate is None or not ranked.ranked:
            return ranked
        extended = _extensions(ranked.best_name, ranked.best, covariate, options, apart)
        return rank(candidates | extended, criterion, c_hat)

    return for_each_catch(of_one, data, n_jobs, progress)


def _check(given: object, covariate: str | None) -> list[str]:
    """The variables that rows must not be pooled across."""
    if not isinstance(given, Catch):
        raise DataError(
            f"compare_efficiency takes a Catch, not {type(given).__name__}. Make one with sf.Catch.from_wide."
        )
    catch = record_of(given)
    catch.require_counts("comparing models, by AIC or any other criterion,", NO_RANKING)
    if catch.haul is None:
        raise DataError(
            "these models need paired hauls. Give the Catch haul=, or rank models without them by sf.compare."
        )
    if covariate is None:
        return []
    variable = catch.resolve(str(covariate))
    if variable is None:
        raise DataError(f"the catch has no column {covariate!r}; {suggestion(str(covariate), catch.column_names)}")
    catch.tally([variable])
    return [variable]


def _lift(candidate: Candidate, nested: list[Candidate]) -> None:
    """A model is at least as likely as those within it. If its search fell short, start from the best of them."""
    fit, inner = (
        candidate.fit,
        max((c.fit for c in nested if c.fit and c.converged), key=lambda f: f.estimate.llf, default=None),
    )
    if fit is None or inner is None or (fit.estimate.converged and fit.estimate.llf > inner.estimate.llf - 0.005):
        return
    start = dict.fromkeys(fit.estimate.labels, 0.0) | {"log(phi):Intercept": 12.0} | estimates(inner).to_dict()
    with suppress(DataError):
        again = maximise(
            Estimator(fit.structure, fit.plan.options.bounds),
            start_params={label: start[label] for label in fit.estimate.labels},
            search=False,
        )
        if again.estimate.converged and (again.estimate.llf > fit.estimate.llf or not fit.estimate.converged):
            candidate.fit = fit = with_covariance(again)
    if fit.estimate.converged and fit.estimate.llf < inner.estimate.llf - 0.05:
        text = "The fit did not converge: a model nested in it is more likely, so this is not the maximum."
        candidate.fit = fit.with_estimate(converged=False, notes=[Note(Kind.NOT_CONVERGED, text), *fit.estimate.notes])


def _straightened(shape: Shape, fit: Fitted) -> tuple[Shape, list[Note]]:
    edf, haul = fit.estimate.edf, quote(str(fit.plan.catch.haul))
    # The pairs' straight lines are counted apart from their smooths, so those collapse to 0, not to 1.
    found = {
        "population": (SMOOTH, edf.get(f"rho:{SMOOTH}")),
        "pair": (f"{SMOOTH}|{haul}", 1 + edf.get(f"rho:{SMOOTH}|{haul}", _COLLAPSED)),
        "phi": (f"phi's {SMOOTH}", edf.get(f"log(phi):{SMOOTH}")),
    }
    collapsed = {place: name for place, (name, value) in found.items() if value is not None and value < _COLLAPSED}
    notes = [Note(Kind.METHOD, f"{name} had collapsed to a line, and was made linear.") for name in collapsed.values()]
    return replace(shape, **dict.fromkeys(collapsed, LINE)), notes


def _extensions(
    name: str, best: Fitted, covariate: str, options: dict[str, Any], apart: list[str]
) -> dict[str, Candidate]:
    catch = holder_of(best.plan.catch)
    shape, notes = _straightened(SHAPES[name], best)
    term = quote(covariate)
    populations = {
        "a": term if shape.population == "1" else f"{term} + {shape.population}",
        "b": f"{term} * {LINE if shape.population == '1' else shape.population}",
    }

    if catch.length is None:
        del populations["b"]

    def attempt(shape: Shape) -> Candidate:
        return fit_all({"": shape.formula(str(catch.haul))}, catch, options, False, apart, must_fit=False)[""]

    extended = {}
    for suffix, population in populations.items():
        candidate = attempt(replace(shape, population=population))
        if not candidate.converged and shape.pair in (SMOOTH, LINE):
            uncorrelated = attempt(replace(shape, population=population, bar="||"))
            if uncorrelated.converged:
                candidate = uncorrelated
                candidate.notes.append(
                    Note(
                        Kind.METHOD, "It did not converge with correlated pair effects, so the correlation was dropped."
                    )
                )
        candidate.notes += notes
        extended[name + suffix] = candidate
    return extended
