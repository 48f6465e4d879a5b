"""What the HTML reports hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.ranking import Ranking, RankingSet
from selformula.report import canvas, frequency_plots, pictures, residual_plots, totals_pictures
from selformula.report.page import write_page
from selformula.report.summaries import data_facts, of_fit, of_ranking, of_rankings
from selformula.report.summary import Summary
from selformula.storage.files import FilePath


def report_fit(fit: Fitted, path: FilePath) -> Path:
    return _write(path, fit.plan.formula, fit, [])


def report_ranking(ranking: Ranking, path: FilePath) -> Path:
    picture = ("Each model's distance from the best.", partial(pictures.plot_ranking, ranking))
    return _write(
        path, f"Model comparison: {ranking.best_name} is best", ranking.chosen, [of_ranking(ranking), picture]
    )


def report_rankings(each: RankingSet, path: FilePath) -> Path:
    sections = [of_ranking(own, species) for species, own in each.rankings.items()]
    return write_page(path, "Model comparison", [of_rankings(each), *sections])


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
    if not (catch := structure.plan.catch).has_lengths:
        table = table.drop(columns="mean length")
        table.columns = ["hauls", "weight caught" if catch.is_weighed else "fish counted"]
    return Summary("Data", {"Source": structure.plan.catch.source} | data_facts(structure), {"Gears": table}, [])


def _write(path: FilePath, title: str, fit: Fitted, first: Sequence[Summary | tuple[str, Callable[[], Any]]]) -> Path:
    """`first` holds sections to put before the fit's own: summaries, and captions with functions that draw."""
    plots = _plots_at_length(fit) if fit.plan.catch.has_lengths else _plots_of_totals(fit)
    sections = [_overview(fit.structure), *first, of_fit(fit, 0.05), *plots]
    with canvas.offscreen():
        drawn = [s if isinstance(s, Summary) else (s[0], np.ravel(s[1]())[0].figure) for s in sections]
    return write_page(path, title, drawn)


def _plots_of_totals(fit: Fitted) -> list[tuple[str, Callable[[], Any]]]:
    picture = totals_pictures.TotalsPicture(FitCurve(fit), "curve", None, 0.05, False)
    caption = "The fitted ratio and its 95% interval." + " Circles are hauls." * (fit.tally.n_hauls > 1)
    plots: list[tuple[str, Callable[[], Any]]] = [(caption, partial(picture.draw, None, None, {}, False, None))]
    if fit.experiment.n_free_cells > fit.estimate.k_params:
        plots.append(("Pearson residuals, by the size of the catch.", partial(totals_pictures.plot_residuals, fit)))
    return plots


def _plots_at_length(fit: Fitted) -> list[tuple[str, Callable[[], Any]]]:
    sections: list[tuple[str, Callable[[], Any]]] = [
        (
            "The fitted curve and its 95% band. Circles are observations, sized by count; triangles lie off the scale.",
            partial(pictures.plot_curve, FitCurve(fit)),
        )
    ]
    for name in pictures.smoothed_covariates(fit):
        caption = f"The fitted curve against {name}. Ticks mark the values that were fished."
        sections.append((caption, partial(pictures.plot_curve, FitCurve(fit), against=name)))
    if fit.estimate.n_groups and fit.tally.n_hauls > 1:
        sections.append(("Each haul's own curve, in grey.", partial(pictures.plot_curve, FitCurve(fit), hauls=True)))
    sections.append(("Length frequencies, observed and fitted.", partial(frequency_plots.plot_frequencies, fit)))
    sections.append(("Pearson residuals.", partial(residual_plots.plot_residuals, fit)))
    return sections
