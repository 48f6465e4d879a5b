"""The replicates of a bootstrap, and the intervals that they give."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.catch.sampled import few_clusters
from selformula.errors import (
    EstimateWarning,
    FormulaError,
    listing,
    warn,
)
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import Builder, EstimatedCurve, FitCurve, weighted_mean
from selformula.inference.intervals import Reference, own_error
from selformula.inference.natural_scale import on_natural_scale
from selformula.inference.parameters import estimates, references
from selformula.inference.prediction import Origin, Prediction, ReplicatedPrediction
from selformula.inference.quantities import Quantity
from selformula.inference.retention import USUAL, RetentionLengths, Wanted
from selformula.notes import Kind, Note, of_kind
from selformula.resampling.haul_values import HaulValues, haul_parts
from selformula.resampling.jackknife import without_peers
from selformula.resampling.resampler import make_resampler
from selformula.resampling.statistic import Statistic, names_hauls
from selformula.resampling.units import cluster_of

PARAMETRIC = "parametric"
# Models with less weight than this are not refitted in the bootstrap of an average.
LEAST_WEIGHT = 1e-3
# A standard error this many times both the estimate and the typical deviation comes from a few replicates.
_RUNAWAY = 10
# The most values of linear predictors, over all models, that a prediction holds at a time.
_AT_ONCE = 250_000


@dataclass
class Scheme:
    """How the replicates were drawn, and which succeeded."""

    n: int
    seed: int
    levels: list[str]
    strata: list[str]
    positive_tows: bool
    n_units: int
    unit_df: int
    numbers: list[int]
    failures: dict[str, int]
    # What was drawn in place of hauls, and the strata that cut across those.
    cluster: str | None = None
    passed_over: list[str] = field(default_factory=list)
    shared_tows: bool = False
    # What was found when it was opened.
    notes: list[Note] = field(default_factory=list)
    # Of the package that drew them; None if a saved file does not say.
    version: str | None = None

    @property
    def n_failed(self) -> int:
        return self.n - len(self.numbers)


@dataclass
class Draws:
    """One model's refits. `member` is its place among the fits behind the curve."""

    member: int
    labels: list[str]
    params: Array
    llf: Array
    means: dict[str, Array]
    # Kept only where the intensities or the population differ by haul.
    hauls: HaulValues | None = None


class Replicates(EstimatedCurve):
    def __init__(
        self, source: FitCurve | Average, scheme: Scheme, draws: list[Draws], statistic: Statistic | None
    ) -> None:
        self.source, self.scheme, self.draws, self.statistic = source, scheme, draws, statistic
        self.fits, self.members = source.fits, [source.fits[own.member] for own in draws]
        self.reference = Reference(scheme.n_units, scheme.unit_df)
        if source.structure.plan.catch.is_weighed and scheme.unit_df:
            # Its df are an effective number of units, by which the replicates' variance falls short too.
            self.reference = Reference(scheme.unit_df + 1, scheme.unit_df)
        self.origin = Origin(object(), self.experiment.fingerprint)

    @cached_property
    def _weights(self) -> Array:
        """Of shape (models, replicates, 1): each replicate weighs the models afresh."""
        if not isinstance(self.source, Average):
            return np.ones((1, len(self.scheme.numbers), 1))
        criterion, names = self.source.criterion, self.source.named_weights.index
        scores = np.array([criterion.of(names[own.member], self.fits[own.member], own.llf) for own in self.draws])
        return special.softmax(-scores / 2, axis=0)[:, :, None]

    @property
    def has_models_reference(self) -> bool:
        """Replicates drawn from a model share the error of its variances, which differs from quantity to quantity."""
        return self.scheme.levels == [PARAMETRIC] and any(own_error(fit.estimate) for fit in self.members)

    def replicated(
        self, estimate: Array, replicates: Array, index: pd.Index | None, labels: Collection[str] = ()
    ) -> ReplicatedPrediction:
        """`labels` name the parameter that each column is a function of, if there is one."""
        reference = self.reference
        if len(labels) and self.has_models_reference:
            reference = references(self.fits[0])[[self.fits[0].estimate.labels.index(label) for label in labels]]
        return ReplicatedPrediction(estimate, replicates, reference, self.origin, index)

    def _around(self, own: Prediction, replicates: Array) -> ReplicatedPrediction:
        drawn_from = own if self.has_models_reference else None
        return ReplicatedPrediction(own.predicted, replicates, self.reference, self.origin, own.row_labels, drawn_from)

    def evaluate(self, build: Builder, index: pd.Index | None) -> ReplicatedPrediction:
        replicates = self.values_of(build, slice(None))
        return self._around(self.source.evaluate(build, index), replicates)

    def values_of(self, build: Builder, rows: Array | slice) -> Array:
        """The quantity in some of the replicates, of shape (replicates, points)."""
        build = cache(build)
        quantities = [build(fit.structure) for fit in self.members]
        inputs = [linear for quantity in quantities for linear in quantity.inputs]
        if any(block.grouping for linear in inputs for block in linear.blocks.values()):
            raise FormulaError(
                "replicates have hauls of their own, so a bootstrap cannot predict with conditional=True."
            )
        chosen = np.arange(len(self.scheme.numbers))[rows]
        n_points = self._mixed(build, quantities, chosen[:1]).shape[1]
        values, size = np.empty((len(chosen), n_points)), max(_AT_ONCE // max(n_points * len(inputs), 1), 1)
        for start in range(0, len(chosen), size):
            values[start : start + size] = self._mixed(build, quantities, chosen[start : start + size])
        return values

    def _mixed(self, build: Builder, quantities: list[Quantity], rows: Array) -> Array:
        values = []
        for quantity, own in zip(quantities, self.draws):
            means = {key: drawn[rows] for key, drawn in own.means.items()}
            with np.errstate(all="ignore"):
                values.append(quantity.inverse(quantity.replicates(means)) + np.zeros((len(rows), 1)))
        if isinstance(self.source, Average):
            return self.source.mix(build, np.array(values), self._weights[:, rows])
        return np.asarray(values[0])

    def lengths_at(self, gear: Hashable, at: Mapping[str, Any], wanted: Wanted = USUAL) -> Prediction:
        if wanted.conditional:
            raise FormulaError("replicates have hauls of their own. Ask the fit itself for conditional=True.")
        estimate = self.source.lengths_at(gear, at, wanted)
        tables = [
            RetentionLengths(fit.structure, gear, at, wanted).find(own.means)
            for fit, own in zip(self.members, self.draws)
        ]
        replicates = weighted_mean(
            np.array([table.reindex(columns=estimate.row_labels) for table in tables]), self._weights
        )
        if (lacking := np.isnan(replicates).sum(axis=0)).any():
            names = ", ".join(np.asarray(estimate.row_labels)[lacking > 0]) + ("" if gear is None else f" of {gear}")
            message = f"up to {lacking.max()} of {len(replicates)} replicates have no {names}, and are left out there."
            warn(message, EstimateWarning)
        return self._around(estimate, replicates)

    @property
    def params(self) -> pd.DataFrame:
        if isinstance(self.source, Average):
            raise FormulaError("a model average has no parameters of its own. Use get_prediction or retention_lengths.")
        return pd.DataFrame(self.draws[0].params, pd.Index(self.scheme.numbers, name="replicate"), self.draws[0].labels)

    @property
    def parameters(self) -> ReplicatedPrediction:
        params = self.params
        replicates = np.where(params.columns.isin(self._undetermined), np.nan, params)
        labels = params.columns
        return self.replicated(estimates(self.fits[0])[labels].to_numpy(), replicates, labels, labels)

    @cached_property
    def natural(self) -> ReplicatedPrediction:
        """The parameters off the scale of their links, which is where their CVs are taken."""
        linear, labels = self.parameters, self.params.columns
        estimate, replicates = (
            on_natural_scale(self.structure, labels, x) for x in (linear.predicted, linear.replicates)
        )
        return self.replicated(estimate, replicates, labels, labels)

    @property
    def runaways(self) -> list[str]:
        """Said of parameters that a few replicates take towards infinity, as a slope does at a knife edge."""
        if isinstance(self.source, Average):
            return []
        natural = self.natural
        typical = pd.DataFrame(natural.replicates).sub(natural.predicted).abs().median().to_numpy()
        is_wild = (natural.se > _RUNAWAY * np.maximum(typical, np.abs(natural.predicted))) | np.isinf(
            natural.replicates
        ).any(axis=0)
        names = self.params.columns[is_wild & (natural.predicted != self.parameters.predicted)]
        text = (
            f"A few extreme replicates make up the CV of {listing(names)}, and the standard error on the natural "
            "scale. Report the interval, or limit the parameter with bounds=."
        )
        return [text] if len(names) else []

    @property
    def _undetermined(self) -> list[str]:
        return [name for fit in self.members for name, mark in fit.estimate.marks.items() if mark == "not determined"]

    @property
    def of_statistic(self) -> ReplicatedPrediction:
        if self.statistic is None:
            raise FormulaError("this bootstrap was run without statistic=. Run it again with one.")
        return self.replicated(self.statistic.estimate, self.statistic.replicates, self.statistic.labels)

    @property
    def sampling_left_out(self) -> list[str]:
        """Said of intensities or populations that each haul has for itself, if the hauls are drawn as they are."""
        plan = self.structure.plan
        has_own = plan.catch.haul in plan.variables_of(haul_parts(self.structure), offsets=False)
        if not has_own or self.scheme.levels == [PARAMETRIC] or isinstance(self.source, Average):
            return []
        return self._unvaried("intensities" if plan.population is None else "population")

    def _unvaried(self, what: str) -> list[str]:
        tally, levels = self.structure.tally, self.scheme.levels
        nets = np.bincount((tally.tow_haul * tally.n_gears + tally.tow_gear)[tally.used_tows])
        varied = len(np.unique(np.flatnonzero(nets > 1) // tally.n_gears)) if "tow" in levels else 0
        if "fish" in levels or varied == tally.n_hauls:
            return []
        hauls = f"{tally.n_hauls - varied} of the {tally.n_hauls} hauls" if varied else "hauls"
        return [
            f"Nothing was resampled within {hauls}, so the errors of a haul's own {what} leave out its own sampling, "
            "and are too small. Add 'fish' to levels=, and 'tow' if hauls have several."
        ]

    @cached_property
    def variation_left_out(self) -> list[Note]:
        """Said where the replicates lack variation between hauls or tows that the fit has, or is known to hide."""
        fit, levels = self.members[0], self.scheme.levels
        tally, jackknife = fit.tally, fit.estimate.jackknife
        top = "haul" if tally.n_hauls > 1 or cluster_of([fit.structure], None) else "tow"
        if top in levels or "haul" in levels:
            clustered = [] if self.scheme.cluster else of_kind(fit.estimate.notes, Kind.CLUSTERED)
            return [*clustered, *self._without_peers()]
        lacks_effects = levels != [PARAMETRIC] and tally.n_hauls > 1 and any(m.estimate.n_groups for m in self.members)
        if not (tally.hides_replicates or jackknife or lacks_effects):
            return []
        text = (
            f"levels={', '.join(map(repr, levels))} does not resample the {jackknife.unit if jackknife else top}s, so "
            "the replicates leave out variation between them, and their intervals can be far too narrow. Run the "
            "bootstrap without levels=."
        )
        return [Note(Kind.UNRELIABLE, text)]

    def _without_peers(self) -> list[Note]:
        scheme, (fit, *rivals) = self.scheme, self.members
        cluster = scheme.cluster.split(":") if scheme.cluster else []
        cluster = [scheme.cluster] if scheme.cluster in fit.plan.catch.columns else cluster
        resampler = make_resampler(
            fit.structure, scheme.levels, cluster, scheme.strata, scheme.positive_tows, [m.structure for m in rivals]
        )
        units, entries = resampler.top if "haul" in scheme.levels else resampler.tows, fit.tally.entries
        alone = units.alone
        if scheme.positive_tows and units is resampler.tows:
            # Empty tows are held as they are on purpose.
            alone = alone & (np.bincount(units.of_tow[entries.tow], entries.count) > 0)
        return without_peers(fit, units, alone, bool(scheme.strata))

    @property
    def notes(self) -> list[Note]:
        scheme, failed, notes = self.scheme, [], []
        if scheme.n_failed:
            reasons = "; ".join(
                f"{count} as {reason.rstrip('.')}" for reason, count in list(scheme.failures.items())[:3]
            )
            failed.append(
                f"{scheme.n_failed} of {scheme.n} refits failed and are left out, "
                f"which can bias the intervals: {reasons}."
            )
        if self._undetermined:
            notes.append(
                f"The data does not determine {listing(self._undetermined)}. Their replicates are arbitrary too, so "
                "do not trust the intervals of what depends on them."
            )
        tally, left_out = self.structure.tally, self.variation_left_out
        if scheme.levels != [PARAMETRIC] and "haul" not in scheme.levels and tally.n_hauls > 1 and not left_out:
            notes.append("Hauls were not resampled, so the intervals leave out the variation between them.")
        if (self.members[0].estimate.c_hat or 1) > 1 and not {"haul", "tow"} & set(scheme.levels):
            notes.append("These replicates leave out the fit's correction for overdispersion. Use its own intervals.")
        notes += [*self.sampling_left_out, *self.runaways]
        of_statistic = self.statistic.notes if self.statistic else []
        if self.statistic and "haul" in scheme.levels and names_hauls(self.statistic.index, self.structure):
            of_statistic += [Note(Kind.UNRELIABLE, text) for text in self._unvaried("statistic")]
        if scheme.passed_over:
            notes.append(
                f"{listing(scheme.passed_over)} varies within {scheme.cluster!r}, which is drawn whole, so it is not "
                "used for strata."
            )
        if 0 < scheme.n_units < 6 and scheme.cluster is None:
            notes.append(f"Only {scheme.n_units} independent units were resampled, too few for a reliable interval.")
        if len(scheme.numbers) < 200:
            notes.append(f"{len(scheme.numbers)} replicates give rough limits only. Use 1,000 for a result.")
        if len(self.members) < len(self.fits):
            notes.append(f"Models with a weight under {LEAST_WEIGHT} were not refitted.")
        few = few_clusters(scheme.cluster, scheme.n_units) if scheme.cluster else []
        return [*scheme.notes, *(Note(Kind.FAILED_REFITS, text) for text in failed), *left_out, *few, *of_statistic] + [
            Note(Kind.CAVEAT, text) for text in notes
        ]
