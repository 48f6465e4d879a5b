"""The combined bootstrap: tows within strata, the gear's curve, the weights, the key, and which fish were retained."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.limits import SURVEY_REPLICATES
from selformula.notes import Kind, Note
from selformula.resampling.parallel import stream
from selformula.resampling.resampler import Groups
from selformula.survey.covariance import Covariance, Loadings
from selformula.survey.gear_error import GearVariance, widened
from selformula.survey.tabulation import Tabulation, indicator
from selformula.tables.labels import combine, first_of_each

# Numbers held at a time in an array of replicates × fish.
_CHUNK = 4_000_000
# The shape of a gamma weight between two units, where the exact one is zero.
_LEAST_SHAPE = 0.01


class SurveyReplicates:
    def __init__(self, tabulation: Tabulation, n: int, seed: int, n_jobs: int | None, progress: bool | None) -> None:
        self.tabulation, self.expansion, self.n, self.seed = tabulation, tabulation.expansion, n, seed
        if n * tabulation.n_rows > SURVEY_REPLICATES:
            raise FormulaError(
                f"{n:,} replicates of {tabulation.n_rows:,} estimates are too many to hold; the limit is "
                f"{SURVEY_REPLICATES:,} in all. Use a wider bin_width=, fewer replicates, or leave out by_stratum=."
            )
        expansion, classes = self.expansion, tabulation.classes
        # A lot is the fish of one tow that are shared among the classes alike, and a heap those of one group.
        n_points = classes.shares.shape[0]
        lots, lot = np.unique(expansion.tow * n_points + classes.point, return_inverse=True)
        self.lot_tow, lot_point = np.divmod(lots, max(n_points, 1))
        heaps, heap = np.unique(tabulation.group_of_tow[self.lot_tow] * n_points + lot_point, return_inverse=True)
        self.heap_group, self.heap_point = np.divmod(heaps, max(n_points, 1))
        self.to_lot, self.to_heap = indicator(lot, len(lots)), indicator(heap, len(heaps))
        drawn = [
            own.replicates(n, int(stream(seed, 0, i).integers(2**53)), n_jobs, progress) if len(lots) else None
            for i, own in enumerate(expansion.calibrations)
        ]
        self.curves = [None if own is None else own[0] for own in drawn]
        self.references = [None if own is None else own[1] for own in drawn]
        self.lines = None if expansion.lines is None else expansion.lines.replicates(n, stream(seed, 1))
        present = {
            "tows": True,
            "capture": expansion.has_capture_variance,
            "gear": any(curve is not None for curve in self.curves),
            "weight": self.lines is not None,
            "key": classes.error is not None,
        }
        self.sources = [source for source, is_there in present.items() if is_there]

    @property
    def method(self) -> Note:
        sources = ", ".join(self.sources)
        return Note(
            Kind.METHOD, f"se and the intervals come from {self.n:,} replicates (seed {self.seed}) of: {sources}."
        )

    def table(self) -> tuple[pd.DataFrame, Covariance]:
        """The estimates, their errors and limits, and each source's share of the variance."""
        tabulation, replicates = self.tabulation, self.varying(self.sources)
        table = tabulation.keys.assign(estimate=tabulation.estimate, se=replicates.std(axis=0, ddof=1))
        table["cv"] = table["se"] / table["estimate"].where(table["estimate"] > 0)
        alone = {
            source: (self.varying([source]) if len(self.sources) > 1 else replicates).var(axis=0)
            for source in self.sources
        }
        table["ci_lower"], table["ci_upper"] = self._limits(replicates, alone)
        table["ci_upper"] = np.maximum(table["ci_upper"], tabulation.least_upper(self.expansion.request.alpha))
        total = np.where(table["se"] > 1e-9 * table["estimate"], sum(alone.values()), np.nan)
        for source, variance in alone.items():
            table[f"share_{source}"] = variance / total
        centred = (replicates - replicates.mean(axis=0)).T / np.sqrt(self.n - 1)
        return table, Covariance(tabulation.labels, [Loadings(centred)])

    def varying(self, sources: Collection[str | int]) -> Array:
        """Replicates in which only these sources vary, of shape (replicates, rows).

        `"gear"` stands for all curves, and a curve's place among them for that one.
        """
        expansion, tabulation, pieces = self.expansion, self.tabulation, []
        classes, n_tows = tabulation.classes, len(expansion.tows)
        of_key = 0 if classes.error is None else (classes.shares.shape[0] + len(self.heap_point)) * tabulation.n_classes
        size = max(1, _CHUNK // (n_tows + len(expansion.tow) + of_key))
        for start in range(0, self.n, size):
            chunk = np.arange(start, min(start + size, self.n))
            drawn = np.ones((len(chunk), n_tows))
            if "tows" in sources:
                draw = self._drawn_tows if tabulation.units.are_tows else self._weighted_units
                drawn = draw(len(chunk), stream(self.seed, 2, start))
            factors = [
                curve(chunk)[:, own.point] if curve is not None and {"gear", i} & set(sources) else factor[None]
                for i, (own, factor, curve) in enumerate(zip(expansion.calibrations, expansion.factors, self.curves))
            ]
            values = expansion.number * self._weights(chunk if "weight" in sources else None)
            for factor in factors:
                values = values * factor
            times = drawn[:, self.lot_tow]
            if "capture" in sources:
                times = self._recaptured(times, factors[0], stream(self.seed, 3, start))
            lots = (values @ self.to_lot) * times * expansion.design.redrawn_weights(drawn)[:, self.lot_tow]
            pieces.append(self._shared(lots @ self.to_heap, stream(self.seed, 4, start) if "key" in sources else None))
        return np.concatenate(pieces)

    def _drawn_tows(self, n: int, rng: np.random.Generator) -> Array:
        """Drawing n − 1 of a stratum's n tows gives the right variance; drawing n gives too little (Smith 1997)."""
        tows = self.expansion.tows
        cells = Groups(tows.cell)
        draws = np.repeat(np.arange(len(cells.sizes)), np.maximum(cells.sizes - 1, 1))
        places = cells.draw(np.tile(draws, (n, 1)), rng) + len(tows) * np.arange(n)[:, None]
        return np.bincount(places.ravel(), minlength=n * len(tows)).reshape(n, len(tows))

    def _weighted_units(self, n: int, rng: np.random.Generator) -> Array:
        """For units that several cells share, where a plain draw could leave a cell with no tows.

        A unit has one quantile in all its cells. Among m units, gamma weights of shape (m − 2) / m give the same
        variance as drawing m − 1.
        """
        units, cell = self.tabulation.units, self.expansion.tows.cell
        m = units.in_cell[cell]
        kind = combine(units.of_tow, m)
        first = first_of_each(kind)
        quantiles = rng.random((n, len(units.sample)))[:, units.of_tow[first]]
        weights = special.gammaincinv(np.maximum(1 - 2 / m[first], _LEAST_SHAPE), quantiles)[:, kind] + 1e-300
        sums = (weights / np.bincount(cell)[cell]) @ indicator(cell, len(units.in_cell))
        return np.asarray(weights / sums[:, cell] * np.maximum(m - 1, 1) / m)

    def _shared(self, heaps: Array, rng: np.random.Generator | None) -> Array:
        """From heaps to rows, by the classes' own shares or, given `rng`, by replicates of them."""
        tabulation, classes = self.tabulation, self.tabulation.classes
        if rng is None or classes.error is None:
            entries = classes.shares[self.heap_point].tocoo()
            heap, own_class, shares = entries.row, entries.col, entries.data
        else:
            heap, own_class = np.divmod(np.arange(len(self.heap_point) * tabulation.n_classes), tabulation.n_classes)
            shares = classes.error.replicates(len(heaps), rng)[:, self.heap_point[heap], own_class]
        to_rows = indicator(self.heap_group[heap] * tabulation.n_classes + own_class, tabulation.n_rows)
        return np.asarray((heaps[:, heap] * shares) @ to_rows)

    def _limits(self, replicates: Array, alone: dict[str, Array]) -> Array:
        """Percentiles, widened as Student's t widens a normal interval, for few tows and for the gear's few hauls."""
        tabulation, alpha = self.tabulation, self.expansion.request.alpha
        df = np.repeat(np.bincount(tabulation.grouping.of_cell, tabulation.units.in_cell - 1), tabulation.n_classes)
        curves = [(i, reference) for i, reference in enumerate(self.references) if reference is not None]
        others = [
            GearVariance(self.varying([i]).var(axis=0) if len(curves) > 1 else alone["gear"], reference)
            for i, reference in curves
        ]
        if (key := tabulation.key_error) is not None:
            others.append(GearVariance(alone["key"], key[0].reference))
        own = sum((alone[source] for source in alone if source not in ("gear", "key")), np.zeros(len(df)))
        total = own + sum(other.variance for other in others)
        variance, critical = widened(own, own**2 / np.where(df > 0, df, np.inf), others, alpha)
        tails = special.ndtr(-critical * np.sqrt(np.divide(variance, total, out=np.ones(len(df)), where=total > 0)))
        limits = [
            np.quantile(row, [tail, 1 - tail], method="median_unbiased") for row, tail in zip(replicates.T, tails)
        ]
        return np.reshape(limits, (-1, 2)).T

    def _weights(self, chunk: Array | None) -> Array:
        expansion = self.expansion
        if chunk is None or self.lines is None:
            return expansion.weight[None]
        log_alpha, beta = (line[chunk][:, expansion.weight_group] for line in self.lines)
        return np.exp(log_alpha + beta * np.log(expansion.length))

    def _recaptured(self, times: Array, factor: Array, rng: np.random.Generator) -> Array:
        """Newman's third level: each tow's catch is drawn again from the fish that it is thought to have met."""
        number = self.expansion.number
        met = (number * factor) @ self.to_lot
        chance = np.minimum((number @ self.to_lot) / met, 1.0)
        trials = np.ceil(times * np.clip(np.round(met), 1, 1e15))
        return times * rng.binomial(trials.astype(np.int64), chance) / (np.maximum(trials, 1) * chance)
