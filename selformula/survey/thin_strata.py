"""Says what strata with one tow, or none, do to an estimate."""

import numpy as np
import pandas as pd

from selformula.notes import Kind, Note
from selformula.survey.columns import matching_rows
from selformula.survey.tows import Tows
from selformula.tables.labels import combine, first_of_each, label_of


def _expected_cells(tows: Tows) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each period's own strata, even of a stock that has no tows in it: their `by` columns, and the rest."""
    frame = tows.frame
    columns = {str(name): values.to_numpy() for name, values in tows.periods.items() if name not in frame.own}
    occasion = combine(np.zeros(len(tows.periods), dtype=int), *columns.values())
    first = first_of_each(occasion)
    when, row = matching_rows(
        [np.ones(len(first), dtype=int), *(columns[name][first] for name in frame.shared)],
        [frame.used.astype(int), *frame.shared.values()],
    )
    by = {name: columns[name][first][when] if name in columns else frame.own[name][row] for name in tows.names.by}
    n_tows = np.zeros((len(first), len(frame.used)), dtype=int)
    n_tows[occasion[tows.cell_period], tows.cell_row] = np.bincount(tows.cell)
    cells = {
        "period": combine(when, *by.values()),
        "stratum": frame.labels[frame.stratum[row]],
        "size": frame.size[row],
        "tows": n_tows[when, row],
    }
    return pd.DataFrame(by, range(len(row))), pd.DataFrame(cells)


def thin_strata_notes(tows: Tows) -> list[Note]:
    by, cells = _expected_cells(tows)

    def places(chosen: pd.Series) -> str:
        named = [
            f"stratum {label_of(cells['stratum'][cell])} in "
            + (", ".join(f"{name} {label_of(values[cell])}" for name, values in by.items()) or "the survey")
            for cell in cells.index[chosen][:3]
        ]
        return "; ".join(named) + (f"; and {chosen.sum() - 3} more" if chosen.sum() > 3 else "")

    notes = []
    if (unsampled := cells["tows"] == 0).any():
        most = (
            np.bincount(cells["period"], cells["size"] * unsampled) / np.bincount(cells["period"], cells["size"])
        ).max()
        message = (
            f"Unsampled: {places(unsampled)}. A stratum with no tows adds nothing, so a total covers only the rest "
            f"and is too low, with up to {most:.1%} of the size missing. A mean is of the sampled strata."
        )
        notes.append(Note(Kind.UNRELIABLE, message).announce())
    if (single := cells["tows"] == 1).any():
        message = (
            f"A single tow: {places(single)}. Such a stratum counts in the estimate, but its variance between "
            "tows is unknown and taken as zero, so se is too small. Join it to a neighbour to avoid that."
        )
        notes.append(Note(Kind.UNRELIABLE, message).announce())
    return notes
