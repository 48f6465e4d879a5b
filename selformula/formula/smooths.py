"""A smooth's columns: products of each variable's constant, straight line and penalised curve.

The products of lines alone are fixed. Every other product is a block with a variance of its own. With one variable
that is a line and a curve; with more it is the tensor product of mgcv's t2(full=TRUE).
"""

import itertools
import math
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.formula.expressions import Rows, finite_numbers
from selformula.formula.splines import penalised_columns
from selformula.formula.terms import Smooth

# What each variable gives to one product.
Piece: TypeAlias = tuple[Literal["constant", "line", "curve"], ...]


def splines_of(state: dict[str, Any]) -> list[dict[str, Any]]:
    """Each variable's frozen basis."""
    return state.get("margins", [state])


def _pieces(smooth: Smooth, penalised: bool) -> list[Piece]:
    choices: list[Piece] = []
    for margin in smooth.margins:
        own: Piece = ("curve",) if margin.period else ("line", "curve")
        choices.append(own if smooth.function == "ti" else ("constant", *own))
    pieces = [piece[::-1] for piece in itertools.product(*choices[::-1]) if set(piece) != {"constant"}]
    pieces.sort(key=lambda piece: -piece.count("constant"))
    return [piece for piece in pieces if ("curve" in piece) == penalised]


def n_lines(smooth: Smooth) -> int:
    return len(_pieces(smooth, False))


def n_penalised(smooth: Smooth, state: dict[str, Any]) -> int:
    widths = [spline["penalised"].shape[1] for spline in splines_of(state)]
    return sum(math.prod(n for n, role in zip(widths, piece) if role == "curve") for piece in _pieces(smooth, True))


def _name(smooth: Smooth, piece: Piece) -> str:
    if len(piece) == 1:
        return smooth.text if piece == ("curve",) else f"slope({smooth.margins[0].argument.text})"
    texts = [(margin.argument.text, role) for margin, role in zip(smooth.margins, piece) if role != "constant"]
    return f"{smooth.text}[{':'.join(f's({text})' if role == 'curve' else text for text, role in texts)}]"


def smooth_columns(smooth: Smooth, state: dict[str, Any], rows: Rows, penalised: bool) -> dict[str, Array]:
    """The fixed or the penalised products by name, each of shape (columns, rows)."""
    factors = []
    for margin, spline in zip(smooth.margins, splines_of(state)):
        x = finite_numbers(margin.argument, rows)
        factors.append({"line": x[None] - spline["mean"]})
        if penalised:
            basis = spline["kind"], *(np.asarray(spline[key]).tobytes() for key in ("knots", "penalised"))
            factors[-1]["curve"] = rows.once(margin.argument, basis, partial(penalised_columns, x, spline))
    found = {}
    for piece in _pieces(smooth, penalised):
        values, *others = (own[role] for own, role in zip(factors, piece) if role != "constant")
        for other in others:
            values = (other[:, None] * values).reshape(len(other) * len(values), rows.size)
        found[_name(smooth, piece)] = values
    return found


def line_columns(smooth: Smooth, state: dict[str, Any], rows: Rows) -> tuple[list[str], Array]:
    lines = smooth_columns(smooth, state, rows, penalised=False)
    return list(lines), np.concatenate([np.empty((0, rows.size)), *lines.values()])
