"""Fits rival models and ranks them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from selformula.arguments import is_number
from selformula.assembly.fitted import Fitted, fit_experiment
from selformula.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    check_choice,
    listing,
    warn,
)
from selformula.experiments.catalogue import experiment_of
from selformula.experiments.frames import Readings, plan_for
from selformula.experiments.options import read_options
from selformula.experiments.plan import Plan
from selformula.holders import record_of
from selformula.inference.averaging import CRITERIA, Criterion
from selformula.inference.goodness import dispersion
from selformula.inference.ranking import Candidate, Ranking, RankingSet, check_same_data
from selformula.models.catch import Catch
from selformula.models.comparison import Comparison, ComparisonSet
from selformula.models.results import Results
from selformula.notes import Kind, Note, announce, of_kind
from selformula.resampling.cross_validation import cross_validate
from selformula.resampling.jackknife import with_covariance
from selformula.resampling.parallel import run_tasks, with_progress
from selformula.tables.labels import label_of
from selformula.tables.other_frames import is_frame


def compare(
    models: Mapping[Any, Any] | Iterable[Any],
    data: Any = None,
    criterion: str = "aic",
    *,
    c_hat: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Rank models of the same fish.

    Args:
        models: A dict or list of formulas or fits. A dict of comparisons is laid side by side.
        data: The catch to fit formulas to, or a dict of catches, one for each species.
        criterion: `"aic"`, `"aicc"`, `"bic"`, `"qaic"`, or `"cv"` for how well held-out hauls are predicted.
        c_hat: QAIC's overdispersion. By default it is Pearson's estimate from the largest model.
        n_jobs: The number of joblib workers that share the species.
        progress: Whether to show a bar. By default there is one in a terminal or a notebook.
        **options: Passed on to each fit.

    Returns:
        A `Comparison`, or for several species a `ComparisonSet`.

    Examples:
        >>> import selformula as sf
        >>> curves = {name: f"r ~ {name}(length)" for name in ("logistic", "gompertz")}
        >>> list(sf.compare(curves, sf.datasets.load_smelt_codend()).table.index)
        ['logistic', 'gompertz']
    """
    check_criterion(criterion, c_hat)
    named = _by_name(models)
    if all(isinstance(model, Comparison) for model in named.values()):
        return ComparisonSet(RankingSet({name: record_of(own) for name, own in named.items()}))
    for name, model in named.items():
        if not isinstance(model, str | Results):
            raise FormulaError(f"compare takes formulas or fits, and {name!r} is a {type(model).__name__}.")
    formulas = {name: model for name, model in named.items() if isinstance(model, str)}
    fits = {name: record_of(model) for name, model in named.items() if isinstance(model, Results)}
    if formulas and data is None:
        raise DataError("formulas need data to be fitted to. Pass the catch: sf.compare(models, catch).")
    if options and not formulas:
        raise FormulaError(f"{listing(options)} would go to each fit, and these are fitted already. Leave it out.")

    def of_one(catch: Any, show: bool | None) -> Ranking:
        apart = {name for fit in fits.values() for name in (*fit.plan.names.values(), *fit.plan.kept_apart)}
        candidates = fit_all(formulas, catch, options, show, apart, must_fit=not fits)
        candidates |= {name: Candidate(fit.plan.formula, fit) for name, fit in fits.items()}
        return rank({name: candidates[name] for name in named}, criterion, c_hat)

    return for_each_catch(of_one, data, n_jobs, progress)


def check_criterion(criterion: str, c_hat: float | None) -> None:
    check_choice("criterion", criterion, CRITERIA)
    if c_hat is not None and criterion != "qaic":
        raise FormulaError("c_hat= applies to criterion='qaic'. Pass that too, or leave it out.")
    if c_hat is not None and not (is_number(c_hat) and 1 <= c_hat < np.inf):
        raise FormulaError(f"c_hat= is a number of at least 1, not {c_hat!r}.")


def _by_name(models: Any) -> dict[str, Any]:
    models = [models] if isinstance(models, str) else models
    if not isinstance(models, Iterable) or not (models := _listed(models)):
        raise FormulaError("compare needs a list or a dict of formulas or fits, with at least one.")
    named: dict[str, Any] = {}
    for name, model in models:
        copies = (name if copy == 1 else f"{name} ({copy})" for copy in range(1, len(models) + 1))
        named[next(name for name in copies if name not in named)] = model
    return named


def _listed(models: Iterable[Any]) -> list[tuple[str, Any]]:
    if isinstance(models, Mapping):
        return [(label_of(name), model) for name, model in models.items()]
    return [
        (record_of(m).plan.title if isinstance(m, Results) else m if isinstance(m, str) else f"{i + 1}", m)
        for i, m in enumerate(models)
    ]


def _is_table(data: object) -> bool:
    """A catch, a frame or a file, as against a column."""
    return isinstance(data, Catch | str | os.PathLike) or is_frame(data)


def for_each_catch(
    of_one: Callable[[Any, bool | None], Ranking], data: Any, n_jobs: int | None, progress: bool | None
) -> Any:
    several = isinstance(data, Mapping) and data and all(_is_table(own) for own in data.values())
    if not several:
        return Comparison(_announced(of_one(data, progress), ""))
    names = [label_of(name) for name in data]
    if len(set(names)) < len(names):
        raise DataError(f"two of the catches have one name ({listing(names)}). Give each its own.")
    task = partial(_one_species, of_one, names, list(data.values()))
    outcomes = run_tasks(task, len(names), n_jobs, progress, "Species")
    return ComparisonSet(
        RankingSet({name: _announced(own["ranking"], f"{name}: ") for name, own in zip(names, outcomes)})
    )


def _one_species(
    of_one: Callable[[Any, bool | None], Ranking], names: list[str], catches: list[Any], number: int
) -> dict[str, Any]:
    try:
        return {"ranking": of_one(catches[number], False)}
    except (DataError, FormulaError) as error:
        raise type(error)(f"{names[number]}: {error}") from None


def _announced(ranking: Ranking, prefix: str) -> Ranking:
    if failed := {name: own for name, own in ranking.candidates.items() if not own.converged}:
        reason = next(iter(failed.values())).failure
        warn(f"{prefix}{listing(failed)} failed, and cannot be best. {reason}", ConvergenceWarning)
    announce(dict.fromkeys(note for fit in ranking.fits.values() for note in fit.suspect_data), prefix)
    estimates = [fit.estimate for fit in ranking.fits.values()]
    announce(dict.fromkeys(note for own in estimates for note in of_kind(own.notes, Kind.FISH_LOST)), prefix)
    if ranking.ranked:
        announce(
            of_kind(ranking.best.estimate.notes, Kind.UNRELIABLE, Kind.CLUSTERED), f"{prefix}{ranking.best_name}: "
        )
    return ranking


def fit_all(
    formulas: Mapping[str, str],
    data: Any,
    options: Mapping[str, Any],
    progress: bool | None,
    apart: Iterable[str] = (),
    must_fit: bool = True,
) -> dict[str, Candidate]:
    """Fit each formula to the same rows. With `must_fit`, a fault that stops every one is raised."""
    read_options({name: value for name, value in options.items() if name not in ("haul", "length")})
    readings: Readings = {}
    plans: dict[str, Plan] = {}
    errors: dict[str, ValueError] = {}
    for name, formula in formulas.items():
        try:
            plans[name] = plan_for(formula, data, options, readings)
        except (DataError, FormulaError) as error:
            errors[name] = error
    variables = tuple(sorted({*apart, *(name for plan in plans.values() for name in plan.names.values())}))
    fits: dict[str, Fitted] = {}
    for name in with_progress(list(plans), "Models", progress):
        plan = replace(plans[name], kept_apart=() if plans[name].catch.rows_stand_alone else variables)
        try:
            experiment = experiment_of(plan)
            experiment.borrow_from([fit.experiment for fit in fits.values()])
            fits[name] = with_covariance(fit_experiment(experiment))
        except (DataError, FormulaError) as error:
            errors[name] = error
    if errors and must_fit and not fits:
        raise next(iter(errors.values()))
    return {
        name: Candidate(
            formula,
            fits.get(name),
            [] if name in fits else [Note(Kind.NOT_FITTED, f"Not fitted: {str(errors[name]).splitlines()[0]}")],
        )
        for name, formula in formulas.items()
    }


def _rank_by_prediction(candidates: Mapping[str, Candidate], usable: Mapping[str, Fitted]) -> Ranking:
    found = cross_validate(usable)
    failed = {
        name: Candidate(candidates[name].formula, None, [Note(Kind.NOT_FITTED, f"Not cross-validated: {reason}")])
        for name, reason in found.failures.items()
    }
    return Ranking({**candidates, **failed}, Criterion("cv", held_out=found.deviances), found.notes)


def rank(candidates: Mapping[str, Candidate], criterion: str, c_hat: float | None) -> Ranking:
    notes = []
    usable = {name: own.fit for name, own in candidates.items() if own.fit is not None and own.converged}
    if usable:
        check_same_data(usable)
    if criterion == "cv" and usable:
        return _rank_by_prediction(candidates, usable)
    if criterion == "qaic" and c_hat is None and usable:
        name = max(usable, key=lambda name: (usable[name].estimate.k_params, usable[name].estimate.llf))
        estimate, pooled = dispersion(usable[name], 0), usable[name].once(dispersion)
        if estimate > 2 * pooled:
            notes.append(f"A few sparse classes inflate Pearson's estimate to {estimate:.3g}, so they were pooled.")
            estimate = pooled
        if np.isnan(estimate):
            raise DataError(f"{name!r} leaves no degrees of freedom to estimate c-hat from. Pass c_hat=.")
        c_hat = max(estimate, 1.0)
        raised = ", and raised to 1" if estimate < 1 else ""
        notes.append(f"c-hat is Pearson's estimate from the largest model, {name}: {estimate:.3g}{raised}.")
    said = [Note(Kind.METHOD, text) for text in notes]
    if criterion != "qaic" and any(fit.tally.hides_replicates for fit in usable.values()):
        text = (
            "The likelihood does not see the variation between the hauls or tows that are pooled, so the ranking "
            "favours large models. The bootstrap of the average allows for that."
        )
        said.append(Note(Kind.CAVEAT, text))
    return Ranking(candidates, Criterion(criterion, float(c_hat or 1.0)), said)
