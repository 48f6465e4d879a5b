"""From a tree to terms: R's algebra of +, -, *, :, / and ^, with smooths, offsets and random effects."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

from selformula import limits
from selformula.formula.expressions import SMOOTH_FUNCTIONS, check_expression
from selformula.formula.margins import Margin, read_margins
from selformula.formula.spellings import without_factor
from selformula.formula.tree import Call, Chain, Constant, Name, Node, Parenthesised

Term: TypeAlias = tuple[Node, ...]


@dataclass(frozen=True)
class Smooth(Node):
    """s(x), te(x, z) or ti(x, z), without its `by`, which is an interaction."""

    function: str
    margins: tuple[Margin, ...]

    @property
    def text(self) -> str:
        return f"{self.function}({', '.join(node.text for node in self.children)})"

    @property
    def children(self) -> tuple[Node, ...]:
        return tuple(margin.argument for margin in self.margins)


@dataclass(frozen=True)
class RandomTerm:
    terms: Terms
    group: tuple[Name, ...]
    correlated: bool
    # Terms with one tag, as in (1|a|haul), have one covariance matrix.
    tag: str | None = None

    @property
    def group_name(self) -> str:
        return ":".join(name.text for name in self.group)


@dataclass
class Terms:
    intercept: bool = True
    fixed: list[Term] = field(default_factory=list)
    offsets: list[Node] = field(default_factory=list)
    random: list[RandomTerm] = field(default_factory=list)

    def names(self, offsets: bool = True, random: bool = True) -> list[Name]:
        nodes = [node for term in self.fixed for node in term] + (self.offsets if offsets else [])
        names = [name for node in nodes for name in node.names()]
        for term in self.random if random else ():
            names += [*term.terms.names(), *term.group]
        return names


def key_of(term: Term) -> frozenset[str]:
    return frozenset(node.text for node in term)


def expand(right: Node) -> Terms:
    terms = Terms()
    _add(terms, right, "+")
    terms.fixed.sort(key=len)
    _check_tensors(terms.fixed)
    return terms


def _check_tensors(terms: list[Term]) -> None:
    holders: dict[tuple[frozenset[str], str], Smooth] = {}
    for term in terms:
        for tensor in (node for node in term if isinstance(node, Smooth) and node.function == "te"):
            for variable in tensor.children:
                first = holders.setdefault((key_of(term) - {tensor.text}, variable.text), tensor)
                if first is not tensor:
                    raise tensor.span.error(
                        f"{first.text} already holds the curve of {variable.text}. Give each variable its own s(), "
                        "and write the interactions with ti() in place of te()."
                    )


def _is_chain(node: Node, *operators: str) -> bool:
    return isinstance(node, Chain) and node.operators[-1] in operators


def _add(terms: Terms, node: Node, sign: str) -> None:
    if isinstance(node, Parenthesised) and sign == "+":
        # A minus removes only what stands within its own parentheses.
        earlier, terms.fixed = ([], terms.fixed) if node.span.old_meanings else (terms.fixed, [])
        _add(terms, node.inner, sign)
        terms.fixed = _union(node, earlier, terms.fixed)
    elif isinstance(node, Chain) and _is_chain(node, "+", "-") and sign == "+":
        for operator, operand in zip(node.operators, node.operands):
            _add(terms, operand, operator or "+")
    elif isinstance(node, Constant) and node.text in ("0", "1"):
        terms.intercept = (node.text == "1") == (sign == "+")
    elif sign == "-":
        removed = {key_of(term) for term in _products(node)}
        terms.fixed = [term for term in terms.fixed if key_of(term) not in removed]
    elif isinstance(node, Chain) and _is_chain(node, "|", "||"):
        terms.random += _random_terms(node)
    elif isinstance(node, Call) and node.function == "offset":
        if len(node.arguments) != 1 or node.keywords:
            raise node.span.error("offset takes one argument, as in offset(log(q)).")
        check_expression(node.arguments[0])
        if node.span.old_meanings or node.arguments[0].text not in (offset.text for offset in terms.offsets):
            terms.offsets.append(node.arguments[0])
    else:
        terms.fixed = _union(node, terms.fixed, _products(node))
    _check_count(node, len(terms.fixed) + len(terms.random))


def _random_terms(node: Chain) -> list[RandomTerm]:
    left, right, tag = node.operands[0], node.operands[-1], _tag(node)
    inner = expand(left)
    if inner.random or inner.offsets or not (inner.intercept or inner.fixed):
        raise left.span.error("the left of a bar holds the effects that vary by group, such as 1 or length.")
    if _is_chain(right, "+", "-"):
        raise right.span.error("the right of a bar names one grouping. Write several as (1|a) + (1|b).")
    random = []
    for group in _products(right):
        names = tuple(name for name in map(without_factor, group) if isinstance(name, Name))
        if len(names) != len(group):
            raise right.span.error("the right of a bar names columns, as in 1|haul or 1|trip/haul.")
        random.append(RandomTerm(inner, names, node.operators[1] == "|", tag))
    return random


def _tag(node: Chain) -> str | None:
    if len(node.operands) == 2:
        return None
    tag = node.operands[1]
    if len(node.operands) > 3 or not isinstance(tag, Constant) or not set(node.operators[1:]) <= {"|", "||"}:
        raise node.span.error(
            "a random term has one bar, or a tag between two, as in (1|a|haul). Write several as (1|trip) + (1|haul)."
        )
    if "||" in node.operators:
        raise node.span.error("a tag correlates effects, and || keeps them apart. Write (1|a|haul), or drop the tag.")
    return tag.value if isinstance(tag.value, str) else tag.text


def _check_count(node: Node, count: int) -> None:
    if count > limits.FORMULA_TERMS:
        raise node.span.error(
            f"this expands to more than the limit of {limits.FORMULA_TERMS} terms. "
            "Each * doubles them; write out the interactions that you need with :."
        )


def _union(node: Node, *lists: list[Term]) -> list[Term]:
    unique: dict[frozenset[str], Term] = {}
    for term in (term for terms in lists for term in terms):
        unique.setdefault(key_of(term), term)
    _check_count(node, len(unique))
    return list(unique.values())


def _interact(node: Node, left: list[Term], right: list[Term]) -> list[Term]:
    _check_count(node, len(left) * len(right))
    products = [tuple({factor.text: factor for factor in (*a, *b)}.values()) for a in left for b in right]
    for term in products:
        if len(term) > limits.INTERACTION_ORDER:
            raise node.span.error(
                f"an interaction is past the limit of {limits.INTERACTION_ORDER} variables. Leave some out."
            )
        if sum(isinstance(factor, Smooth) for factor in term) > 1:
            raise node.span.error("two smooths cannot interact. Add them, or write one of both: te(x, z).")
    return _union(node, products)


def _products(node: Node) -> list[Term]:
    """The terms of an expression that holds no intercept, offset or random effect."""
    if isinstance(node, Parenthesised):
        return _products(node.inner)
    if isinstance(node, Constant):
        raise node.span.error(f"{node.text} is no term here. For arithmetic, use I(...).")
    if isinstance(node, Call) and node.function in SMOOTH_FUNCTIONS:
        return [_smooth(node)]
    if not isinstance(node, Chain):
        check_expression(node, as_term=True)
        return [(node,)]
    if not node.operators[-1] or not set(node.operators) <= {"", "+", "-", "*", "/", ":", "^"}:
        raise node.span.error("a random term or a comparison cannot stand here. Add it as a term of its own.")
    terms = [] if node.operators[0] == "-" else _products(node.operands[0])
    for operator, operand in zip(node.operators[1:], node.operands[1:]):
        terms = _power(node, terms, operand) if operator == "^" else _apply(node, operator, terms, operand)
    return terms


def _apply(node: Node, operator: str, left: list[Term], operand: Node) -> list[Term]:
    right = _products(operand)
    if operator == "-":
        removed = set(map(key_of, right))
        return [term for term in left if key_of(term) not in removed]
    if operator == "+":
        return _union(node, left, right)
    if operator == "/":
        return _union(node, left, _interact(node, [sum(left, ())], right))
    product = _interact(node, left, right)
    return product if operator == ":" else _union(node, left, right, product)


def _power(node: Node, base: list[Term], exponent: Node) -> list[Term]:
    if len(base) == 1:
        raise node.span.error(f"in a formula ^ crosses terms. For a power, write I({node.text}) or use poly().")
    if not isinstance(exponent, Constant) or exponent.value not in range(1, limits.INTERACTION_ORDER + 1):
        raise exponent.span.error(f"terms are crossed to a whole power from 1 to {limits.INTERACTION_ORDER}.")
    terms = base
    for _ in range(int(exponent.value) - 1):
        terms = _union(node, terms, _interact(node, terms, base))
    return terms


def _smooth(call: Call) -> Term:
    smooth = Smooth(call.span, call.function, read_margins(call))
    if "by" not in call.keywords:
        return (smooth,)
    check_expression(call.keywords["by"], as_term=True)
    return call.keywords["by"], smooth
