"""Arithmetic on columns, with functions from a fixed list."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.errors import DataError, suggestion
from selformula.formula.regression_splines import SPLINE_FUNCTIONS, spline_options
from selformula.formula.spellings import FACTOR_FUNCTIONS, equivalent_of
from selformula.formula.tree import Call, Chain, Constant, Name, Node, Parenthesised, RandomSmooth
from selformula.tables.labels import encode, label_of

_Derived = TypeVar("_Derived")

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "I": lambda x: x,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
}
_TRUTHS = {"true": 1.0, "false": 0.0}
SMOOTH_FUNCTIONS = ("s", "te", "ti")
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


@dataclass
class Rows:
    """The values of a formula's names on some rows of data."""

    size: int
    values: Mapping[str, Array]
    # Names that are factors though they hold numbers: the haul's.
    factors: Collection[str] = ()
    place: Callable[[int], str] = lambda row: f"row {row} of the new data"
    # In a resample, the draw that each row comes from.
    draw: Array | None = None
    # Where scale() keeps its centre and scale: the frozen state of the part that is being built.
    frozen: dict[str, dict[str, Any]] | None = None
    # What `once` has worked out. The parts of a model share it, and so may models of the same rows.
    derived: dict[Hashable, Any] = field(default_factory=dict)

    def get(self, name: Name) -> Array:
        if name.name not in self.values:
            raise name.span.error(f"no column {name.name!r}; {suggestion(name.name, self.values)}")
        return self.values[name.name]

    def once(self, node: Node, what: Hashable, derive: Callable[[], _Derived]) -> _Derived:
        """Something that follows from an expression's values alone. It must not be changed in place."""
        key = node.text, what
        # Each part must freeze a scale() for itself.
        if "scale(" in key[0]:
            return derive()
        if key not in self.derived:
            self.derived[key] = derive()
        return self.derived[key]

    def coded(self, node: Node) -> tuple[Array, list[str]]:
        return self.once(node, "codes", lambda: encode(np.broadcast_to(evaluate(node, self), self.size)))


def constant_option(node: Node | None, default: Any, allowed: Collection[Any], rule: str) -> Any:
    if node is None:
        return default
    if not isinstance(node, Constant) or node.value not in allowed:
        raise node.span.error(rule)
    return node.value


def polynomial_options(call: Call) -> tuple[int, bool]:
    """The degree, and whether the powers are raw."""
    given = [*call.arguments[1:], *(v for k, v in call.keywords.items() if k == "degree")]
    if not call.arguments or len(given) != 1 or call.keywords.keys() - {"degree", "raw"}:
        raise call.span.error("poly takes a variable and a degree, as in poly(length, 3).")
    rule = f"the degree is a whole number from 1 to the limit of {limits.POLYNOMIAL_DEGREE}."
    degree = constant_option(given[0], 1, range(1, limits.POLYNOMIAL_DEGREE + 1), rule)
    return int(degree), bool(constant_option(call.keywords.get("raw"), False, (True, False), "raw is TRUE or FALSE."))


def _scale_options(call: Call) -> list[bool | float]:
    """`center` and `scale`, each a number or whether to take it from the data."""
    names = ["center", "scale"]
    given = dict(zip(names, call.arguments[1:])) | call.keywords
    if not call.arguments or given.keys() - set(names) or len(given) != len(call.children) - 1:
        raise call.span.error("scale takes a variable and two options: scale(x, center=TRUE, scale=TRUE).")
    options: list[bool | float] = []
    for name in names:
        node = given.get(name)
        if node is None or (isinstance(node, Constant) and isinstance(node.value, bool)):
            options.append(node is None or bool(node.value))
        elif node.names():
            raise node.span.error(f"{name}= is TRUE, FALSE or a number.")
        else:
            check_expression(node)
            options.append(float(_numbers(node, Rows(1, {}))))
    return options


def _scaled(call: Call, rows: Rows) -> Array:
    if rows.frozen is None:
        raise call.span.error("scale() belongs in a term, and cannot stand here. Write the numbers: (x - 30) / 5.")
    x, key = finite_numbers(call.arguments[0], rows), f"|{call.text}|"
    if key not in rows.frozen:
        centre, scale = _scale_options(call)
        centre = float(x.mean()) if centre is True else float(centre)
        least = 1e-12 * np.abs(x).max() if scale is True else 0.0
        if isinstance(scale, bool):
            scale = float(np.sqrt(((x - centre) ** 2).sum() / max(len(x) - 1, 1))) if scale else 1.0
        if not abs(scale) > least:
            raise call.span.error(
                f"{call.text} would divide by zero: its scale is 0, or the variable is the same in every row with "
                "fish. Leave the term out."
            )
        rows.frozen[key] = {"centre": centre, "scale": scale}
    return (x - rows.frozen[key]["centre"]) / rows.frozen[key]["scale"]


def check_expression(node: Node, as_term: bool = False) -> None:
    """Refuse what is not arithmetic. `as_term` admits the calls that only make sense as a whole term."""
    inner = node.children
    if isinstance(node, Call) and as_term and node.function == "poly":
        polynomial_options(node)
        inner = node.arguments[:1]
    elif isinstance(node, Call) and as_term and node.function in SPLINE_FUNCTIONS:
        inner = (spline_options(node).argument,)
    elif isinstance(node, Call) and as_term and node.function in FACTOR_FUNCTIONS:
        if len(node.arguments) != 1 or any(k != "ref" or not isinstance(v, Constant) for k, v in node.keywords.items()):
            raise node.span.error(
                f'{node.function} takes a column and, if you like, its first level: {node.function}(dn, ref="night").'
            )
    elif isinstance(node, Call) and node.function == "scale":
        _scale_options(node)
        inner = node.arguments[:1]
    elif isinstance(node, RandomSmooth):
        raise node.span.error("a random term cannot stand here. Add it as a term of its own.")
    elif isinstance(node, Call):
        if advice := equivalent_of(node.function):
            raise node.span.error(advice)
        if node.function in (*SMOOTH_FUNCTIONS, *SPLINE_FUNCTIONS, "poly", "offset", *FACTOR_FUNCTIONS):
            raise node.span.error(f"{node.function}() cannot stand here. Add it as a term of its own.")
        if node.function not in FUNCTIONS:
            known = [*FUNCTIONS, "scale", *SMOOTH_FUNCTIONS, *SPLINE_FUNCTIONS, "poly", "offset", "C"]
            raise node.span.error(f"unknown function {node.function!r}; {suggestion(node.function, known)}")
        if len(node.arguments) != 1 or node.keywords:
            raise node.span.error(f"{node.function} takes one argument.")
    elif isinstance(node, Chain) and not set(node.operators) <= {"", *_OPERATORS}:
        raise node.span.error("inside a call, operators are arithmetic, and : and | have no meaning.")
    for child in inner:
        check_expression(child)


def evaluate(node: Node, rows: Rows) -> Any:
    if isinstance(node, Name):
        return rows.get(node)
    if isinstance(node, Constant):
        return np.array(node.value, dtype=object if isinstance(node.value, str) else None)
    if isinstance(node, Parenthesised):
        return evaluate(node.inner, rows)
    if isinstance(node, Call):
        if node.function in ("I", *FACTOR_FUNCTIONS):
            return evaluate(node.arguments[0], rows)
        if node.function == "scale":
            return _scaled(node, rows)
        with np.errstate(all="ignore"):
            return FUNCTIONS[node.function](_numbers(node.arguments[0], rows))
    assert isinstance(node, Chain)
    if node.operators in (("", "=="), ("", "!=")):
        sides = [np.asarray(evaluate(operand, rows)) for operand in node.operands]
        numbers = [_truths_as_numbers(side) for side in sides]
        if not node.span.old_meanings and all(side.dtype != object for side in numbers):
            sides = numbers
        elif any(side.dtype == object for side in sides):
            sides = [np.frompyfunc(label_of, 1, 1)(side) for side in sides]
        return np.asarray(sides[0] == sides[1]) == (node.operators[1] == "==")
    result = _numbers(node.operands[0], rows) * (-1 if node.operators[0] == "-" else 1)
    with np.errstate(all="ignore"):
        for operator, operand in zip(node.operators[1:], node.operands[1:]):
            result = _OPERATORS[operator](result * 1.0, _numbers(operand, rows))
    return result


def _truths_as_numbers(values: Array) -> Array:
    """A boolean column arrives as labels, and in arithmetic it is 0 and 1. Any other is left as it is."""
    if values.dtype != object or (values.size and label_of(values.flat[0]).lower() not in _TRUTHS):
        return values
    codes, labels = encode(values.ravel())
    if (codes < 0).any() or not all(label.lower() in _TRUTHS for label in labels):
        return values
    return np.array([_TRUTHS[label.lower()] for label in labels])[codes].reshape(values.shape)


def _numbers(node: Node, rows: Rows) -> Array:
    values = _truths_as_numbers(np.asarray(evaluate(node, rows)))
    if values.dtype == object:
        raise node.span.error(
            f"{node.text} holds text such as {values.ravel()[0]!r}, and numbers are needed here. "
            "Use it as a factor, or correct the column."
        )
    return values.astype(float, copy=False)


def finite_numbers(node: Node, rows: Rows) -> Array:
    values = np.broadcast_to(_numbers(node, rows), rows.size)
    usable = np.abs(values) < 1e100
    if not usable.all():
        row = int(usable.argmin())
        given = ", ".join(f"{name.name} = {label_of(rows.get(name)[row])}" for name in node.names())
        raise DataError(
            f"{rows.place(row)}: {node.text} is {values[row]:g}{f', from {given}' if given else ''}. "
            "Correct the value, or use a term that is finite there."
        )
    return values
