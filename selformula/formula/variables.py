"""One variable of a term as columns, with whatever it learnt from the data frozen."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.errors import DataError, listing, suggestion
from selformula.formula.expressions import (
    FACTOR_FUNCTIONS,
    Rows,
    evaluate,
    finite_numbers,
    polynomial_options,
)
from selformula.formula.margins import Margin
from selformula.formula.regression_splines import SPLINE_FUNCTIONS, freeze_knots, spline_columns, spline_options
from selformula.formula.smooths import line_columns, n_lines
from selformula.formula.splines import freeze_spline, wrapped
from selformula.formula.terms import Smooth
from selformula.formula.tree import Call, Constant, Name, Node
from selformula.tables.labels import find_label, label_of

# By a variable's key: its levels, knots or centring. Plain data, so that it can be saved.
Frozen: TypeAlias = dict[str, dict[str, Any]]


@dataclass
class Columns:
    labels: list[str]
    values: Array  # (columns, rows)


def key_of_variable(node: Node) -> str:
    if not isinstance(node, Smooth):
        return node.text
    margins = (
        f"{own.argument.text}, k={own.size}, bs={own.basis}" + (f", period={own.period}" if own.period else "")
        for own in node.margins
    )
    return f"{node.function}({'; '.join(margins)})"


def state_of(node: Node, rows: Rows, frozen: Frozen) -> dict[str, Any]:
    key = key_of_variable(node)
    if key not in frozen:
        frozen[key] = _freeze(node, rows)
    return frozen[key]


def _freeze(node: Node, rows: Rows) -> dict[str, Any]:
    if isinstance(node, Smooth):
        splines = [_freeze_margin(node, margin, rows) for margin in node.margins]
        state = splines[0] if len(splines) == 1 else {"margins": splines}
        # Fits saved without `holds_by` left out a numeric by's own effect, and must keep their columns.
        return state | {"n_lines": n_lines(node), "holds_by": True}
    if isinstance(node, Call) and node.function in SPLINE_FUNCTIONS:
        options = spline_options(node)
        return freeze_knots(node, _varied(node, options.argument, rows, options.width + 1 - options.intercept))
    if isinstance(node, Call) and node.function == "poly":
        degree, raw = polynomial_options(node)
        x = _varied(node, node.arguments[0], rows, degree + 1)
        return {"degree": degree} if raw else {"degree": degree, **_freeze_polynomial(x, degree)}
    declared = isinstance(node, Call) and node.function in FACTOR_FUNCTIONS
    is_haul = isinstance(node, Name) and node.name in rows.factors
    if not (declared or is_haul or np.asarray(evaluate(node, rows)).dtype.kind in "Ob"):
        return {}
    levels = list(rows.coded(node)[1])
    reference = node.keywords.get("ref") if isinstance(node, Call) else None
    if isinstance(reference, Constant):
        first = find_label(label_of(reference.value), levels)
        if first is None:
            raise reference.span.error(f"there is no such level; {suggestion(label_of(reference.value), levels)}")
        levels.insert(0, levels.pop(first))
    return {"levels": levels}


def _freeze_margin(smooth: Smooth, margin: Margin, rows: Rows) -> dict[str, Any]:
    options = margin.size, margin.basis, margin.period

    def spline() -> dict[str, Any]:
        return freeze_spline(_varied(smooth, margin.argument, rows, 3, margin.period), *options)

    return dict(rows.once(margin.argument, ("spline", *options), spline))


def _varied(term: Node, argument: Node, rows: Rows, needed: int, period: float | None = None) -> Array:
    x = finite_numbers(argument, rows)
    distinct = np.unique(wrapped(x, period) if period else x)
    if np.count_nonzero(np.diff(distinct) > 1e-6 * np.ptp(distinct)) + 1 < needed:
        within = f" within its period of {period:g}" if period else ""
        raise term.span.error(
            f"{term.text} needs at least {needed} distinct values of {argument.text}{within}, and the rows with fish "
            f"have {listing(map(label_of, distinct))}. Use a simpler term, such as a straight line."
        )
    return x


def _freeze_polynomial(x: Array, degree: int) -> dict[str, Array]:
    """The three-term recurrence of polynomials that are orthonormal over x, as in R."""
    centres, norms = np.zeros(degree), np.zeros(degree + 1)
    norms[0] = np.sqrt(len(x))
    before, current = np.zeros(len(x)), np.full(len(x), 1 / norms[0])
    for j in range(degree):
        centres[j] = x @ current**2
        following = (x - centres[j]) * current - norms[j] * before
        norms[j + 1] = np.linalg.norm(following)
        before, current = current, following / norms[j + 1]
    return {"centres": centres, "norms": norms}


def _polynomial(x: Array, state: dict[str, Any]) -> Array:
    if "norms" not in state:
        return x ** np.arange(1, state["degree"] + 1)[:, None]
    norms = state["norms"]
    columns = [np.zeros(len(x)), np.full(len(x), 1 / norms[0])]
    for j, centre in enumerate(state["centres"]):
        columns.append(((x - centre) * columns[-1] - norms[j] * columns[-2]) / norms[j + 1])
    return np.array(columns[2:])


def recode(codes: Array, labels: list[str], levels: list[str], name: str, rows: Rows) -> Array:
    """Codes into `labels` as codes into the frozen `levels`."""
    if labels == levels:
        return codes
    known = {level: i for i, level in enumerate(levels)}
    places = []
    for i, label in enumerate(labels):
        place = known[label] if label in known else find_label(label, levels)
        if place is None:
            raise DataError(
                f"{rows.place(int((codes == i).argmax()))}: {name} is {label!r}, a level that the fit has not "
                f"seen. Its levels are {listing(levels)}."
            )
        places.append(place)
    return np.array(places)[codes]


def width_of(state: dict[str, Any], reduced: bool) -> int:
    if "mixing" in state:
        return state["mixing"].shape[1]
    return len(state["levels"]) - reduced if "levels" in state else state.get("degree", state.get("n_lines", 1))


def columns_of(node: Node, state: dict[str, Any], rows: Rows, reduced: bool) -> Columns:
    """A smooth gives its straight line here; its penalised columns are made apart."""
    if "levels" in state:
        codes = recode(*rows.coded(node), state["levels"], node.text, rows)
        name = f"C({node.arguments[0].text})" if isinstance(node, Call) and node.keywords else node.text
        labels = [f"{name}[{level}]" for level in state["levels"][reduced:]]
        return Columns(labels, (codes == np.arange(reduced, len(state["levels"]))[:, None]).astype(float))
    if isinstance(node, Smooth):
        return Columns(*line_columns(node, state, rows))
    if isinstance(node, Call) and "mixing" in state:
        values = spline_columns(finite_numbers(node.arguments[0], rows), state)
        return Columns([f"{node.text}[{j + 1}]" for j in range(len(values))], values)
    if isinstance(node, Call) and "degree" in state:
        labels = [f"{node.text}[{power + 1}]" for power in range(state["degree"])]
        return Columns(labels, _polynomial(finite_numbers(node.arguments[0], rows), state))
    return Columns([node.text], finite_numbers(node, rows)[None])


def product(factors: list[Columns], n_rows: int) -> Columns:
    """Every product of one column from each, the first varying fastest."""
    if not factors:
        return Columns([""], np.ones((1, n_rows)))
    result = factors[0]
    for factor in factors[1:]:
        labels = [f"{left}:{right}" for right in factor.labels for left in result.labels]
        result = Columns(labels, (factor.values[:, None] * result.values).reshape(len(labels), n_rows))
    return result
