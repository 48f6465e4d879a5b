"""A fitted model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.assembly.estimator import one_blas_thread
from selformula.data.catch import Catch
from selformula.errors import DataError, FormulaError, check_choice
from selformula.inference import goodness, rates, residuals
from selformula.inference.cells import fitted_cells
from selformula.inference.hypothesis import HypothesisTest
from selformula.inference.influence import influence
from selformula.inference.parallel import resolve_seed, stream
from selformula.inference.points import row_index
from selformula.inference.prediction import NormalPrediction, Origin, Prediction
from selformula.inference.quantities import Quantity
from selformula.inference.retention import Landmarks
from selformula.inference.simulation import as_catch, simulate_tally
from selformula.models import pictures, readouts, summaries
from selformula.models.fitted import Builder
from selformula.models.inherited import StatsmodelsResults
from selformula.models.resamplable import Resamplable
from selformula.report.files import Location
from selformula.report.summary import Summary

_LEAST_EXPECTED = 5.0


class Results(Resamplable, StatsmodelsResults):
    """A fitted model, as `sf.fit` returns it.

    Attributes:
        model: The model, with its `formula` and `catch`.
        params: The estimates, by label. Coefficients are on their link's scale; variances are SDs and correlations.
        llf: The marginal log-likelihood.
        k_params: The number of its free parameters.
        nobs: The number of measured fish.
        converged: Whether the search ended at a maximum.
    """

    @property
    def _fits(self) -> Sequence[Results]:
        return [self]

    @cached_property
    def _origin(self) -> Origin:
        return Origin(object(), self._lead.fingerprint)

    def _normal(self, quantity: Quantity, index: Any) -> NormalPrediction:
        value, loadings, own = quantity.linearised(self._estimate)
        return NormalPrediction(
            value,
            loadings,
            self._estimate.n_flat,
            own,
            quantity.inverse,
            self._reference,
            self._origin,
            index,
        )

    def _evaluate(self, build: Builder, index: Any) -> NormalPrediction:
        return self._normal(build(self._lead), index)

    def _landmarks(self, gear: Any, at: Mapping[str, Any]) -> Prediction:
        lengths, loadings = Landmarks(self._lead, gear, at).linearised(self._estimate)
        # The range is positive, so its interval is made on the log scale.
        is_range = lengths.index == "SR"
        values = lengths.to_numpy()
        return NormalPrediction(
            np.where(is_range, np.log(np.abs(values)), values),
            loadings / np.where(is_range, values, 1)[:, None],
            self._estimate.n_flat,
            # A length that a bound fixes has no standard error.
            np.where(np.abs(loadings).max(axis=1, initial=0) > 1e-7 * values, 0.0, np.nan),
            lambda x: np.where(is_range, np.exp(x * is_range), x),
            self._reference,
            self._origin,
            lengths.index,
        )

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of the numbers must know, in plain sentences."""
        structure, notes = self._lead, list(self._estimate.notes)
        catch = structure.plan.catch
        if self.converged and self._estimate.c_hat is None:
            notes += goodness.overdispersion_note(structure, self._goodness)
        if catch.haul is None and structure.tally.has_repeated_tows:
            notes.append(
                "The tows are unpaired, and pooled for the fit. Only the bootstrap sees the variation between "
                "tows, so take intervals from bootstrap()."
            )
        if structure.plan.is_relative:
            notes.append("No gear retains everything, so the curves are relative: each is known only up to scale.")
        return [*notes, *structure.notes, *self.model._doubts, *catch.notes]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The design, the estimates and the notes. It prints as text; see also `as_html()` and `as_latex()`."""
        return summaries.of_fit(self, alpha)

    def report(self, path: Location) -> Path:
        """Write one HTML file with the data's overview, the summary, the plots and the notes."""
        return summaries.write_report(path, self.model.formula, self, [])

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth and random term. A smooth with 1 is a straight line."""
        return pd.Series(self._estimate.edf, dtype=float, name="edf")

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping, such as `"pair"`, the most likely effects: a row a group, a column an effect."""
        return readouts.random_effects(self)

    def curve_parameters(self, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters of the curves, p and φ on their natural scale, where their formula is `~ 1`.

        With two gears, `split` is p / (1 + p): the share that is not the reference's, at equal effort.
        """
        return readouts.natural_parameters(self, alpha)

    def intensities(self) -> pd.DataFrame:
        """Each gear's share of a haul's intensity, effort included: a row a haul, summing to 1 (SELECT)."""
        self._warn()
        return rates.intensities(self._lead, self._estimate.means)

    def adjusted_catch(self) -> pd.DataFrame:
        """Each gear's catch, raised to the whole haul and divided by its retention."""
        self._warn()
        return rates.adjusted_catch(self._lead, self._estimate.means)

    def length_distribution(self, by_haul: bool = False) -> pd.DataFrame:
        """The lengths in the population that the gears met: `caught`, `population` and `share` by length."""
        self._warn()
        if self._lead.plan.kind == "self":
            return readouts.self_distribution(self, by_haul)
        return rates.length_distribution(self._lead, self._estimate.means, by_haul)

    def population(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean length and its CV in each haul's population, with intervals (SELF)."""
        self._warn()
        return readouts.population(self, alpha)

    def residuals(self, kind: str = "pearson", *, seed: int | None = 0, bin_width: float | None = None) -> pd.Series:
        """Residuals, conditional on the fitted random effects.

        With two gears there is one for each haul and length, of the first gear. With more, and in SELF, there
        is one for each gear too.

        Args:
            kind: `"pearson"`, `"deviance"`, `"quantile"` (randomised, and normal if the model is right) or
                `"response"` (observed less expected).
            seed: For the randomised ones.
            bin_width: The width of SELF's length classes. By default there are about 15.
        """
        check_choice("kind", kind, residuals.KINDS)
        structure = self._lead
        if bin_width is not None and structure.frequencies is None:
            raise FormulaError("bin_width= applies to a SELF model. Leave it out.")
        cells = fitted_cells(structure, self._estimate.means, bin_width)
        by_sample = structure.frequencies is None and structure.counts.shape[1] == 2
        values = residuals.residuals(cells, kind, by_sample, seed)
        if by_sample:
            return pd.Series(values[:, 0], row_index(structure), name=kind)
        index = row_index(structure, cells.row[np.nonzero(cells.exists)[0]]).to_frame(index=False)
        index[self.model.catch.length] = cells.length[cells.exists]
        gears = pd.Series(np.array(self.model.catch.gears, dtype=object)[cells.gear[cells.exists]], name="gear")
        return pd.Series(values[cells.exists], pd.MultiIndex.from_frame(pd.concat([index, gears], axis=1)), name=kind)

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood that a saturated model gains, conditional on the fitted random effects."""
        return float((self.residuals("deviance") ** 2).sum())

    @cached_property
    def _goodness(self) -> HypothesisTest:
        return self.goodness_of_fit()

    def goodness_of_fit(self, min_expected: float = _LEAST_EXPECTED) -> HypothesisTest:
        """Pearson's test, with neighbouring lengths of a haul pooled until this many fish are expected."""
        if not isinstance(min_expected, int | float) or not min_expected >= 0:
            raise FormulaError(f"min_expected is a number of fish, such as 5, not {min_expected!r}.")
        return goodness.goodness_of_fit(self._lead, self._estimate, min_expected)

    @property
    def dispersion(self) -> float:
        """The statistic of `goodness_of_fit` over its degrees of freedom: about 1 if the model is right."""
        return goodness.dispersion_of(self._goodness)

    def correct_overdispersion(self, c_hat: float | None = None) -> Results:
        """The same fit, with standard errors multiplied by √ĉ. By default ĉ is `dispersion`, but at least 1."""
        c_hat = float(np.maximum(self.dispersion, 1.0)) if c_hat is None else c_hat
        if not 1 <= c_hat < np.inf:
            raise DataError(
                f"c_hat must be at least 1, and is {c_hat}. If there are too few fish to estimate it, pass one."
            )
        if self._estimate.c_hat is not None:
            raise FormulaError("this fit is corrected already. Correct the original fit.")
        root, estimate = np.sqrt(c_hat), self._estimate
        effects = {
            key: replace(e, loadings=e.loadings * root, local=None if e.local is None else e.local * root)
            for key, e in estimate.effects.items()
        }
        notes = [
            *estimate.notes,
            f"Standard errors are multiplied by {root:.3g}, for an overdispersion of {c_hat:.3g}.",
        ]
        return Results(
            self.model,
            replace(estimate, covariance=estimate.covariance * c_hat, effects=effects, notes=notes, c_hat=c_hat),
        )

    def profile_intervals(self, names: str | Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Profile-likelihood intervals, for labels of `params` or for names such as `"L50"` and `"SR"`.

        By default they are made for all parameters but those of correlated effects, which cannot be held singly.
        """
        self._warn()
        with one_blas_thread():
            return readouts.profile_intervals(self, names, alpha)

    def check_k(self) -> pd.DataFrame:
        """Refit with each smooth's `k` doubled, and say whether that matters: a row a smooth, with `enough`."""
        from selformula.models.basis_check import check_k

        return check_k(self)

    def influence(self, n_jobs: int | None = None, progress: bool | None = None) -> pd.DataFrame:
        """Refit without each haul in turn.

        Returns:
            A row a haul: its `fish`, `cooks_distance`, `curve_shift` (the curve's largest move, in standard
                errors), the `failure` of a refit if any, and the change in each parameter.
        """
        self._warn()
        return influence(self._lead, self._estimate, n_jobs, progress)

    def simulate(self, seed: int | None = None) -> Catch:
        """A simulated catch from the fitted model, with the same totals and new effects for every haul."""
        self._warn()
        return as_catch(self.model.catch, simulate_tally(self._lead, self._estimate, stream(resolve_seed(seed)))[0])

    def plot_residuals(self, ax: Any = None, *, kind: str = "pearson", seed: int | None = 0) -> Any:
        """Draw residuals as bubbles, by length and haul or gear. Returns the axes."""
        return pictures.plot_residuals(self, ax, kind, seed)

    def plot_frequencies(self, ax: Any = None, *, haul: Any = None) -> Any:
        """Draw each gear's length frequency, observed and fitted, for all hauls or one. Returns the axes."""
        return pictures.plot_frequencies(self, ax, haul)

    def __repr__(self) -> str:
        state = f"AIC {self.aic:.2f}" if self.converged else "NOT CONVERGED"
        return f"<{type(self.model).__name__} fit: {self.model.formula!a}, {state}>"
