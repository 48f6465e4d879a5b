"""Many integrals of exp(f) at once, on panels that are split until each is smooth enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from selformula.arrays import Array

NODES = 13
# Lobatto's rule has nodes on a panel's ends, so a step in the integrand cannot hide beside one.
_POINTS = np.concatenate([[-1], legendre.Legendre.basis(NODES - 1).deriv().roots().real, [1]])
_WEIGHTS = 1 / (NODES * (NODES - 1) * legendre.Legendre.basis(NODES - 1)(_POINTS) ** 2)
_HIGHEST_COEFFICIENTS = np.linalg.inv(legendre.legvander(_POINTS, NODES - 1))[-2:]
_SUMS = np.vstack([_WEIGHTS, _HIGHEST_COEFFICIENTS])
_FRACTIONS = (_POINTS + 1) / 2
# The rule is exact to twice the degree of those coefficients, so its error is far below this.
_TOLERANCE = 1e-6
_NEGLIGIBLE = 1e-12
# Where a rough panel is cut. For a few panels a round costs more than its nodes, so two rounds' cuts are made at once.
_CUTS, _FINE_CUTS, _FEW = np.linspace(0, 1, 4), np.linspace(0, 1, 10), 20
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

    def cut(self, fractions: Array) -> "Panels":
        edges, n = self.low[:, None] + (self.high - self.low)[:, None] * fractions, len(fractions) - 1
        return Panels(self.owner.repeat(n), edges[:, :-1].ravel(), edges[:, 1:].ravel(), self.tag.repeat(n))

    @property
    def nodes(self) -> Array:
        """Of shape (nodes, panels): NumPy is fastest with the long axis last."""
        return self.low + (self.high - self.low) * _FRACTIONS[:, None]

    @property
    def weights(self) -> Array:
        return (self.high - self.low) * _WEIGHTS[:, None]


def between(edges: Array, owner: Array, tag: Array) -> Panels:
    """The panels between the edges of each row, in whatever order those come."""
    edges = np.sort(edges, axis=1)
    row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return Panels(owner[row], edges[row, column], edges[row, column + 1], tag[row])


def refine(panels: Panels, n_integrals: int, log_integrand: Callable[[Panels], Array]) -> tuple[Panels, Array]:
    """The panels that matter, fine enough, and the log of each integral."""
    rounds = []
    peak, done = np.full(n_integrals, -1e300), np.zeros(n_integrals)
    for rounds_left in reversed(range(_ROUNDS)):
        logged, owner = log_integrand(panels), panels.owner
        earlier = peak.copy()
        np.fmax.at(peak, owner, logged.max(axis=0))
        own_peak = peak[owner]
        mass, *highest = (_SUMS @ _exp_of_falls(logged - own_peak)) * (panels.high - panels.low)
        done *= np.exp(earlier - peak)
        total = done + np.bincount(owner, mass, n_integrals)
        rough = np.flatnonzero(np.abs(highest[0]) + np.abs(highest[1]) > _TOLERANCE * total[owner])
        is_last = not rounds_left or not 0 < len(rough) <= 100 * n_integrals
        if not is_last:
            mass[rough] = 0.0
        done += np.bincount(owner, mass, n_integrals)
        rounds.append((owner, panels.low, panels.high, panels.tag, mass, own_peak))
        if is_last:
            break
        panels = panels.take(rough).cut(_FINE_CUTS if len(rough) <= _FEW else _CUTS)
    owner, low, high, tag, mass, own_peak = map(np.concatenate, zip(*rounds))
    kept = np.flatnonzero(mass * np.exp(own_peak - peak[owner]) > _NEGLIGIBLE * done[owner])
    kept = kept[np.argsort(owner[kept], kind="stable")]
    return Panels(owner, low, high, tag).take(kept), np.log(np.where(done > 0, done, np.nan)) + peak


def _exp_of_falls(falls: Array) -> Array:
    """exp is many times slower where it underflows, and so far below a peak nothing counts."""
    return np.exp(np.maximum(falls, -300.0, out=falls), out=falls)
