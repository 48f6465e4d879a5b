"""The likelihood of how each length's catch is shared among gears, for any design and curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from selformula.arrays import Array
from selformula.curves.equation import Equation
from selformula.curves.jets import Value, value_of, variable
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import BinomialLikelihood, log_coefficient
from selformula.likelihoods.derivatives import Derivatives, compose, from_jet


@dataclass(frozen=True)
class GearTerms:
    """What makes up log(p · r) for one gear. Numbers are places among the linear predictors."""

    # None for a gear that retains everything.
    curve: Equation | None = None
    parameters: tuple[int, ...] = ()
    intensity: int | None = None
    side: Literal["retained", "escaped"] = "retained"
    # The gears whose curves must all have retained a fish before it meets this one.
    kept_by: tuple[int, ...] = ()

    def natural(self, predictors: Sequence[Value]) -> list[Value]:
        assert self.curve is not None
        return [kind.to_natural(predictors[k]) for kind, k in zip(self.curve.parameters, self.parameters)]


def seed_predictors(eta: Array, constant: Sequence[bool], order: int) -> list[Value]:
    """The predictors as variables. One that is the same in all rows is worked on once."""
    return [variable(row[:1] if same else row, k, order) for k, (row, same) in enumerate(zip(eta, constant))]


def log_rates(gears: Sequence[GearTerms], lengths: Sequence[Array], predictors: Sequence[Value]) -> list[Value]:
    """log(p · r) for each gear, given the argument of each gear's curve."""
    natural: dict[tuple[Equation, tuple[int, ...]], tuple[list[Value], Value]] = {}
    # A peak that all gears share cancels from their shares, and is not worth finding.
    needs_peak = len({(gear.parameters, gear.side) for gear in gears}) > 1
    rates = []
    for gear, length in zip(gears, lengths):
        rate: Value = 0.0
        if gear.curve is not None:
            if (key := (gear.curve, gear.parameters)) not in natural:
                values = gear.natural(predictors)
                natural[key] = values, gear.curve.log_peak(values) if needs_peak else 0.0
            values, peak = natural[key]
            if gear.side == "escaped":
                rate = gear.curve.log_escape(length, values)
            else:
                rate = gear.curve.log_retention(length, *values) - peak
        rates.append(rate if gear.intensity is None else rate + predictors[gear.intensity])
    kept = {}
    for k in {k for gear in gears for k in gear.kept_by}:
        curve = gears[k].curve
        assert curve is not None
        values, peak = natural[curve, gears[k].parameters]
        kept[k] = curve.log_retention(lengths[k], *values) - peak
    return [sum((kept[k] for k in gear.kept_by), rate) for gear, rate in zip(gears, rates)]


def weighted_rates(rates: Sequence[Value], weights: Array) -> list[Value]:
    """log(w · p · r). For a gear that did not fish it is finite, but so low that its share is zero."""
    weighted = []
    for rate, weight in zip(rates, weights.T):
        log_weight = np.log(np.where(weight > 0, weight, 1.0))
        weighted.append(rate + log_weight if weight.all() else np.where(weight > 0, rate + log_weight, -1e300))
    return weighted


def log_sum(logs: Sequence[Value]) -> Value:
    largest = np.max(np.broadcast_arrays(*map(value_of, logs)), axis=0)
    return np.log(sum(np.exp(term - largest) for term in logs)) + largest


class ShareLikelihood:
    """Multinomial; with two gears, binomial, or beta-binomial if a predictor is named as log φ."""

    def __init__(
        self,
        counts: Array,
        weights: Array,
        gears: Sequence[GearTerms],
        lengths: Sequence[Array],
        constant: Sequence[bool],
        dispersion: int | None,
    ) -> None:
        self.counts, self.weights, self.gears, self.lengths = counts, weights, gears, lengths
        self.constant, self.dispersion = constant, dispersion
        self.coefficient = log_coefficient(counts)
        if len(gears) == 2:
            self.kernel = (BinomialLikelihood if dispersion is None else BetaBinomialLikelihood)(counts)
            self.log_weight_ratio = np.log(weights[:, 0] / weights[:, 1])

    def __call__(self, eta: Array, order: int) -> Derivatives:
        predictors = seed_predictors(eta, self.constant, order)
        rates = log_rates(self.gears, self.lengths, predictors)
        if len(rates) == 2:
            inner = [rates[0] - rates[1] + self.log_weight_ratio]
            if self.dispersion is not None:
                inner.append(variable(eta[self.dispersion], self.dispersion, order))
            value = compose(self.kernel(np.stack([value_of(x) for x in inner]), order), inner, order)
        else:
            weighted = weighted_rates(rates, self.weights)
            value = sum(rate * count for rate, count in zip(weighted, self.counts.T)) + self.coefficient
            value = value - log_sum(weighted) * self.counts.sum(axis=1)
        return from_jet(value, len(eta), order)
