"""Gathers the notes of a fit."""

from __future__ import annotations

import numpy as np

from selformula.assembly.fitted import Fitted
from selformula.inference.averaging import Average
from selformula.inference.cover_order import order_notes
from selformula.inference.estimated_curve import EstimatedCurve, FitCurve
from selformula.inference.goodness import overdispersion_notes
from selformula.notes import Kind, Note, of_kind
from selformula.resampling.jackknife import widening
from selformula.resampling.statistic import in_statistic

# An interval of half the due width covers about two times in three.
_FAR_WIDER = 2.0

_RELATIVE = Note(Kind.METHOD, "No gear retains everything, so the curves are relative: each is known only up to scale.")
_CONTROL_WITHOUT_SCALE = Note(
    Kind.METHOD, "The control counts as unselective. It cannot set the scale, as the gears' totals are not used."
)


def notes_of(fit: Fitted) -> list[Note]:
    catch, notes = fit.plan.catch, [*fit.estimate.notes, *fit.once(order_notes), *doubts_of_errors(fit)]
    if fit.experiment.is_relative:
        notes += [_RELATIVE] if catch.control is None else [_RELATIVE, _CONTROL_WITHOUT_SCALE]
    return [*notes, *fit.experiment.notes, *fit.suspect_data, *catch.notes]


def doubts_of_errors(fit: Fitted) -> list[Note]:
    """Of the fit's own standard errors, which a bootstrap of the hauls replaces."""
    notes = list(fit.once(_overdispersion))
    if fit.tally.hides_replicates and fit.estimate.jackknife is None and fit.estimate.labels:
        text = (
            "These standard errors leave out the variation between the hauls or tows that are pooled, and are too "
            "small. Use cov_type='jackknife', or bootstrap()."
        )
        notes.append(Note(Kind.CAVEAT, text))
    return notes


def _overdispersion(fit: Fitted) -> list[Note]:
    notes = overdispersion_notes(fit) if fit.estimate.jackknife is None and not fit.plan.catch.is_weighed else []
    if not notes or fit.estimate.n_groups or np.isnan(times := widening(fit)):
        return notes
    how = "wider" if times >= 1 else "as wide"
    wider = f"With cov_type='jackknife' the intervals would be about {times:.1f} times {how}."
    return [Note(Kind.UNRELIABLE if times >= _FAR_WIDER else note.kind, f"{note.text} {wider}") for note in notes]


def far_too_narrow(curve: EstimatedCurve) -> list[Note]:
    """For intervals that take all the fish as independent, where the hauls differ far more than that allows."""
    if in_statistic.get() or not isinstance(curve, FitCurve | Average):
        return []
    fit = curve.fits[0]
    is_corrected = isinstance(curve, Average) and curve.criterion.c_hat > 1
    if is_corrected or fit.tally.n_hauls < 2 or any(own.estimate.n_groups for own in curve.fits):
        return []
    return of_kind(fit.once(_overdispersion), Kind.UNRELIABLE)


def likelihood_caveats(fit: Fitted, what: str) -> list[Note]:
    """For what rests on the likelihood alone, where that takes pooled hauls or tows for one sample of fish."""
    if not fit.tally.hides_replicates or fit.estimate.c_hat is not None:
        return []
    text = (
        f"The likelihood does not see the variation between the hauls or tows that are pooled, so {what} too sure. "
        "The jackknife's intervals and Wald tests, and the bootstrap, allow for it."
    )
    return [Note(Kind.UNRELIABLE, text)]
