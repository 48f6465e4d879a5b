"""The weighted average of rival models."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    FormulaError,
)
from selformula.experiments.experiment import Inverse
from selformula.inference.estimated_curve import Builder, EstimatedCurve, FitCurve, weighted_mean
from selformula.inference.intervals import reference_of
from selformula.inference.prediction import (
    NormalPrediction,
    Origin,
    Prediction,
    identity,
    on_working_scale,
)

CRITERIA = ("aic", "aicc", "bic", "qaic")
# A model with less weight changes no digit of an average.
_NO_WEIGHT = 1e-9


@dataclass(frozen=True)
class Criterion:
    name: str
    c_hat: float = 1.0

    @property
    def label(self) -> str:
        return self.name.upper().replace("CC", "Cc")

    def of(self, fit: Fitted, llf: Array | None = None) -> Any:
        penalty = 2 * fit.estimate.k_params if self.name == "qaic" else getattr(fit, self.name) + 2 * fit.estimate.llf
        return -2 * (fit.estimate.llf if llf is None else llf) / self.c_hat + penalty

    def weights(self, fits: Sequence[Fitted]) -> Array:
        return special.softmax(-np.minimum([self.of(fit) for fit in fits], 1e300) / 2)


class Average(EstimatedCurve):
    def __init__(self, named: Mapping[str, Fitted], criterion: Criterion) -> None:
        self.criterion, self.named = criterion, dict(named)
        weights = pd.Series(criterion.weights(list(named.values())), list(named), name="weight")
        self.named_weights = weights.sort_values(ascending=False, kind="stable")
        used = self.named_weights[self.named_weights > _NO_WEIGHT]
        self.fits, self.weights = [named[name] for name in used.index], used.to_numpy() / used.sum()
        if len({(type(fit.experiment), fit.plan.gear_labels[fit.plan.focal]) for fit in self.fits}) > 1:
            raise FormulaError(
                "these models give different curves (rho and r, or two orders of the gears), which have no average."
            )
        self.origin = Origin(object(), self.experiment.fingerprint)

    def _scale(self, build: Builder) -> str:
        inverse = build(self.structure).inverse
        if inverse is not identity:
            return "log" if inverse is np.exp else "proportion"
        links = {getattr(own.curve, "link", own.curve.dome or "logit") for fit in self.fits for own in fit.plan.curves}
        if len({getattr(link, "name", link) for link in links}) > 1:
            raise FormulaError("these curves have different links, which have no average. Use which='curve'.")
        return "plain"

    def mix(self, build: Builder, values: Array, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._scale(build) == "log":
                return np.exp((weights * np.log(values)).sum(axis=0))
            return (weights * values).sum(axis=0)

    def _combined(self, values: Array, errors: Array, scale: str, index: pd.Index | None) -> Prediction:
        """Burnham and Anderson's unconditional variance: the mean of the variances and the squared deviations."""
        weights = self.weights[:, None] * np.ones_like(values)
        mean = weighted_mean(values, weights)
        variance = (weights * np.where(np.isnan(values), 0, errors**2 + (values - mean) ** 2)).sum(axis=0)
        variance /= (weights * ~np.isnan(values)).sum(axis=0)
        inverse: Inverse = np.exp if scale == "log" else identity
        if scale == "proportion":
            mean = np.clip(mean, 1e-300, 1 - 1e-15)
            mean, variance, inverse = (
                special.logit(mean),
                variance / mean / mean / (1 - mean) ** 2,
                special.expit,
            )
        reference = max((reference_of(fit.estimate) for fit in self.fits), key=lambda own: own.critical(0.05))
        return NormalPrediction(mean, np.zeros((len(mean), 0)), 0, variance, inverse, reference, self.origin, index)

    def evaluate(self, build: Builder, index: pd.Index | None) -> Prediction:
        scale, own = self._scale(build), [FitCurve(fit).evaluate(build, index) for fit in self.fits]
        pairs = [on_working_scale(p) if scale == "log" else (p.predicted, p.se) for p in own]
        values, errors = np.array(pairs).transpose(1, 0, 2)
        return self._combined(values, errors, scale, index)

    def lengths_at(self, gear: Hashable, at: Mapping[str, Any]) -> Prediction:
        tables = [FitCurve(fit).lengths_at(gear, at).summary_frame() for fit in self.fits]
        values, errors = (np.array([t[name].reindex(tables[0].index) for t in tables]) for name in ("predicted", "se"))
        return self._combined(values, errors, "plain", tables[0].index)
