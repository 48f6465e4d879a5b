"""The likelihood of how each length's catch is shared among gears, for any design and curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from selformula.arrays import Array
from selformula.curves.equation import Equation
from selformula.curves.jets import Value, value_of, variable
from selformula.curves.parameters import link_of
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import BinomialLikelihood
from selformula.likelihoods.derivatives import Derivatives, compose, from_jet
from selformula.likelihoods.multinomial import Columns, MultinomialLikelihood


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
        return [link_of(kind).to_natural(predictors[k]) for kind, k in zip(self.curve.parameters, self.parameters)]


def seed_predictors(eta: Array, constant: Sequence[bool], order: int) -> list[Value]:
    """The predictors as variables. One that is the same in all rows is worked on once."""
    return [variable(row[:1] if same else row, k, order) for k, (row, same) in enumerate(zip(eta, constant))]


def peaks_differ(gears: Sequence[GearTerms]) -> bool:
    """A peak that all gears share cancels from their shares, and is not worth finding."""
    return len({(gear.parameters, gear.side) for gear in gears}) > 1


def log_rates(gears: Sequence[GearTerms], lengths: Sequence[Array], predictors: Sequence[Value]) -> list[Value]:
    """log(p · r) for each gear, given the argument of each gear's curve."""
    natural: dict[tuple[Equation, tuple[int, ...]], tuple[list[Value], Value]] = {}
    needs_peak = peaks_differ(gears)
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


def _joins_gang(gear: GearTerms) -> bool:
    """A user's ogive may need its lengths as a vector. A dome cannot, since its peak is sought on a table of them."""
    takes_tables = gear.curve is None or gear.curve.dome or gear.curve.definition is gear.curve
    return takes_tables and gear.side == "retained" and not gear.kept_by


class _Gang:
    """Gears with one kind of curve, whose equation is worked through once for all of them."""

    def __init__(
        self, members: list[int], gears: Sequence[GearTerms], lengths: Sequence[Array], constant: Sequence[bool]
    ) -> None:
        own = [gears[j] for j in members]
        self.members, self.curve, self.needs_peak = members, own[0].curve, peaks_differ(gears)
        self.lengths = np.array([lengths[j] for j in members])
        self.places = [list(places) for places in zip(*(gear.parameters for gear in own))]
        self.has_intensity = np.array([[gear.intensity is not None] for gear in own], dtype=float)
        if self.has_intensity.any():
            # A gear without an intensity takes another's, times zero.
            other = next(gear.intensity for gear in own if gear.intensity is not None)
            self.places.append([other if gear.intensity is None else gear.intensity for gear in own])
        self.places = [places[:1] if len(set(places)) == 1 else places for places in self.places]
        self.constant = [all(constant[k] for k in places) for places in self.places]

    def columns(self, eta: Array, rows: slice, order: int) -> Columns:
        predictors = [
            variable(eta[places, :1] if same else eta[places, rows], k, order)
            for k, (places, same) in enumerate(zip(self.places, self.constant))
        ]
        rate: Value = 0.0
        if self.curve is not None:
            values = [link_of(kind).to_natural(linear) for kind, linear in zip(self.curve.parameters, predictors)]
            rate = self.curve.log_retention(self.lengths[:, rows], *values)
            if self.needs_peak and self.curve.dome:
                rate = rate - self.curve.log_peak(values)
        if self.has_intensity.any():
            rate = rate + predictors[-1] * self.has_intensity
        return Columns(self.members, rate, self.places)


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
        if len(gears) == 2:
            self.kernel = (BinomialLikelihood if dispersion is None else BetaBinomialLikelihood)(counts)
            self.log_weight_ratio = np.log(weights[:, 0] / weights[:, 1])
            return
        self.multinomial = MultinomialLikelihood(counts, weights, self._columns)
        kinds: dict[Equation | None, list[int]] = {}
        if all(map(_joins_gang, gears)):
            for j, gear in enumerate(gears):
                kinds.setdefault(gear.curve, []).append(j)
        self.gangs = [_Gang(members, gears, lengths, constant) for members in kinds.values()]

    def _columns(self, eta: Array, rows: slice, order: int) -> list[Columns]:
        if self.gangs:
            return [gang.columns(eta, rows, order) for gang in self.gangs]
        predictors = seed_predictors(eta[:, rows], self.constant, order)
        rates = log_rates(self.gears, [length[rows] for length in self.lengths], predictors)
        return [Columns([j], rate, [[k] for k in range(len(eta))]) for j, rate in enumerate(rates)]

    def __call__(self, eta: Array, order: int) -> Derivatives:
        if len(self.gears) > 2:
            return self.multinomial(eta, order)
        rates = log_rates(self.gears, self.lengths, seed_predictors(eta, self.constant, order))
        inner = [rates[0] - rates[1] + self.log_weight_ratio]
        if self.dispersion is not None:
            inner.append(variable(eta[self.dispersion], self.dispersion, order))
        value = compose(self.kernel(np.stack([value_of(x) for x in inner]), order), inner, order)
        return from_jet(value, len(eta), order)
