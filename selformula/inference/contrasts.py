"""The covariance of linear combinations of the parameters, which may be known where the parameters' own is not."""

from __future__ import annotations

import numpy as np

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import standard_errors


def combined(covariance: Array, weights: Array) -> Array:
    """W C W′, in which a missing value spoils only what touches it."""
    touched = np.abs(weights) @ np.isnan(covariance) @ np.abs(weights).T > 0
    return np.where(touched, np.nan, weights @ np.nan_to_num(covariance) @ weights.T)


def contrast_covariance(fit: Fitted, weights: Array) -> Array:
    """For rows of weights on the parameters. NaN for what the data does not determine, or that is wholly held."""
    estimate = fit.estimate
    marks = [estimate.marks.get(label, "") for label in estimate.labels]
    weights = np.where([mark == "held" for mark in marks], 0.0, weights)
    covariance = combined(estimate.covariance, weights)
    # Only a flat direction can cancel between parameters. A boundary does not.
    on_edge = np.array([mark in ("boundary", "on a bound") for mark in marks], dtype=bool)
    unknown = np.isnan(covariance.diagonal())
    if unknown.any():
        loadings = _loadings(fit, weights)
        loadings[weights[:, on_edge].any(axis=1)] = np.nan
        covariance = np.where(unknown | unknown[:, None], loadings @ loadings.T, covariance)
    constant = np.count_nonzero(weights, axis=1) == 0
    return np.where(constant | constant[:, None], np.nan, covariance)


def _loadings(fit: Fitted, weights: Array) -> Array:
    """On the model's normals and then the jackknife's, as a prediction's are. NaN for a row that has none."""
    estimate, jackknife = fit.estimate, fit.estimate.jackknife
    places = {label: place for place, label in enumerate(estimate.labels)}
    n_normals = next(iter(estimate.effects.values())).loadings.shape[-1]
    n_refit = next(iter(jackknife.loadings.values())).shape[1] if jackknife else 0
    model, refit = np.zeros((len(places), n_normals)), np.zeros((len(places), n_refit))
    is_fixed, is_refitted = np.zeros((2, len(places)), dtype=bool)
    for matrix in fit.structure.matrices:
        key = matrix.key(matrix.blocks[0])
        for column, label in enumerate(matrix.blocks[0].labels):
            if (place := places.get(f"{matrix.part.prefix}:{label}")) is not None:
                model[place], is_fixed[place] = estimate.effects[key].loadings[0, column], True
                if jackknife and key in jackknife.loadings:
                    refit[place], is_refitted[place] = jackknife.loadings[key][column], True
    by_refits = ~weights[:, ~is_refitted].any(axis=1, keepdims=True)
    steep, flat = np.split(weights @ model, [n_normals - estimate.n_flat], axis=1)
    loadings = np.hstack([steep * ~by_refits, weights @ refit * by_refits, flat])
    unknown = np.isnan(standard_errors(loadings, estimate.flat_normals)) | weights[:, ~is_fixed].any(axis=1)
    # A column of its own carries the NaN, also where every normal is flat.
    return np.column_stack([loadings[:, : loadings.shape[1] - estimate.flat_normals], np.where(unknown, np.nan, 0.0)])
