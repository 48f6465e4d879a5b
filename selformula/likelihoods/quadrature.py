"""Many integrals of exp(f) at once, on panels that are split until each is smooth enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from selformula.arrays import Array

_NODES = 13
# Lobatto's rule has nodes on a panel's ends, so a step in the integrand cannot hide beside one.
_POINTS = np.concatenate([[-1], legendre.Legendre.basis(_NODES - 1).deriv().roots().real, [1]])
_WEIGHTS = 1 / (_NODES * (_NODES - 1) * legendre.Legendre.basis(_NODES - 1)(_POINTS) ** 2)
_HIGHEST_COEFFICIENTS = np.linalg.inv(legendre.legvander(_POINTS, _NODES - 1))[-2:].T
_FRACTIONS = (_POINTS + 1) / 2
# The rule is exact to twice the degree of those coefficients, so its error is far below this.
_TOLERANCE = 1e-6
_NEGLIGIBLE = 1e-12
_PIECES = np.linspace(0, 1, 4)
_ROUNDS = 20


@dataclass
class Panels:
    """Intervals, each a part of the integral `owner`, and sorted by it."""

    owner: Array
    low: Array
    high: Array
    # Carried along for the integrand's use.
    tag: Array

    def take(self, index: Array) -> "Panels":
        return Panels(self.owner[index], self.low[index], self.high[index], self.tag[index])

    @property
    def nodes(self) -> Array:
        return self.low[:, None] + (self.high - self.low)[:, None] * _FRACTIONS

    @property
    def weights(self) -> Array:
        return (self.high - self.low)[:, None] * _WEIGHTS


def between(edges: Array, owner: Array, tag: Array) -> Panels:
    """The panels between the edges of each row, in whatever order those come."""
    edges = np.sort(edges, axis=1)
    row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return Panels(owner[row], edges[row, column], edges[row, column + 1], tag[row])


def refine(panels: Panels, n_integrals: int, log_integrand: Callable[[Panels], Array]) -> tuple[Panels, Array]:
    """The panels that matter, fine enough, and the log of each integrand's largest value."""
    finished: list[Panels] = []
    masses: list[Array] = []
    peak, done = np.full(n_integrals, -1e300), np.zeros(n_integrals)
    for rounds_left in reversed(range(_ROUNDS)):
        logged = log_integrand(panels)
        earlier = peak.copy()
        np.fmax.at(peak, panels.owner, logged.max(axis=1))
        heights = np.exp(logged - peak[panels.owner, None]) * (panels.high - panels.low)[:, None]
        mass = heights @ _WEIGHTS
        done *= np.exp(earlier - peak)
        total = done + np.bincount(panels.owner, mass, n_integrals)
        rough = np.abs(heights @ _HIGHEST_COEFFICIENTS).sum(axis=1) > _TOLERANCE * total[panels.owner]
        if not rounds_left or rough.sum() > 100 * n_integrals:
            rough[:] = False
        done += np.bincount(panels.owner[~rough], mass[~rough], n_integrals)
        finished.append(panels.take(~rough))
        masses.append(np.log(mass[~rough]) + peak[panels.owner[~rough]])
        if not rough.any():
            break
        coarse = panels.take(rough)
        panels = between(coarse.low[:, None] + (coarse.high - coarse.low)[:, None] * _PIECES, coarse.owner, coarse.tag)
    joined = Panels(*(np.concatenate([getattr(p, name) for p in finished]) for name in ("owner", "low", "high", "tag")))
    kept = np.flatnonzero(~(np.concatenate(masses) < (np.log(_NEGLIGIBLE * done) + peak)[joined.owner]))
    return joined.take(kept[np.argsort(joined.owner[kept], kind="stable")]), peak
