"""Finds what a formula says to no effect, so that no term vanishes unmentioned."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from selformula.formula.expressions import SMOOTH_FUNCTIONS
from selformula.formula.terms import Smooth, Term, Terms, expand, key_of
from selformula.formula.tree import Call, Chain, Constant, Node, Parenthesised
from selformula.formula.variables import Frozen, key_of_variable


def _name(term: Term) -> str:
    return ":".join(node.text for node in term)


def _outside_calls(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Chain | Parenthesised):
        for child in node.children:
            yield from _outside_calls(child)


def idle_in_text(right: Node) -> Iterator[str]:
    nodes = list(_outside_calls(right))
    for chain in (node for node in nodes if isinstance(node, Chain)):
        for i, (operator, operand) in enumerate(zip(chain.operators, chain.operands)):
            if operator == "-" and not isinstance(operand, Constant):
                before = replace(chain, operators=chain.operators[:i], operands=chain.operands[:i])
                present = set(map(key_of, _terms_of(before)))
                for term in (term for term in expand(operand).fixed if key_of(term) not in present):
                    yield f"'- {_name(term)}' removes nothing, as no such term comes before it."
    offsets = Counter(node.text for node in nodes if isinstance(node, Call) and node.function == "offset")
    yield from (f"{text} is repeated, and counts once." for text, count in offsets.items() if count > 1)
    if sum(isinstance(node, Call) and node.function in SMOOTH_FUNCTIONS for node in nodes) > 1:
        yield from _repeated_smooths(right)


def _terms_of(chain: Chain) -> list[Term]:
    operands = chain.operands
    return expand(operands[0] if chain.operators == ("",) else chain).fixed if operands else []


def _repeated_smooths(right: Node) -> Iterator[str]:
    """Smooths that differ only in their options are one term, and the first stands."""
    if not (isinstance(right, Chain) and set(right.operators) <= {"", "+", "-"}):
        return
    seen: dict[frozenset[str], Term] = {}
    for operator, operand in zip(right.operators, right.operands):
        for term in expand(operand).fixed:
            if operator == "-":
                seen.pop(key_of(term), None)
            elif set(map(key_of_variable, seen.setdefault(key_of(term), term))) != set(map(key_of_variable, term)):
                yield f"{operand.text} repeats {_name(term)} with other options. The first is used."


def idle_in_data(terms: Terms, frozen: Frozen) -> Iterator[str]:
    def levels(node: Node) -> list[str]:
        return frozen.get(key_of_variable(node), {}).get("levels", [])

    for own in (terms, *(random.terms for random in terms.random)):
        for term in own.fixed:
            for node in (node for node in term if len(levels(node)) == 1):
                yield f"{node.text} is {levels(node)[0]!r} in every row with fish, so it has no effect to estimate."
            smooths = [node for node in term if isinstance(node, Smooth)]
            for wider in (wider for wider in own.fixed if key_of(term) < key_of(wider)):
                extra = [node for node in wider if node.text not in key_of(term)]
                if any(a is b for a in smooths for b in wider) and all(map(levels, extra)):
                    yield f"{_name(term)} is fitted for each level of {_name(tuple(extra))}, with no common smooth."
                    break
