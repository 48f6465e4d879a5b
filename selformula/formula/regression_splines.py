"""R's unpenalised splines, bs() and ns(): their arguments, knots and columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from selformula import limits
from selformula.arrays import Array
from selformula.formula.tree import Call, Chain, Constant, Node

# Each function's arguments, in R's order.
SPLINE_FUNCTIONS = {
    "bs": ("x", "df", "knots", "degree", "intercept", "Boundary.knots"),
    "ns": ("x", "df", "knots", "intercept", "Boundary.knots"),
}


@dataclass(frozen=True)
class SplineOptions:
    argument: Node
    degree: int
    intercept: bool
    width: int
    n_knots: int
    knots: list[float] | None
    boundary: list[float] | None


def listed(node: Node) -> tuple[Node, ...]:
    """The items of c(a, b), or a single one."""
    is_list = isinstance(node, Call) and node.function == "c" and node.arguments and not node.keywords
    return node.children if is_list else (node,)


def number_of(node: Node) -> float:
    if isinstance(node, Chain) and node.operators == ("-",):
        return -number_of(node.operands[0])
    if not (isinstance(node, Constant) and isinstance(node.value, float) and node.value < 1e100):
        raise node.span.error("a plain number is needed here. Write several as c(20, 30).")
    return node.value


def _whole(node: Node, name: str, least: int, most: int) -> int:
    if (value := number_of(node)) not in range(least, most + 1):
        raise node.span.error(f"{name} is here a whole number from {least} to the limit of {most}.")
    return int(value)


def spline_options(call: Call) -> SplineOptions:
    names = SPLINE_FUNCTIONS[call.function]
    unnamed = [name for name in names if name not in call.keywords]
    given = dict(zip(unnamed, call.arguments)) | call.keywords
    if not call.arguments or len(call.arguments) > len(unnamed) or call.keywords.keys() - set(names[1:]):
        raise call.span.error(
            f"{call.function} takes a variable and {', '.join(names[1:])}, as in {call.function}(length, df=4)."
        )
    degree = _whole(given["degree"], "degree", 1, limits.POLYNOMIAL_DEGREE) if "degree" in given else 3
    flag = given.get("intercept")
    if flag is not None and not (isinstance(flag, Constant) and flag.value in (True, False)):
        raise flag.span.error("intercept is TRUE or FALSE.")
    intercept = isinstance(flag, Constant) and bool(flag.value)
    knots, boundary = (
        sorted(map(number_of, listed(given[name]))) if name in given else None for name in ("knots", "Boundary.knots")
    )
    if boundary is not None and not (len(boundary) == 2 and boundary[0] < boundary[1]):
        raise given["Boundary.knots"].span.error("Boundary.knots are two different numbers, as in c(10, 60).")
    least = (degree if call.function == "bs" else 1) + intercept
    width = least + len(knots or ())
    if "df" in given:
        df = _whole(given["df"], "df", least, limits.BASIS_SIZE)
        if knots is not None and df != width:
            raise given["df"].span.error(f"these knots give df={width}. Give df or knots, and not both.")
        width = df
    if width > limits.BASIS_SIZE:
        raise call.span.error(f"this has {width} columns, past the limit of {limits.BASIS_SIZE}. Give fewer knots.")
    return SplineOptions(given["x"], degree, intercept, width, width - least, knots, boundary)


def freeze_knots(call: Call, x: Array) -> dict[str, Any]:
    """As in R, the inner knots are quantiles over the rows, and not over the distinct values."""
    options = spline_options(call)
    low, high = options.boundary or (x.min(), x.max())
    inside = x[(x >= low) & (x <= high)]
    if not len(inside):
        raise call.span.error(
            f"no row with fish lies between the Boundary.knots; they span {x.min():g} to {x.max():g}."
        )
    inner = np.array(options.knots or np.quantile(inside, np.linspace(0, 1, options.n_knots + 2)[1:-1]))
    if (astray := inner[(inner <= low) | (inner >= high)]).size:
        remedy = "Move it" if options.knots else "Many rows share that value: give a smaller df, or your own knots="
        raise call.span.error(f"the knot at {astray[0]:g} is not between the ends, {low:g} and {high:g}. {remedy}.")
    order = options.degree + 1
    knots = np.concatenate([np.full(order, low), inner, np.full(order, high)])
    mixing = np.eye(len(knots) - order)[:, 1 - options.intercept :]
    if call.function == "ns":
        curvature = _spline(knots, mixing)([low, high], 2)
        mixing = mixing @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return {"kind": call.function, "knots": knots, "mixing": mixing}


def _spline(knots: Array, mixing: Array) -> Any:
    from scipy.interpolate import BSpline

    return BSpline(knots, mixing, len(knots) - len(mixing) - 1)


def spline_columns(x: Array, state: dict[str, Any]) -> Array:
    """Of shape (columns, rows). Beyond the ends, bs continues its last polynomial and ns is straight."""
    spline = _spline(state["knots"], state["mixing"])
    if state["kind"] == "bs":
        return spline(x).T
    inside = np.clip(x, state["knots"][0], state["knots"][-1])
    return spline(inside).T + spline(inside, 1).T * (x - inside)
