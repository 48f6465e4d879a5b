"""The checks of a fit in its report: a verdict in words, and the pictures behind it."""

from __future__ import annotations

from functools import partial

import numpy as np

from selformula.assembly.fitted import Fitted
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.inference.goodness import goodness_of_fit
from selformula.report import frequency_plots, pictures, residual_plots
from selformula.report.context import has_haul_effects, resamples_hauls
from selformula.report.page import Block, Paragraph, Row
from selformula.report.sections import CANNOT, picture
from selformula.report.wording import number, sentence
from selformula.resampling.replicates import Replicates

_LEVEL = 0.05
# Less dispersion than this widens an interval by under a tenth.
_SLIGHT = 1.2


def verdict(fit: Fitted, quoted: EstimatedCurve) -> Paragraph:
    """`quoted` is the curve whose intervals the report gives."""
    untested = "The fit was not tested."
    if not fit.estimate.converged:
        return Paragraph("It did not converge.", untested)
    if fit.plan.catch.is_weighed:
        text = "Weights have no likelihood to test. Their intervals allow for all the scatter between the catches."
        return Paragraph(text, untested)
    try:
        test = fit.once(goodness_of_fit)
    except CANNOT as error:
        return Paragraph(sentence(str(error)), untested)
    if np.isnan(test.pvalue) or not test.df:
        return Paragraph(
            " ".join(test.notes[:1]).replace("min_expected", "min_expected in goodness_of_fit()"), untested
        )
    dispersion = test.statistic / test.df
    p = "p < 0.001" if test.pvalue < 0.001 else f"p = {number(test.pvalue, 2)}"
    df = round(test.df, 1)
    text = (
        f"Pearson's χ² is {number(test.statistic)} on {df:,g} degree{'s' * (df != 1)} of freedom ({p}). "
        f"The dispersion is {number(dispersion)}, where 1 is expected."
    )
    if test.pvalue >= _LEVEL:
        return Paragraph(text, f"The test finds no {'clear ' * (dispersion >= _SLIGHT)}lack of fit.")
    if dispersion < _SLIGHT:
        return Paragraph(f"{text} Look for a pattern in the residuals.", "The test finds a slight lack of fit.")
    return Paragraph(
        f"{text} {_consequence(fit, quoted)} A pattern in the residuals would point to a curve of the wrong shape.",
        "The counts scatter more than the model allows.",
    )


def _consequence(fit: Fitted, quoted: EstimatedCurve) -> str:
    if resamples_hauls(quoted):
        return "The bootstrap's intervals allow for scatter between hauls or tows, which this test does not."
    if not isinstance(quoted, Replicates) and fit.estimate.jackknife is not None:
        return "The jackknife's intervals allow for scatter between hauls or tows, which this test does not."
    if not isinstance(quoted, Replicates) and (fit.estimate.c_hat or 1) > 1:
        return f"The intervals are widened for a dispersion of {number(fit.estimate.c_hat or 1)}."
    return "The intervals may be too narrow."


def check_pictures(fit: Fitted) -> list[Block]:
    if not fit.plan.catch.has_lengths:
        if fit.experiment.n_free_cells <= fit.estimate.k_params:
            return [Paragraph("The model has a parameter for every catch, and leaves none.", "No residuals.")]
        caption = "Residuals against the size of the catch. A trend would mean that ρ changes with it."
        return [picture(caption, partial(residual_plots.plot_residuals, fit))]
    drawn = [
        picture(
            "Residuals against length. If the curve has the right shape, they scatter evenly about zero.",
            partial(residual_plots.plot_residuals, fit, against=fit.plan.catch.length),
        ),
        picture(
            "Quantile residuals against the normal's quantiles. If the model is right, they follow the line.",
            partial(residual_plots.plot_residuals, fit, kind="qq"),
        ),
        picture("Length frequencies, observed and fitted.", partial(frequency_plots.plot_frequencies, fit)),
    ]
    if has_haul_effects(fit) and fit.tally.n_hauls > 1:
        caption = "Each haul's own curve, about that of the typical haul."
        drawn.append(picture(caption, partial(pictures.plot_each_haul, fit)))
    return [Row([], drawn)]
