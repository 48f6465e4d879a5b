"""What a paper's methods say of the data."""

from __future__ import annotations

import re

import numpy as np

from selformula.assembly.structure import Structure
from selformula.catch.data import CatchData
from selformula.errors import in_prose, plural
from selformula.notes import Kind, of_kind, texts
from selformula.resampling.units import top_units, tow_units

# What befell fish before there was a catch is kept only in the notes of its reading, in saved files too.
_READINGS = {
    r"This catch is simulated": "The data were simulated.",
    r"([\d,]+) fish with no length left out": "Fish with no length ({}) were left out.",
    r"([\d,]+) fish with no length, in": "Fish that were counted but not measured ({}) raised the catch of their tows.",
    r"([\d,]+) of them, in .* borrow the": (
        "Those in tows where none like them was measured ({}) were given the lengths of their gear's raised catch."
    ),
    r"([\d,]+) hauls? with none of the chosen fish, and a gear missing": (
        "Hauls that had none of the fish studied and lacked a gear ({}) were left out."
    ),
}


def data_in_words(structure: Structure) -> list[str]:
    catch, experiment = structure.plan.catch, structure.experiment
    sentences = [experiment.design_in_words(), _sizes(structure)]
    whole, used = catch.records.count.sum(), structure.tally.entries.count.sum()
    if whole - used > 1e-9 * whole:
        sentences.append(experiment.unused_in_words(catch.amount(whole - used)))
    for text in texts(of_kind(catch.notes, Kind.READING)):
        sentences += [said.format(*own.groups()) for start, said in _READINGS.items() if (own := re.match(start, text))]
    return [*sentences, *_classes(catch), *_subsampling(structure), *_pooling(structure)]


def _sizes(structure: Structure) -> str:
    tally, catch, lengths = structure.tally, structure.plan.catch, structure.experiment.length_range
    amount = catch.amount(tally.entries.count.sum())
    if lengths is None:
        text = f"The data were total catches without lengths, {amount} in all"
    else:
        what = "with lengths" if catch.classes is None else "in length classes with midpoints"
        amount = amount if catch.is_weighed else f"{structure.experiment.n_fish:,} measured fish"
        text = f"The data were {amount} {what} of {lengths[0]:g} to {catch.with_unit(lengths[1])}"
    units = [plural(tally.n_hauls, "haul")] * (catch.haul_name is not None)
    if tally.has_repeated_tows or (catch.tow is not None and not units):
        units.insert(0, plural(len(tow_units(structure, top_units(structure))), "tow"))
    if not units:
        return f"{text}; hauls were not told apart."
    idle = len(np.unique(catch.records.haul)) - tally.n_hauls
    return f"{text}, from {' in '.join(units)}" + f" ({idle:,} more had no catch that could be used)" * (idle > 0) + "."


def _subsampling(structure: Structure) -> list[str]:
    entries = structure.tally.entries
    fractions = (entries.weight / entries.effort)[entries.count > 0]
    if np.allclose(fractions, 1, 1e-9, 0):
        return []
    low, high = (f"{share:.3g}" for share in (fractions.min(), fractions.max()))
    measured = f"a fraction of {low}" if low == high else f"fractions of {low} to {high}"
    return [f"Catches were subsampled, with {measured}."]


def _classes(catch: CatchData) -> list[str]:
    if (classes := catch.classes) is None:
        return []
    text = f"The classes were {catch.with_unit(classes.width)} wide"
    if classes.plus is not None and classes.plus_length is not None:
        text += (
            f", but for a plus group of {catch.with_unit(classes.plus)} and over, which stood at "
            f"{catch.with_unit(classes.plus_length)}"
        )
    return [f"{text}."]


def _pooling(structure: Structure) -> list[str]:
    tally, catch = structure.tally, structure.plan.catch
    if (pooling := catch.pooling) is not None:
        within = f" within each level of {in_prose(pooling.by)}" if pooling.by else ""
        text = f"The catches were raised to whole {'hauls' if pooling.haul else 'tows'} and pooled{within}"
        if catch.is_weighed:
            return [f"{text}."]
        if pooling.scale:
            return [f"{text}, and the sums were scaled back to the number of fish measured."]
        return [f"{text}, and the raised sums were used as counts."]
    if tally.has_repeated_tows:
        covariates = sorted(tally.variables.keys() - {catch.length, catch.haul})
        keys = ["each haul"] * (catch.haul is not None) + [f"each value of {name}" for name in covariates]
        return ["Each gear's tows were added together" + (f" within {in_prose(keys)}." if keys else ".")]
    return []
