"""The tables that are read off a fit, with their errors and intervals from a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.curves.parameters import link_of
from selformula.errors import DataError, FormulaError
from selformula.inference import rates
from selformula.inference.averaging import Average
from selformula.inference.intervals import check_alpha
from selformula.inference.parameters import constant_parts
from selformula.inference.population import length_classes, population_at_length, population_index
from selformula.notes import Kind, Note, announce
from selformula.resampling.haul_values import HaulReader, HaulValues, differs_by_haul, haul_parts
from selformula.resampling.replicates import PARAMETRIC, Replicates


def _table(
    replicates: Replicates, estimate: Array, values: Array, index: pd.Index, alpha: float, labels: Sequence[str] = ()
) -> pd.DataFrame:
    found = replicates.replicated(estimate, values, index, labels)
    low, high = np.where(np.isnan(found.se), np.nan, found.conf_int(alpha).T)
    return pd.DataFrame(
        {"estimate": estimate, "se": found.se, "cv": found.cv, "ci_lower": low, "ci_upper": high}, index
    )


def _fit(replicates: Replicates, what: str, alpha: float) -> Fitted:
    check_alpha(alpha)
    if isinstance(replicates.source, Average):
        raise FormulaError(f"a model average has no {what} of its own. Bootstrap a single model, such as `best`.")
    return replicates.fits[0]


def curve_parameters(replicates: Replicates, alpha: float) -> pd.DataFrame:
    fit = _fit(replicates, "parameters", alpha)
    linear, labels = replicates.parameters, replicates.params.columns
    # The estimates are the first row.
    values = pd.DataFrame(np.vstack([linear.predicted, linear.replicates]), columns=labels)
    with np.errstate(over="ignore", invalid="ignore"):
        natural = {
            name: link_of(part.parameter).to_natural(values[label].to_numpy())
            for label, part in constant_parts(fit).items()
            for name in part.names
        }
    if "p" in natural and len(fit.plan.catch.gears) == 2:
        natural["split"] = 1 - 1 / (1 + natural["p"])
    table = pd.DataFrame(natural, values.index, dtype=float)
    label_of = {name: label for label, part in constant_parts(fit).items() for name in part.names}
    behind = [label_of["p" if name == "split" else name] for name in table.columns]
    return _table(replicates, table.to_numpy()[0], table.to_numpy()[1:], table.columns, alpha, behind)


def intensities(replicates: Replicates, alpha: float) -> pd.DataFrame:
    fit = _fit(replicates, "intensities", alpha)
    own, reader = rates.intensities(fit), HaulReader(fit)
    values = _haul_values(replicates, reader, "intensities").by_replicate(len(replicates.params), len(own))
    site, gear = np.nonzero(reader.effort)
    labels = own.index[site].to_frame(index=False)[[name for name in own.index.names if name is not None]]
    labels.insert(labels.shape[1], "gear", own.columns[gear], allow_duplicates=True)
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels["gear"])
    table = _table(replicates, own.to_numpy()[site, gear], values[:, site, gear], index, alpha)
    return table.assign(replicates=np.isfinite(values[:, site, gear]).sum(axis=0))


def population(replicates: Replicates, alpha: float) -> pd.DataFrame:
    fit = _fit(replicates, "population", alpha)
    index, reader, shape = population_index(fit), HaulReader(fit), fit.plan.population
    assert shape is not None
    own = HaulValues.of([reader.read(fit.structure, fit.estimate.means, np.arange(len(fit.tally)))])
    found = _haul_values(replicates, reader, "population").by_replicate(len(replicates.params), len(index))
    mu, log_sigma = np.moveaxis(np.concatenate([own.by_replicate(1, len(index)), found]), -1, 0)
    with np.errstate(all="ignore"):
        moments = dict(zip(("mean", "cv"), shape.moments(mu, np.exp(log_sigma))))
    tables = [
        _table(replicates, values[0], values[1:], index, alpha).add_prefix(f"{name}_")
        for name, values in moments.items()
    ]
    table = pd.concat(tables, axis=1).rename(columns={f"{name}_estimate": name for name in moments})
    return table.assign(replicates=np.isfinite(moments["mean"][1:]).sum(axis=0))


def length_distribution(replicates: Replicates, by_haul: bool, alpha: float) -> pd.DataFrame:
    fit = _fit(replicates, "length distribution", alpha)
    if (shape := fit.plan.population) is None:
        raise FormulaError(
            "this length distribution rests on each resample's own catch, which a bootstrap does not keep. Run it with "
            "statistic=lambda refit: refit.length_distribution()['share'].reindex(lengths, fill_value=0)."
        )
    own, classes, n = population_at_length(fit, by_haul), length_classes(fit), len(replicates.params)
    found, units = _haul_values(replicates, HaulReader(fit), "length distribution", by_haul), population_index(fit)

    def shares(values: Array) -> Array:
        with np.errstate(all="ignore"):
            density = np.exp(shape.log_density(classes, values[..., :1], np.exp(values[..., 1:])))
            return density / density.sum(axis=-1, keepdims=True)

    if own.index.nlevels > 1:
        order = units.get_indexer(own.index.droplevel(-1)[:: len(classes)])
        values = shares(found.by_replicate(n, len(units))[:, order]).reshape(n, -1)
    else:
        # Every copy of a haul counts, so that the replicates vary with the hauls that they drew.
        each = np.split(found.values, np.cumsum(np.bincount(found.replicate, minlength=n))[:-1])
        values = np.array([shares(copies).mean(axis=0) for copies in each])
    table = _table(replicates, own["share"].to_numpy(), values, own.index, alpha)
    return pd.concat([own, table.drop(columns="estimate")], axis=1)


def _haul_values(replicates: Replicates, reader: HaulReader, what: str, by_haul: bool = True) -> HaulValues:
    fit, draws, levels = replicates.fits[0], replicates.draws[0], replicates.scheme.levels
    matrices = [fit.structure.matrices[i] for i in haul_parts(fit.structure)]
    if levels == [PARAMETRIC] and any(block.grouping for matrix in matrices for block in matrix.blocks):
        raise FormulaError(
            f"a parametric bootstrap gives each haul new random effects, so it says nothing of these hauls' {what}. "
            "Run it with levels=('haul', 'fish')."
        )
    if by_haul:
        announce(Note(Kind.UNRELIABLE, text) for text in replicates.sampling_left_out)
    if draws.hauls is not None:
        return draws.hauls
    keys = {matrix.key(block) for matrix in matrices for block in matrix.blocks}
    if not keys <= draws.means.keys() or ("haul" in levels and differs_by_haul(fit.structure)):
        raise DataError(
            f"this bootstrap has no {what}: it, or its checkpoint, is from a version that kept only what hauls "
            "share. Its other results stand. Run it again, with a new checkpoint if any."
        )
    # A replicate that lacks a coefficient of these parts measures the others against something else.
    prefixes, rows = tuple(f"{matrix.part.prefix}:" for matrix in matrices), np.arange(len(fit.tally))
    params = draws.params[:, [label.startswith(prefixes) for label in draws.labels]]
    found = []
    for i, own in enumerate(params):
        means = fit.estimate.means | {key: draws.means[key][i][None] for key in keys}
        site, values = reader.read(fit.structure, means, rows)
        found.append((site, np.where(np.isnan(own).any(), np.nan, values)))
    return HaulValues.of(found)
