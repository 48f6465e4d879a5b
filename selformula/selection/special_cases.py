"""Writes one model's curve in the parameters of another's, where it is a special case of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.curves import domes, ogives
from selformula.curves.catalogue import BUILT_IN
from selformula.curves.equation import Equation, UserEquation
from selformula.curves.links import LINKS
from selformula.curves.parameters import Location, Proportion, link_of
from selformula.selection.predictors import NotNested, Predictor, Undecided, centred_within, is_rounding

# Past this value of its link a proportion is 0 or 1, and φ is infinite.
EDGE = 9.0


@dataclass(frozen=True)
class Limit:
    """A parameter at an end of its range: its link is +∞ or −∞. With a sign of 0 it has no effect at all."""

    sign: int


Parameters: TypeAlias = dict[str, Predictor | Limit]

# The simpler curve, the fuller one, and the further parameters there: each a limit, or a value of its link.
_SPECIAL_CASES: dict[tuple[type, type], dict[str, Limit | float]] = {
    (ogives.Logistic, ogives.Richards): {"delta": 0.0},
    (ogives.Gompertz, ogives.Richards): {"delta": Limit(-1)},
    (ogives.Logistic, ogives.CLogistic): {"contact": Limit(1)},
    (ogives.Logistic, ogives.MixLogistic): {"weight": Limit(1), "L50_2": Limit(0), "SR_2": Limit(0)},
    (ogives.Logistic, domes.ExpLogistic): {"dome": Limit(-1)},
    (ogives.Logistic, domes.DoubleLogistic): dict.fromkeys(("D50", "DR"), Limit(0)),
    (domes.Normal, domes.BiNormal): dict.fromkeys(("mode2", "spread2", "height"), Limit(0)),
    (domes.LogNormal, domes.BiLogNormal): dict.fromkeys(("mode2", "spread2", "height"), Limit(0)),
}
# The power of the argument's unit in each positive parameter. The spread of a curve in log length has none.
_UNITS = {"SR": 1, "SR_2": 1, "DR": 1, "spread": 1, "spread2": 1, "slope": -1}


@dataclass
class CurveModel:
    """A gear's curve on the rows where it fished. Rows with one code in `samples` differ only in the length."""

    curve: Equation
    argument: Array
    parameters: dict[str, Predictor]
    samples: Array


def at_limit(predictor: Predictor) -> Predictor | Limit:
    """For a proportion or φ: the limit that it is held at, if it is."""
    signs = [sign for sign in (-1, 1) if predictor.is_held and (sign * predictor.value > EDGE).all()]
    return Limit(signs[0]) if signs else predictor


def rewritten(small: CurveModel, large: CurveModel) -> Parameters:
    """The values of the larger curve's parameters that give the smaller. It may raise NotNested or Undecided."""
    if type(small.curve.definition) is not type(large.curve.definition):
        small = _simplest(small)
    if isinstance(large.curve, ogives.LinearPredictor):
        return {"r": _as_linear_predictor(small, large.curve)}
    if isinstance(small.curve, UserEquation) or isinstance(large.curve, UserEquation):
        first, second = small.curve.definition, large.curve.definition
        same = type(first) is type(second) and repr(vars(first)) == repr(vars(second))
        if not (same and np.allclose(small.argument, large.argument, 1e-9, 0)):
            raise Undecided("a curve of your own differs from the other model's, or takes another argument")
        return dict(small.parameters)
    if isinstance(small.curve, ogives.LinearPredictor):
        small = _as_line(small, large.argument)
    kinds = type(small.curve), type(large.curve)
    if kinds[0] is not kinds[1] and kinds not in _SPECIAL_CASES:
        if kinds == (ogives.CLogistic, ogives.MixLogistic):
            raise Undecided("a clogistic is a mixlogistic only in the limit, with one L50 far below the lengths")
        # normal(log(length)) is a lognormal.
        bells = all(issubclass(kind, domes.Bell | domes.TwoBells) for kind in kinds)
        if bells and not _is_line(small.argument, large.argument, small.samples):
            raise Undecided("their curves differ, and so do the curves' arguments")
        raise NotNested(f"the {small.curve.name} curve is no special case of the {large.curve.name}")
    own = _in_argument(small, large.argument)
    if kinds == (ogives.Logistic, domes.ExpLogistic):
        own = {"location": own["L50"], "slope": own["SR"].affine(-1, np.log(2 * ogives.LN3))}
    like = next(iter(own.values()))
    return own | {
        name: value if isinstance(value, Limit) else Predictor(value + 0 * like.value, 0 * like.slopes)
        for name, value in _SPECIAL_CASES.get(kinds, {}).items()
    }


def _simplest(model: CurveModel) -> CurveModel:
    """A curve that is held at one of its special cases, as that case."""

    def holds(own: Predictor, value: Limit | float) -> bool:
        if isinstance(value, Limit):
            return isinstance(found := at_limit(own), Limit) and found == value
        return own.is_held and np.allclose(own.value, value, 0, 1e-9)

    own = model.parameters
    for (simple, full), further in _SPECIAL_CASES.items():
        if type(model.curve) is full and all(holds(own[name], value) for name, value in further.items()):
            if full is domes.ExpLogistic:
                own = {"L50": own["location"], "SR": own["slope"].affine(-1, np.log(2 * ogives.LN3))}
            return replace(model, curve=simple(), parameters={n: own[n] for n in own if n not in further})
    return model


def _in_argument(model: CurveModel, argument: Array) -> dict[str, Predictor]:
    """The same curve as one of another argument: normal(l/m; mode, spread) is normal(l; m·mode, m·spread)."""
    old, samples, on_logs = model.argument, model.samples, model.curve.needs_positive_length
    if np.allclose(old, argument, 1e-9, 0):
        return dict(model.parameters)
    times = np.bincount(samples, old * argument)[samples] / np.maximum(np.bincount(samples, old**2)[samples], 1e-300)
    plus = np.zeros(len(old))
    if not (is_rounding(argument - times * old, argument) and (times > 0).all()):
        times = np.full(len(old), _common_slopes(old, argument, samples))
        plus = argument - times * old
        if on_logs or times[0] <= 0 or not is_rounding(centred_within(plus, samples), argument):
            scale = np.log if on_logs else np.asarray
            if _is_line(scale(old), scale(argument), samples):
                raise Undecided("their curves take different arguments")
            raise NotNested("their curves take different arguments, and neither is a multiple of the other")
    moved = {}
    for kind in model.curve.parameters:
        own, power = model.parameters[kind.name], 0 if on_logs else _UNITS.get(kind.name, 0)
        moved[kind.name] = (
            own.affine(times, plus) if isinstance(kind, Location) else own.affine(plus=power * np.log(times))
        )
    return moved


def _common_slopes(x: Array, values: Array, samples: Array) -> Array:
    """The slope on x that all samples share, for each row of values."""
    x = centred_within(x, samples)
    return np.asarray(values @ x / max(x @ x, 1e-300))


def _is_line(x: Array, y: Array, samples: Array) -> bool:
    """Whether y is a straight line in x within each sample."""
    dx, dy = centred_within(x, samples), centred_within(y, samples)
    slopes = np.bincount(samples, dx * dy) / np.maximum(np.bincount(samples, dx**2), 1e-300)
    return is_rounding(dy - slopes[samples] * dx, y)


def _as_line(model: CurveModel, x: Array) -> CurveModel:
    """A linear predictor a + b·x as the named ogive of its link, with b the same in all samples."""
    assert isinstance(model.curve, ogives.LinearPredictor)
    link, own, samples = model.curve.link, model.parameters["r"], model.samples
    rows = np.vstack([own.value, own.slopes])
    b = _common_slopes(x, rows, samples)[:, None]
    a = rows - b * x
    flat = np.vstack([a, *(effects.values for effects in own.effects)])
    if not is_rounding(centred_within(flat, samples), flat) or b[0, 0] <= 1e-9 / max(np.ptp(x), 1e-300):
        raise Undecided("a linear predictor that is not one rising line in length is set against a named curve")
    L50 = (link.quantile(0.5) - a[0]) / b[0]
    SR = (link.quantile(0.75) - link.quantile(0.25)) / b[0]
    parameters = {
        "L50": Predictor(L50, -(a[1:] + L50 * b[1:]) / b[0], own.affine(-1 / b[0]).effects),
        "SR": Predictor(np.log(SR) + 0 * x, -b[1:] / b[0] + 0 * x),
    }
    line = next(curve for curve in BUILT_IN if isinstance(curve, ogives.Line) and curve.link == link)
    return CurveModel(line, x, parameters, samples)


def _as_linear_predictor(model: CurveModel, linear: ogives.LinearPredictor) -> Predictor:
    curve, own = model.curve, [model.parameters[kind.name] for kind in model.curve.parameters]
    link = curve.link if isinstance(curve, ogives.InverseLink) else None if curve.dome else LINKS["logit"]
    if link == linear.link and isinstance(curve, ogives.LinearPredictor):
        return own[0]

    def predictor(values: list[Array]) -> Array:
        found = curve.linear(model.argument, [link_of(kind).to_natural(v) for kind, v in zip(curve.parameters, values)])
        # Only a predictor with a coefficient for each length holds a curve of another link, and it holds any function
        # of that curve. This one stays finite in the tails, where the link itself does not.
        return np.asarray(found if link == linear.link else np.arcsinh(found))

    value = predictor([p.value for p in own])
    # A proportion that was estimated at 0 or 1 would seem to do nothing, so the slopes are taken further in.
    inside = [
        np.clip(p.value, -3, 3) if isinstance(kind, Proportion) and not p.is_held else p.value
        for kind, p in zip(curve.parameters, own)
    ]
    moved = [predictor([at + 0.1 * p.slopes[k] for at, p in zip(inside, own)]) for k in range(len(own[0].slopes))]
    found = Predictor(value, (np.reshape(moved, (-1, len(value))) - predictor(inside)) / 0.1)
    if any(p.effects for p in own):
        if not (isinstance(curve, ogives.Line) and link == linear.link) or own[1].effects:
            raise NotNested("its random effects are not normal on the scale of the larger's link")
        found.effects = own[0].affine(predictor([own[0].value + 1, own[1].value]) - value).effects
    return found
