"""From terms and rows to design matrices, in blocks that are fixed, penalised or random by group."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.errors import DataError, FormulaError
from selformula.formula.coding import code_terms
from selformula.formula.expressions import Rows, finite_numbers
from selformula.formula.smooths import n_lines, n_penalised, smooth_columns
from selformula.formula.terms import RandomTerm, Smooth, Term, Terms, key_of
from selformula.formula.tree import Node
from selformula.formula.variables import (
    Columns,
    Frozen,
    columns_of,
    key_of_variable,
    product,
    recode,
    state_of,
    width_of,
)
from selformula.sparse_columns import SparseColumns, crossed, is_worth_sparse, stacked, stored_cells
from selformula.tables.copies import mark_copies
from selformula.tables.labels import combine, first_of_each

_Item = TypeVar("_Item")

# In a part's frozen state, the smooths of the combinations of levels that do not occur.
EMPTY_SMOOTHS = "|empty smooths|"


@dataclass
class Grouping:
    name: str
    levels: list[str]
    codes: Array


@dataclass
class Block:
    """Columns whose coefficients are fixed, or random with one covariance structure.

    Penalised columns share one variance, independent ones have one each, and correlated ones a full matrix.
    """

    name: str
    kind: Literal["fixed", "penalised", "independent", "correlated"]
    labels: list[str]
    # Of shape (columns, rows). A large fixed block with a factor of many levels holds `SparseColumns`.
    values: Array
    grouping: Grouping | None = None
    # In a fixed or penalised block, the term that each column comes from.
    terms: list[Term] = field(default_factory=list)
    # In a penalised block, the name of the whole smooth, which for a tensor has several blocks,
    # and the number of fixed columns that go with that smooth.
    smooth: str = ""
    n_unpenalised: int = 0
    # Correlated blocks with one tag, in whatever part, have one covariance matrix.
    tag: str | None = None


def drawn_together(items: Iterable[_Item], block_of: Callable[[_Item], Block]) -> list[list[_Item]]:
    """Those whose blocks share a tag are one list, and each other is a list of its own. The order is kept."""
    joined: dict[str | int, list[_Item]] = {}
    for i, item in enumerate(items):
        tag = block_of(item).tag
        joined.setdefault(i if tag is None else tag, []).append(item)
    return list(joined.values())


@dataclass
class ModelSpec:
    """The terms of one part. The first rows that it sees fix its levels, knots and centring for good."""

    terms: Terms
    frozen: Frozen = field(default_factory=dict)

    def offset(self, rows: Rows) -> Array:
        rows = replace(rows, frozen=self.frozen)
        return sum((finite_numbers(node, rows) for node in self.terms.offsets), np.zeros(rows.size))

    def blocks(self, rows: Rows, with_groups: bool = True, room: int | None = None) -> list[Block]:
        """The fixed block first, then the population's smooths, then the random terms.

        `room` is the number of cells that they may hold.
        """
        rows = replace(rows, frozen=self.frozen)
        room = limits.DESIGN_CELLS if room is None else room
        fixed, smooths = self._columns(self.terms, rows, room)
        smooths = [own for own in smooths if own.name not in self.frozen.get(EMPTY_SMOOTHS, {}).get("names", ())]
        blocks = [fixed, *smooths]
        for term in self.terms.random if with_groups else ():
            blocks += self._random_blocks(term, rows, room - cells_of(blocks))
        return blocks

    def needs_empty_smooth(self, rows: Rows) -> Array:
        """For each row, whether it lies in a combination of levels whose smooth was left out."""
        needs = np.zeros(rows.size, dtype=bool)
        if empty := self.frozen.get(EMPTY_SMOOTHS):
            for block in self._columns(self.terms, replace(rows, frozen=self.frozen), limits.DESIGN_CELLS)[1]:
                needs |= block.values.any(axis=0) & (block.name in empty["names"])
        return needs

    def _random_blocks(self, term: RandomTerm, rows: Rows, room: int) -> list[Block]:
        grouping = self.grouping(term, rows)
        plain, smooths = self._columns(term.terms, rows, room)
        labels = ["1" if label == "Intercept" else label for label in plain.labels]
        kind: Literal["correlated", "independent"] = "correlated" if term.correlated else "independent"
        blocks = [Block(f"{'+'.join(labels)}|{grouping.name}", kind, labels, plain.values, grouping, tag=term.tag)]
        bar = f"|{grouping.name}"
        curves = [
            replace(s, name=s.name + bar, smooth=s.smooth + bar, grouping=grouping, n_unpenalised=0) for s in smooths
        ]
        # A cyclic smooth has no line, so without an intercept it has only its curve.
        return (blocks if labels else []) + curves

    def grouping(self, term: RandomTerm, rows: Rows) -> Grouping:
        coded = [rows.coded(name) for name in term.group]
        state = self.frozen.setdefault(f"|{term.group_name}", {})
        codes, labels = coded[0]
        if len(coded) > 1:
            codes = combine(*(codes for codes, _ in coded))
            labels = [":".join(names[own[row]] for own, names in coded) for row in first_of_each(codes)]
        if state.get("by_draw") and rows.draw is not None:
            # A group that is drawn twice is two groups. The first rows that are seen name them for all others.
            own, codes = codes, combine(codes, rows.draw)
            drawn = [f"{rows.draw[row]} {labels[own[row]]}" for row in first_of_each(codes)]
            marked = mark_copies([labels[own[row]] for row in first_of_each(codes)])
            names = state.setdefault("copies", dict(zip(drawn, marked)))
            labels = [names[key] for key in drawn]
        levels = state.setdefault("levels", labels)
        if len(levels) < 2:
            raise DataError(
                f"the random effect of {term.group_name!r} needs at least two groups with fish, and the data has "
                f"a single one, {levels[0]!r}. Leave out the random term, or add more hauls."
            )
        return Grouping(term.group_name, levels, recode(codes, labels, levels, term.group_name, rows))

    def _is_factor(self, node: Node, rows: Rows) -> bool:
        return "levels" in state_of(node, rows, self.frozen)

    def _without_covered_smooths(self, terms: list[Term], rows: Rows) -> list[Term]:
        """f * s(x) is f + s(x, by=f): a smooth gives way to the same smooth split by more factors."""

        def covers(wider: Term, term: Term) -> bool:
            extra = [node for node in wider if node.text not in key_of(term)]
            same = any(isinstance(a, Smooth) and any(a is b for b in wider) for a in term)
            return same and key_of(term) < key_of(wider) and all(self._is_factor(n, rows) for n in extra)

        return [term for term in terms if not any(covers(wider, term) for wider in terms)]

    def _with_own_effects(self, terms: list[Term], rows: Rows) -> list[tuple[Term, Term]]:
        """Each product of variables, and the term that it is part of. s(x, by=z) holds a number z itself."""
        seen, products = set(map(key_of, terms)), []
        for term in terms:
            by = tuple(node for node in term if not isinstance(node, Smooth))
            holds_by = any(isinstance(n, Smooth) and state_of(n, rows, self.frozen).get("holds_by") for n in term)
            if holds_by and key_of(by) not in seen and not all(self._is_factor(node, rows) for node in by):
                seen.add(key_of(by))
                products.append((by, term))
            products.append((term, term))
        return products

    def _columns(self, terms: Terms, rows: Rows, room: int) -> tuple[Block, list[Block]]:
        products = self._with_own_effects(self._without_covered_smooths(terms.fixed, rows), rows)
        kept, owners = [own for own, _ in products], [owner for _, owner in products]
        nodes = list({key_of_variable(node): node for term in kept for node in term}.values())
        number = {key_of_variable(node): i for i, node in enumerate(nodes)}
        states = [state_of(node, rows, self.frozen) for node in nodes]
        numbered = tuple(tuple(number[key_of_variable(node)] for node in term) for term in kept)
        factors = frozenset(i for i, state in enumerate(states) if "levels" in state)
        coding = code_terms(terms.intercept, numbered, factors)

        widths = [
            sum(math.prod(width_of(states[v], reduced) for v, reduced in coded) for coded in sets) for sets in coding
        ]
        # A row has one level of each factor, so it uses only as many columns as the other variables give.
        slots = [
            sum(math.prod(width_of(states[v], False) for v, _ in coded if v not in factors) for coded in sets)
            for sets in coding
        ]
        is_sparse = terms is self.terms and is_worth_sparse(sum(widths), sum(slots), rows.size)
        _check_size(kept, widths, slots if is_sparse else widths, numbered, states, rows.size, room)
        pieces: list[tuple[Term, Columns]] = [((), product([], rows.size))] if terms.intercept else []
        for term, sets in zip(owners, coding):
            for coded in sets:
                if is_sparse and coded:
                    columns = _sparse_product([_sparse(nodes[v], states[v], rows, reduced) for v, reduced in coded])
                else:
                    columns = product([columns_of(nodes[v], states[v], rows, own) for v, own in coded], rows.size)
                pieces.append((term, columns))
        fixed = Block(
            "",
            "fixed",
            [label or "Intercept" for _, columns in pieces for label in columns.labels],
            stacked([np.empty((0, rows.size)), *(columns.values for _, columns in pieces)]),
            terms=[term for term, columns in pieces for _ in columns.labels],
        )
        return fixed, [block for term in kept for block in self._smooths(term, rows, owners.count(term) > 1)]

    def _smooths(self, term: Term, rows: Rows, holds_by: bool) -> list[Block]:
        smooth = next((node for node in term if isinstance(node, Smooth)), None)
        if smooth is None:
            return []
        bases = smooth_columns(smooth, state_of(smooth, rows, self.frozen), rows, penalised=True)
        by = [columns_of(n, state_of(n, rows, self.frozen), rows, False) for n in term if n is not smooth]
        levels = product(by, rows.size)
        blocks = []
        for level, weight in zip(levels.labels, levels.values):
            prefix = f"{level}:" if level else ""
            for name, basis in bases.items():
                labels = [f"{prefix}{name}[{j + 1}]" for j in range(len(basis))]
                block = Block(prefix + name, "penalised", labels, basis * weight if by else basis)
                block.terms, block.smooth = [term] * len(labels), prefix + smooth.text
                block.n_unpenalised = n_lines(smooth) + holds_by
                blocks.append(block)
        return blocks


def cells_of(blocks: Iterable[Block]) -> int:
    return sum(stored_cells(block.values) for block in blocks)


def _sparse(node: Node, state: dict, rows: Rows, reduced: bool) -> Columns:
    """As `columns_of`, but a factor takes one slot. Its reference level has a zero there."""
    if "levels" not in state:
        return columns_of(node, state, rows, reduced)
    codes, n_levels = recode(*rows.coded(node), state["levels"], node.text, rows), len(state["levels"])
    indicators = SparseColumns.by_level(np.ones((1, rows.size)), codes, n_levels)
    no_rows = Rows(0, {name: values[:0] for name, values in rows.values.items()}, rows.factors, frozen=rows.frozen)
    return Columns(columns_of(node, state, no_rows, reduced).labels, indicators[int(reduced) :])


def _sparse_product(factors: list[Columns]) -> Columns:
    labels = product([Columns(own.labels, np.empty((len(own.labels), 0))) for own in factors], 0).labels
    return Columns(labels, crossed([SparseColumns.of(own.values) for own in factors]).as_array())


def _check_size(
    terms: list[Term],
    widths: list[int],
    stored: list[int],
    numbered: tuple[tuple[int, ...], ...],
    states: list[dict],
    n_rows: int,
    room: int,
) -> None:
    totals = list(widths)
    for i, variables in enumerate(numbered):
        own = [(node, states[v]) for node, v in zip(terms[i], variables)]
        penalised = sum(n_penalised(node, state) for node, state in own if isinstance(node, Smooth))
        totals[i] += penalised * math.prod(
            width_of(state, False) for node, state in own if not isinstance(node, Smooth)
        )
    if terms:
        widest = ":".join(node.text for node in terms[int(np.argmax([min(t, 10**9) for t in totals]))])
        check_design_size(sum(totals), n_rows, widest)
        if (sum(totals) - sum(widths) + sum(stored)) * n_rows > room:
            raise FormulaError(
                f"{sum(totals):,} columns on {n_rows:,} rows would take the design past the limit of "
                f"{limits.design_bytes() / 1e9:.3g} GB of memory; most come from {widest}. Use wider classes of length "
                "or fewer hauls, lower k, or look for a continuous column that became a factor."
            )


def check_design_size(n_columns: int, n_rows: int, widest: str) -> None:
    if n_columns > limits.DESIGN_COLUMNS:
        raise FormulaError(
            f"the design would have {n_columns:,} columns on {n_rows:,} rows, past the limit of "
            f"{limits.DESIGN_COLUMNS:,} columns; most come from {widest}. "
            "The usual cause is a continuous column that became a factor by accident: look for C(), or for "
            "text among its numbers."
        )
