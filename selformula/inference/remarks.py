"""Gathers the notes of a fit."""

from __future__ import annotations

from selformula.assembly.fitted import Fitted
from selformula.inference.goodness import overdispersion_notes
from selformula.notes import Kind, Note

_UNPAIRED = Note(
    Kind.CAVEAT,
    "The tows are unpaired, and pooled for the fit. Only the bootstrap sees the variation between "
    "tows, so take intervals from bootstrap().",
)
_RELATIVE = Note(Kind.METHOD, "No gear retains everything, so the curves are relative: each is known only up to scale.")


def notes_of(fit: Fitted) -> list[Note]:
    catch, notes = fit.plan.catch, [*fit.estimate.notes, *overdispersion_notes(fit)]
    if catch.haul is None and fit.tally.has_repeated_tows:
        notes.append(_UNPAIRED)
    if fit.experiment.is_relative:
        notes.append(_RELATIVE)
    return [*notes, *fit.experiment.notes, *fit.suspect_data, *catch.notes]
