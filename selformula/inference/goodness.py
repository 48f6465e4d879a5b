"""Pearson's test of a fit, and the overdispersion that it shows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from selformula.assembly.fitted import Fitted
from selformula.errors import (
    DataError,
    FormulaError,
)
from selformula.inference.hypothesis import HypothesisTest
from selformula.notes import Kind, Note

LEAST_EXPECTED = 5.0


def goodness_of_fit(fit: Fitted, least: float = LEAST_EXPECTED) -> HypothesisTest:
    experiment, estimate = fit.experiment, fit.estimate
    statistic, free = experiment.chi_square(experiment.cells(fit.eta), least)
    df = free - estimate.total_edf
    notes = [] if estimate.converged else ["The fit did not converge."]
    if df < 1:
        notes.append("Too few classes are left for a test. Lower min_expected.")
    elif estimate.n_groups:
        notes.append("The test is conditional on the fitted random effects, and so approximate.")
    pvalue = float(special.chdtrc(df, statistic)) if df >= 1 else np.nan
    method = (
        f"Pearson's chi-squared, with classes pooled to {least:g} expected fish" if least else "Pearson's chi-squared"
    )
    return HypothesisTest("the model fits", statistic, pvalue, method, df, notes)


def dispersion_of(test: HypothesisTest) -> float:
    return test.statistic / test.df if test.df and test.df >= 1 else np.nan


def overdispersion_notes(fit: Fitted) -> list[Note]:
    if not fit.estimate.converged or fit.estimate.c_hat is not None:
        return []
    test = fit.once(goodness_of_fit)
    if not (test.pvalue < 0.01 and dispersion_of(test) > 1.2):
        return []
    remedies = ["try another curve", "use correct_overdispersion()"]
    if fit.tally.n_hauls > 1:
        has_effects = any(part.terms.random for part in fit.plan.parts)
        remedies = [
            "try another curve" if has_effects or fit.plan.catch.haul is None else "add haul effects",
            "bootstrap the hauls",
        ]
    if fit.experiment.is_binomial and not fit.plan.has_dispersion:
        remedies.insert(1, "add a phi part")
    text = (
        f"The counts are overdispersed: Pearson's chi-squared is {dispersion_of(test):.1f} times its "
        f"{test.df:.0f} degrees of freedom, so these standard errors may be too small. To allow for the "
        f"overdispersion, {', or '.join(remedies)}."
    )
    return [Note(Kind.OVERDISPERSED, text)]


def corrected(fit: Fitted, c_hat: float) -> Fitted:
    if not 1 <= c_hat < np.inf:
        raise DataError(
            f"c_hat must be at least 1, and is {c_hat}. If there are too few fish to estimate it, pass one."
        )
    if fit.estimate.c_hat is not None:
        raise FormulaError("this fit is corrected already. Correct the original fit.")
    root, estimate = np.sqrt(c_hat), fit.estimate
    effects = {
        key: replace(e, loadings=e.loadings * root, local=None if e.local is None else e.local * root)
        for key, e in estimate.effects.items()
    }
    if estimate.jackknife is not None:
        text = f"Tests and profiles allow for an overdispersion of {c_hat:.3g}, as the jackknife did already."
        return fit.with_estimate(effects=effects, notes=[*estimate.notes, Note(Kind.METHOD, text)], c_hat=c_hat)
    note = Note(Kind.METHOD, f"Standard errors are multiplied by {root:.3g}, for an overdispersion of {c_hat:.3g}.")
    return fit.with_estimate(
        covariance=estimate.covariance * c_hat, effects=effects, notes=[*estimate.notes, note], c_hat=c_hat
    )
