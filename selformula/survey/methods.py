"""How a survey's estimates were made, in a paragraph."""

from collections.abc import Sequence

import numpy as np

from selformula.errors import plural
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.notes import Kind, Note, of_kind, texts
from selformula.report.wording import level_of
from selformula.survey.calibration import Calibration
from selformula.survey.estimators import INDEX
from selformula.survey.expansion import Expansion
from selformula.survey.tows import Tows
from selformula.version import __version__

_ESTIMATORS = {
    "total": "the sum over the strata of each one's size times the mean of its tows' catch per effort",
    "ratio": "the sum over the strata of each one's size times its summed catch over its summed effort",
    "mean": "the mean catch per tow, with the strata weighted by their sizes",
    INDEX: "the sum over the strata of each one's size times its mean catch per tow, whatever the effort",
}


def sizes_in_words(tows: Tows) -> str:
    n_strata = len(np.unique(tows.cell_stratum))
    return (
        f"The survey has {plural(len(np.unique(tows.unit)), 'tow')} in {n_strata:,} "
        f"{'stratum' if n_strata == 1 else 'strata'} and {plural(len(tows.periods), 'period')}."
    )


def methods_of_survey(expansion: Expansion, notes: Sequence[Note], is_bootstrap: bool) -> str:
    request = expansion.request
    sentences = [sizes_in_words(expansion.tows), f"An estimate is {_ESTIMATORS[request.estimator]}."]
    sentences += map(_calibration, expansion.calibrations)
    if request.length_weight is not None:
        sentences.append("Each fish counts at the mean weight for its length.")
    level = level_of(request.alpha)
    sentences.append(
        f"The table's {level} intervals are from a bootstrap of the tows within strata."
        if is_bootstrap
        else f"The {level} intervals are log-normal, from the variance between the tows of a stratum, with t on "
        "Satterthwaite's degrees of freedom."
    )
    sentences += dict.fromkeys(texts(of_kind(notes, Kind.METHOD)))
    return " ".join([*sentences, f"The analysis used the Python package selformula, version {__version__}."])


def _calibration(own: Calibration) -> str:
    if isinstance(own.source, EstimatedCurve):
        source = "a fitted curve" if own.source.structure.plan.catch.has_lengths else "a fitted ratio"
    else:
        source = "a given function of length" if callable(own.source) else f"a given ratio of {own.source:g}"
        source += f" with a CV of {100 * own.cv:g}%" if own.cv else ", taken as known"
    if own.role == "selectivity":
        return f"Catches were divided by the gear's retention, from {source}."
    return f"Catches were converted {own.passage.span or 'between gears'}, by {source}."
