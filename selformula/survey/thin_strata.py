"""Says what strata with one tow, or none, do to an estimate."""

import numpy as np

from selformula.arrays import Array
from selformula.notes import Kind, Note
from selformula.survey.tows import Tows
from selformula.tables.labels import label_of


def thin_strata_notes(tows: Tows) -> list[Note]:
    n_tows = np.zeros((len(tows.periods), len(tows.strata)), dtype=int)
    n_tows[tows.cell_period, tows.cell_stratum] = np.bincount(tows.cell)

    def places(chosen: Array) -> str:
        named = [f"stratum {label_of(tows.strata[s])} in {tows.describe_period(p)}" for p, s in np.argwhere(chosen)[:3]]
        return "; ".join(named) + (f"; and {chosen.sum() - 3} more" if chosen.sum() > 3 else "")

    notes = []
    if (n_tows == 0).any():
        most = ((n_tows == 0) @ tows.sizes).max() / tows.sizes.sum()
        message = (
            f"Unsampled: {places(n_tows == 0)}. A stratum with no tows adds nothing, so a total covers only the rest "
            f"and is too low, with up to {most:.1%} of the size missing. A mean is of the sampled strata."
        )
        notes.append(Note(Kind.UNRELIABLE, message).announce())
    if (n_tows == 1).any():
        message = (
            f"A single tow: {places(n_tows == 1)}. Such a stratum counts in the estimate, but its variance between "
            "tows is unknown and taken as zero, so se is too small. Join it to a neighbour to avoid that."
        )
        notes.append(Note(Kind.UNRELIABLE, message).announce())
    return notes
