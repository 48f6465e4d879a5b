"""Sums a survey's fish into the rows of a table, and gives each source of those sums' error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from selformula.arrays import Array
from selformula.errors import FormulaError, listing
from selformula.inference.intervals import MANY, Reference
from selformula.notes import Kind, Note
from selformula.survey.classes import Classes
from selformula.survey.covariance import Loadings
from selformula.survey.expansion import Expansion
from selformula.survey.gear_error import GearVariance
from selformula.survey.tows import Tows
from selformula.survey.units import Units, distinct_in
from selformula.tables.labels import combine, first_of_each, index_of, label_of


def placed(values: Array | float, row: Array, column: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Values that share a place are added."""
    return sparse.csr_array((np.broadcast_to(values, len(row)).astype(float), (row, column)), shape)


def indicator(group: Array, n_groups: int) -> sparse.csr_array:
    """Of shape (members, groups)."""
    return placed(1.0, np.arange(len(group)), group, (len(group), n_groups))


@dataclass(frozen=True)
class Grouping:
    """Which cells are added together, and the columns that name each sum."""

    keys: pd.DataFrame
    of_cell: Array
    notes: Sequence[Note] = ()

    @classmethod
    def of(cls, tows: Tows, by_stratum: bool) -> "Grouping":
        if not by_stratum:
            return cls(tows.periods.copy(), tows.cell_period)
        keys = tows.periods.iloc[tows.cell_period].reset_index(drop=True)
        return cls(keys.assign(**{tows.names.stratum: tows.strata[tows.cell_stratum]}), np.arange(len(keys)))

    @classmethod
    def summed(cls, tows: Tows, by_stratum: bool, kept: Sequence[str]) -> "Grouping":
        """Periods that agree in the `kept` columns are added."""
        if not kept or not set(kept) <= set(tows.names.by):
            raise FormulaError(f"by= takes some of the columns in the Survey's by=, {tows.names.by}, not {kept!r}.")
        fine, warnings = cls.of(tows, by_stratum), []
        groups = fine.keys.groupby([*kept, *[tows.names.stratum] * by_stratum])
        of_cell = groups.ngroup().to_numpy()[fine.of_cell]
        sizes = tows.periods.groupby(list(kept)).size()
        if sizes.nunique() > 1:
            short = listing(map(label_of, sizes.index[sizes < sizes.max()]))
            warnings.append(f"Fewer periods are summed for {short}, whose index is too low by that.")
        if distinct_in(of_cell[tows.cell], tows.unit).sum() < len(tows):
            warnings.append("Stocks that share a stratum are added up, so it counts more than once. Keep them in by=.")
        notes = [Note(Kind.UNRELIABLE, text).announce() for text in warnings]
        return cls(groups.size().index.to_frame(index=False), of_cell, notes)


class Tabulation:
    """A row for each group and class. An entry is the share of a fish that falls in a class."""

    def __init__(
        self, expansion: Expansion, units: Units, classes: Classes | None = None, grouping: Grouping | None = None
    ) -> None:
        self.expansion, self.units, self.tows = expansion, units, expansion.tows
        self.classes = classes or Classes.single(len(expansion.tow))
        self.grouping = grouping or Grouping.of(self.tows, expansion.request.by_stratum)
        self.n_classes = len(self.classes.levels)
        self.n_rows = len(self.grouping.keys) * self.n_classes
        self.group_of_tow = self.grouping.of_cell[self.tows.cell]
        entries = self.classes.shares[self.classes.point].tocoo()
        self._fish, self._class, self._share = entries.row, entries.col, entries.data
        self._tow = expansion.tow[self._fish]
        self._row = self.group_of_tow[self._tow] * self.n_classes + self._class
        self._parts = expansion.parts[self._fish] * self._share

    @property
    def keys(self) -> pd.DataFrame:
        keys, classes = self.grouping.keys, self.classes
        table = keys.iloc[np.repeat(np.arange(len(keys)), self.n_classes)].reset_index(drop=True)
        if classes.name is None:
            return table
        if classes.name in table:
            raise FormulaError(f"{classes.name!r} names both the classes and a column of by=. Rename one of them.")
        return table.assign(**{classes.name: np.tile(classes.levels, len(keys))})

    @property
    def labels(self) -> pd.Index:
        keys = self.keys
        return index_of(keys) if len(keys.columns) else keys.index

    @property
    def estimate(self) -> Array:
        return np.bincount(self._row, self._parts, self.n_rows).astype(float)

    @property
    def title(self) -> str:
        name = self.classes.name
        kind = "" if name is None else " at length" if name == self.tows.names.length else " at age"
        return self.expansion.request.title + kind

    @property
    def notes(self) -> list[Note]:
        return [*self.expansion.all_notes, *self.grouping.notes, *self.classes.notes]

    @cached_property
    def between_tows(self) -> sparse.csr_array:
        """Loadings on the sampled units: the linearised residuals of each stratum's Σy / Σx."""
        tows, units, design = self.tows, self.units, self.expansion.design
        pairs, pair = np.unique(tows.cell[self._tow] * self.n_classes + self._class, return_inverse=True)
        cell, own_class = np.divmod(pairs, max(self.n_classes, 1))
        share_of_x = design.x / np.bincount(tows.cell, design.x)[tows.cell]
        observed = placed(self._parts, pair, self._tow, (len(pairs), len(tows)))
        totals = placed(np.bincount(pair, self._parts), np.arange(len(pairs)), cell, (len(pairs), len(units.in_cell)))
        expected = totals @ placed(share_of_x, tows.cell, np.arange(len(tows)), (len(units.in_cell), len(tows)))
        n = units.in_cell[cell]
        to_rows = placed(
            np.sqrt(np.where(n > 1, n / np.maximum(n - 1, 1), 0)),
            self.grouping.of_cell[cell] * self.n_classes + own_class,
            np.arange(len(pairs)),
            (self.n_rows, len(pairs)),
        )
        return to_rows @ (observed - expected) @ indicator(units.of_tow, len(units.sample))

    @property
    def satterthwaite(self) -> Array:
        """The sum over independent samples of each one's squared variance over its degrees of freedom."""
        units, n_samples = self.units, self.units.sample.max() + 1
        first = first_of_each(combine(self.group_of_tow, units.of_tow))
        sizes = placed(
            1.0, self.group_of_tow[first], units.sample[units.of_tow[first]], (len(self.grouping.keys), n_samples)
        )
        sizes.data = 1 / np.maximum(sizes.data - 1, 1)
        variances = self.between_tows.power(2) @ indicator(units.sample, n_samples)
        return row_sums(variances.power(2).multiply(sizes[np.arange(self.n_rows) // max(self.n_classes, 1)]))

    @cached_property
    def capture(self) -> sparse.csr_array:
        """Loadings on which fish the gear happened to retain."""
        expansion = self.expansion
        if not expansion.has_capture_variance:
            return sparse.csr_array((self.n_rows, 1))
        errors = np.sqrt(expansion.capture) * expansion.design.weight[expansion.tow]
        return placed(errors[self._fish] * self._share, self._row, self._fish, (self.n_rows, len(errors)))

    def gear_errors(self) -> list[tuple[GearVariance, Loadings]]:
        """For each curve that has an error. One draw of it serves all rows."""
        errors = [
            own.error(self._row, self._parts, own.point[self._fish], self.n_rows) for own in self.expansion.calibrations
        ]
        return [error for error in errors if error is not None]

    @cached_property
    def key_error(self) -> tuple[GearVariance, Loadings] | None:
        """That of the classes' shares, if they were estimated."""
        classes, totals = self.classes, self._by_point
        if classes.error is None:
            return None
        loadings = sparse.csr_array(sparse.kron(totals, sparse.identity(self.n_classes)) @ classes.error.loadings)
        by_sample = loadings.power(2) @ indicator(classes.error.sample, len(classes.error.df))
        variance, divisor = row_sums(by_sample), by_sample.power(2) @ (1 / classes.error.df)
        df = np.divide(variance**2, divisor, out=np.full(self.n_rows, MANY), where=divisor > 0)
        return GearVariance(variance, Reference.of(np.minimum(df, MANY), 1.0)), Loadings(loadings)

    def least_upper(self, alpha: float) -> Array:
        """A floor for the upper limits, for ages that the key found in few fish or none."""
        if self.classes.error is None or (key := self.key_error) is None:
            return np.zeros(self.n_rows)
        return self.classes.error.least_upper(self._by_point, key[0].variance, alpha)

    @cached_property
    def _by_point(self) -> sparse.csr_array:
        expansion, shape = self.expansion, (len(self.grouping.keys), self.classes.shares.shape[0])
        return placed(expansion.parts, self.group_of_tow[expansion.tow], self.classes.point, shape)


def row_sums(matrix: sparse.csr_array) -> Array:
    return np.asarray(matrix.sum(axis=1), dtype=float).ravel()
