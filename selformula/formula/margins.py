"""The arguments of s(), te() and ti(): a basis for each variable."""

import math
from dataclasses import dataclass

from selformula import limits
from selformula.formula.expressions import check_expression, constant_option
from selformula.formula.regression_splines import listed, number_of
from selformula.formula.tree import Call, Node

_USAGE = {
    "s": 'a smooth has one variable and these options: s(x, k=10, by=f, bs="cr"). For two, write te(x, z).',
    "te": 'te has up to three variables and these options: te(x, z, k=c(5, 5), by=f, bs="cr").',
    "ti": 'ti has up to three variables and these options: ti(x, z, k=c(5, 5), by=f, bs="cr").',
}


@dataclass(frozen=True)
class Margin:
    """One variable of a smooth, with its basis. Only a cyclic one has a period."""

    argument: Node
    size: int
    basis: str
    period: float | None = None


def read_margins(call: Call) -> tuple[Margin, ...]:
    is_tensor, count = call.function != "s", len(call.arguments)
    if not 1 <= count <= (3 if is_tensor else 1) or call.keywords.keys() - {"k", "by", "bs", "period"}:
        raise call.span.error(_USAGE[call.function])
    if len({argument.text for argument in call.arguments}) < count:
        raise call.span.error(f"a variable occurs twice in {call.function}(). Name each once.")
    bases = [
        constant_option(node, "cr", ("cr", "ps", "cc"), 'bs is "cr", "ps" or, for a cycle, "cc".')
        for node in _one_each(call, "bs", count, "variable")
    ]
    periods = iter(_periods(call, bases.count("cc")))
    margins = []
    for argument, basis, node in zip(call.arguments, bases, _one_each(call, "k", count, "variable")):
        check_expression(argument)
        sizes = range(3 if basis == "cr" else 4, limits.BASIS_SIZE + 1)
        rule = f"k is a whole number from {sizes[0]} to the limit of {sizes[-1]}."
        size = int(constant_option(node, 5 if is_tensor else 10, sizes, rule))
        margins.append(Margin(argument, size, basis, next(periods) if basis == "cc" else None))
    if (total := math.prod(margin.size for margin in margins)) > limits.TENSOR_SIZE:
        raise call.span.error(
            f"the variables' k multiply to {total:,}, past the limit of {limits.TENSOR_SIZE}. Give a smaller k."
        )
    return tuple(margins)


def _one_each(call: Call, option: str, count: int, what: str) -> list[Node | None]:
    if option not in call.keywords:
        return [None] * count
    given = listed(call.keywords[option])
    if len(given) not in (1, count):
        raise call.keywords[option].span.error(f"{option} takes one value, or one for each {what}: here {count}.")
    return [*given] * (count // len(given))


def _periods(call: Call, count: int) -> list[float]:
    if not count and "period" in call.keywords:
        raise call.keywords["period"].span.error('only a cyclic smooth has a period. Add bs="cc".')
    periods = []
    for node in _one_each(call, "period", count, "cyclic variable"):
        if node is None:
            # mgcv joins the ends of the data's range, which makes hour 23 the same as hour 0.
            raise call.span.error(
                'a cyclic smooth needs the length of its cycle, as in s(hour, bs="cc", period=24). '
                "For months give 12, and for days of the year 365."
            )
        periods.append(number_of(node))
        if periods[-1] <= 0:
            raise node.span.error("the period is a positive number, such as 24.")
    return periods
