"""The summary and the HTML report of a fit."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selformula.assembly.structure import Structure
from selformula.errors import SelformulaWarning, plural
from selformula.inference.intervals import interval_frame
from selformula.models import pictures
from selformula.report import canvas
from selformula.report.files import Location
from selformula.report.page import write_page
from selformula.report.summary import Summary

if TYPE_CHECKING:
    from selformula.models.fitted import FittedCurve
    from selformula.models.results import Results


def data_facts(structure: Structure) -> dict[str, str]:
    tally, (low, high) = structure.tally, structure.length_range
    sizes = [f"{structure.n_fish:,} fish measured", f"lengths {low:g} to {high:g}"]
    if tally.has_repeated_tows:
        sizes.insert(0, plural(len(np.unique(tally.entries.tow)), "tow"))
    if structure.plan.catch.haul is not None:
        sizes.insert(0, plural(tally.n_hauls, "haul"))
    return {"Design": structure.plan.description, "Data": ", ".join(sizes)}


def retention_table(curve: FittedCurve, alpha: float, notes: list[str]) -> dict[str, pd.DataFrame]:
    """At typical covariates, with what would have been a warning added to the notes."""
    structure = curve._lead
    if structure.plan.kind == "comparison" or not set(structure.plan.names.values()) >= {structure.plan.catch.length}:
        return {}
    typical = pictures.typical_values([fit._lead for fit in curve._fits], curve._covariates)
    settings = pd.DataFrame(list(itertools.islice(itertools.product(*typical.values()), 7)), columns=list(typical))
    settings = settings[:1] if len(settings) > 6 else settings
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SelformulaWarning)
        try:
            table = curve.retention_lengths(at=settings if typical else None, alpha=alpha)
        except ValueError as error:
            notes.append(f"Retention lengths are not shown: {error}")
            return {}
    said = (str(warning.message) for warning in caught if issubclass(warning.category, SelformulaWarning))
    endings: dict[str, list[str]] = {}
    for text in dict.fromkeys(text for text in said if "did not converge" not in text):
        start, _, end = text.rstrip(".").partition(": ")
        endings.setdefault(start[0].upper() + start[1:], []).append(end)
    notes += [f"{start}: {'; '.join(ends)}".rstrip(": ") + "." for start, ends in endings.items()]
    steady = {name: values.iloc[0] for name, values in settings.items() if values.nunique() == 1}
    if table.index.nlevels > 1 and len(table) > 24:
        table = table[table.index.get_level_values(-1).isin(["L50", "SR", "mode"])]
    if table.index.nlevels > 1:
        table = table.droplevel([name for name in steady if name in table.index.names])
    return {"Retention lengths" + (f" at {pictures.describe(steady)}" if steady else ""): table}


def parameter_table(fit: Results, alpha: float = 0.05) -> pd.DataFrame:
    table = interval_frame("estimate", fit.params, fit.bse, fit.conf_int(alpha).to_numpy().T, fit.params.index)
    table["p_value"] = fit.pvalues
    if fit._estimate.marks:
        table["remark"] = [fit._estimate.marks.get(label, "") for label in table.index]
    return table


def of_fit(fit: Results, alpha: float) -> Summary:
    structure, notes = fit._lead, list(fit.notes)
    plan, reference = structure.plan, fit._reference
    facts: dict[str, Any] = {"Formula": "; ".join(plan.formula.strip().splitlines())} | data_facts(structure)
    if plan.options.link is not None:
        facts["Link"] = plan.options.link
    if plan.kind == "select" and any(label.startswith("log(p") for label in fit.params.index):
        facts["Reference"] = f"p is relative to {plan.gear_labels[plan.reference or 0]}"
    facts["Likelihood"] = (
        f"llf {fit.llf:.2f}, {plural(fit.k_params, 'parameter')}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"
    )
    facts["Converged"] = "yes" if fit.converged else "NO: do not use these numbers"
    facts["Intervals"] = f"{100 * (1 - alpha):g}%, " + (
        f"from t on {reference.df} df, widened by {reference.inflation:.3f}" if reference.df else "normal"
    )
    tables = {"Parameters": parameter_table(fit, alpha), "On the natural scale": fit.curve_parameters(alpha)}
    tables |= retention_table(fit, alpha, notes)
    if plan.kind == "self":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SelformulaWarning)  # The notes say if the fit failed.
            tables["Population"] = fit.population(alpha)[["mean", "mean_se", "cv", "cv_se"]]
    tables["Effective degrees of freedom"] = fit.edf.round(2).to_frame()
    title = f"{type(fit.model).__name__} model" + ("" if fit.converged else " (NOT CONVERGED)")
    return Summary(title, facts, tables, notes)


def _overview(structure: Structure) -> Summary:
    tally = structure.tally
    fish = tally.counts.sum(axis=0)
    table = pd.DataFrame(
        {
            "hauls": [len(np.unique(tally.haul[column > 0])) for column in tally.weights.T],
            "fish measured": fish,
            "mean length": tally.length @ tally.counts / np.where(fish > 0, fish, np.nan),
        },
        pd.Index(structure.plan.gear_labels, name="gear"),
    )
    return Summary("Data", {"Source": structure.plan.catch._source} | data_facts(structure), {"Gears": table}, [])


def write_report(
    path: Location, title: str, fit: Results, first: Sequence[Summary | tuple[str, Callable[[], Any]]]
) -> Path:
    """`first` holds sections to put before the fit's own: summaries, and captions with functions that draw."""
    sections = [_overview(fit._lead), *first, fit.summary()]
    sections.append(
        (
            "The fitted curve and its 95% band. Circles are observations, sized by count; triangles lie off the scale.",
            fit.plot,
        )
    )
    if fit._estimate.n_groups and fit._lead.tally.n_hauls > 1:
        sections.append(("Each haul's own curve, in grey.", lambda: fit.plot(hauls=True)))
    sections.append(("Length frequencies, observed and fitted.", fit.plot_frequencies))
    sections.append(("Pearson residuals.", fit.plot_residuals))
    with canvas.offscreen():
        drawn = [s if isinstance(s, Summary) else (s[0], np.ravel(s[1]())[0].figure) for s in sections]
    return write_page(path, title, drawn)
