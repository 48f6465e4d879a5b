"""The weighted average of rival models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.inference.prediction import NormalPrediction, Origin, Prediction, identity
from selformula.models.fitted import Builder, weighted_mean
from selformula.models.resamplable import Resamplable

if TYPE_CHECKING:
    from selformula.models.results import Results

CRITERIA = ("aic", "aicc", "bic", "qaic")
# A model with less weight changes no digit of an average.
_NO_WEIGHT = 1e-9


@dataclass(frozen=True)
class Criterion:
    name: str
    c_hat: float = 1.0

    def of(self, fit: Results, llf: Any = None) -> Any:
        penalty = 2 * fit.k_params if self.name == "qaic" else getattr(fit, self.name) + 2 * fit.llf
        return -2 * (fit.llf if llf is None else llf) / self.c_hat + penalty

    def weights(self, fits: Sequence[Results]) -> Array:
        return special.softmax(-np.minimum([self.of(fit) for fit in fits], 1e300) / 2)


class ModelAverage(Resamplable):
    """The models of a comparison that converged, weighted by its criterion.

    ρ and φ are averaged as logs, so that swapping the gears inverts the average; retentions, shares and
    retention lengths are averaged as they are. Standard errors include the spread between the models.

    Attributes:
        weights: The weight of each model, by name.
    """

    def __init__(self, fits: Mapping[str, Results], criterion: Criterion) -> None:
        self._criterion, self._named = criterion, dict(fits)
        weights = pd.Series(criterion.weights(list(fits.values())), list(fits), name="weight")
        self.weights = weights.sort_values(ascending=False, kind="stable")
        self._used = self.weights[self.weights > _NO_WEIGHT]
        plans = [fit.model._plan for fit in self._fits]
        if len({(plan.kind, plan.gear_labels[plan.focal]) for plan in plans}) > 1:
            raise FormulaError(
                "these models give different curves (rho and r, or two orders of the gears), which have no average."
            )
        self._origin = Origin(object(), self._lead.fingerprint)

    @property
    def _fits(self) -> Sequence[Results]:
        return [self._named[name] for name in self._used.index]

    @property
    def _weights(self) -> Array:
        return self._used.to_numpy() / self._used.sum()

    def _criteria(self, fit: Results, llf: Array) -> Array:
        return self._criterion.of(fit, llf)

    def _scale(self, build: Builder) -> str:
        inverse, plan = build(self._lead).inverse, self._lead.plan
        if inverse is not identity:
            return "log" if inverse is np.exp else "proportion"
        links = {
            getattr(own.curve, "link", own.curve.dome or "logit")
            for fit in self._fits
            for own in fit.model._plan.curves
        }
        if plan.kind != "comparison" and len({getattr(link, "name", link) for link in links}) > 1:
            raise FormulaError("these curves have different links, which have no average. Use which='curve'.")
        return "plain"

    def _mix(self, build: Builder, values: Array, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._scale(build) == "log":
                return np.exp((weights * np.log(values)).sum(axis=0))
            return (weights * values).sum(axis=0)

    def _combined(self, values: Array, errors: Array, scale: str, index: Any) -> Prediction:
        """Burnham and Anderson's unconditional variance: the mean of the variances and the squared deviations."""
        weights = self._weights[:, None] * np.ones_like(values)
        mean = weighted_mean(values, weights)
        variance = (weights * np.where(np.isnan(values), 0, errors**2 + (values - mean) ** 2)).sum(axis=0)
        variance /= (weights * ~np.isnan(values)).sum(axis=0)
        inverse: Any = np.exp if scale == "log" else identity
        if scale == "proportion":
            mean = np.clip(mean, 1e-300, 1 - 1e-15)
            mean, variance, inverse = (
                special.logit(mean),
                variance / mean / mean / (1 - mean) ** 2,
                special.expit,
            )
        reference = max((fit._reference for fit in self._fits), key=lambda own: own.critical(0.05))
        return NormalPrediction(mean, np.zeros((len(mean), 0)), 0, variance, inverse, reference, self._origin, index)

    def _evaluate(self, build: Builder, index: Any) -> Prediction:
        scale, own = self._scale(build), [fit._evaluate(build, index) for fit in self._fits]
        pairs = [(p._linear, p._linear_se) if scale == "log" else (p.predicted, p.se) for p in own]
        values, errors = np.array(pairs).transpose(1, 0, 2)
        return self._combined(values, errors, scale, index)

    def _landmarks(self, gear: Any, at: Mapping[str, Any]) -> Prediction:
        tables = [fit._landmarks(gear, at).summary_frame() for fit in self._fits]
        values, errors = (np.array([t[name].reindex(tables[0].index) for t in tables]) for name in ("predicted", "se"))
        return self._combined(values, errors, "plain", tables[0].index)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name!a} {weight:.2f}" for name, weight in self.weights[:4].items())
        return f"<Average by {self._criterion.name}: {shown}>"
