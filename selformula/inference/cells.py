"""Observed and expected counts, cell by cell, conditional on the fitted random effects."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.assembly.samples import bin_edges, class_width
from selformula.assembly.structure import Structure
from selformula.likelihoods.frequencies import FrequencyLikelihood


@dataclass
class Cells:
    """Multinomial samples, one a row: a haul × length across gears, or for SELF a haul × gear across bins."""

    observed: Array
    probability: Array
    # Which cells exist: gears that fished, or bins within the support.
    exists: Array
    # For each sample, a row of the tally; and the length and the gear of each cell.
    row: Array
    length: Array
    gear: Array
    log_phi: Array | None = None

    @property
    def total(self) -> Array:
        return self.observed.sum(axis=1, keepdims=True)

    @property
    def expected(self) -> Array:
        return self.total * self.probability

    @property
    def inflation(self) -> Array:
        """The beta-binomial variance over the binomial."""
        if self.log_phi is None:
            return np.ones_like(self.total)
        return 1 + (self.total - 1) / (1 + np.exp(np.minimum(self.log_phi, 500)))[:, None]


def share_cells(structure: Structure, means: Mapping[str, Array]) -> Cells:
    eta, shape = structure.eta(means), structure.counts.shape
    gears = np.unique(structure.column, return_index=True)[1]
    return Cells(
        structure.counts,
        structure.shares(eta),
        structure.weights > 0,
        np.arange(shape[0]),
        np.broadcast_to(structure.tally.length[:, None], shape),
        np.broadcast_to(gears, shape),
        None if structure.dispersion is None else eta[structure.dispersion],
    )


def frequency_cells(structure: Structure, means: Mapping[str, Array], edges: Array) -> Cells:
    """The first and the last bin take in the tails, so that each sample's probabilities sum to 1."""
    likelihood, frequencies = structure.likelihood, structure.frequencies
    assert isinstance(likelihood, FrequencyLikelihood) and frequencies is not None
    eta, open_edges = structure.eta(means), np.array([0, *edges[1:-1], np.inf])
    pieces = []
    for samples in likelihood.samples:
        cells = np.column_stack([samples.row, samples.gear])
        tops = np.array([frequencies.upper_end(row) for row in structure.rows[samples.row]])
        exists = (open_edges[1:] > frequencies.support[0]) & (open_edges[:-1] < tops[:, None])
        logs = np.full(exists.shape, -np.inf)
        with np.errstate(all="ignore"):
            values = likelihood.natural(samples, eta, 0)
            logs[exists] = likelihood.log_integrals(samples, values, frequencies.intervals(cells, open_edges, exists))
        mass = np.exp(logs - logs.max(axis=1, keepdims=True))
        pieces.append((frequencies.binned_counts(cells, edges), mass / mass.sum(axis=1, keepdims=True), exists, cells))
    observed, probability, exists, cells = map(np.concatenate, zip(*pieces))
    order = np.lexsort(cells.T[::-1])
    return Cells(
        observed[order],
        probability[order],
        exists[order],
        structure.rows[cells[order, 0]],
        np.broadcast_to((edges[1:] + edges[:-1]) / 2, observed.shape),
        np.broadcast_to(cells[order, 1:], observed.shape),
    )


def fitted_cells(structure: Structure, means: Mapping[str, Array], bin_width: float | None = None) -> Cells:
    if structure.frequencies is None:
        return share_cells(structure, means)
    lengths = structure.tally.length[structure.counts.any(axis=1)]
    step = class_width(lengths)
    width = bin_width or structure.plan.options.bin_width or step * max(1, round(np.ptp(lengths) / step / 15))
    return frequency_cells(structure, means, bin_edges(lengths, width))
