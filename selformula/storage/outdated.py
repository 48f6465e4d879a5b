"""What a result saved in format 1 is told, where the same call would now give another."""

from collections.abc import Callable

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimator import Estimator
from selformula.assembly.fitted import Fitted
from selformula.assembly.formula_notes import OLD_MEANINGS
from selformula.assembly.identification import Identification
from selformula.assembly.structure import Structure
from selformula.catch.sampled import shares_tows
from selformula.errors import DataError, FormulaError
from selformula.inference.intervals import reference_of
from selformula.notes import Kind, Note
from selformula.resampling.replicates import Replicates, Scheme
from selformula.resampling.statistic import names_hauls
from selformula.resampling.units import cluster_of, top_units, tow_units

# Times as wide as a normal interval, which is about what a quantity within groups is due.
_MUCH_WIDER = 2.0
# From this many degrees of freedom, more would narrow an interval by under 5%.
_NEARLY_NORMAL = 30


def _counted(fit: Fitted) -> int:
    return Identification(Estimator(fit.structure, fit.plan.options.bounds)).k_params


def _lacks_by_effect(fit: Fitted) -> bool:
    """Whether its formula now has more columns, which only a smooth's numeric `by` can bring about."""
    matrices = fit.structure.matrices
    if not any(len(block.terms[0]) > 1 for own in matrices for block in own.blocks if block.kind == "penalised"):
        return False
    frozen = [{key: state | {"holds_by": True} for key, state in own.items()} for own in fit.structure.frozen]
    today = Structure(fit.experiment, frozen).matrices
    return any([b.labels for b in old.blocks] != [b.labels for b in new.blocks] for old, new in zip(matrices, today))


def as_it_was_meant(build: Callable[[bool], Structure]) -> Structure:
    """`build` reads the formula with format 1's meanings or without. They are kept only if they make a difference."""
    old = build(True)
    try:
        new = build(False)
    except (DataError, FormulaError):
        return old

    def arrays(structure: Structure) -> list[Array]:
        own = [matrix.offset for matrix in structure.matrices] + [structure.experiment.arguments]
        return own + [block.values for matrix in structure.matrices for block in matrix.blocks]

    before, after = arrays(old), arrays(new)
    is_same = len(before) == len(after) and all(np.array_equal(a, b, equal_nan=True) for a, b in zip(before, after))
    return new if is_same else old


def of_fit(fit: Fitted) -> list[Note]:
    if fit.plan.has_old_meanings:
        return [OLD_MEANINGS]
    if _lacks_by_effect(fit):
        text = (
            "This fit was saved when a smooth with a numeric `by` left out that variable's own effect. It keeps those "
            "estimates, which may be far off, and a refit would differ. Refit it: sf.fit(formula, fit.model.catch)."
        )
        return [Note(Kind.OUTDATED, text)]
    if fit.experiment.raises_tows:
        text = (
            "This fit was saved when tows were pooled without raising each by its own fraction. It keeps those "
            "estimates, which may be far off, and a refit would differ. Refit it: sf.fit(formula, fit.model.catch)."
        )
        return [Note(Kind.OUTDATED, text)]
    if fit.tally.hides_replicates:
        text = (
            "This fit was saved with standard errors that leave out the variation between tows. A refit would differ: "
            "it has the same estimates, with the jackknife's standard errors."
        )
        return [Note(Kind.UNRELIABLE, text)]
    if fit.estimate.n_groups and _counted(fit) != fit.estimate.k_params:
        text = (
            "This fit was saved with standard errors for variances that the data cannot determine, and its AIC counts "
            "them. A refit would differ in both; its curve is the same."
        )
        return [Note(Kind.UNRELIABLE, text)]
    if fit.estimate.group_df:
        text = (
            "This fit was saved when every interval and test took the degrees of freedom of the smallest grouping, "
            "and keeps those. A refit's would differ: it has the same estimates, with degrees of freedom for each."
        )
        if reference_of(fit.estimate).widening(0.05) < _MUCH_WIDER:
            return [Note(Kind.CAVEAT, text)]
        return [Note(Kind.UNRELIABLE, f"{text} With so few groups, some may be twice as wide as is due. Refit it.")]
    return []


def of_statistic(replicates: Replicates) -> list[Note]:
    statistic = replicates.statistic
    if not (statistic and "haul" in replicates.scheme.levels and names_hauls(statistic.index, replicates.structure)):
        return []
    text = (
        "This bootstrap joined its statistic by position, so each haul's row mixes all hauls. Do not use `statistic`; "
        "its other results stand. Run it again."
    )
    return [Note(Kind.OUTDATED, text)]


def of_bootstrap(fits: list[Fitted], scheme: Scheme) -> list[Note]:
    structure, reasons = fits[0].structure, []
    if fits[0].experiment.raises_tows:
        reasons.append("pooled tows without raising each by its own fraction")
    if "haul" in scheme.levels and (cluster := cluster_of([fit.structure for fit in fits], None)):
        reasons.append(f"drew single hauls, and not whole clusters of {':'.join(cluster)!r}")
    repeated = (
        "tow" in scheme.levels and structure.tally.has_repeated_tows and not structure.experiment.is_one_deployment
    )
    if repeated and shares_tows(structure.plan.catch, structure.tally, structure.experiment.is_one_deployment):
        reasons.append("drew the gears of one tow apart")
    if scheme.levels[0] == "tow" and structure.tally.hides_replicates:
        tows = tow_units(structure, top_units(structure), scheme.strata, scheme.positive_tows)
        if tows.effective[1] < min(scheme.unit_df, _NEARLY_NORMAL):
            reasons.append("took its degrees of freedom from all the tows, and not from the gear with the fewest")
    text = f"This bootstrap {' and '.join(reasons)}. It keeps its replicates, and a new one would differ. Run it again."
    return [Note(Kind.OUTDATED, text)] if reasons else []
