"""New counts from a fitted model, with new effects for every haul."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.samples import class_width
from selformula.assembly.structure import Structure
from selformula.data.catch import Catch
from selformula.data.labels import is_constant_within
from selformula.data.records import Records
from selformula.data.table import Column
from selformula.data.tally import Entries, Tally
from selformula.inference.cells import frequency_cells, share_cells
from selformula.inference.resampling import multinomial_within


def simulate_tally(structure: Structure, estimate: Estimate, rng: np.random.Generator) -> tuple[Tally, Array]:
    """A simulated tally, and the fitted tally's row behind each of its rows. Population smooths are kept."""
    means = estimate.means
    for laid in structure.laid:
        for block in (block for block in laid.blocks if block.grouping is not None):
            effect = estimate.effects[laid.key(block)]
            assert effect.root is not None
            means[laid.key(block)] = rng.standard_normal(effect.mean.shape) @ effect.root.T
    if structure.frequencies is not None:
        return _simulate_lengths(structure, means, rng)
    cells, tally = share_cells(structure, means), structure.tally
    shares = cells.probability
    if cells.log_phi is not None:
        shapes = np.maximum(shares * np.exp(np.minimum(cells.log_phi, 30))[:, None], 1e-300)
        # A gamma variate of tiny shape underflows, so its log is drawn.
        logs = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(shapes.shape)) / shapes
        shares = expit(logs - logs[:, ::-1])
    entries = tally.entries
    cell = entries.row, structure.column[tally.tow_gear[entries.tow]]
    chance = shares[cell] * entries.weight / structure.weights[cell]
    return tally.with_counts(multinomial_within(entries.row, cells.total[:, 0], chance, rng)), np.arange(len(tally))


def _simulate_lengths(structure: Structure, means: dict[str, Array], rng: np.random.Generator) -> tuple[Tally, Array]:
    """Each tow keeps its number of fish, and their lengths are drawn in the classes of the data."""
    tally, frequencies = structure.tally, structure.frequencies
    assert frequencies is not None
    step, (low, high) = class_width(tally.length), structure.length_range
    classes = low + step * np.arange(-int(low / step), int((2 * high - low) / step) + 1)
    classes = classes[(classes >= max(frequencies.support[0], step / 2)) & (classes <= frequencies.support[1])]
    cells = frequency_cells(structure, means, np.append(classes - step / 2, classes[-1] + step / 2))
    units = frequencies.unit[cells.row]
    chances = np.zeros((len(structure.rows), tally.n_gears, len(classes)))
    chances[units, cells.gear[:, 0]] = cells.probability

    old = tally.entries
    deployment = frequencies.unit[old.row] * len(tally.tow_gear) + old.tow
    pieces = []
    for own in np.split(
        np.argsort(deployment, kind="stable"), np.cumsum(np.unique(deployment, return_counts=True)[1])[:-1]
    ):
        unit, tow = frequencies.unit[old.row[own[0]]], old.tow[own[0]]
        fish = int(old.count[own].sum())
        counts = rng.multinomial(fish, chances[unit, tally.tow_gear[tow]]) if fish else np.zeros(len(classes))
        nearest = np.abs(classes[:, None] - tally.length[old.row[own]]).argmin(axis=1)
        pieces.append(
            (
                unit * len(classes) + np.arange(len(classes)),
                np.full(len(classes), tow),
                counts * 1.0,
                old.weight[own][nearest],
            )
        )
    rows = np.repeat(structure.rows, len(classes))
    lengths = np.tile(classes, len(structure.rows))
    simulated = tally.with_rows(rows, Entries(*map(np.concatenate, zip(*pieces))))
    variables = simulated.variables | {structure.plan.catch.length: lengths}
    return replace(simulated, length=lengths, variables=variables), rows


def as_catch(original: Catch, tally: Tally) -> Catch:
    """A catch with the original's design and covariates, and the tally's counts."""
    entries, old = tally.entries, original._records
    record = tally.tow_record[entries.tow]
    source, gear = tally.source[entries.row], tally.tow_gear[entries.tow]
    if original._rows_stand_alone:
        keys = old.row * tally.n_gears + old.gear
        order = np.argsort(keys)
        record = order[np.searchsorted(keys[order], source * tally.n_gears + gear)]
        row, rows = entries.row, tally.source
        columns = {name: column.take(rows) for name, column in original._columns.items()}
        known = tally.variables
    else:
        row, rows = np.arange(len(record)), np.where(old.row[record] >= 0, old.row[record], source)
        stated = old.take(old.row >= 0)
        tows = (stated.haul * tally.n_gears + stated.gear) * (stated.tow.max() + 1) + stated.tow
        # Columns that describe single fish do not carry over to simulated ones.
        columns = {
            name: column.take(rows)
            for name, column in original._columns.items()
            if is_constant_within(column.values[stated.row], tows)
        }
        known = {name: values[entries.row] for name, values in tally.variables.items()}
    columns |= {name: Column(values) for name, values in known.items()}
    for name in set(map(str, original.gears)) & (columns.keys() - known.keys()):
        del columns[name]
    effort = np.where(np.isnan(old.effort[record]), entries.weight, old.effort[record])
    mesh = tally.gear_variables["mesh"][entries.row, gear] if original._has_mesh else old.mesh[record]
    records = Records(
        row, tally.haul[entries.row], tally.tow_label[entries.tow], gear, tally.length[entries.row], entries.count,
        effort, entries.weight / effort, mesh,
    )  # fmt: skip
    return replace(
        original,
        notes=["This catch is simulated."],
        _records=records,
        _columns=columns,
        _source="the simulated catch",
        _index=original._index[rows],
    )
