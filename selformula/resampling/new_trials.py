"""Simulated trials of any size, with the fit's hauls as templates."""

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, FormulaError
from selformula.resampling.refitting import Refitter
from selformula.resampling.relabelling import check_hauls_are_labels
from selformula.resampling.resampler import make_resampler
from selformula.resampling.simulation import new_group_effects
from selformula.resampling.units import cluster_of


class NewTrials:
    """A unit is a haul, or a cluster of hauls that is kept whole."""

    def __init__(self, fit: Fitted, fish: float | None) -> None:
        """`fish` is the mean number measured in a haul; None keeps the fit's."""
        structure, tally = fit.structure, fit.tally
        self.fit, self.cluster = fit, ":".join(columns := cluster_of([structure], None))
        self.resampler = make_resampler(structure, ("haul",), columns)
        self.refitter = Refitter(structure, fit.estimate, self.resampler.top)
        unit = self.resampler.unit_of_row
        if unit is None or tally.n_hauls < 2 or not self.refitter.renewed:
            haul = fit.plan.catch.haul or "haul"
            example = "rho ~ length +" if fit.experiment.is_ratio else "L50 ~ 1 +"
            raise FormulaError(
                "precision() needs to know how hauls differ, and this fit has no haul effects. Fit a catch that has "
                f"haul= and is not pooled, with a term such as '{example} (1|{haul})'."
            )
        check_hauls_are_labels(fit.plan)
        used = tally.used_tows
        pairs = np.unique(np.column_stack([self.resampler.top.of_tow[used], tally.tow_haul[used]]), axis=0)
        self.hauls_of_unit = np.bincount(pairs[:, 0])
        own_fish = tally.entries.count.sum() / tally.n_hauls
        self.fish = own_fish if fish is None else fish
        self.scale = self.fish / own_fish
        self.traits = _traits(fit, unit)
        grouped = {own.key(block) for own in structure.matrices for block in own.blocks if block.grouping}
        self.typical = structure.eta({key: own * (key not in grouped) for key, own in fit.estimate.means.items()})

    def units_for(self, hauls: int) -> int:
        """The number whose hauls come nearest to this."""
        each = self.hauls_of_unit.mean()
        if (count := int(hauls / each + 0.5)) < 2:
            raise FormulaError(
                f"a trial needs two whole groups of {self.cluster!r}, and those have {each:.3g} hauls each. "
                f"Ask for at least {np.ceil(2 * each):.0f} hauls, not {hauls}."
            )
        return count

    def choose(self, count: int, rng: np.random.Generator) -> Array:
        """Every unit equally often, and the rest evenly spaced in the order of the covariates, for balance."""
        known = len(self.hauls_of_unit)
        order = np.lexsort([rng.random(known), *self.traits])
        rounds, rest = divmod(count, known)
        spaced = ((np.arange(rest) + rng.random()) * known / max(rest, 1)).astype(int)
        return np.sort(np.concatenate([np.tile(order, rounds), order[spaced]]))

    def fitted(self, units: Array, rng: np.random.Generator) -> Fitted:
        """The fit to a trial on these templates, with new effects and counts. A failure is a DataError."""
        tally, rows = self.resampler.sample(units, None)
        expected = tally.entries.count * self.scale
        # Rounding at random keeps the mean, and leaves whole numbers as they are.
        tally = tally.with_counts(np.floor(expected + rng.random(len(expected))))
        structure, origin, _ = self.refitter.structure_of(tally, rows)
        experiment = structure.experiment
        # The fixed part comes by row from the template, since coefficients of single hauls have no new levels.
        none = {
            own.key(block): np.zeros((len(block.grouping.levels) if block.grouping else 1, len(block.values)))
            for own in structure.matrices
            for block in own.blocks
        }
        effects = structure.eta(none | new_group_effects(structure, self.fit.estimate, rng)) - structure.eta(none)
        eta = self.typical[:, self.fit.experiment.unit[origin[experiment.rows]]] + effects
        simulated, behind = experiment.draw(eta, rng)
        refit = self.refitter.refit(simulated, origin[behind], True)
        if refit.whole is None or not refit.whole.estimate.converged:
            raise DataError("it did not converge")
        return refit.whole


def _traits(fit: Fitted, unit: Array) -> list[Array]:
    """By unit, the gears that fished and the fixed covariates. The coarsest is last, and so sorts first."""
    tally, plan = fit.tally, fit.plan
    names = {plan.names[name.name] for part in plan.parts for name in part.terms.names(offsets=False, random=False)}
    columns = list((tally.weights > 0).T)
    for name in sorted(names - {plan.catch.length, plan.catch.haul}):
        columns += list(tally.gear_variables[name].T) if name in tally.gear_variables else [tally.variables[name]]
    ranks = (pd.factorize(own.astype(str) if own.dtype == object else own, sort=True)[0] for own in columns)
    means = [(np.bincount(unit, own) / np.bincount(unit)).round(9) for own in ranks]
    return sorted(means, key=lambda own: -len(np.unique(own)))
