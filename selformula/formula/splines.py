"""Spline bases, split into a straight line and penalised columns with the identity as their penalty."""

from typing import Any

import numpy as np

from selformula.arrays import Array


def _natural_spline(knots: Array) -> tuple[Array, Array]:
    """The map from a natural cubic spline's values at the knots to its f″ there, and the penalty ∫f″²."""
    gaps = np.diff(knots)
    differences = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    curvature = np.zeros((len(knots), len(knots)))
    curvature[1:-1] = np.linalg.solve(band, differences)
    return curvature, differences.T @ curvature[1:-1]


def cubic_regression_basis(x: Array, knots: Array) -> Array:
    """The natural cubic splines that are 1 at one knot and 0 at the others; straight beyond the ends."""
    curvature = _natural_spline(knots)[0]
    inside = np.clip(x, knots[0], knots[-1])
    left = np.clip(np.searchsorted(knots, inside) - 1, 0, len(knots) - 2)
    gap = (knots[left + 1] - knots[left])[:, None]
    t = (inside - knots[left])[:, None] / gap
    low, high = np.eye(len(knots))[left], np.eye(len(knots))[left + 1]
    bend_low, bend_high = curvature[left] * gap**2 / 6, curvature[left + 1] * gap**2 / 6
    value = (1 - t) * low + t * high + ((1 - t) ** 3 - (1 - t)) * bend_low + (t**3 - t) * bend_high
    slope = (high - low + (1 - 3 * (1 - t) ** 2) * bend_low + (3 * t**2 - 1) * bend_high) / gap
    return value + slope * (x - inside)[:, None]


def p_spline_basis(x: Array, knots: Array) -> Array:
    """Cubic B-splines on these evenly spaced knots, and three more past each end; straight beyond the ends."""
    gap = knots[1] - knots[0]
    inside = np.clip(x, knots[0], knots[-1])
    distance = (inside[:, None] - knots[0]) / gap - np.arange(-1, len(knots) + 1)
    outer, inner = np.maximum(2 - np.abs(distance), 0), np.maximum(1 - np.abs(distance), 0)
    slope = np.sign(distance) * (4 * inner**2 - outer**2) / (2 * gap)
    return (outer**3 - 4 * inner**3) / 6 + slope * (x - inside)[:, None]


_BASES = {"cr": cubic_regression_basis, "ps": p_spline_basis}


def freeze_spline(x: Array, size: int, kind: str) -> dict[str, Any]:
    """Everything that fixes a smooth's basis, from at least three distinct values."""
    distinct, counts = np.unique(x, return_counts=True)
    size = min(size, len(distinct))
    if kind == "cr":
        knots = np.quantile(distinct, np.linspace(0, 1, size))
        penalty = _natural_spline(knots)[1]
    else:
        knots = np.linspace(distinct[0], distinct[-1], max(size, 4) - 2)
        differences = np.diff(np.eye(len(knots) + 2), 2, axis=0)
        penalty = differences.T @ differences
    sums = counts @ _BASES[kind](distinct, knots)
    centring = np.linalg.qr(sums[:, None], mode="complete")[0][:, 1:]
    # The smallest eigenvalue is zero. Its vector is x less its mean, which is used as it stands.
    values, vectors = np.linalg.eigh(centring.T @ penalty @ centring)
    penalised = centring @ vectors[:, 1:] / np.sqrt(values[1:])
    return {"kind": kind, "knots": knots, "mean": float(x.mean()), "penalised": penalised, "penalty": penalty}


def penalised_columns(x: Array, spline: dict[str, Any]) -> Array:
    """Of shape (columns, rows)."""
    distinct, position = np.unique(x, return_inverse=True)
    return (spline["penalised"].T @ _BASES[spline["kind"]](distinct, spline["knots"]).T).take(position, axis=1)
