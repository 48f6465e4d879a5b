"""The deviance against chi-squared, as gear trials report it."""

import numpy as np
from scipy import special

from selformula.assembly.fitted import Fitted
from selformula.experiments.cells import Cells
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.residuals import residuals
from selformula.notes import Kind, Note, texts

# The draws that show the deviance's real distribution: as many as make up this many cells, within these limits.
_CELLS_DRAWN, _FEWEST_DRAWS, _MOST_DRAWS = 200_000, 30, 400
_INSTEAD = "goodness_of_fit() allows for that."


def _free_cells(cells: Cells) -> int:
    return int(cells.exists.sum()) - len(cells.exists)


def deviance_and_df(fit: Fitted) -> tuple[float, float]:
    deviance = float((residuals(fit, "deviance") ** 2).sum())
    return deviance, _free_cells(fit.experiment.cells(fit.eta)) - fit.estimate.total_edf


def deviance_test(fit: Fitted) -> tuple[HypothesisTest, list[Note]]:
    fit.plan.catch.require_counts("the deviance", "Look at plot() and plot_residuals().")
    estimate, notes = fit.estimate, []
    deviance, df = deviance_and_df(fit)
    if not estimate.converged:
        notes.append(Note(Kind.NOT_CONVERGED, "The fit did not converge, so its deviance means nothing."))
    if df < 1:
        notes.append(Note(Kind.UNRELIABLE, "The model leaves no degrees of freedom, so there is no test."))
    elif estimate.n_groups or fit.plan.has_dispersion:
        text = f"Haul effects and phi follow the scatter that the deviance measures, so its p is rough. {_INSTEAD}"
        notes.append(Note(Kind.UNRELIABLE, text))
    elif bias := fit.once(sparseness):
        text = f"The classes are too sparse for the deviance's chi-squared, so its p is {bias}. {_INSTEAD}"
        notes.append(Note(Kind.UNRELIABLE, text))
    if fit.tally.hides_replicates:
        text = "The hauls or tows are pooled, so a large deviance may come from their variation and not from the curve."
        notes.append(Note(Kind.METHOD, text))
    pvalue = float(special.chdtrc(df, deviance)) if df >= 1 else np.nan
    df = round(df) if abs(df - round(df)) < 1e-6 else df
    return HypothesisTest("the model fits", deviance, pvalue, "the deviance, chi-squared", df, texts(notes)), notes


def sparseness(fit: Fitted) -> str:
    """How the p-value errs, if deviances drawn from the fitted shares are far from chi-squared."""
    cells = fit.experiment.cells(fit.eta)
    free = _free_cells(cells)
    n_draws = int(np.clip(_CELLS_DRAWN // cells.observed.size, _FEWEST_DRAWS, _MOST_DRAWS))
    totals, shares = np.round(cells.total).astype(int), cells.probability / cells.probability.sum(axis=1, keepdims=True)
    drawn = np.random.default_rng(0).multinomial(totals[:, 0], shares, (n_draws, len(totals)))
    deviances = 2 * special.kl_div(drawn, np.maximum(totals * shares, 1e-300)).sum(axis=(1, 2))
    # Half a standard deviation takes a test at 5% to about 12%, or to under 2%.
    shift = (deviances.mean() - free) / np.sqrt(2 * free)
    if abs(shift) > 0.5:
        return "too small" if shift > 0 else "too large"
    return "too near a half" if deviances.var() < free * 0.8 else ""
