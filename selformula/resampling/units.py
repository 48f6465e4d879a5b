"""The units that were sampled: clusters such as trips, hauls, and tows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.assembly.structure import Structure
from selformula.catch.sampled import cluster_codes, codes_by_tow, codes_by_unit, shares_tows, smallest_unit
from selformula.errors import DataError
from selformula.formula.matrices import Grouping
from selformula.tables.labels import combine, first_of_each, is_constant_within


@dataclass(frozen=True)
class Units:
    # "haul", "tow", or the column of clusters.
    name: str
    # For each tow of the tally; −1 for one that holds nothing of use.
    of_tow: Array
    # By unit. Units are drawn, or left out, among those of their stratum.
    stratum: Array

    def __len__(self) -> int:
        return len(self.stratum)

    @property
    def independent(self) -> tuple[int, int]:
        """How many units have peers, and their degrees of freedom."""
        sizes = np.bincount(self.stratum)
        return int(sizes[sizes > 1].sum()), int((sizes[sizes > 1] - 1).sum())

    @property
    def effective(self) -> tuple[int, int]:
        """The same where the strata's means are compared, as those of unpaired gears are.

        A small stratum then gives most of the variance. The df are Satterthwaite's for units that vary alike, and the
        number over them is what makes a resample's variance unbiased. Strata of one size give `independent`.
        """
        sizes = np.bincount(self.stratum)
        if not len(sizes := sizes[sizes > 1]):
            return 0, 0
        variances = 1 / sizes
        df = round(variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum())
        return round(df * variances.sum() / (variances * (sizes - 1) / sizes).sum()), df

    @property
    def alone(self) -> Array:
        """Whether each unit is the only one of its stratum."""
        return np.bincount(self.stratum)[self.stratum] == 1

    def of_rows(self, structure: Structure) -> Array | None:
        """The unit of each row of the tally, unless units are pooled within rows."""
        entries = structure.tally.entries
        unit = np.zeros(len(structure.tally), dtype=int)
        unit[entries.row] = self.of_tow[entries.tow]
        return unit if np.array_equal(unit[entries.row], self.of_tow[entries.tow]) else None


def by_tow(structure: Structure, name: str) -> tuple[Array, list[str]] | None:
    return codes_by_tow(structure.plan.catch, structure.tally, name)


def codes_within(structure: Structure, name: str, unit_of_tow: Array) -> Array | None:
    return codes_by_unit(structure.plan.catch, structure.tally, name, unit_of_tow)


def groupings_of(structure: Structure) -> dict[str, tuple[Grouping, Array]]:
    """The groupings of the random effects, each with the tally's row behind each of its codes."""
    rows = structure.experiment.rows
    return {
        block.grouping.name: (block.grouping, rows[matrix.row])
        for matrix in structure.matrices
        for block in matrix.blocks
        if block.grouping is not None
    }


def cluster_of(structures: Sequence[Structure], given: str | None) -> Sequence[str]:
    """The columns that name a cluster: as given, or the widest grouping of whole hauls in the formulas. Or none."""
    structure = structures[0]
    catch, used = structure.plan.catch, structure.tally.used_tows
    _, smallest = smallest_unit(structure.tally)
    sizes: dict[tuple[str, ...], int] = {}
    if (given := given or structure.plan.options.cluster) is not None:
        column, codes = cluster_codes(catch, structure.tally, given, used)
        sizes[column,] = len(np.unique(codes[used]))
    else:
        for plan in (own.plan for own in structures):
            for term in (term for part in plan.parts for term in part.terms.random):
                columns = tuple(plan.names[node.name] for node in term.group)
                each = [codes_within(structure, c, smallest) if c in catch.columns else None for c in columns]
                if len(known := [own[used] for own in each if own is not None]) == len(columns):
                    sizes[columns] = combine(*known).max() + 1
    wider = [columns for columns in sizes if 1 < sizes[columns] < len(np.unique(smallest[used]))]
    return min(wider, key=sizes.__getitem__, default=())


def _numbered(structure: Structure, code: Array) -> tuple[Array, Array]:
    """From any codes to each tow's unit, and a tow of each unit."""
    used = structure.tally.used_tows
    of_tow = np.full(len(code), -1)
    of_tow[used] = combine(code[used])
    return of_tow, used[first_of_each(of_tow[used])]


def _places(structure: Structure, of_tow: Array, modelled: Collection[str] | None = None) -> Array:
    """A code by unit for the rows and the gears that it adds to. Given `modelled`, only those variables part rows."""
    tally, used = structure.tally, structure.tally.used_tows
    first_row = np.full(len(of_tow), len(tally))
    np.minimum.at(first_row, tally.entries.tow, tally.entries.row)
    row = first_row[used]
    if modelled is not None:
        names = [name for name in tally.variables if name in modelled and name != structure.plan.catch.length]
        row = combine(tally.haul, *(tally.variables[name] for name in names))[row]
    place = combine(row, tally.tow_gear[used])
    sets: list[set[int]] = [set() for _ in range(of_tow.max() + 1)]
    for unit, own in zip(of_tow[used].tolist(), place.tolist()):
        sets[unit].add(own)
    known: dict[frozenset[int], int] = {}
    return np.array([known.setdefault(frozenset(own), len(known)) for own in sets])


def _strata(structure: Structure, names: Collection[str], unit: str, of_tow: Array) -> list[Array]:
    found = []
    for name in names:
        codes = codes_within(structure, structure.plan.catch.column_for("strata", name), of_tow)
        if codes is None:
            raise DataError(f"{name!r} varies within a {unit}, so it cannot be its stratum. Use a column of {unit}s.")
        found.append(codes)
    return found


def variables_used(structures: Sequence[Structure]) -> set[str]:
    return {name for own in structures for name in own.plan.names.values()}


def top_units(
    structure: Structure, cluster: Sequence[str] = (), strata: Collection[str] = (), used_by: Sequence[Structure] = ()
) -> Units:
    """The clusters, or else the hauls. Strata that cut across clusters are passed over.

    Pooled units have the strata of the rows, or only those that the models in `used_by` need: a stratum that no
    formula knows would take the variation between its levels out of the standard errors.
    """
    tally, (smallest_name, smallest) = structure.tally, smallest_unit(structure.tally)
    found = [codes[0] for codes in (by_tow(structure, column) for column in cluster) if codes]
    of_tow, tow = _numbered(structure, combine(*found) if found else tally.tow_haul)
    used = tally.used_tows
    whole = [
        own
        for own in _strata(structure, strata, smallest_name, smallest)
        if is_constant_within(own[used], of_tow[used])
    ]
    units = Units(
        ":".join(cluster) or "haul", of_tow, combine(np.zeros(len(tow), dtype=int), *(own[tow] for own in whole))
    )
    if units.of_rows(structure) is None:
        # Pooled units are drawn among those that add to the same rows, so that no gear or level goes missing.
        alike = combine(units.stratum, _places(structure, of_tow, variables_used(used_by) if used_by else None))
        if np.bincount(alike).min() > 1:
            return Units(units.name, of_tow, alike)
    return units


def tow_units(structure: Structure, top: Units, strata: Collection[str] = (), positive: bool = False) -> Units:
    """Tows are drawn among those of their haul that share their rows, so a covariate of tows makes strata by itself."""
    tally = structure.tally
    side = tally.tow_gear * (not shares_tows(structure.plan.catch, tally, structure.experiment.is_one_deployment))
    haul = combine(tally.tow_haul, top.of_tow)
    code = combine(haul, side, tally.tow_label)
    of_tow, tow = _numbered(structure, code)
    stratum = combine(
        haul[tow], _places(structure, of_tow), *(own[tow] for own in _strata(structure, strata, "tow", code))
    )
    if positive:
        caught = np.bincount(of_tow[tally.entries.tow], tally.entries.count) > 0
        stratum = combine(stratum, np.where(caught, 0, 1 + np.arange(len(tow))))
    return Units("tow", of_tow, stratum)
