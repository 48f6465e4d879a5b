"""The weighted average of rival models."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, FormulaError, SelformulaWarning
from selformula.inference.averaged_prediction import Rivals, widest_weights
from selformula.inference.estimated_curve import Builder, EstimatedCurve, FitCurve
from selformula.inference.goodness import corrected
from selformula.inference.intervals import Reference, reference_of
from selformula.inference.prediction import Origin, Prediction, identity
from selformula.inference.retention import USUAL, Wanted
from selformula.notes import Kind, Note

CRITERIA = ("aic", "aicc", "bic", "qaic", "cv")
# A model with less weight changes no digit of an average.
_NO_WEIGHT = 1e-9


@dataclass(frozen=True)
class Criterion:
    name: str
    c_hat: float = 1.0
    # A file of format 1 keeps its intervals, which are from Burnham and Anderson's variance without ĉ.
    old_intervals: bool = False
    # For cross-validation: by model, −2 × the log density of each unit that was held out.
    held_out: dict[str, Array] = field(default_factory=dict, compare=False)

    @property
    def label(self) -> str:
        return self.name.upper().replace("CC", "Cc")

    def of(self, model: str, fit: Fitted, llf: Array | None = None) -> Any:
        """With `llf`, of replicates. Those keep the fit's penalty, which for cross-validation is cv + 2 llf."""
        if self.name == "cv":
            score = float(self.held_out[model].sum()) if model in self.held_out else np.nan
            return score if llf is None else score - 2 * (llf - fit.estimate.llf)
        penalty = 2 * fit.estimate.k_params if self.name == "qaic" else getattr(fit, self.name) + 2 * fit.estimate.llf
        return -2 * (fit.estimate.llf if llf is None else llf) / self.c_hat + penalty

    def weights(self, fits: Mapping[str, Fitted]) -> Array:
        return special.softmax(-np.minimum([self.of(name, fit) for name, fit in fits.items()], 1e300) / 2)

    def error_of_difference(self, model: str, other: str) -> float:
        """The standard error of the difference of two cross-validated scores, from its spread over the units."""
        differences = self.held_out[model] - self.held_out[other]
        return float(np.sqrt(len(differences) * differences.var(ddof=1)))

    def in_errors_of(self, fit: Fitted) -> Fitted:
        """The fit with ĉ in its standard errors. One that is corrected or jackknifed has its overdispersion there."""
        has_it = fit.estimate.c_hat is not None or fit.estimate.jackknife is not None
        return fit if has_it or self.c_hat == 1 or self.old_intervals else corrected(fit, self.c_hat)


class Average(EstimatedCurve):
    def __init__(self, named: Mapping[str, Fitted], criterion: Criterion) -> None:
        self.criterion, self.named = criterion, dict(named)
        weights = pd.Series(criterion.weights(named), list(named), name="weight")
        self.named_weights = weights.sort_values(ascending=False, kind="stable")
        used = self.named_weights[self.named_weights > _NO_WEIGHT]
        self.fits, self.weights = [named[name] for name in used.index], used.to_numpy() / used.sum()
        if len({_curve_given(fit) for fit in self.fits}) > 1:
            raise FormulaError(
                "these models give different curves (rho and r, or two orders of the gears), which have no average."
            )
        self.origin = Origin(object(), self.experiment.fingerprint)

    def _scale(self, build: Builder) -> str:
        quantity = build(self.structure)
        if quantity.is_rate:
            return "rate"
        if quantity.inverse is not identity:
            return "log" if quantity.inverse is np.exp else "proportion"
        if len(set().union(*map(_links, self.fits))) > 1:
            raise FormulaError("these curves have different links, which have no average. Use which='curve'.")
        return "plain"

    def mix(self, build: Builder, values: Array, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            if (scale := self._scale(build)) == "rate":
                # A rate that rounds to 0 or 1 would make the sum infinite, whatever its model's weight.
                return special.expit((weights * special.logit(np.clip(values, 1e-300, 1 - 1e-16))).sum(axis=0))
            if scale == "log":
                return np.exp((weights * np.log(values)).sum(axis=0))
            return (weights * values).sum(axis=0)

    @cached_property
    def rivals(self) -> dict[str, Fitted]:
        """The models behind the intervals, with ĉ in their errors: those with weight, then any that may be wider."""
        names = list(self.named_weights.index[: len(self.fits)])
        if self.criterion.old_intervals:
            return {name: self.named[name] for name in names}
        least = min(self.named[name].estimate.llf for name in names)
        names += [
            name
            for name in self.named_weights.index[len(self.fits) :]
            if (fit := self.named[name]).estimate.llf >= least
            and fit.experiment.covariates <= self.covariates
            and _curve_given(fit) == _curve_given(self.fits[0])
        ]
        return {name: self.criterion.in_errors_of(self.named[name]) for name in names}

    def _evidence(self, fits: Iterable[Fitted]) -> tuple[Array, Array]:
        llf, k_params = np.array([(fit.estimate.llf, fit.estimate.k_params) for fit in fits]).T
        return llf / self.criterion.c_hat, k_params

    @property
    def interval_weights(self) -> pd.Series:
        """The weights of the widest models, where all models determine a quantity."""
        weights = widest_weights(*self._evidence(self.rivals.values()), np.ones((len(self.rivals), 1), bool))
        return pd.Series(weights[:, 0], list(self.rivals))

    @property
    def notes(self) -> list[Note]:
        if not self.criterion.old_intervals or (len(self.named) == 1 and self.criterion.c_hat == 1):
            return []
        text = (
            "This average was saved when intervals left out the terms that were too weak to be chosen, and QAIC's "
            "c-hat. It keeps them, and a new one's intervals would differ. Run the comparison again."
        )
        return [Note(Kind.UNRELIABLE, text)]

    def renewed(self) -> Average:
        """With today's intervals, if it was saved with others."""
        return Average(self.named, replace(self.criterion, old_intervals=False)) if self.notes else self

    def _combined(self, predict: Callable[[FitCurve], Any], scale: str, by_label: bool = False) -> Prediction:
        rivals = list(self.rivals.values())
        fits = rivals[: len(self.fits)]
        own = [predict(FitCurve(fit)) for fit in fits]
        for fit in rivals[len(self.fits) :]:
            if scale == "plain" and not by_label and _links(fit) != _links(fits[0]):
                continue
            # A model without weight is no reason to refuse or to warn: it may have no φ, say.
            with suppress(FormulaError, DataError), warnings.catch_warnings():
                warnings.simplefilter("ignore", SelformulaWarning)
                own.append(predict(FitCurve(fit)))
                fits.append(fit)
        each, weights = Rivals(own, scale, self.origin, by_label), np.pad(self.weights, (0, len(own) - len(self.fits)))
        if self.criterion.old_intervals:
            return each.by_standard_error(weights)
        of_groups = [
            reference_of(fit.estimate) if "boundary" in fit.estimate.marks.values() else Reference() for fit in fits
        ]
        return each.averaged(weights, *self._evidence(fits), of_groups)

    def evaluate(self, build: Builder, index: pd.Index | None) -> Prediction:
        if (scale := self._scale(build)) == "rate":
            return _as_rate(self.evaluate(lambda own: replace(build(own), inverse=np.exp, is_rate=False), index))
        return self._combined(lambda curve: curve.evaluate(build, index), scale)

    def lengths_at(self, gear: Hashable, at: Mapping[str, Any], wanted: Wanted = USUAL) -> Prediction:
        return self._combined(lambda curve: curve.lengths_at(gear, at, wanted), "plain", by_label=True)


def _as_rate(ratio: Any) -> Any:
    """A prediction of ρ, and those behind its interval, as ρ / (1 + ρ). The working scale stays log ρ."""
    behind = {name: _as_rate(own) for name, own in vars(ratio).items() if isinstance(own, Prediction)}
    return replace(ratio, _inverse=special.expit, **behind)


def _curve_given(fit: Fitted) -> tuple[type, tuple[str, ...]]:
    return type(fit.experiment), tuple(fit.plan.gear_labels[gear] for gear in fit.experiment.defining_order)


def _links(fit: Fitted) -> set[Any]:
    links = (getattr(own.curve, "link", own.curve.dome or "logit") for own in fit.plan.curves)
    return {getattr(link, "name", link) for link in links}
