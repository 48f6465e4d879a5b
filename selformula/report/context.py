"""What a reader must know to read a curve's numbers: what it is, whose it is, and what is wrong with it."""

from __future__ import annotations

from selformula.assembly.fitted import Fitted
from selformula.errors import in_prose, plural
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import EstimatedCurve, gears_with_curves
from selformula.notes import Kind, Note, of_kind
from selformula.report.sections import is_urgent
from selformula.resampling.remarks import doubts_of_errors, notes_of
from selformula.resampling.replicates import PARAMETRIC, Replicates

# A model with less weight hardly moves an average.
_WORTH_NOTING = 0.05
_MOST_NAMED = 3
_FOR_TOTAL = "For the total catch, fit catch.pooled()."


def source_of(curve: EstimatedCurve) -> EstimatedCurve:
    """The fit or the average behind a bootstrap; or the curve itself."""
    return curve.source if isinstance(curve, Replicates) else curve


def _weighty_models(curve: EstimatedCurve) -> dict[str, Fitted]:
    if not isinstance(source := source_of(curve), Average):
        return {"": curve.fits[0]}
    weights = source.named_weights
    names = weights.index[weights >= min(_WORTH_NOTING, weights.max())]
    return {name: source.rivals.get(name, source.named[name]) for name in names}


def _gears(labels: list[str]) -> str:
    return in_prose(labels) if len(labels) <= _MOST_NAMED else f"{len(labels)} gears"


def sides_of_ratio(curve: EstimatedCurve) -> tuple[str, str]:
    """The gears above and below the line of ρ."""
    labels, focal = curve.structure.plan.gear_labels, curve.structure.plan.focal
    others = [label for j, label in enumerate(labels) if j != focal]
    if curve.experiment.gears_with_ratios:
        return _gears(others), labels[focal]
    return labels[focal], others[0] if len(others) == 1 else "the other gears"


def title_of(curve: EstimatedCurve) -> str:
    experiment, plan = curve.experiment, curve.structure.plan
    if experiment.is_ratio:
        top, bottom = sides_of_ratio(curve)
        return f"The catch of {top} compared with {bottom}" + ", by weight" * plan.catch.is_weighed
    if covers := [plan.gear_labels[j] for j in plan.catch.covers]:
        return f"Size selection by {plan.gear_labels[plan.focal]}, with escapes to {in_prose(covers)}"
    gears = _gears([plan.gear_labels[j] for j in sorted(experiment.gears_with_retention)])
    if experiment.is_relative:
        return f"Relative size selection by {gears}"
    return f"Size selection by {gears}, against {plan.gear_labels[plan.catch.gear_index(plan.catch.control)]}"


def has_haul_effects(fit: Fitted) -> bool:
    """In the curve itself, and not only in an intensity, φ or the population."""
    plan = fit.plan
    parts = [*plan.parts_named("rho"), *(i for own in plan.curves for i in own.parts)]
    return any(plan.parts[i].terms.random for i in parts)


def resamples_hauls(curve: EstimatedCurve) -> bool:
    """Whether its intervals hold the scatter between hauls or tows, whatever the model says of that."""
    if not isinstance(curve, Replicates) or curve.variation_left_out:
        return False
    return "haul" in curve.scheme.levels or ("tow" in curve.scheme.levels and curve.structure.tally.n_hauls == 1)


def scope_of(curve: EstimatedCurve) -> list[str]:
    """Whether it describes the typical haul or the total catch, and whether it has a scale."""
    several = len(gears_with_curves(curve.structure)) > 1
    scopes = list(dict.fromkeys(map(_scope, _weighty_models(curve).values())))
    if len(scopes) > 1:
        scopes = [f"The models count the hauls in different ways, and none describes the total catch. {_FOR_TOTAL}"]
    if curve.experiment.is_relative:
        scopes.append(
            f"The {'curves are' if several else 'curve is'} only relative, and cannot tell what share of the fish a "
            "gear catches."
        )
    return scopes


def _scope(fit: Fitted) -> str:
    catch, tally = fit.plan.catch, fit.tally
    if catch.pooling is not None and has_haul_effects(fit):
        return "This describes the typical group of pooled hauls, and not the total catch."
    if catch.pooling is not None:
        return "This describes the total catch, as the hauls were raised and added up."
    # A formula with a coefficient for each haul cannot be fitted to their sum.
    remedy = "" if catch.haul in fit.plan.variables_of(range(len(fit.plan.parts)), random=False) else f" {_FOR_TOTAL}"
    if has_haul_effects(fit):
        return f"This describes the typical haul.{remedy}"
    if tally.n_hauls == 1 and tally.has_repeated_tows:
        return "This describes the total catch, as each gear's tows were added up."
    if tally.n_hauls == 1:
        return "This describes the catch as one sample, so the intervals leave out any variation between hauls."
    if catch.is_weighed:
        return "Each haul counts by its weight, so this describes the total catch, and not the typical haul."
    if fit.plan.has_dispersion:
        return f"This is taken to hold in every haul.{remedy}"
    return f"This is taken to hold in every haul, and hauls with more measured fish count for more.{remedy}"


def intervals_of(curve: EstimatedCurve) -> str:
    """Said where they are not simply the model's own."""
    source, said = source_of(curve), []
    if isinstance(source, Average) and len(source.named) > 1:
        allowing = "" if source.criterion.old_intervals else ", and the intervals allow for the choice among them"
        said.append(f"The numbers are those of the models' weighted average{allowing}.")
    if isinstance(curve, Replicates):
        scheme = curve.scheme
        drawn = ", then ".join(
            "fish"
            if own == "fish"
            else f"clusters of {scheme.cluster}"
            if own == "haul" and scheme.cluster
            else f"{own}s"
            for own in scheme.levels
        )
        how = "simulated from the fit" if scheme.levels == [PARAMETRIC] else f"that drew {drawn}"
        said.append(f"The intervals are from {plural(len(scheme.numbers), 'bootstrap replicate')} {how}.")
    elif not isinstance(curve, Average) and curve.fits[0].estimate.jackknife is not None:
        said.append("The intervals are from the jackknife.")
    return " ".join(said)


def notes_of_curve(curve: EstimatedCurve) -> list[Note]:
    """Those that bear on its numbers. An average's name their models, unless all that have weight share them."""
    source, models = source_of(curve), _weighty_models(curve)
    sharing: dict[Note, list[str]] = {}
    for name, fit in models.items():
        own_errors = [*doubts_of_errors(fit), *of_kind(fit.estimate.notes, Kind.CLUSTERED)]
        mended = own_errors if resamples_hauls(curve) else []
        for note in filter(is_urgent, notes_of(fit)):
            if note not in mended and not (note.kind is Kind.SELECTED and isinstance(source, Average)):
                sharing.setdefault(note, []).append(name)
    notes = [
        note if len(names) == len(models) else Note(note.kind, f"{', '.join(names)}: {note.text}")
        for note, names in sharing.items()
    ]
    notes += source.notes if isinstance(source, Average) else []
    return [*notes, *curve.notes] if isinstance(curve, Replicates) else notes
