"""What a refit says of each haul that it holds: the gears' intensities, or the population's μ and σ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.inference.rates import intensity_sites
from selformula.tables.labels import combine, first_of_each


@dataclass
class HaulValues:
    """A row for each copy of each site in each replicate. A site is a row of the fit's own table, mostly a haul."""

    replicate: Array
    site: Array
    values: Array

    def by_replicate(self, n_replicates: int, n_sites: int) -> Array:
        """Of shape (replicates, sites, values), from each site's first copy; NaN where it was not drawn."""
        table = np.full((n_replicates, n_sites, self.values.shape[1]), np.nan)
        first = first_of_each(self.replicate * n_sites + self.site)
        table[self.replicate[first], self.site[first]] = self.values[first]
        return table

    @classmethod
    def of(cls, found: list[tuple[Array, Array]]) -> HaulValues:
        """From each replicate's sites and values."""
        sites, values = zip(*found)
        replicate = np.repeat(np.arange(len(found)), [len(own) for own in sites])
        return cls(replicate, np.concatenate(sites), np.concatenate(values))


def haul_parts(structure: Structure) -> list[int]:
    plan = structure.plan
    names = ("p",) if plan.population is None else ("mu", "sigma")
    return [i for name in names for i in plan.parts_named(name)]


def differs_by_haul(structure: Structure) -> bool:
    """Whether those parts have effects or covariates of hauls, which a resample may lack."""
    plan = structure.plan
    used = plan.variables_of(haul_parts(structure), offsets=False)
    return bool(used - {plan.catch.length} - structure.tally.gear_variables.keys())


class HaulReader:
    def __init__(self, fit: Fitted) -> None:
        self.parts, self.is_population = haul_parts(fit.structure), fit.plan.population is not None
        self.site = fit.experiment.unit if self.is_population else intensity_sites(fit)[0]
        # A haul's effort is known, so the tows that a resample happens to draw do not change it.
        self.effort = fit.tally.sum_by_gear(fit.tally.entries.effort)[first_of_each(self.site)]

    def read(
        self, structure: Structure, means: Mapping[str, Array], origin: Array, rows: Array | None = None
    ) -> tuple[Array, Array]:
        """The sites in these `rows` of a refit, and their values. `origin` is the fit's row behind each of its rows."""
        rows = np.arange(len(origin)) if rows is None else rows
        rows = rows[first_of_each(combine(structure.tally.haul[rows], self.site[origin[rows]]))]
        site, experiment = self.site[origin[rows]], structure.experiment
        if self.is_population:
            matrices = [structure.matrices[i] for i in self.parts]
            linear = np.column_stack([structure.spread(own, None, own.values(means)) for own in matrices])
            return site, linear[experiment.unit[rows]]
        shares = self.effort[site] * experiment.intensity(structure.eta(means))[rows]
        return site, shares / shares.sum(axis=1, keepdims=True)
