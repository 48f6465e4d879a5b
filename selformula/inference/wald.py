"""Wald tests of linear constraints, which agree with a fit's table of parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, EstimateWarning, FormulaError, listing, warn
from selformula.inference.contrasts import combined, contrast_covariance
from selformula.inference.parameters import is_variance

# Below this eigenvalue of their correlations, constraints repeat each other.
_REPEATED = 1e-12


@dataclass
class Constraints:
    """The hypothesis that `weights` times the parameters are `values`. A covariance may be given for the fit's own."""

    fit: Fitted
    weights: Array
    values: Array
    given_covariance: Array | None = None

    @property
    def effect(self) -> Array:
        return self.weights @ self.fit.estimate.params

    @cached_property
    def covariance(self) -> Array:
        if self.given_covariance is None:
            return contrast_covariance(self.fit, self.weights)
        return combined(self.given_covariance, self.weights)

    @property
    def se(self) -> Array:
        return np.sqrt(np.where(self.covariance.diagonal() > 0, self.covariance.diagonal(), np.nan))

    @cached_property
    def _lone_variances(self) -> list[tuple[int, float, bool]]:
        """The rows that are a multiple of one SD or correlation, each with its weight and whether it is an SD."""
        labels, places = self.fit.estimate.labels, np.abs(self.weights).argmax(axis=1)
        rows = np.flatnonzero((np.count_nonzero(self.weights, axis=1) == 1) & is_variance(labels)[places])
        return [(int(row), self.weights[row, places[row]], ":sd(" in labels[places[row]]) for row in rows]

    def limits(self, critical: Array | float) -> Array:
        """Those of an SD or a correlation are found on the scale of log or atanh, and so stay within its range."""
        reach = (critical * self.se)[:, None] * np.array([-1, 1])
        limits = self.effect[:, None] + reach
        with np.errstate(all="ignore"):
            for row, weight, is_sd in self._lone_variances:
                value, half = self.effect[row] / weight, reach[row] / weight
                own = value * np.exp(half / value) if is_sd else np.tanh(np.arctanh(value) + half / (1 - value**2))
                limits[row] = weight * own
        return limits

    @cached_property
    def untestable(self) -> Array:
        """The rows that set an SD or a correlation to zero, or to the end of its range or beyond."""
        rows = np.zeros(len(self.weights), dtype=bool)
        for row, weight, is_sd in self._lone_variances:
            null = self.values[row] / weight
            rows[row] = null <= 0 if is_sd else not 0 < abs(null) < 1
        return rows

    @property
    def departure(self) -> Array:
        """The effect less its value under the null, measured so that a test rejects what lies outside `limits`."""
        departure = self.effect - self.values
        with np.errstate(all="ignore"):
            for row, weight, is_sd in self._lone_variances:
                if not self.untestable[row]:
                    value, null = self.effect[row] / weight, self.values[row] / weight
                    own = (
                        value * np.log(value / null)
                        if is_sd
                        else (np.arctanh(value) - np.arctanh(null)) * (1 - value**2)
                    )
                    departure[row] = weight * own
        return departure

    def chi_squared(self, inverse: Array | None = None) -> tuple[float, int]:
        """The joint statistic, and how many of the constraints count. `inverse` is that of their covariance."""
        self._check_testable()
        if inverse is not None:
            return float(self.departure @ inverse @ self.departure), len(self.weights)
        self._check_determined()
        spectrum, vectors = np.linalg.eigh(self.covariance / np.outer(self.se, self.se))
        if spectrum[0] < -1e-6:
            raise FormulaError("cov_p is no covariance matrix: it gives a negative variance. Leave it out.")
        along, kept = vectors.T @ (self.departure / self.se), spectrum > _REPEATED
        if not kept.all():
            self._check_repeats(int(kept.sum()))
        return float((along[kept] ** 2 / spectrum[kept]).sum()), int(kept.sum())

    def _labels_in(self, rows: Array) -> list[str]:
        return [self.fit.estimate.labels[place] for place in np.flatnonzero(self.weights[rows].any(axis=0))]

    def _check_testable(self) -> None:
        if self.untestable.any():
            raise FormulaError(
                f"{listing(self._labels_in(self.untestable))} has no Wald test of zero, or of a value at or past the "
                "end of its range. Fit the model without it, and use sf.likelihood_ratio_test."
            )

    def _check_determined(self) -> None:
        unknown = np.isnan(self.se)
        rows = unknown if unknown.any() else np.isnan(self.covariance.sum(axis=1))
        if rows.any():
            marks = self.fit.estimate.marks
            reasons = [f"{label!r} ({marks[label]})" for label in self._labels_in(rows) if label in marks]
            cause = f"it rests on {', '.join(reasons[:8])}" if reasons else "cov_p gives it none"
            raise DataError(
                f"constraint {np.argmax(rows) + 1} has no {'standard error' if unknown.any() else 'covariance'}, as "
                f"{cause}. Test what the data determines, such as the difference of two other levels, or use "
                "sf.likelihood_ratio_test."
            )

    def _check_repeats(self, rank: int) -> None:
        sizes = np.linalg.norm(self.weights, axis=1)
        weights, values = self.weights / sizes[:, None], self.values / sizes
        if np.abs(weights @ np.linalg.lstsq(weights, values)[0] - values).max() > 1e-8 * np.abs(values).max():
            raise FormulaError("the constraints contradict each other. Leave out those that follow from the rest.")
        if rank < (wanted := np.linalg.matrix_rank(weights)):
            warn(
                f"the covariance of these {wanted} constraints has the rank {rank}, so only that many are tested. "
                "Test fewer at once.",
                EstimateWarning,
            )
