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
from selformula.report import canvas, pictures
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
    return Summary("Data", {"Source": structure.plan.catch.source} | data_facts(structure), {"Gears": table}, [])


def _write(path: FilePath, title: str, fit: Fitted, first: Sequence[Summary | tuple[str, Callable[[], Any]]]) -> Path:
    """`first` holds sections to put before the fit's own: summaries, and captions with functions that draw."""
    sections = [_overview(fit.structure), *first, of_fit(fit, 0.05)]
    sections.append(
        (
            "The fitted curve and its 95% band. Circles are observations, sized by count; triangles lie off the scale.",
            partial(pictures.plot_curve, FitCurve(fit)),
        )
    )
    for name in pictures.smoothed_covariates(fit):
        caption = f"The fitted curve against {name}. Ticks mark the values that were fished."
        sections.append((caption, partial(pictures.plot_curve, FitCurve(fit), against=name)))
    if fit.estimate.n_groups and fit.tally.n_hauls > 1:
        sections.append(("Each haul's own curve, in grey.", partial(pictures.plot_curve, FitCurve(fit), hauls=True)))
    sections.append(("Length frequencies, observed and fitted.", partial(pictures.plot_frequencies, fit)))
    sections.append(("Pearson residuals.", partial(pictures.plot_residuals, fit)))
    with canvas.offscreen():
        drawn = [s if isinstance(s, Summary) else (s[0], np.ravel(s[1]())[0].figure) for s in sections]
    return write_page(path, title, drawn)
