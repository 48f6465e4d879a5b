"""New counts from a fitted model, with new effects for every haul."""

from dataclasses import replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.structure import Structure
from selformula.catch.data import CatchData
from selformula.catch.records import Records
from selformula.catch.tally import Tally
from selformula.formula.matrices import drawn_together
from selformula.notes import Kind, Note
from selformula.tables.labels import is_constant_within
from selformula.tables.table import Column


def simulate_tally(structure: Structure, estimate: Estimate, rng: np.random.Generator) -> tuple[Tally, Array]:
    """A simulated tally, and the fitted tally's row behind each of its rows. Population smooths are kept."""
    structure.plan.catch.require_counts("simulation", "To resample their hauls, use bootstrap().")
    means = estimate.means | new_group_effects(structure, estimate, rng)
    return structure.experiment.draw(structure.eta(means), rng)


def new_group_effects(structure: Structure, estimate: Estimate, rng: np.random.Generator) -> dict[str, Array]:
    """For each of the structure's groups, which need not be those of the estimate."""
    means = {}
    grouped = [(own.key(block), block) for own in structure.matrices for block in own.blocks if block.grouping]
    for joined in drawn_together(grouped, lambda own: own[1]):
        normals = None
        for key, block in joined:
            effect = estimate.effects[key]
            assert effect.root is not None and block.grouping is not None
            if normals is None:
                normals = rng.standard_normal((len(block.grouping.levels), effect.root.shape[1]))
            means[key] = normals @ effect.root.T
    return means


def as_catch(original: CatchData, tally: Tally) -> CatchData:
    """A catch with the original's design and covariates, and the tally's counts."""
    entries, old = tally.entries, original.records
    record = tally.tow_record[entries.tow]
    source, gear = tally.source[entries.row], tally.tow_gear[entries.tow]
    if original.rows_stand_alone:
        keys = old.row * tally.n_gears + old.gear
        order = np.argsort(keys)
        record = order[np.searchsorted(keys[order], source * tally.n_gears + gear)]
        row, rows = entries.row, tally.source
        columns = {name: column.take(rows) for name, column in original.columns.items()}
        known = tally.variables
    else:
        row, rows = np.arange(len(record)), np.where(old.row[record] >= 0, old.row[record], source)
        stated = old.take(old.row >= 0)
        tows = (stated.haul * tally.n_gears + stated.gear) * (stated.tow.max() + 1) + stated.tow
        # Columns that describe single fish do not carry over to simulated ones.
        columns = {
            name: column.take(rows)
            for name, column in original.columns.items()
            if is_constant_within(column.values[stated.row], tows)
        }
        known = {name: values[entries.row] for name, values in tally.variables.items()}
    columns |= {name: Column(values) for name, values in known.items()}
    for name in set(map(str, original.gears)) & (columns.keys() - known.keys()):
        del columns[name]
    mesh = tally.gear_variables["mesh"][entries.row, gear] if original.has_mesh else old.mesh[record]
    records = Records(
        row, tally.tow_haul[entries.tow], tally.tow_label[entries.tow], gear, tally.length[entries.row], entries.count,
        entries.effort, entries.weight / entries.effort, mesh,
    )  # fmt: skip
    return replace(
        original,
        notes=[Note(Kind.READING, "This catch is simulated.")],
        records=records,
        columns=columns,
        source="the simulated catch",
        index=original.index[rows],
    )
