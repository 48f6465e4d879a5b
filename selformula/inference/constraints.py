"""Reads linear constraints on the parameters, in the forms that statsmodels takes. No text is evaluated."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from selformula.arguments import is_whole
from selformula.arrays import Array
from selformula.errors import FormulaError, listing, suggestion

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SIGNS = "+-*/()=,"
_DEEPEST = 50


def place_of(name: Any, labels: list[str]) -> int:
    """Where a parameter is, from its label or its position."""
    if is_whole(name):
        if not -len(labels) <= int(name) < len(labels):
            raise FormulaError(f"there is no parameter {name}: the fit has {len(labels)}, counted from 0.")
        return int(name) % len(labels)
    if not isinstance(name, str) or name not in labels:
        raise FormulaError(f"the fit has no parameter {str(name)[:100]!r}; {suggestion(str(name), labels)}")
    return labels.index(name)


def places_of(names: Any, labels: list[str]) -> list[int]:
    """From one label or position, several, or a mask."""
    given = np.ravel(np.asarray(names, dtype=object)).tolist()
    if len(given) == len(labels) and all(isinstance(own, bool | np.bool_) for own in given):
        return np.flatnonzero(given).tolist()
    return [place_of(name, labels) for name in given]


def order_of(names: Any, labels: list[str]) -> Array:
    """What puts the values of all the parameters, under these labels, into the fit's order."""
    places = places_of(names, labels)
    if lacking := [label for place, label in enumerate(labels) if place not in places]:
        raise FormulaError(f"there is no value for {listing(lacking)}. Give one for every parameter.")
    return np.argsort(places)


def numbers_of(given: Any, argument: str) -> Array:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise FormulaError(f"{argument} must be numbers, in rows of one length, and is {str(given)[:60]!r}.") from None


def weights_of(given: Any, labels: list[str], argument: str = "r_matrix") -> Array:
    """Rows of weights. A Series or DataFrame with labels is matched by them, and what it leaves out is 0."""
    table = given.to_frame().T if isinstance(given, pd.Series) else given
    weights = np.atleast_2d(numbers_of(table, argument))
    if isinstance(table, pd.DataFrame) and any(isinstance(name, str) for name in table.columns):
        weights = weights @ np.eye(len(labels))[places_of(table.columns, labels)]
    if weights.ndim != 2 or weights.shape[1] != len(labels) or not weights.size or not np.isfinite(weights).all():
        raise FormulaError(
            f"{argument} needs rows of {len(labels)} finite numbers, one for each of {listing(labels)}, "
            f"and has the shape {weights.shape}."
        )
    return weights


def is_text(given: Any) -> bool:
    many = isinstance(given, list | tuple | pd.Index | np.ndarray) and getattr(given, "ndim", 1) == 1 and len(given)
    return isinstance(given, str) or bool(many and all(isinstance(own, str) for own in given))


def read_constraints(given: Any, labels: list[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R params = q."""
    if is_text(given):
        texts = [given] if isinstance(given, str) else given
        rows = np.array([row for text in texts for row in _Parser(text, labels).constraints()])
        given = rows[:, :-1], -rows[:, -1]
    elif isinstance(given, Mapping):
        given = np.eye(len(labels))[places_of(list(given), labels)], list(given.values())
    elif hasattr(given, "coefs") and hasattr(given, "constants"):
        given = given.coefs, given.constants
    elif not (isinstance(given, tuple) and len(given) == 2 and np.iterable(given[0])):
        given = given, 0.0
    weights, values = weights_of(given[0], labels), np.ravel(numbers_of(given[1], "the constraints' values"))
    if len(values) not in (1, len(weights)) or not np.isfinite(values).all():
        raise FormulaError(f"the constraints need one finite value, or one for each of their {len(weights)} rows.")
    if not weights.any(axis=1).all():
        raise FormulaError(f"constraint {np.argmin(weights.any(axis=1)) + 1} holds no parameter. Leave it out.")
    return weights, np.broadcast_to(values, len(weights))


class _Parser:
    """A value is a row of weights for the parameters, with a constant at its end."""

    def __init__(self, text: str, labels: list[str]) -> None:
        self.text, self.labels, self.at = text, labels, 0
        self.longest_first = sorted(labels, key=len, reverse=True)
        self.units = np.eye(len(labels) + 1)

    def constraints(self) -> list[Array]:
        with np.errstate(all="ignore"):
            rows = self._list(0)
        if self._next():
            raise self._error("one of + - * / = or a comma is expected")
        return [row for own in rows for row in (own if own.ndim == 2 else [own])]

    def _error(self, problem: str) -> FormulaError:
        return FormulaError(
            f"in the constraint {self.text[:200]!r}, {problem} at character {self.at + 1}. "
            "Write sums of labels and numbers, as in 'a - 2 * b = 1, c = 0'."
        )

    def _next(self) -> str:
        while self.text[self.at : self.at + 1].isspace():
            self.at += 1
        return self.text[self.at : self.at + 1]

    def _take(self, signs: str) -> str:
        sign = self._next()
        if not sign or sign not in signs:
            return ""
        self.at += 1
        return sign

    def _list(self, depth: int) -> list[Array]:
        """A sum stays a row, and an equation becomes a table of rows, which takes no more arithmetic."""
        items = []
        while True:
            sides = [self._sum(depth)]
            while self._take("="):
                sides.append(self._sum(depth))
            items.append(
                np.array([self._plain(a) - self._plain(b) for a, b in pairwise(sides)]) if sides[1:] else sides[0]
            )
            if not self._take(","):
                return items

    def _plain(self, value: Array) -> Array:
        if value.ndim > 1:
            raise self._error("an equation is used as a number")
        return value

    def _sum(self, depth: int) -> Array:
        total = self._product(depth)
        while sign := self._take("+-"):
            total = self._plain(total) + self._plain(self._product(depth)) * (1 if sign == "+" else -1)
        return total

    def _product(self, depth: int) -> Array:
        left = self._operand(depth)
        while sign := self._take("*/"):
            left, right = self._plain(left), self._plain(self._operand(depth))
            if sign == "*" and right[:-1].any():
                left, right = right, left
            if right[:-1].any():
                raise self._error("a product or ratio of parameters, which is not linear, ends")
            if sign == "/" and not right[-1]:
                raise self._error("a division by zero ends")
            left = left * right[-1] if sign == "*" else left / right[-1]
        return left

    def _operand(self, depth: int) -> Array:
        if depth > _DEEPEST:
            raise self._error("brackets or signs are nested too deeply")
        self._next()
        for label in self.longest_first:
            if self.text.startswith(label, self.at) and self._ends_at(self.at + len(label)):
                self.at += len(label)
                return self.units[self.labels.index(label)]
        if (number := _NUMBER.match(self.text, self.at)) and self._ends_at(number.end()):
            self.at = number.end()
            return self.units[-1] * float(number[0])
        if sign := self._take("+-"):
            return self._plain(self._operand(depth + 1)) * (1 if sign == "+" else -1)
        if self._take("("):
            items = self._list(depth + 1)
            if not self._take(")"):
                raise self._error("a closing bracket is expected")
            return np.vstack(items) if items[1:] else items[0]
        if not (word := self._word()):
            raise self._error("a label or a number is expected")
        raise FormulaError(f"the fit has no parameter {word[:100]!r}; {suggestion(word, self.labels)}")

    def _ends_at(self, end: int) -> bool:
        return end == len(self.text) or self.text[end].isspace() or (self.text[end] in _SIGNS and self.text[end] != "(")

    def _word(self) -> str:
        """What was meant as a label, with all that its brackets hold."""
        end, depth = self.at, 0
        while end < len(self.text) and (depth > 0 or not self._ends_at(end)):
            depth += (self.text[end] in "([") - (self.text[end] in ")]")
            end += 1
        return self.text[self.at : end]
