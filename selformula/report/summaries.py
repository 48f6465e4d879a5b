"""The summaries of fits, bootstraps and comparisons."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.errors import (
    EstimateWarning,
    plural,
)
from selformula.inference import species_tables
from selformula.inference.deviance import deviance_test, sparseness
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import interval_frame, own_error, reference_of
from selformula.inference.parameters import natural_parameters, parameter_table, references
from selformula.inference.population import population
from selformula.inference.ranking import Ranking, RankingSet
from selformula.notes import Kind, of_kind, texts
from selformula.report.boundaries import Boundaries, without_rounding_errors
from selformula.report.cells import with_distances
from selformula.report.curve_tables import retention_table
from selformula.report.summary import Summary
from selformula.report.wording import level_of
from selformula.resampling import readouts
from selformula.resampling.remarks import notes_of
from selformula.resampling.replicates import Replicates


def data_facts(structure: Structure) -> dict[str, str]:
    tally, catch = structure.tally, structure.plan.catch
    if (lengths := structure.experiment.length_range) is None:
        sizes = [f"{catch.amount(tally.entries.count.sum())} in all", "no lengths"]
    else:
        sizes = [
            f"{structure.experiment.n_fish:,} fish measured",
            f"lengths {lengths[0]:g} to {catch.with_unit(lengths[1])}",
        ]
    if tally.has_repeated_tows:
        sizes.insert(0, plural(len(np.unique(tally.entries.tow)), "tow"))
    if catch.haul_name is not None:
        n_empty = 0 if lengths else len(np.unique(catch.records.haul)) - tally.n_hauls
        sizes.insert(0, plural(tally.n_hauls, "haul") + f" (and {n_empty:,} with nothing to compare)" * (n_empty > 0))
    if catch.pooling is not None:
        within = f" within {', '.join(catch.pooling.by)}" if catch.pooling.by else ""
        sizes.append(f"raised and pooled{within}" + ("" if catch.pooling.scale else ", and not scaled back"))
    return {"Design": structure.experiment.description, "Data": ", ".join(sizes)}


def _population_caption(structure: Structure) -> str:
    unit = structure.plan.catch.length_unit
    return "Population" + f", with the mean in {unit}" * bool(unit)


def of_fit(fit: Fitted, alpha: float) -> Summary:
    structure, estimate, notes = fit.structure, fit.estimate, texts(notes_of(fit))
    plan, reference = structure.plan, reference_of(fit.estimate)
    facts: dict[str, Any] = {"Formula": plan.on_one_line} | data_facts(structure)
    if plan.options.link is not None:
        facts["Link"] = plan.options.link
    facts |= fit.experiment.facts(fit.estimate.labels)
    if has_likelihood := not plan.catch.is_weighed:
        facts["Likelihood"] = (
            f"llf {estimate.llf:.2f}, {plural(estimate.k_params, 'parameter')}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"
        )
    if has_likelihood and estimate.converged and not estimate.n_groups and not plan.has_dispersion:
        test = fit.once(deviance_test)[0]
        if not np.isnan(test.pvalue):
            facts["Deviance"] = f"{test.statistic:.3f} on {round(test.df or 0, 1):,g} df, p = {test.pvalue:.3g}"
            if bias := fit.once(sparseness):
                facts["Deviance"] += f"; the classes are too sparse, so p is {bias}"
    if plan.options.reml:
        facts["Estimation"] = "REML; llf, AIC and BIC compare only REML fits with the same fixed effects"
    facts["Converged"] = "yes" if fit.estimate.converged else "NO: do not use these numbers"
    facts["Intervals"] = f"{level_of(alpha)}, " + (
        f"from t on {reference.df} df, widened by {reference.inflation:.3f}" if reference.df else "normal"
    )
    parameters = parameter_table(fit, alpha)
    if own_error(estimate) is not None:
        facts["Intervals"] = f"{level_of(alpha)}, from t on each quantity's own df"
        facts["Intervals"] += "" if plan.options.reml else ", widened for the bias of ML"
        parameters.insert(2, "df", references(fit).df)
        parameters["df"] = parameters["df"].where(parameters["se"].notna())
    if (jackknife := estimate.jackknife) is not None:
        left_out = f"each of {jackknife.n_units:,} " + (
            f"{jackknife.unit}s" if jackknife.unit in ("haul", "tow") else f"clusters of {jackknife.unit}"
        )
        facts["Intervals"] = f"{level_of(alpha)}, from the jackknife, leaving out {left_out}; t on {jackknife.df} df"
    natural = natural_parameters(fit, alpha)
    if estimate.marks:
        boundaries = Boundaries(fit)
        parameters, natural = boundaries.parameters(parameters), boundaries.natural_parameters(natural)
    tables = {"Parameters": parameters, "On the natural scale": natural}
    tables |= retention_table(FitCurve(fit), alpha, notes)
    if plan.population is not None:
        tables[_population_caption(structure)] = population(fit, alpha)[["mean", "mean_se", "cv", "cv_se"]]
    tables["Effective degrees of freedom"] = pd.Series(fit.estimate.edf, dtype=float).round(2).to_frame("edf")
    title = fit.experiment.title(plan) + ("" if fit.estimate.converged else " (NOT CONVERGED)")
    return Summary(title, facts, tables, notes)


def of_bootstrap(replicates: Replicates, alpha: float) -> Summary:
    scheme, notes = replicates.scheme, texts(replicates.notes)
    formulas = [fit.plan.on_one_line for fit in replicates.members]
    formula = " | ".join(formulas) if len(formulas) < 4 else f"an average of {len(formulas)}, led by {formulas[0]}"
    facts = {"Formula": formula} | data_facts(replicates.structure)
    facts["Resampled"] = ", then ".join(scheme.cluster or own if own == "haul" else own for own in scheme.levels) + (
        f", within {', '.join(scheme.strata)}" if scheme.strata else ""
    )
    if "tow" in scheme.levels and scheme.shared_tows:
        facts["Resampled"] += "; the gears share their tows, which are drawn whole"
    facts["Replicates"] = f"{scheme.n:,}, of which {scheme.n_failed:,} failed; seed {scheme.seed}"
    widened = f", widened for {plural(scheme.n_units, 'unit')}" if scheme.unit_df else ""
    if replicates.structure.plan.catch.is_weighed or (scheme.unit_df and replicates.structure.tally.hides_replicates):
        widened = f", widened for {scheme.unit_df} df"
    if replicates.has_models_reference:
        widened = ", widened for each quantity's own df"
    facts["Intervals"] = f"{level_of(alpha)} percentile{widened}"
    tables = {}
    parts = {"Parameters": replicates.parameters} if isinstance(replicates.source, FitCurve) else {}
    for caption, own in (parts | ({"Statistic": replicates.of_statistic} if replicates.statistic else {})).items():
        tables[caption] = interval_frame("estimate", own.predicted, own.se, own.conf_int(alpha).T, own.row_labels)
        tables[caption].insert(2, "cv", replicates.natural.cv if caption == "Parameters" else own.cv)
    if parts:
        facts["CV"] = "of each parameter itself, not of its log or logit; of a slope, se / |estimate|"
        tables["Parameters"], tables["On the natural scale"] = Boundaries(replicates.fits[0]).replicated(
            replicates, tables["Parameters"], readouts.curve_parameters(replicates, alpha)
        )
        tables |= _replicated_population(replicates, alpha, notes)
    for caption, table in retention_table(replicates, alpha, notes).items():
        tables[caption] = without_rounding_errors(table) if replicates.members[0].plan.options.bounds else table
    return Summary("Bootstrap", facts, tables, notes)


def _replicated_population(replicates: Replicates, alpha: float, notes: list[str]) -> dict[str, pd.DataFrame]:
    if replicates.structure.plan.population is None:
        return {}
    with warnings.catch_warnings():
        # What it warns of is among the notes already.
        warnings.simplefilter("ignore", EstimateWarning)
        try:
            table = readouts.population(replicates, alpha)
        except ValueError as error:
            notes.append(f"The population is not shown: {error}")
            return {}
    shown = ["mean", "mean_se", "mean_cv", "cv", "cv_se", "cv_cv", "replicates"]
    return {_population_caption(replicates.structure): table[shown]}


def of_ranking(ranking: Ranking, title: str = "Model comparison") -> Summary:
    table, criterion = ranking.table, ranking.criterion
    facts = data_facts(next(iter(ranking.fits.values())).structure) if ranking.fits else {}
    facts["Criterion"] = criterion.label + (f", c-hat {criterion.c_hat:.3g}" if criterion.name == "qaic" else "")
    sharing: dict[str, list[str]] = {}
    for name in table.index:
        for note in ranking.candidates[name].all_notes:
            sharing.setdefault(note.text, []).append(name)
    shown = table.drop(columns="notes").assign(converged=np.where(table["converged"], "yes", "NO"))
    if (shown.index == shown["formula"]).all():
        shown = shown.drop(columns="formula")
    notes = [*texts(ranking.notes), *(f"{', '.join(names)}: {note}" for note, names in sharing.items())]
    return Summary(title, facts, {"Models, best first": shown}, notes)


def of_rankings(each: RankingSet) -> Summary:
    notes = [
        f"{species}, {name}: {candidate.failure}"
        for species, own in each.rankings.items()
        for name, candidate in own.candidates.items()
        if not candidate.converged
    ]
    criteria = "/".join(dict.fromkeys(own.criterion.label for own in each.rankings.values()))
    tables = {f"Delta {criteria}": with_distances(species_tables.standard_table(each))}
    if species_tables.has_extensions(each):
        headers = {"rho": "log(ρ)", "phi": "log(φ)", "k_params": "parameters", "delta": f"Δ{criteria}"}
        extended = species_tables.extended_table(each).replace({"phi": {"": "-"}}).rename(columns=headers)
        tables["Best and extended models"] = with_distances(extended, headers["delta"])
        notes += [f"{name}{note}" for name, own in each.rankings.items() for note in _notes_of_extensions(own)]
        notes.append(
            "Each table has its own baseline: the first is from the best model without the covariate, and the second "
            "from the best of a species' rows."
        )
    return Summary("Model comparison", {}, tables, notes)


def _notes_of_extensions(ranking: Ranking) -> list[str]:
    """Each follows the name of a species."""
    names, sharing = species_tables.extended_names(ranking), dict[str, list[str]]()
    for name in names:
        own = ranking.candidates[name]
        doubts = of_kind(own.all_notes, Kind.NOT_IDENTIFIED) if own.converged else []
        for note in (*of_kind(own.notes, Kind.METHOD), *doubts):
            sharing.setdefault(note.text, []).append(name)
    notes = [f", {' and '.join(own)}: {text}" for text, own in sharing.items()]
    distances = species_tables.standard_distances(ranking)
    if names and distances[names[0]] > 0:
        notes.append(
            f": {names[0]} was best when it was extended. With the extensions, c-hat or the folds changed, and "
            f"{distances.idxmin()} now leads the first table."
        )
    return notes
