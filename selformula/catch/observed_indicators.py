"""The indicators of a catch, with no curve. They are ratios of sums, so all resamples are one matrix product."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from selformula.arguments import is_number, positive_number, whole_number
from selformula.arrays import Array
from selformula.catch.data import CatchData
from selformula.catch.indicators import (
    IndicatorCase,
    IndicatorSet,
    Ratios,
    Weights,
    plus_group_notes,
    size_notes,
    summing_matrix,
)
from selformula.catch.sampled import cluster_codes, few_clusters, shares_tows
from selformula.catch.totals import RaisedCatch, fished_by_all
from selformula.errors import DataError, FormulaError, listing, plural
from selformula.notes import Kind, Note
from selformula.tables.labels import combine, first_of_each, label_of

_FEW_UNITS = 6
# Draws are made in batches of about this many counts.
_BATCH = 2_000_000
# A change in the log of an indicator that is worth a warning.
_MUCH = 0.1


@dataclass(frozen=True)
class Sides:
    """The codend or first gear, and its covers or the second gear."""

    first: int
    others: list[int]
    # None for covers.
    second: str | None

    @classmethod
    def of(cls, catch: CatchData) -> Sides:
        covers = catch.covers
        gears = [j for j in range(len(catch.gears)) if j not in covers]
        if len(gears) != (1 if covers else 2):
            raise DataError(
                f"indicators are of a covered codend or of two gears, and the catch has {listing(catch.gears)}. "
                "Keep those to compare with catch.select([...]), or name the covers in cover=."
            )
        if not (covers or catch.ordered or catch.control is not None):
            raise DataError(
                "the indicators are the first gear's over the second's, and a long table gives no order. "
                f"Pass gears={catch.gears} to Catch.from_long, in the order that you mean."
            )
        if not covers and catch.control is not None and catch.gear_index(catch.control) == 0:
            gears.reverse()
        return cls(gears[0], covers or gears[1:], None if covers else label_of(catch.gears[gears[1]]))

    def ratios(self, totals: Array) -> Ratios:
        """`totals` end in the axes of gears, and of sums with the effort last."""
        with np.errstate(all="ignore"):
            rates = totals[..., :-1] / totals[..., -1:]
        return Ratios(rates[..., self.first, :], rates[..., self.others, :].sum(-2), self.second is None, self.second)

    def case(self, catch: CatchData, raised: RaisedCatch, table: pd.DataFrame) -> IndicatorCase:
        gear, own = label_of(catch.gears[self.first]), raised.per_effort([self.first])
        others = np.sum([raised.per_effort([j]) for j in self.others], axis=0)
        below, names = (others + own, ["entered", "retained"]) if self.second is None else (others, [self.second, gear])
        at_length = pd.DataFrame(np.column_stack([below, own]), raised.lengths, names)
        return IndicatorCase("", gear, self.second, table, at_length)

    def describe(self, catch: CatchData) -> Note:
        first, others = catch.gears[self.first], listing(catch.gears[j] for j in self.others)
        what = (
            f"retained in {first!r}, and not lost to" if self.second is None else f"that {first!r} caught, of those in"
        )
        return Note(Kind.METHOD, f"P- and P+ are the percentages {what} {others}, in raised catch per effort.")


@dataclass(frozen=True)
class Sample:
    """The independent units, which are drawn within strata."""

    name: str
    # Of shape (units, gears, sums).
    totals: Array
    stratum: Array

    @property
    def strata(self) -> list[Array]:
        return [self.totals[self.stratum == code] for code in np.unique(self.stratum)]


def observed_indicators(
    catch: CatchData,
    minimum_size: float,
    length_weight: Weights | None,
    n: int,
    seed: int | None,
    cluster: str | None,
    alpha: float,
) -> IndicatorSet:
    minimum_size, n = positive_number("minimum_size", minimum_size), whole_number("n", n, 2)
    if not (is_number(alpha) and 0 < alpha < 1):
        raise FormulaError(f"alpha is between 0 and 1, such as 0.05 for 95% intervals, not {alpha!r}.")
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    sides = Sides.of(catch)
    raised, notes = _comparable(catch)
    summing = summing_matrix(raised.lengths, minimum_size, length_weight)
    by_tow = np.eye(len(catch.gears))[raised.tow_gear, :, None] * raised.by_tow(summing)[:, None]
    found = sides.ratios(by_tow.sum(axis=0))
    notes += size_notes(raised.lengths, np.bincount(raised.at, raised.count), minimum_size, catch.classes)
    notes += plus_group_notes(raised.lengths, length_weight, catch.classes)
    notes += _uneven_effort(sides, found, _added(by_tow, combine(raised.tow_haul)))

    sample = _sample(catch, raised, by_tow, cluster)
    if len(sample.totals) > len(sample.strata):
        drawn = np.array([_draw(own, len(own), n, rng) for own in sample.strata])
        replicates = sides.ratios(drawn.sum(axis=0))
        bounds = _percentiles(replicates, _widened_tails(sides, sample, drawn, alpha))
        notes += _sample_notes(sample, n, cluster is not None)
    else:
        replicates = sides.ratios(_draw_fish(raised, summing, by_tow.sum(axis=0), n, rng))
        bounds = _percentiles(replicates, np.full(len(found.names), alpha / 2))
        text = (
            f"The intervals are from {n:,} resamples of the fish, as there is one haul. They leave out the variation "
            "between hauls, which is usually larger. If there were several, give the Catch haul= or tow=."
        )
        notes.append(Note(Kind.CAVEAT, text))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # An indicator that no resample has is NaN.
        se = np.nanstd(replicates.values, axis=0, ddof=1)
    se[np.isinf(replicates.values).any(axis=0)] = np.inf
    # Resamples of a zero are all zero, which is no measure of its error.
    errors = np.where(np.isfinite(found.logs), [se, *bounds], np.nan)
    table = pd.DataFrame(dict(zip(("estimate", "se", "ci_lower", "ci_upper"), (found.values, *errors))), found.names)
    if catch.pooling is not None and catch.pooling.by:
        notes.append(Note(Kind.METHOD, f"All levels of {listing(catch.pooling.by)} are taken together."))
    if n < 200:
        notes.append(Note(Kind.CAVEAT, f"{n} replicates give rough limits only. Use 1,000 for a result."))
    notes = [sides.describe(catch), *notes, *_sparse_notes(found, replicates)]
    return IndicatorSet(table, [sides.case(catch, raised, table)], notes, catch, minimum_size, alpha)


def _comparable(catch: CatchData) -> tuple[RaisedCatch, list[Note]]:
    records, kept = catch.records, fished_by_all(catch)
    if not kept.any():
        raise DataError(
            "no haul was fished by all the gears. If the tows are not paired, name their column in tow=, not in haul=."
        )
    text = (
        f"{records.count[~kept].sum():,.0f} fish in {plural(len(np.unique(records.haul[~kept])), 'haul')} are left "
        "out, as not all the gears fished there."
    )
    is_much = records.count[~kept].sum() > _MUCH * records.count.sum()
    return RaisedCatch(catch, kept), [] if kept.all() else [Note(Kind.SUSPECT_DATA if is_much else Kind.READING, text)]


def _added(by_tow: Array, unit: Array) -> Array:
    totals = np.zeros((unit.max() + 1, *by_tow.shape[1:]))
    np.add.at(totals, unit, by_tow)
    return totals


def _uneven_effort(sides: Sides, found: Ratios, by_haul: Array) -> list[Note]:
    """A gear that put more of its effort where the fish were seems the better one."""
    effort = by_haul[..., -1:]
    even = sides.ratios((by_haul / effort * effort.mean(axis=1, keepdims=True)).sum(axis=0))
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(np.abs(even.logs - found.logs))
    row = int(change.argmax())
    text = (
        f"The gears spread their effort differently over the hauls. With equal effort in each haul, {found.names[row]} "
        f"would be {even.values[row]:.4g}, not {found.values[row]:.4g}. "
        "Fit a curve to the unpooled hauls, and use its indicators."
    )
    return [Note(Kind.UNRELIABLE, text)] if change[row] > _MUCH else []


def _sample(catch: CatchData, raised: RaisedCatch, by_tow: Array, cluster: str | None) -> Sample:
    tally = catch.tally()
    if cluster is not None:
        name, codes = cluster_codes(catch, tally, cluster, raised.tows)
        unit = codes[raised.tows]
    elif np.ptp(raised.tow_haul):
        name, unit = "haul", raised.tow_haul
    else:
        is_shared = shares_tows(catch, tally, bool(catch.covers))
        name, unit = "tow", combine(tally.tow_label[raised.tows], raised.tow_gear * (not is_shared))
    totals = _added(by_tow, combine(unit))
    # Units are drawn among those with the same gears, so that no gear goes missing.
    stratum = combine(*(totals[..., -1] > 0).T.astype(int))
    if (totals[..., -1] > 0).all(axis=1).sum() > 1 and np.bincount(stratum).min() == 1:
        stratum = np.zeros_like(stratum)
    return Sample(name, totals, stratum)


def _draw(totals: Array, size: int, n: int, rng: np.random.Generator, chances: Array | None = None) -> Array:
    """The sums of `size` of the rows, drawn with replacement, n times."""
    chances = np.full(len(totals), 1 / len(totals)) if chances is None else chances
    batch = max(_BATCH // len(totals), 1)
    counts = (rng.multinomial(size, chances, min(batch, n - start)) for start in range(0, n, batch))
    return np.concatenate([np.tensordot(own.astype(float), totals, 1) for own in counts])


def _draw_fish(raised: RaisedCatch, summing: Array, totals: Array, n: int, rng: np.random.Generator) -> Array:
    """A fish is free to change gear, or the gears' totals would never vary. It keeps its raising."""
    kind = combine(raised.tow, raised.at, raised.raising)
    first, count = first_of_each(kind), np.bincount(kind, raised.count)
    sums = raised.raising[first, None] * summing[raised.at[first]]
    each = np.eye(len(totals))[raised.tow_gear[raised.tow[first]], :, None] * sums[:, None]
    drawn = _draw(each, max(round(count.sum()), 1), n, rng, count / count.sum())
    return np.concatenate([drawn, np.broadcast_to(totals[:, -1:], (n, len(totals), 1))], axis=-1)


def _percentiles(replicates: Ratios, tails: Array) -> Array:
    # Infinite logs cannot be interpolated. These stand for them, and come back as 0 and infinity.
    columns = (own[~np.isnan(own)] for own in np.clip(replicates.logs, -1e6, 1e6).T)
    limits = [
        np.quantile(own, [tail, 1 - tail], method="median_unbiased") if len(own) else [np.nan, np.nan]
        for own, tail in zip(columns, tails)
    ]
    return replicates.from_logs(np.array(limits).T)


def _widened_tails(sides: Sides, sample: Sample, drawn: Array, alpha: float) -> Array:
    """The tails at which percentiles are as wide as a t interval. `drawn` holds each stratum's resampled sums.

    The degrees of freedom are Welch's, since a gear with few tows gains nothing from the other's many.
    """
    whole, variances, sizes = sample.totals.sum(axis=0), [], []
    for own, sums in zip(sample.strata, drawn):
        if len(own) > 1:
            logs = np.ma.masked_invalid(sides.ratios(whole - own.sum(axis=0) + sums).logs)
            # The floor gives an indicator that never varies some degrees of freedom.
            variances.append(logs.var(axis=0).filled(0.0) + 1e-30)
            sizes.append([len(own)])
    n_units = np.array(sizes)
    unbiased = np.array(variances) * n_units / (n_units - 1)
    df = unbiased.sum(axis=0) ** 2 / (unbiased**2 / (n_units - 1)).sum(axis=0)
    return special.ndtr(special.stdtrit(df, alpha / 2) * np.sqrt(unbiased.sum(axis=0) / np.sum(variances, axis=0)))


def _sample_notes(sample: Sample, n: int, is_cluster: bool) -> list[Note]:
    sizes = np.bincount(sample.stratum)
    units = f"{sizes.sum()} clusters of {sample.name!r}" if is_cluster else plural(sizes.sum(), sample.name)
    within = ", within gears" if len(sizes) > 1 else ""
    notes = [Note(Kind.METHOD, f"The intervals are from {n:,} resamples of {units}{within}, widened for their number.")]
    if sizes.min() == 1:
        text = "A gear has a single tow or cluster, whose variation the intervals leave out. They are too narrow."
        return [*notes, Note(Kind.UNRELIABLE, text)]
    if is_cluster:
        return notes + few_clusters(sample.name, sizes.sum())
    text = f"Only {plural(sizes.min(), sample.name)} to draw from: too few for a reliable interval."
    return notes + [Note(Kind.CAVEAT, text)] * int(sizes.min() < _FEW_UNITS)


def _sparse_notes(found: Ratios, replicates: Ratios) -> list[Note]:
    notes, is_known = [], np.isfinite(found.logs)
    if not is_known.all():
        text = f"No interval for {listing(found.names[~is_known])}, as a gear has no fish on one side of the size."
        notes.append(Note(Kind.UNRELIABLE, text))
    if (sparse := is_known & (np.mean(~np.isfinite(replicates.logs), axis=0) > 0.025)).any():
        text = (
            f"Many resamples have none of the fish behind {listing(found.names[sparse])}. These rest on very few hauls "
            "or fish, and their intervals are rough."
        )
        notes.append(Note(Kind.UNRELIABLE, text))
    return notes
