"""Permutation tests of two gears. They use scores, so they need no model and no refits."""

from typing import Any

import numpy as np

from selformula.arguments import whole_number
from selformula.arrays import Array, Groups
from selformula.catch.data import CatchData
from selformula.catch.tally import Tally
from selformula.errors import DataError, FormulaError, check_choice, listing, plural, suggestion
from selformula.holders import record_in
from selformula.inference.hypothesis import HypothesisTest
from selformula.likelihoods.binomial import logistic_parts
from selformula.resampling.parallel import resolve_seed
from selformula.tables.labels import combine, first_of_each, is_constant_within

_HYPOTHESES = {
    "gears": "the gears do not differ",
    "length": "the difference between the gears does not depend on length",
}
# What the median catch by weight counts as.
_NOMINAL_FISH = 20


def permutation_test(
    data: Any,
    null: str | None = None,
    *,
    covariate: str | None = None,
    n: int = 9999,
    seed: int | None = None,
) -> HypothesisTest:
    """Test two gears against each other, with whole hauls or tows as the independent units.

    Args:
        data: A `Catch` of two gears, paired or unpaired, or a fit to one.
        null: `"gears"`, that they do not differ (the default); or `"length"`, that their difference does not
            depend on length.
        covariate: In place of `null`, a column of hauls or tows, to test that the difference does not depend on it.
        n: The number of permutations.
        seed: Makes the result repeatable.

    Examples:
        >>> import selformula as sf
        >>> sf.permutation_test(sf.datasets.load_twin_trawl(), covariate="dn", n=999, seed=1).pvalue
        0.001
    """
    given = record_in(getattr(getattr(data, "model", None), "catch", data), CatchData)
    if given is None:
        raise DataError(f"permutation_test takes a Catch or a fit, not {type(data).__name__}.")
    catch = given.unpooled()
    if len(catch.gears) != 2:
        raise DataError(f"the test compares two gears, and the catch has {listing(catch.gears)}. Use catch.select.")
    if covariate is not None and null is not None:
        raise FormulaError("pass null= or covariate=, not both: each names a hypothesis.")
    null = null or "gears"
    check_choice("null", null, _HYPOTHESES)
    if null == "length":
        catch.require_lengths("null='length'", "Test null='gears', or a covariate.")
    n = whole_number("n", n, 19)
    tally = catch.tally()
    tally = tally.keep(tally.weights.min(axis=1) > 0)
    if not len(tally) or (tally.n_hauls < 2 and not tally.has_repeated_tows):
        raise DataError("a permutation test needs several hauls or tows of both gears. Give the Catch haul= or tow=.")
    if catch.is_weighed:
        # The scores weigh a haul by its number of fish, and that must not depend on the unit of weight.
        tally = tally.with_counts(tally.entries.count * (_NOMINAL_FISH / np.median(tally.counts.sum(axis=1))))
    units = _Paired(catch, tally) if tally.n_hauls > 1 else _Unpaired(catch, tally)
    scores, contrast, blocks = units.scores(null, covariate)
    rng = np.random.default_rng(resolve_seed(seed))
    observed = float(((contrast.T @ scores) ** 2).sum())
    peers = None if blocks is None else Groups(blocks)
    reached = 0
    for _ in range(n):
        if peers is None:
            moved = contrast * rng.choice((-1.0, 1.0), (len(contrast), 1))
        else:
            moved = np.empty_like(contrast)
            moved[peers.order] = contrast[np.lexsort((rng.random(len(contrast)), peers.group))]
        reached += ((moved.T @ scores) ** 2).sum() >= observed * (1 - 1e-9)
    hypothesis = (
        _HYPOTHESES[null] if covariate is None else f"the difference between the gears does not depend on {covariate}"
    )
    counted = plural(len(scores), units.unit)
    notes = [f"With {counted} there are few permutations, so p cannot be very small."] if len(scores) < 8 else []
    return HypothesisTest(
        hypothesis, observed, (int(reached) + 1) / (n + 1), f"{n:,} permutations of {counted}", None, notes
    )


def _orthonormal(columns: Array, weights: Array | float = 1.0) -> Array:
    """Columns with the same span and unit weighted cross-products."""
    values, vectors = np.linalg.eigh((columns.T * weights) @ columns)
    kept = values > 1e-10 * max(values.max(), 1e-12)
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def _sum_by(group: Array, columns: Array) -> Array:
    return np.column_stack([np.zeros(group.max() + 1), *(np.bincount(group, column) for column in columns.T)])[:, 1:]


class _Scores:
    unit: str

    def __init__(self, catch: CatchData, tally: Tally) -> None:
        self.catch, self.tally = catch, tally
        self.fish = tally.counts.sum(axis=1)
        # A constant, a slope and a bend, in the rank of the length so that a few odd sizes carry no weight.
        classes = combine(tally.length)
        totals = np.bincount(classes, self.fish)
        rank = ((np.cumsum(totals) - totals / 2) / totals.sum() - 0.5)[classes]
        self.basis = np.column_stack([np.ones(len(rank)), rank, rank**2])

    def covariate(self, name: str, of_records: Array, wanted: Array) -> Array:
        """A covariate as centred columns, for the wanted ones of the units that the records fall in."""
        catch, rows = self.catch, self.catch.records.row
        variable = catch.resolve(name)
        if variable not in catch.columns:
            raise DataError(f"the catch has no column {name!r}; {suggestion(name, catch.column_names)}")
        catch.tally([variable])
        values, units = catch.columns[variable].values[rows[rows >= 0]], of_records[rows >= 0]
        if not is_constant_within(values, units):
            raise DataError(f"{name!r} varies within a {self.unit}. The test needs one value for each {self.unit}.")
        values = values[first_of_each(units)][np.searchsorted(np.unique(units), wanted)]
        columns = (
            np.eye(combine(values).max() + 1)[combine(values)] if values.dtype == object else values[:, None] * 1.0
        )
        if not np.ptp(columns, axis=0).any():
            raise DataError(f"{name!r} is the same in every {self.unit}, so it has no effect to test.")
        return _orthonormal((columns - columns.mean(axis=0)) / np.ptp(columns, axis=0))


class _Paired(_Scores):
    """Swapping a haul's gears flips the sign of its score."""

    unit = "haul"

    def scores(self, null: str, covariate: str | None) -> tuple[Array, Array, Array | None]:
        tally, basis = self.tally, self.basis
        haul = combine(tally.haul)
        logit = np.log(tally.weights[:, 0] / tally.weights[:, 1])
        if covariate is not None:
            logit = logit + self._common_curve(logit)
        elif null == "length":
            logit = logit + self._haul_levels(logit, haul)[haul]
        _, share, variance = logistic_parts(logit)
        information = self.fish * variance
        by_haul = np.bincount(haul, information) + 1e-12
        if covariate is None and null == "length":
            basis = (basis - (_sum_by(haul, basis * information[:, None]) / by_haul[:, None])[haul])[:, 1:]
        # Big hauls count for more, but not in proportion: hauls differ by more than their fish explain.
        weight = 1 / np.sqrt(by_haul * (1 + by_haul / 10))
        basis = _orthonormal(basis * weight[haul, None], information)
        scores = _sum_by(haul, basis * (tally.counts[:, 0] - self.fish * share)[:, None])
        if covariate is None:
            return scores, np.ones((len(scores), 1)), None
        columns = self.covariate(covariate, self.catch.records.haul, np.unique(tally.haul))
        return scores, columns, np.zeros(len(scores), dtype=int)

    def _haul_levels(self, logit: Array, haul: Array) -> Array:
        level = np.zeros(haul.max() + 1)
        for step in 30.0 / 2 ** np.arange(1, 40):
            expected = self.fish * logistic_parts(logit + level[haul])[1]
            level += step * np.where(np.bincount(haul, self.tally.counts[:, 0] - expected) > 0, 1, -1)
        return level

    def _common_curve(self, logit: Array) -> Array:
        basis, curve = _orthonormal(self.basis, self.fish), np.zeros(len(logit))
        for _ in range(30):
            _, share, variance = logistic_parts(logit + curve)
            information = (basis.T * (self.fish * variance)) @ basis + 1e-9 * np.eye(basis.shape[1])
            step = basis @ np.linalg.solve(information, basis.T @ (self.tally.counts[:, 0] - self.fish * share))
            curve += step / max(1.0, np.abs(step).max())
        return curve


class _Unpaired(_Scores):
    """Tows change places: between the gears, or within a gear between the covariate's values."""

    unit = "tow"

    def scores(self, null: str, covariate: str | None) -> tuple[Array, Array, Array | None]:
        tally, entries = self.tally, self.tally.entries
        tows, tow = np.unique(entries.tow, return_inverse=True)
        rates = _sum_by(tow, self.basis[entries.row] * (entries.count / entries.weight)[:, None])
        second = tally.tow_gear[tows]
        sign = np.where(second, -1 / second.sum(), 1 / (1 - second).sum())[:, None]
        # Tows differ far more in their catch than in its sizes, so the two are scored apart.
        caught = rates[:, :1] > 0
        sizes = rates[:, 1:] / np.where(caught, rates[:, :1], 1)
        sizes = (sizes - sizes[caught[:, 0]].mean(axis=0)) * caught
        if covariate is None and null == "length":
            kept = caught[:, 0]
            return _orthonormal(sizes[kept]), sign[kept] - sign[kept].mean(), np.zeros(kept.sum(), dtype=int)
        scores = np.column_stack([np.log(rates[:, 0] + rates[caught[:, 0], 0].min() / 2), sizes])
        if covariate is None:
            return _orthonormal(scores - scores.mean(axis=0)), sign, np.zeros(len(tows), dtype=int)
        records = self.catch.records
        columns = self.covariate(covariate, combine(records.haul, records.gear, records.tow), tows)
        # What the gear and the covariate explain separately is taken out; their interaction is under test.
        additive = _orthonormal(np.column_stack([np.ones(len(tows)), second, columns]))
        scores, crossed = (x - additive @ (additive.T @ x) for x in (scores, columns * np.sign(sign)))
        return _orthonormal(scores), _orthonormal(crossed), second
