"""A fitted model."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arguments import is_number
from selformula.assembly.estimator import one_blas_thread
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    FormulaError,
)
from selformula.holders import holder_of
from selformula.inference import goodness, parameters, rates, residuals
from selformula.inference.basis_check import check_k
from selformula.inference.deviance import deviance_test
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.population import population, population_at_length
from selformula.models.calibration import Calibrating
from selformula.models.catch import Catch
from selformula.models.inherited import StatsmodelsResults
from selformula.models.precision import Precision
from selformula.models.refusals import may_refuse
from selformula.notes import announce, texts
from selformula.report import frequency_plots, reports, residual_plots, summaries
from selformula.report.canvas import Panels
from selformula.report.methods import methods_of
from selformula.report.summary import Summary
from selformula.resampling.influence import influence
from selformula.resampling.parallel import resolve_seed, stream
from selformula.resampling.precision import Target, curve_target, precision
from selformula.resampling.remarks import likelihood_caveats, notes_of
from selformula.resampling.simulation import as_catch, simulate_tally
from selformula.storage.files import FilePath


class Results(StatsmodelsResults, Calibrating[Fitted]):
    """A fitted model, as `sf.fit` returns it.

    Attributes:
        model: The model, with its `formula` and `catch`.
        params: The estimates, by label. Coefficients are on their link's scale; variances are SDs and correlations.
        k_params: The number of free parameters.
        nobs: The number of measured fish; for weights, of the catches that are compared.
        cov_type: Where the standard errors come from: `"model"` or `"jackknife"`.
        converged: Whether the search ended at a maximum.
    """

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of the numbers must know, in plain sentences."""
        return texts(notes_of(self._record))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The design, the estimates and the notes. It prints as text; see also `as_html()` and `as_latex()`."""
        return summaries.of_fit(self._record, alpha)

    def methods(self) -> str:
        """A paragraph for a paper: the design, the data, the model, its estimation and the source of the intervals."""
        return methods_of(self._record)

    def report(self, path: FilePath) -> Path:
        """Write one HTML page: the curve, its main numbers and any warning; then the checks, methods and tables."""
        return reports.report_curve(self._curve, path)

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth and random term. A smooth with 1 is a straight line."""
        return pd.Series(self._record.estimate.edf, dtype=float, name="edf")

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping, such as `"pair"`, the most likely effects: a row a group, a column an effect."""
        return parameters.random_effects(self._record)

    def curve_parameters(self, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters of the curves, p and φ on their natural scale, where their formula is `~ 1`.

        With two gears, `split` is p / (1 + p): the share that is not the reference's, at equal effort.
        """
        self._warn_of_intervals()
        return parameters.natural_parameters(self._record, alpha)

    def intensities(self) -> pd.DataFrame:
        """Each gear's share of a haul's intensity, effort included: a row a haul, summing to 1 (SELECT)."""
        self._curve.warn_of()
        return rates.intensities(self._record)

    def adjusted_catch(self) -> pd.DataFrame:
        """Each gear's catch, raised to the whole haul and divided by its retention."""
        self._curve.warn_of()
        return rates.adjusted_catch(self._record)

    def length_distribution(self, by_haul: bool = False) -> pd.DataFrame:
        """The lengths in the population that the gears met: `caught`, `population` and `share` by length."""
        self._curve.warn_of()
        if self._record.plan.population is not None:
            return population_at_length(self._record, by_haul)
        return rates.length_distribution(self._record, by_haul)

    def population(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean length and its CV in each haul's population, with intervals (SELF)."""
        self._curve.warn_of()
        return population(self._record, alpha)

    def residuals(self, kind: str = "pearson", *, seed: int | None = 0, bin_width: float | None = None) -> pd.Series:
        """Residuals, conditional on the fitted random effects.

        With two gears there is one for each haul and length, of the first gear. With more, and in SELF, there
        is one for each gear too.

        Args:
            kind: `"pearson"`, `"deviance"`, `"quantile"` (randomised, and normal if the model is right) or
                `"response"` (observed less expected).
            seed: For the randomised ones.
            bin_width: Pools the lengths of each haul into classes this wide, which are named by their midpoints.
                The fit is not changed. By default the classes are the data's, and SELF has about 15.
        """
        return residuals.residuals(self._record, kind, seed, bin_width)

    @cached_property
    @may_refuse
    def deviance(self) -> float:
        """Twice the log-likelihood that a saturated model gains, conditional on the fitted random effects."""
        self._record.plan.catch.require_counts("the deviance", "Look at plot() and plot_residuals().")
        return float((self.residuals("deviance") ** 2).sum())

    def deviance_test(self) -> HypothesisTest:
        """The deviance as `statistic`, with its `df` and `pvalue`. It warns where the classes are too sparse."""
        test, notes = self._record.once(deviance_test)
        announce(notes)
        return test

    def goodness_of_fit(self, min_expected: float = goodness.LEAST_EXPECTED) -> HypothesisTest:
        """Pearson's test, with neighbouring lengths of a haul pooled until this many fish are expected."""
        if not is_number(min_expected) or not min_expected >= 0:
            raise FormulaError(f"min_expected is a number of fish, such as 5, not {min_expected!r}.")
        return goodness.goodness_of_fit(self._record, min_expected)

    @property
    @may_refuse
    def dispersion(self) -> float:
        """The statistic of `goodness_of_fit` over its degrees of freedom: about 1 if the model is right."""
        return self._record.once(goodness.dispersion)

    def correct_overdispersion(self, c_hat: float | None = None) -> Results:
        """The same fit, with standard errors multiplied by √ĉ. By default ĉ is `dispersion`, but at least 1."""
        self._record.plan.catch.require_counts("c-hat", "Their jackknife allows for all the scatter already.")
        c_hat = float(np.maximum(self.dispersion, 1.0)) if c_hat is None else c_hat
        return Results(self.model, goodness.corrected(self._record, c_hat))

    def profile_intervals(self, names: str | Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Profile-likelihood intervals, for labels of `params` or for names such as `"L50"` and `"SR"`.

        By default they are made for all parameters but those of correlated effects, which cannot be held singly.
        """
        self._record.plan.catch.require_counts("a profile", "Use conf_int(), or bootstrap().")
        self._curve.warn_of()
        announce(likelihood_caveats(self._record, "these intervals are"))
        with one_blas_thread():
            return parameters.profile_intervals(self._record, names, alpha)

    def check_k(self) -> pd.DataFrame:
        """Refit with each smooth's `k` doubled, and say whether that matters: a row a smooth, with `enough`."""
        return check_k(self._record)

    def influence(self, n_jobs: int | None = None, progress: bool | None = None) -> pd.DataFrame:
        """Refit without each haul in turn.

        Returns:
            A row a haul: its `fish`, `cooks_distance`, `curve_shift` (the curve's largest move, in standard
                errors), the `failure` of a refit if any, and the change in each parameter.
        """
        self._curve.warn_of()
        return influence(self._record, n_jobs, progress)

    def simulate(self, seed: int | None = None) -> Catch:
        """A simulated catch from the fitted model, with the same totals and new effects for every haul."""
        self._curve.warn_of()
        fit = self._record
        tally, _ = simulate_tally(fit.structure, fit.estimate, stream(resolve_seed(seed)))
        return Catch(as_catch(fit.plan.catch, tally))

    def precision(
        self,
        hauls: ArrayLike = (10, 20, 40),
        fish: float | None = None,
        statistic: Callable[[Results], Any] | None = None,
        n: int = 200,
        seed: int | None = None,
        *,
        difference: float | None = None,
        at: Mapping[str, Any] | None = None,
        gear: Hashable = None,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Precision:
        """How precise a new trial would be, by simulating and fitting trials of each size. It needs haul effects.

        The quantity is L50 for a retention, and ρ at the fish's median length for a ratio. The fit's curve and
        variances are taken as true, and its hauls are the templates of the new ones.

        Args:
            hauls: The sizes of trial.
            fish: The mean number measured in a haul, in all gears together. By default, the fit's.
            statistic: Another quantity: a function of a fit that returns a prediction at one point, a row of
                `retention_lengths()`, or a number.
            n: The number of trials of each size.
            seed: Gives the same table for any `n_jobs`.
            difference: Adds the power of a two-sided test against a fixed value: the fit's, less this.
            at: The covariates' values; by default the hauls' median or commonest. A length asks for the curve there.
            gear: Whose curve, if there are several.
            alpha: 0.05 gives 95% intervals, and tests at 5%.
            n_jobs: The number of joblib workers; −1 for all cores.
            progress: Whether to show a bar. By default there is one in a terminal or a notebook.

        Returns:
            A table by `hauls`, of `se`, `width`, `power` and `failed`, with `notes` and `plot()`.
        """
        self._record.plan.catch.require_counts("simulating new trials", "To halve an error, fish four times the hauls.")
        if statistic is None:
            target = curve_target(self._record, gear, at)
        elif not callable(statistic) or at is not None or gear is not None:
            raise FormulaError("statistic= is a function of a fit, and takes the place of at= and gear=.")
        else:
            self._curve.warn_of()
            target = Target("the statistic", "", lambda refit: statistic(holder_of(refit)))
        table, notes = precision(
            self._record, target, hauls, fish, n, seed,
            difference=difference, alpha=alpha, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip
        result, quantity = Precision(table), target.name + target.setting
        result.attrs = {"notes": texts(notes), "quantity": quantity, "alpha": alpha, "difference": difference}
        result.attrs["unit"] = self._record.plan.catch.length_unit if target.name == "L50" else None
        return result

    def plot_residuals(
        self,
        ax: Panels | None = None,
        *,
        kind: str = "pearson",
        seed: int | None = 0,
        against: str | None = None,
        bin_width: float | None = None,
    ) -> Any:
        """Draw residuals as bubbles by length and haul or gear; or, past 40 hauls, against length. Returns the axes.

        Args:
            ax: Axes to draw on, one for each panel.
            kind: As in `residuals`; or `"qq"`, for a Q-Q plot of the quantile residuals with a 95% envelope.
            seed: For the randomised ones.
            against: `"length"`, `"fitted"` or a covariate, in the formula or not. The residuals get a smooth, and
                a panel for each gear where each gear has its own.
            bin_width: Pools the lengths of each haul into classes this wide, as in `residuals`.
        """
        return residual_plots.plot_residuals(self._record, ax, kind, seed, against, bin_width)

    def plot_frequencies(self, ax: Panels | None = None, *, haul: Hashable = None) -> Any:
        """Draw each gear's length frequency, observed and fitted, for all hauls or one. Returns the axes."""
        return frequency_plots.plot_frequencies(self._record, ax, haul)

    def __repr__(self) -> str:
        state = "of weights" if self._record.plan.catch.is_weighed else f"AIC {self.aic:.2f}"
        state = state if self.converged else "NOT CONVERGED"
        return f"<{type(self.model).__name__} fit: {self.model.formula!a}, {state}>"
