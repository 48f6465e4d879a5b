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


def _cyclic_spline(knots: Array) -> tuple[Array, Array]:
    """As for the natural spline, where the last knot is the first again."""
    gaps, identity = np.diff(knots), np.eye(len(knots) - 1)
    following = np.roll(identity, 1, axis=1)
    step, ends = following - identity, following + identity
    differences = -step.T @ (step / gaps[:, None])
    band = ends.T @ (ends * gaps[:, None] / 6) + np.diag(gaps + np.roll(gaps, 1)) / 6
    curvature = np.linalg.solve(band, differences)
    return curvature, differences.T @ curvature


def cyclic_basis(x: Array, knots: Array) -> Array:
    """The periodic cubic splines that are 1 at one knot and 0 at the others. The knots run from 0 to the period."""
    curvature, identity = _cyclic_spline(knots)[0], np.eye(len(knots) - 1)
    x = x % knots[-1]
    left = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    right = (left + 1) % len(identity)
    gap = np.diff(knots)[left][:, None]
    t = (x - knots[left])[:, None] / gap
    bend = ((1 - t) ** 3 - (1 - t)) * curvature[left] + (t**3 - t) * curvature[right]
    return (1 - t) * identity[left] + t * identity[right] + bend * gap**2 / 6


def wrapped(x: Array, period: float) -> Array:
    """Places in the cycle, rounded so that 0.1 and 24.1 hours are one."""
    return np.round(x / period % 1, 9) % 1 * period


_BASES = {"cr": cubic_regression_basis, "ps": p_spline_basis, "cc": cyclic_basis}
# Evaluating a basis takes several times the memory of its columns.
_POINTS_AT_ONCE = 5_000


def _batches(points: Array) -> list[slice]:
    return [slice(start, start + _POINTS_AT_ONCE) for start in range(0, max(len(points), 1), _POINTS_AT_ONCE)]


def freeze_spline(x: Array, size: int, kind: str, period: float | None = None) -> dict[str, Any]:
    """Everything that fixes a smooth's basis, from at least three distinct values."""
    distinct, counts = np.unique(x, return_counts=True)
    size = min(size, len(distinct) + bool(period))
    if period:
        places = np.unique(wrapped(distinct, period))
        # A value that all but lies on the join would make two knots of one.
        places = places[np.abs(places / period - 0.5) < 0.5 - 1e-6]
        knots = np.quantile([0, *places, period], np.linspace(0, 1, min(size, len(places) + 2)))
        penalty = _cyclic_spline(knots)[1]
    elif kind == "cr":
        knots = np.quantile(distinct, np.linspace(0, 1, size))
        penalty = _natural_spline(knots)[1]
    else:
        knots = np.linspace(distinct[0], distinct[-1], max(size, 4) - 2)
        differences = np.diff(np.eye(len(knots) + 2), 2, axis=0)
        penalty = differences.T @ differences
    sums = np.sum([counts[some] @ _BASES[kind](distinct[some], knots) for some in _batches(distinct)], axis=0)
    centring = np.linalg.qr(sums[:, None], mode="complete")[0][:, 1:]
    # The smallest eigenvalue is zero, except in a cycle. Its vector is x less its mean, which is used as it stands.
    values, vectors = np.linalg.eigh(centring.T @ penalty @ centring)
    first = 0 if period else 1
    penalised = centring @ vectors[:, first:] / np.sqrt(values[first:])
    return {"kind": kind, "knots": knots, "mean": float(x.mean()), "penalised": penalised, "penalty": penalty}


def penalised_columns(x: Array, spline: dict[str, Any]) -> Array:
    """Of shape (columns, rows)."""
    distinct, position = np.unique(x, return_inverse=True)
    basis, knots = _BASES[spline["kind"]], spline["knots"]
    columns = np.hstack([spline["penalised"].T @ basis(distinct[some], knots).T for some in _batches(distinct)])
    return columns.take(position, axis=1)
