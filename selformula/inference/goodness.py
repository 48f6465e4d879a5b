"""Pearson's test of a fit, and the overdispersion that it shows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from selformula.arrays import Array
from selformula.assembly.estimator import one_blas_thread
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    DataError,
    FormulaError,
)
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.linearised import LinearisedFit, ill_linearised
from selformula.notes import Kind, Note

LEAST_EXPECTED = 5.0
# The draws of the null distribution: as many as make up this many cells, within these limits.
_CELLS_DRAWN, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 200, 500
_CELLS_AT_ONCE = 500_000
# Past this many contrasts × random effects, the statistic's mean is taken from the draws.
_LARGEST_TRACE = 10_000_000


class _Pearson:
    """The statistic of one fit, and what to expect of it if the model is right."""

    def __init__(self, fit: Fitted, least: float, redrawn: Mapping[str, Array] | None = None) -> None:
        fit.plan.catch.require_counts("a test of fit", "Look at plot() and plot_residuals().")
        self.fit, self.least = fit, least
        self.linear = LinearisedFit(fit, redrawn or {})
        self.pooled = fit.experiment.chi_square(self.linear.cells, least)
        self.statistic = self.pooled.statistic(self.linear.cells)
        self.contrasts = self.pooled.contrasts @ sparse.diags_array(self.linear.sd)

    @cached_property
    def mean(self) -> float:
        """Pooling hides some of what was fitted, so less than the fit's edf is lost."""
        if self.contrasts.shape[0] * self.linear.random.shape[1] > _LARGEST_TRACE:
            return float(self.draws[0].mean())
        return self.pooled.free - self.linear.absorbed(self.contrasts)

    @cached_property
    def is_classical(self) -> bool:
        """Whether cells less parameters will do: no haul effects, few thin pools, and little hidden by pooling."""
        estimate = self.fit.estimate
        if estimate.n_groups or (self.pooled.smallest < self.least).mean() > 0.2:
            return False
        hidden = self.linear.absorbed(sparse.eye_array(len(self.linear.sd), format="csr")) - (
            self.pooled.free - self.mean
        )
        # A shift of 0.15 standard deviations takes a test at 5% to under 7%.
        return hidden <= min(0.15 * np.sqrt(2 * max(self.mean, 1.0)), 1.0)

    @property
    def df(self) -> float:
        return self.pooled.free - self.fit.estimate.total_edf if self.is_classical else self.mean

    def _sums_of_squares(self, counts: Array) -> Array:
        """The statistic, and under it the variances' scores."""
        residuals = self.linear.residuals(counts)
        return np.vstack([((self.contrasts @ residuals) ** 2).sum(axis=0), self.linear.variance_scores(residuals)])

    @cached_property
    def observed(self) -> Array:
        return self._sums_of_squares(self.linear.observed())[:, 0]

    @cached_property
    def draws(self) -> Array:
        rng, n_cells = np.random.default_rng(0), len(self.linear.sd)
        n_draws = max(min(_CELLS_DRAWN // n_cells, _MOST_DRAWS), _FEWEST_DRAWS) + 5 * len(self.observed)
        batch = max(_CELLS_AT_ONCE // n_cells, 1)
        sizes = np.diff([*range(0, n_draws, batch), n_draws])
        return np.hstack([self._sums_of_squares(self.linear.draw(size, rng)) for size in sizes])

    def simulated_pvalue(self) -> float:
        """NaN if the estimated variances fix the statistic.

        An estimated variance or φ follows the scatter of the catch, and holds the statistic near its mean. So what
        is tested is the part of the statistic that their scores do not predict, as in Neyman's C(α) test.
        """
        centre, spread = self.draws.mean(axis=1), np.maximum(self.draws.std(axis=1), 1e-300)
        draws, observed = (self.draws.T - centre) / spread, (self.observed - centre) / spread
        if observed[0] < -4:
            # Far too little scatter puts the variances at zero, and their scores beyond any that were drawn.
            return float(special.ndtr(-observed[0]))
        slopes, _, rank, _ = np.linalg.lstsq(draws[:, 1:], draws[:, 0], rcond=1e-8)
        null, excess = draws[:, 0] - draws[:, 1:] @ slopes, observed[0] - observed[1:] @ slopes
        sd = null.std(ddof=rank + 1)
        if sd < 1e-3:
            return np.nan
        return _upper_tail(excess / sd, float(np.mean((null / null.std()) ** 3)))


def _upper_tail(z: float, skewness: float) -> float:
    """Of the shifted chi-squared with this skewness. Skewed left it would have an end, so the normal stands in."""
    df = 8 / max(skewness, 1e-2) ** 2
    return float(special.chdtrc(df, max(df + z * np.sqrt(2 * df), 0.0)))


def goodness_of_fit(fit: Fitted, least: float = LEAST_EXPECTED) -> HypothesisTest:
    notes = [] if fit.estimate.converged else ["The fit did not converge."]
    method = (
        f"Pearson's chi-squared, with classes pooled to {least:g} expected fish" if least else "Pearson's chi-squared"
    )
    with one_blas_thread():
        pearson = _Pearson(fit, least)
        if pearson.df < 1:
            pvalue = np.nan
            notes.append("Too few classes are left for a test. Lower min_expected.")
        elif pearson.is_classical and not fit.plan.has_dispersion:
            pvalue = float(special.chdtrc(pearson.df, pearson.statistic))
        else:
            redrawn = ill_linearised(fit)
            pvalue = (_Pearson(fit, least, redrawn) if redrawn else pearson).simulated_pvalue()
            method += "; p by simulation from the fit"
            if np.isnan(pvalue):
                notes.append("The estimated variances take up all the scatter, and leave nothing to test.")
        if not pearson.is_classical:
            notes.append("The df are the statistic's mean if the model is right.")
        return HypothesisTest("the model fits", pearson.statistic, pvalue, method, pearson.df, notes)


def dispersion(fit: Fitted, least: float = LEAST_EXPECTED) -> float:
    """The test's statistic over its df, without the cost of its p-value."""
    with one_blas_thread():
        pearson = _Pearson(fit, least)
        return pearson.statistic / pearson.df if pearson.df >= 1 else np.nan


def _shapes_vary(fit: Fitted) -> bool:
    """Whether the hauls differ in more than one way: a single effect for each can only raise or shift the curve."""
    return sum("sd(" in label and "|" in label for label in fit.estimate.labels) > 1


def overdispersion_notes(fit: Fitted) -> list[Note]:
    if not fit.estimate.converged or fit.estimate.c_hat is not None or not fit.once(dispersion) > 1.2:
        return []
    test = fit.once(goodness_of_fit)
    if not test.pvalue < 0.01:
        return []
    remedies = ["try another curve", "use correct_overdispersion()"]
    if fit.tally.n_hauls > 1:
        has_effects = any(part.terms.random for part in fit.plan.parts)
        remedies = [
            "try another curve" if has_effects or fit.plan.catch.haul is None else "add haul effects",
            "bootstrap the hauls",
        ]
        if has_effects and fit.plan.catch.has_lengths and not _shapes_vary(fit):
            remedies.insert(0, "let the hauls' curves differ in shape, as s(length)|haul or SR ~ 1 + (1|haul) does")
    if fit.experiment.is_binomial and not fit.plan.has_dispersion:
        remedies.insert(1, "add a phi part")
    text = (
        f"The counts are overdispersed: Pearson's chi-squared is {fit.once(dispersion):.1f} times its "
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
