"""What users know from mgcv, lme4 and glmmTMB: read as our own terms, or answered with their equivalent."""

from collections.abc import Callable
from dataclasses import replace

from selformula.formula.scanner import Span
from selformula.formula.tree import Call, Chain, Constant, Name, Node, Parenthesised, RandomSmooth

FACTOR_FUNCTIONS = ("C", "factor", "as.factor")

_EQUIVALENTS = {
    name: advice
    for names, advice in {
        "t2": "Write te(x, y), or ti(x, y) for the interaction alone.",
        "relevel reorder fct_relevel": 'To choose the first level, write C(f, ref="night").',
        "ordered as.ordered as.character droplevels": "Write C(f), which compares each level with the first.",
        "interaction paste paste0": "Write a:b.",
        "as.numeric as.integer as.double as.logical": "Numbers are read as numbers. For 0 and 1, write I(1 * (x > 0)).",
        "c": 'For a set of levels, write I((f == "a") + (f == "b")).',
        "ifelse": "Multiply by the condition, as in I((depth > 50) * length).",
        "cut": "Write I(depth > 50), or make a column of classes.",
        "pmin pmax": "For a broken stick, write I((length > 30) * (length - 30)).",
        "center centre standardize standardise mean sd": "Write scale(x), or scale(x, scale=FALSE) to centre only.",
        "lo loess pspline pb gp": "Write s(x).",
        "rcs nsk cr": "Write ns(x, df=3), or s(x) for a penalised spline.",
        "polym": "Write poly(x, 2) * poly(y, 2).",
        "us": "Write (x|group), whose covariance is unstructured.",
        "diag": "Write (x||group).",
        "ar1 ou cs homcs toep mat gau rr": "Effects are unstructured, (x|group), or independent, (x||group). "
        "For effects that change smoothly, write s(x)|group.",
        "Error random re": "Write (1|group).",
    }.items()
    for name in names.split()
}


def equivalent_of(function: str) -> str | None:
    """The message for a function of R that we do not offer."""
    return f"{function}() is not offered. {_EQUIVALENTS[function]}" if function in _EQUIVALENTS else None


def read_smooth(call: Call) -> Call:
    """A call of s() as it is, or as a random term. mgcv's other bases are refused."""
    given = call.keywords.get("bs")
    basis = given.value if isinstance(given, Constant) else None
    names = [node.text for node in call.arguments]
    if not names or any(isinstance(node, Constant) for node in call.arguments):
        return call
    if basis == "re":
        if call.keywords.keys() - {"bs", "by"}:
            raise call.span.error('with bs="re", the only other option is by=. Leave out the rest.')
        return RandomSmooth(call.span, "random effect", call.arguments, call.keywords)
    x, group = names[0], names[-1] if names[1:] else "group"
    if basis == "fs":
        advice = f"For a random smooth in each group, write s({x})|{group}."
    elif basis == "sz":
        advice = f"For a smooth in each level, write {group} * s({x})."
    elif names[1:]:
        raise call.span.error(f"s() smooths one variable. For a surface, write te({', '.join(names)}).")
    elif basis == "cp":
        advice = f'For a cyclic smooth, write s({x}, bs="cc", period=24), with the period of {x}.'
    elif basis in ("tp", "ts", "cs", "ds", "bs", "gp", "ad"):
        advice = f'Write s({x}), a cubic regression spline, or s({x}, bs="ps"), a P-spline.'
    elif "fx" in call.keywords:
        raise call.span.error(f"fx= is not offered. For a spline without a penalty, write ns({x}, df=4).")
    else:
        return call
    raise call.span.error(f'bs="{basis}" is not offered. {advice}')


def without_factor(node: Node) -> Node:
    """factor(g) as g, for a place where only a factor can stand."""
    is_wrapped = isinstance(node, Call) and node.function in FACTOR_FUNCTIONS and len(node.children) == 1
    return node.children[0] if is_wrapped else node


def with_bars(node: Node, is_factor: Callable[[str], bool]) -> Node:
    """The terms, with each s(..., bs="re") written as lme4 would."""
    if isinstance(node, RandomSmooth):
        return _as_bar(node, is_factor)
    if isinstance(node, Parenthesised):
        return replace(node, inner=with_bars(node.inner, is_factor))
    if isinstance(node, Chain):
        return replace(node, operands=tuple(with_bars(operand, is_factor) for operand in node.operands))
    return node


def _as_bar(call: Call, is_factor: Callable[[str], bool]) -> Node:
    """Its factors make the groups and its numbers the slope. Among numbers alone, the last is the group's label."""

    def joined(operator: str, nodes: list[Node]) -> Node:
        return Chain(call.span, ("", *[operator] * len(nodes[1:])), tuple(nodes)) if nodes[1:] else nodes[0]

    def constant(value: int) -> Node:
        return Constant(Span(str(value), 0, 1), float(value))

    groups = [
        node
        for node in call.arguments
        if without_factor(node) is not node or (isinstance(node, Name) and is_factor(node.name))
    ] or [call.arguments[-1]]
    slopes = [node for node in call.arguments if node not in groups]
    by = [call.keywords["by"]] if "by" in call.keywords else []
    left = joined("+", [constant(0), joined(":", slopes + by)]) if slopes + by else constant(1)
    # Each level of a `by` has a variance of its own, and no correlation.
    return Parenthesised(call.span, joined("||" if by else "|", [left, joined(":", groups)]))
