"""Polynomials in length for log ρ: Millar's nested ones, or Herrmann's subsets of the powers."""

from __future__ import annotations

from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from selformula.catch.data import CatchData
from selformula.errors import DataError, FormulaError
from selformula.formula.tree import quote
from selformula.holders import record_of
from selformula.inference.ranking import Ranking
from selformula.models.catch import Catch
from selformula.notes import Kind, Note
from selformula.selection.comparison import check_criterion, fit_all, for_each_catch, rank

# Beyond this the raw powers of a narrow range of lengths are collinear to rounding, and the subsets number hundreds.
_HIGHEST_DEGREE = 6


def compare_polynomials(
    catch: Any,
    degree: int = 4,
    subsets: bool = False,
    *,
    criterion: str = "aic",
    c_hat: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Rank polynomials in length for log ρ. The result's `average` is the curve to report.

    A model is named for its powers: `p013` is the intercept, length and length³, and `none` is ρ = 1.

    Args:
        catch: A `Catch`, or a dict of them, one for each species. It is fitted as given, pooled or not.
        degree: The highest power, up to 6.
        subsets: Take every subset of the powers, the intercept among them, and not only each degree in turn.
        criterion: As in `compare`, like `c_hat`, `n_jobs` and `progress`.
        **options: Passed on to each fit.

    Returns:
        A `Comparison`, or for several species a `ComparisonSet`.

    Examples:
        >>> import selformula as sf
        >>> models = sf.compare_polynomials(sf.datasets.load_twin_trawl().pooled(), degree=2)
        >>> sorted(models.table.index)
        ['p0', 'p01', 'p012']
    """
    check_criterion(criterion, c_hat)
    if isinstance(degree, bool) or not isinstance(degree, Integral) or not 0 <= degree <= _HIGHEST_DEGREE:
        raise FormulaError(
            f"the polynomials' degree is a whole number from 0 to {_HIGHEST_DEGREE}, not {degree!r}. "
            "For a more flexible curve, fit 'rho ~ s(length)'."
        )
    if not isinstance(subsets, bool | np.bool_):
        raise FormulaError(f"subsets= is True or False, not {subsets!r}. To rank models of your own, use sf.compare.")
    if options.get("reml"):
        raise FormulaError("polynomials differ in their fixed effects, so REML cannot rank them. Leave out reml=True.")

    def of_one(given: Any, show: bool | None) -> Ranking:
        _checked(given).require_lengths("a polynomial", "Rank models of the totals with sf.compare.")
        length = quote(record_of(given).length)
        formulas = {_name(powers): _formula(powers, length) for powers in _sets_of_powers(degree, subsets)}
        ranking = rank(fit_all(formulas, given, options, show), criterion, c_hat)
        ranking.notes += _ignored_hauls(ranking)
        return ranking

    return for_each_catch(of_one, catch, n_jobs, progress)


def _checked(given: object) -> CatchData:
    if not isinstance(given, Catch):
        raise DataError(
            f"compare_polynomials takes a Catch, not {type(given).__name__}. Make one with sf.Catch.from_wide."
        )
    return record_of(given)


def _sets_of_powers(degree: int, subsets: bool) -> list[tuple[int, ...]]:
    if subsets:
        return [own for size in range(degree + 2) for own in combinations(range(degree + 1), size)]
    return [tuple(range(highest + 1)) for highest in range(degree + 1)]


def _name(powers: tuple[int, ...]) -> str:
    return "p" + "".join(map(str, powers)) if powers else "none"


def _formula(powers: tuple[int, ...], length: str) -> str:
    terms = [length if power == 1 else f"I({length}^{power})" for power in powers if power]
    return "rho ~ " + " + ".join(["1" if 0 in powers else "0", *terms])


def _ignored_hauls(ranking: Ranking) -> list[Note]:
    """Said where each haul's fish are taken as independent, and nothing makes up for it."""
    fits = [fit for fit in ranking.ranked.values() if fit.estimate.labels]
    if (
        not fits
        or fits[0].tally.n_hauls < 2
        or any(fit.estimate.jackknife or fit.tally.hides_replicates for fit in fits)
    ):
        return []
    text = (
        "The hauls are neither pooled nor modelled, so the intervals leave out the variation between them and are too "
        "narrow, and the ranking favours large models. Pool the catch, use the jackknife, or bootstrap the average."
    )
    return [Note(Kind.CAVEAT, text)]
