"""The tree of a formula. A node's `text` is its one spelling, which labels and comparisons use."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from selformula.formula.scanner import Span


def quote(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


@dataclass(frozen=True)
class Node:
    span: Span

    @property
    def text(self) -> str:
        return self.span.text

    @property
    def children(self) -> tuple[Node, ...]:
        return ()

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    def names(self) -> list[Name]:
        return [node for node in self.walk() if isinstance(node, Name)]


@dataclass(frozen=True)
class Name(Node):
    name: str

    @property
    def text(self) -> str:
        return quote(self.name)


@dataclass(frozen=True)
class Constant(Node):
    value: float | str | bool


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]
    keywords: dict[str, Node]

    @property
    def text(self) -> str:
        given = [node.text for node in self.arguments] + [f"{k}={v.text}" for k, v in self.keywords.items()]
        return f"{self.function}({', '.join(given)})"

    @property
    def children(self) -> tuple[Node, ...]:
        return (*self.arguments, *self.keywords.values())


@dataclass(frozen=True)
class RandomSmooth(Call):
    """mgcv's s(..., bs="re"). Which random term it is depends on which of its columns are factors."""


@dataclass(frozen=True)
class Chain(Node):
    """Operands joined by operators of one precedence. The first operator is a sign, or empty."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]

    @property
    def text(self) -> str:
        return "".join(operator + operand.text for operator, operand in zip(self.operators, self.operands))

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands


@dataclass(frozen=True)
class Parenthesised(Node):
    inner: Node

    @property
    def text(self) -> str:
        return f"({self.inner.text})"

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class Statement:
    """One part of a model: target[gears] ~ right. For cbind(a, n - a), the gears are a and n-a."""

    target: str
    gears: tuple[str, ...]
    right: Node
    span: Span
    # The link that was written around the target, as in log(SR).
    link: str = ""
    # The arguments of cbind.
    counts: tuple[Node, ...] = ()
