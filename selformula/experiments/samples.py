"""A tally as SELF sees it: a length frequency for each gear in each unit, a haul with its covariates."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from selformula.arrays import Array
from selformula.catch.tally import Tally
from selformula.errors import DataError, FormulaError
from selformula.experiments.plan import Plan
from selformula.likelihoods.frequencies import Intervals, Samples
from selformula.tables.copies import original_label
from selformula.tables.labels import combine, first_of_each, label_of, match_key


def key_variables(plan: Plan) -> dict[str, str]:
    """The catch's variable for each column of the age key. A month can be read from hauls that are dates."""
    found = {}
    for name in (plan.options.age_key or {}).keys() - {"length"}:
        variable = plan.catch.resolve(name) or (plan.catch.haul if name == "month" else None)
        if variable is None:
            raise FormulaError(f"age_key= goes by {name!r}, and the catch has no such column.")
        found[name] = variable
    return found


def age_limits(plan: Plan, tally: Tally) -> Array:
    """For each row, the length from which on fish are older."""
    key = plan.options.age_key
    if key is None:
        return np.full(len(tally), np.inf)
    variables = key_variables(plan)
    limits = {tuple(match_key(key[n][i]) for n in variables): limit for i, limit in enumerate(key["length"])}
    units = combine(tally.haul, *(tally.variables[variable] for variable in variables.values()))
    found = []
    for row in first_of_each(units):
        labels = {name: match_key(original_label(label_of(tally.variables[v][row]))) for name, v in variables.items()}
        if "month" in labels and (date := re.match(r"\d{4}-(\d\d)-", labels["month"])):
            labels["month"] = str(int(date[1]))
        if tuple(labels.values()) not in limits:
            raise DataError(f"age_key= has no row for {labels}. Add one; a very large length leaves all fish in.")
        found.append(limits[tuple(labels.values())])
    return np.array(found)[units]


def class_width(lengths: Array) -> float:
    """The step that lengths were recorded in; for lengths on no grid, a small part of their range."""
    steps = np.diff(np.unique(lengths))
    if not len(steps):
        return float(lengths[0]) / 100
    on_grid = np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=1e-4)
    return float(steps.min() if on_grid and steps.sum() < 5000 * steps.min() else steps.sum() / 200)


def bin_edges(lengths: Array, width: float) -> Array:
    """Bins that never cut a length class. Lengths a whole number of bins apart are the bins' midpoints."""
    step = class_width(lengths)
    apart = (lengths - lengths.min()) / width
    centred = np.allclose(apart, np.round(apart), atol=1e-6)
    steps = (lengths - lengths.min()) / step
    if not centred and np.allclose(steps, np.round(steps)) and abs(width / step - round(width / step)) > 1e-6:
        raise FormulaError(f"bin_width={width:g} cuts the length classes, which are {step:g} wide. Use a multiple.")
    if apart.max() > 1e5:
        raise FormulaError(f"bin_width={width:g} makes over 100,000 bins. Use the width of a length class.")
    start = lengths.min() - (width if centred else step) / 2
    return start + width * np.arange(int((lengths.max() - start) / width) + 2)


@dataclass
class Frequencies:
    tally: Tally
    unit: Array  # for each row of the tally
    support: tuple[float, float]
    age_limit: Array  # for each row of the tally

    def upper_end(self, row: int) -> float:
        # The key's length is the first class that is left out, so the support ends at that class's edge.
        limit = self.age_limit[row]
        return min(self.support[1], limit - class_width(self.tally.length) / 2 if limit < np.inf else limit)

    def rows_of(self, unit: int, gear: int) -> Array:
        rows = np.flatnonzero((self.unit == unit) & (self.tally.weights[:, gear] > 0))
        return rows[np.argsort(self.tally.length[rows], kind="stable")]

    def stretches(self, unit: int, gear: int, edges: Array) -> tuple[Array, Array, Array, Array]:
        """Each bin within the support, cut where the measured fraction changes: bin, low, high and log weight."""
        rows = self.rows_of(unit, gear)
        lengths, weights = self.tally.length[rows], np.log(self.tally.weights[rows, gear])
        changes = np.flatnonzero(np.abs(np.diff(weights)) > 1e-12)
        cuts = (lengths[changes] + lengths[changes + 1]) / 2
        points = np.unique(
            np.clip([*edges, *cuts], max(self.support[0], edges[0]), min(self.upper_end(rows[0]), edges[-1]))
        )
        low, high = points[:-1], points[1:]
        log_weight = weights[np.append(changes, len(rows) - 1)][np.searchsorted(cuts, low, side="right")]
        return np.searchsorted(edges, low, side="right") - 1, low, high, log_weight - weights[0]

    def intervals(self, cells: Array, edges: Array, wanted: Array) -> Intervals:
        """One integral for each `wanted` pair of a cell and a bin, in that order; each must touch the support."""
        owner_of = (np.cumsum(wanted) - 1).reshape(wanted.shape)
        pieces = []
        for cell, (unit, gear) in enumerate(cells):
            bins, *rest = self.stretches(unit, gear, edges)
            kept = wanted[cell, bins]
            pieces.append([owner_of[cell, bins[kept]], np.full(kept.sum(), cell), *(x[kept] for x in rest)])
        return Intervals(*map(np.concatenate, zip(*pieces)))

    def binned_counts(self, cells: Array, edges: Array) -> Array:
        counts = np.zeros((self.unit.max() + 1, len(edges) - 1, self.tally.n_gears))
        bins = np.clip(np.searchsorted(edges, self.tally.length, side="right") - 1, 0, len(edges) - 2)
        np.add.at(counts, (self.unit, bins), self.tally.counts)
        return counts[cells[:, 0], :, cells[:, 1]]

    def samples(self, plan: Plan, gears: list[int], scales: Array) -> tuple[Samples, Array]:
        """The samples of gears with one kind of curve, and what each cell adds to the log-likelihood's constant."""
        row, column = np.nonzero(self.tally.counts[:, gears])
        gear = np.array(gears)[column]
        cell = combine(self.unit[row], gear)
        order = np.argsort(cell, kind="stable")
        row, gear, cell = row[order], gear[order], cell[order]
        first = first_of_each(cell)
        cells = np.column_stack([self.unit[row[first]], gear[first]])
        support = self.intervals(cells, np.array([0, np.inf]), np.ones((len(cells), 1), dtype=bool))
        length, count, bins = self.tally.length[row], self.tally.counts[row, gear], None
        if plan.options.bin_width is None:
            base = np.array([self.tally.weights[self.rows_of(*pair)[0], pair[1]] for pair in cells])
            constant = np.bincount(cell, count * np.log(self.tally.weights[row, gear] / base[cell]))
        else:
            edges = bin_edges(self.tally.length, plan.options.bin_width)
            binned = self.binned_counts(cells, edges)
            bins = self.intervals(cells, edges, binned > 0)
            cell, place = np.nonzero(binned)
            length, count = (edges[place] + edges[place + 1]) / 2, binned[cell, place]
            constant = gammaln(binned.sum(axis=1) + 1) - gammaln(binned + 1).sum(axis=1)
        own = plan.curve_of(gears[0])
        scale = scales[row[first], gear[first]]
        return Samples(
            own.curve if own else None, cells[:, 0], cells[:, 1], scale, support, cell, length, count, bins
        ), constant


def check_support(plan: Plan, tally: Tally, support: tuple[float, float]) -> None:
    outside = (tally.length < support[0]) | (tally.length > support[1]) | (tally.length <= 0)
    outside &= tally.counts.any(axis=1)
    if outside.any():
        row = int(outside.argmax())
        raise DataError(
            f"{plan.catch.place(tally.source[row])}: a fish of length {tally.length[row]:g} lies outside the "
            f"support, {support[0]:g} to {support[1]:g}. Widen support=, or correct or remove the fish."
        )
