"""Gathers the notes of a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from selformula.assembly.fitted import Fitted
from selformula.inference.cover_order import order_notes
from selformula.inference.goodness import overdispersion_notes
from selformula.notes import Kind, Note
from selformula.resampling.jackknife import widening

_RELATIVE = Note(Kind.METHOD, "No gear retains everything, so the curves are relative: each is known only up to scale.")
_CONTROL_WITHOUT_SCALE = Note(
    Kind.METHOD, "The control counts as unselective. It cannot set the scale, as the gears' totals are not used."
)


def notes_of(fit: Fitted) -> list[Note]:
    catch, notes = fit.plan.catch, [*fit.estimate.notes, *fit.once(order_notes), *fit.once(_overdispersion)]
    if fit.tally.hides_replicates and fit.estimate.jackknife is None and fit.estimate.labels:
        text = (
            "These standard errors leave out the variation between the hauls or tows that are pooled, and are too "
            "small. Use cov_type='jackknife', or bootstrap()."
        )
        notes.append(Note(Kind.CAVEAT, text))
    if fit.experiment.is_relative:
        notes += [_RELATIVE] if catch.control is None else [_RELATIVE, _CONTROL_WITHOUT_SCALE]
    return [*notes, *fit.experiment.notes, *fit.suspect_data, *catch.notes]


def _overdispersion(fit: Fitted) -> list[Note]:
    notes = overdispersion_notes(fit) if fit.estimate.jackknife is None and not fit.plan.catch.is_weighed else []
    if not notes or fit.estimate.n_groups or np.isnan(times := widening(fit)):
        return notes
    how = "wider" if times >= 1 else "as wide"
    wider = f"With cov_type='jackknife' the intervals would be about {times:.1f} times {how}."
    return [replace(note, text=f"{note.text} {wider}") for note in notes]


def likelihood_caveats(fit: Fitted, what: str) -> list[Note]:
    """For what rests on the likelihood alone, where that takes pooled hauls or tows for one sample of fish."""
    if not fit.tally.hides_replicates or fit.estimate.c_hat is not None:
        return []
    text = (
        f"The likelihood does not see the variation between the hauls or tows that are pooled, so {what} too sure. "
        "The jackknife's intervals and Wald tests, and the bootstrap, allow for it."
    )
    return [Note(Kind.UNRELIABLE, text)]
