"""The one chain of conversions that leads from each of a survey's gears to the gear that it is brought to."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from selformula.arrays import Array
from selformula.errors import FormulaError, listing, suggestion
from selformula.tables.labels import find_label, label_of


class Step(NamedTuple):
    """The gears are spelt as the conversion spells them."""

    conversion: int
    start: Hashable
    end: Hashable


class Chains:
    """A graph that joins each conversion to its gears, so that a fit of several gears is one step between any two."""

    def __init__(self, fished: Sequence[str], links: Sequence[Sequence[Hashable]], to: Hashable) -> None:
        self.fished, self.links, self.gears = fished, links, list(fished)
        # For each conversion, its own spelling of the gear at each of its nodes.
        self.spelling = [{self._node(gear): gear for gear in own} for own in links]
        for own, gears in zip(self.spelling, links):
            if len(own) < len(gears):
                raise FormulaError(f"two of a conversion's gears, {listing(gears)}, read as one label. Rename one.")
        target = find_label(label_of(to), self.gears)
        if target is None:
            raise FormulaError(
                f"to={to!r} is no gear of the survey or of a conversion; {suggestion(label_of(to), self.gears)}"
            )
        self.target, self.to = target, self.gears[target]
        self.graph = np.zeros((len(self.gears) + len(links),) * 2, dtype=bool)
        for node, own in enumerate(self.spelling, len(self.gears)):
            self.graph[node, list(own)] = self.graph[list(own), node] = True
        if lost := [label for gear, label in enumerate(fished) if not self._path(self.graph, gear)]:
            linked = "; ".join(listing(map(label_of, own)) for own in links)
            raise FormulaError(
                f"no chain of conversions leads from {listing(lost)} to {self.to!r}"
                + (f" (they link {linked})" if links else "")
                + ". Add a fit or an sf.Factor to efficiency=, or leave those tows out."
            )
        self.paths = [self._only_path(gear) for gear in range(len(fished))]

    def steps(self, gear: int) -> list[Step]:
        path, first = self.paths[gear], len(self.gears)
        return [
            Step(node - first, self.spelling[node - first][start], self.spelling[node - first][end])
            for start, node, end in zip(path[::2], path[1::2], path[2::2])
        ]

    def describe(self, gear: int) -> str:
        return self._describe(self.paths[gear])

    def _node(self, gear: Hashable) -> int:
        if (found := find_label(label_of(gear), self.gears)) is not None:
            return found
        self.gears.append(label_of(gear))
        return len(self.gears) - 1

    def _path(self, graph: Array, gear: int) -> list[int]:
        """The nodes of a shortest one to the target, gears and conversions in turn. Empty if there is none."""
        towards, path = breadth_first_order(graph, self.target)[1], [gear]
        while path[-1] >= 0 and path[-1] != self.target:
            path.append(int(towards[path[-1]]))
        return path if path[-1] == self.target else []

    def _only_path(self, gear: int) -> list[int]:
        path = self._path(self.graph, gear)
        # Any other path lacks one of this one's edges.
        for first, second in pairwise(path):
            graph = self.graph.copy()
            graph[first, second] = graph[second, first] = False
            if other := self._path(graph, gear):
                ways = [f"{self._describe(own)}, by {self._conversions(own)}" for own in (path, other)]
                raise FormulaError(
                    f"two chains lead from {self.gears[gear]!r} to {self.to!r}, and they need not agree: {ways[0]}; "
                    f"and {ways[1]}. Leave one conversion out, or fit the gears' experiments together."
                )
        return path

    def _describe(self, path: Sequence[int]) -> str:
        return " to ".join(repr(self.gears[gear]) for gear in path[::2])

    def _conversions(self, path: Sequence[int]) -> str:
        return " and ".join(f"efficiency[{node - len(self.gears)}]" for node in path[1::2])
