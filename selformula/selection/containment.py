"""Decides whether one model lies within another, and where in it.

All the parameters of all the gears are stacked into one vector. A model is then an affine set of means and a cone of
covariances, and the smaller's must lie within the larger's. No formula's text is looked at.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from selformula.arrays import Array
from selformula.assembly.coordinates import Variance
from selformula.assembly.fitted import Fitted
from selformula.curves.parameters import LOGIT_LIMIT, Proportion
from selformula.errors import listing
from selformula.experiments.samples import age_limits
from selformula.formula.matrices import drawn_together
from selformula.likelihoods.shares import GearTerms, log_rates
from selformula.selection.predictors import (
    TOLERANCE,
    Layout,
    NotNested,
    Predictor,
    Undecided,
    centred_within,
    is_rounding,
    side_by_side,
)
from selformula.selection.special_cases import EDGE, CurveModel, Limit, at_limit, rewritten
from selformula.tables.labels import combine

# The name of log(w · p), of which only the differences between a row's gears count.
_RATE = "the gears' rates"
# Covariances are compared by what they do to this many random vectors.
_PROBES = 3


@dataclass
class Null:
    """Where the smaller model lies within the larger."""

    # False where nothing is known of it.
    is_located: bool = True
    # How many of the parameters that it fixes can move only one way.
    n_edges: int = 0
    # The larger's parameters that have no effect there.
    idle: list[str] = field(default_factory=list)
    # The combinations of the larger's fixed coefficients that it fixes inside their range, of shape (k, params).
    contrasts: Array = field(default_factory=lambda: np.empty((0, 0)))


@dataclass
class _Slot:
    name: str
    column: int | None
    small: Predictor | Limit
    large: Predictor


def locate(small: Fitted, large: Fitted) -> Null:
    """It may raise NotNested or Undecided."""
    if small.plan.has_dispersion and not large.plan.has_dispersion and _has_free_phi(small):
        raise NotNested("the larger lacks 'phi'")
    if type(small.plan.population) is not type(large.plan.population):
        raise NotNested("psi has another shape in each")
    if (small.plan.options.support or (0, np.inf)) != (large.plan.options.support or (0, np.inf)):
        raise NotNested("they have different values of support=")
    layouts = side_by_side(small, large)
    _check_sampling(*layouts)
    return _Pair(*layouts).null


def _has_free_phi(fit: Fitted) -> bool:
    layout = side_by_side(fit, fit)[0]
    found = at_limit(layout.predictor(fit.experiment.dispersion, None))
    return not (isinstance(found, Limit) and found.sign > 0)


def _check_sampling(small: Layout, large: Layout) -> None:
    if not np.array_equal(small.fished, large.fished):
        raise NotNested("they differ in which gears fished each haul")
    if not large.fit.experiment.conditions_on_tows:
        return
    if not combine(small.units, large.units).max() + 1 == len(set(small.units)) == len(set(large.units)):
        raise NotNested("they divide the fish into different samples")
    first, second = (age_limits(own.fit.plan, own.fit.tally)[own.rows] for own in (small, large))
    if not np.array_equal(first, second):
        raise NotNested("they have different age keys")
    for difference, fished in zip(small.log_weights - large.log_weights, large.fished):
        if fished.any() and np.abs(centred_within(difference[fished], large.units[fished])).max() > TOLERANCE:
            raise NotNested("their sampling fractions vary differently with length")


def _curve_model(layout: Layout, column: int) -> CurveModel:
    terms = layout.fit.experiment.gears[layout.columns[column]]
    assert terms.curve is not None
    parameters = {kind.name: layout.predictor(k, column) for kind, k in zip(terms.curve.parameters, terms.parameters)}
    return CurveModel(terms.curve, layout.argument(column), parameters, layout.samples[layout.fished[column]])


def _passed(layout: Layout, terms: GearTerms) -> list[int]:
    return [layout.columns.tolist().index(gear) for gear in terms.kept_by]


def _slots(small: Layout, large: Layout) -> list[_Slot]:
    slots, experiments = [], (small.fit.experiment, large.fit.experiment)
    for column in np.flatnonzero(large.fished.any(axis=1)).tolist():
        first, second = (own.fit.experiment.gears[own.columns[column]] for own in (small, large))
        if (first.curve is None) != (second.curve is None) or first.side != second.side:
            raise Undecided("they give the gears different roles")
        if _passed(small, first) != _passed(large, second):
            raise NotNested("fish meet the devices in another order in each")
        # A codend's cover has the codend's curve, which is set side by side once.
        is_twin = second.side == "escaped" and replace(second, side="retained") in experiments[1].gears
        if second.curve is not None and not is_twin:
            wider = _curve_model(large, column)
            values = rewritten(_curve_model(small, column), wider)
            for kind in second.curve.parameters:
                own = values[kind.name]
                own = at_limit(own) if isinstance(kind, Proportion) and isinstance(own, Predictor) else own
                slots.append(_Slot(kind.name, column, own, wider.parameters[kind.name]))
        if not experiments[1].conditions_on_tows:
            narrow, wide = (
                own.predictor(terms.intensity, column).affine(plus=own.log_weights[column, own.fished[column]])
                for own, terms in ((small, first), (large, second))
            )
            slots.append(_Slot(_RATE, column, narrow, wide))
    if experiments[1].dispersion is not None:
        narrow, wide = (own.predictor(own.fit.experiment.dispersion, None) for own in (small, large))
        slots.append(_Slot("phi", None, Limit(1) if experiments[0].dispersion is None else at_limit(narrow), wide))
    for kind in large.fit.plan.population.parameters if large.fit.plan.population else ():
        narrow, wide = (
            own.predictor(own.fit.experiment.predictors.index((tuple(own.fit.plan.parts_named(kind.name)), None)), None)
            for own in (small, large)
        )
        slots.append(_Slot(kind.name, None, narrow, wide))
    return slots


class _Pair:
    def __init__(self, small: Layout, large: Layout) -> None:
        self.small, self.large, self.null = small, large, Null()
        slots = _slots(small, large)
        self.slots = [slot for slot in slots if isinstance(slot.small, Predictor)]
        self.narrow = [slot.small for slot in slots if isinstance(slot.small, Predictor)]
        self.wide = [slot.large for slot in self.slots]
        sizes = [len(own.value) for own in self.wide]
        self.starts, self.names = np.cumsum([0, *sizes]), np.repeat([slot.name for slot in self.slots], sizes)
        self.is_rate = self.names == _RATE
        rows = [np.flatnonzero(large.fished[slot.column]) for slot in self.slots if slot.name == _RATE]
        self.rate_rows = np.concatenate([np.empty(0, dtype=int), *rows])
        self._place_means()
        self._place_covariances()
        for name in dict.fromkeys(slot.name for slot in slots if isinstance(slot.small, Limit)):
            self._place_limit(name, [slot for slot in slots if slot.name == name and isinstance(slot.small, Limit)])

    def _identified(self, stacked: Array) -> Array:
        """Without what is common to the rates of a row, which cancels from the shares."""
        stacked = stacked.copy()
        if self.is_rate.any():
            stacked[..., self.is_rate] = centred_within(stacked[..., self.is_rate], self.rate_rows)
        return stacked

    def _stack(self, predictors: list[Predictor]) -> tuple[Array, Array]:
        value, slopes = np.hstack([own.value for own in predictors]), np.hstack([own.slopes for own in predictors])
        return self._identified(value), self._identified(slopes)

    # The fixed coefficients.

    def _place_means(self) -> None:
        large = self.large
        (value, slopes), (wide_value, span) = self._stack(self.narrow), self._stack(self.wide)
        self.in_use = np.hstack([own.slopes for own in self.wide]).any(axis=1)
        targets = np.vstack([value - wide_value, slopes])
        moves = np.linalg.lstsq(span.T, targets.T, rcond=1e-10)[0].T
        rest = targets - moves @ span
        sizes = np.linalg.norm(np.vstack([np.abs(value) + np.abs(wide_value) + 1e-3, slopes]), axis=1)
        if (outside := np.linalg.norm(rest, axis=1) > TOLERANCE * sizes).any():
            self._refuse_means(rest, outside, moves[0])
        lower, upper = (ends[large.free] for ends in (large.coordinates.lower, large.coordinates.upper))
        at = large.x[large.free] + moves[0]
        slack = 1e-6 * (1 + np.abs(at))
        if (beyond := self.in_use & ((at < lower - slack) | (at > upper + slack))).any():
            raise NotNested(f"it lies outside the larger's bounds on {listing(self._parts_of(beyond))}")
        is_fixed = np.abs(moves[1:]).max(axis=0, initial=0) < 1e-6
        on_edge = self.in_use & is_fixed & ((at < lower + slack) | (at > upper - slack))
        self.null.n_edges += int(on_edge.sum())
        tested = self.in_use & ~on_edge
        across = linalg.null_space(moves[1:, tested], 1e-7) if len(slopes) and tested.any() else np.eye(tested.sum())
        to_coordinates = np.zeros((len(large.x), len(large.x)))
        for fixed in large.coordinates.fixed:
            to_coordinates[np.ix_(fixed.places, fixed.places)] = np.linalg.inv(fixed.transform[fixed.kept])
        self.null.contrasts = across.T @ to_coordinates[large.free[tested]]

    def _parts_of(self, chosen: Array) -> list[str]:
        places = self.large.free[chosen]
        return [own.matrix.part.name for own in self.large.coordinates.fixed if np.isin(own.places, places).any()]

    def _refuse_means(self, rest: Array, outside: Array, nearest: Array) -> None:
        wrong = np.abs(rest[outside]).max(axis=0)
        wrong = wrong > 1e-6 * wrong.max()
        if self.is_rate[wrong].all() and self._curves_could_absorb(rest[outside][:, self.is_rate], nearest):
            raise Undecided("their efforts or intensities differ in a way that the larger's curve may make up for")
        names = [self._rate_name if name == _RATE else name for name in dict.fromkeys(self.names[wrong].tolist())]
        if not outside[1:].any():
            raise NotNested(f"they differ in an offset, a held value, an effort or a fraction, in {listing(names)}")
        # The coordinates are mixtures of the user's columns, so the remainder is taken back to those to name them.
        small, by_coordinate = self.small, np.zeros((self.small.coordinates.n_fixed, rest.shape[1]))
        by_coordinate[small.free] = np.where(outside[1:, None], rest[1:], 0)
        lacking = []
        for fixed in small.coordinates.fixed:
            inverse, own = np.linalg.inv(fixed.transform[fixed.kept]).T, by_coordinate[fixed.places]
            size = np.linalg.norm(inverse @ own, axis=1) / np.linalg.norm(inverse, axis=1)
            lacking += [label for label, left in zip(fixed.labels, size) if left > 1e-6 * np.linalg.norm(own)]
        raise NotNested(f"the larger's terms for {listing(names)} cannot match the smaller's {listing(lacking)}")

    @property
    def _rate_name(self) -> str:
        return "rho" if self.large.fit.experiment.is_ratio else "p"

    def _curves_could_absorb(self, rest: Array, nearest: Array) -> bool:
        """A lognormal's mode, for one, does just what an intensity in proportion to the mesh does.

        `nearest` is the step from the larger's estimate to where its curves are the smaller's.
        """
        large, experiment = self.large, self.large.fit.experiment
        if not (large.fit.plan.curves and len(large.free)):
            return False
        columns = [slot.column for slot in self.slots if slot.name == _RATE]
        predictors = [large.predictor(k, None) for k in range(len(experiment.predictors))]
        arguments = [values[large.rows] for values in experiment.column_arguments]

        def rates(step: Array) -> Array:
            with np.errstate(all="ignore"):
                found = log_rates(experiment.gears, arguments, [own.value + step @ own.slopes for own in predictors])
            table = np.array([np.zeros(len(large.rows)) + np.asarray(own) for own in found])[large.columns]
            return np.nan_to_num(np.hstack([table[j, large.fished[j]] for j in columns]))

        tangent = np.array([rates(nearest + step) - rates(nearest - step) for step in 1e-4 * np.eye(len(large.free))])
        tangent = centred_within(tangent, self.rate_rows).T
        left = rest.T - tangent @ np.linalg.lstsq(tangent, rest.T, rcond=1e-10)[0]
        return bool(np.linalg.norm(left) < 1e-4 * np.linalg.norm(rest))

    # The random effects.

    def _kernels(self, layout: Layout, predictors: list[Predictor]) -> list[tuple[Variance, Array]]:
        """For each set of variances, what each entry of its matrix adds to the covariance: (size, size, probed)."""
        probes = self._identified(np.random.default_rng(0).standard_normal((_PROBES, self.starts[-1])))
        found = {id(own): np.zeros((*own.places.shape, *probes.shape)) for own in layout.coordinates.variances.values()}
        for joined in drawn_together(enumerate(layout.coordinates.random), lambda own: own[1].block):
            random = joined[0][1]
            values = np.zeros((sum(len(own.block.labels) for _, own in joined), self.starts[-1]))
            codes, firsts = np.zeros(self.starts[-1], dtype=int), {source: own.first for source, own in joined}
            for start, predictor in zip(self.starts, predictors):
                for own in (own for own in predictor.effects if own.source in firsts):
                    first = firsts[own.source]
                    values[first : first + len(own.values), start : start + len(own.codes)] = own.values
                    codes[start : start + len(own.codes)] = own.codes
            for b, column in enumerate(values):
                sums = np.array([np.bincount(codes, column * probe)[codes] for probe in probes])
                if random.block.kind == "correlated":
                    found[id(random.variances[0])][:, b] += values[:, None] * sums
                else:
                    found[id(random.variances[b % len(random.variances)])][0, 0] += column * sums
        kernels = [(own, self._identified(found[id(own)])) for own in layout.coordinates.variances.values()]
        return [(own, kernel.reshape(*own.places.shape, -1)) for own, kernel in kernels if kernel.any()]

    def _place_covariances(self) -> None:
        small, large = self.small, self.large
        rng, size = np.random.default_rng(1), _PROBES * self.starts[-1]
        # The smaller's covariance at its estimate, and what is added by moving each of its variances inside its range.
        fitted, moves, labels = np.zeros(size), [], []
        for variance, kernel in self._kernels(small, self.narrow):
            root = variance.factor(small.x)
            fitted += np.tensordot(root @ root.T, kernel)
            if not _is_held(small, variance):
                root = np.eye(len(root)) + 0.3 * rng.uniform(-1, 1, root.shape) / len(root)
                moves.append(np.tensordot(root @ root.T, kernel))
                labels.append(variance.labels[0])
        free, entries = [], [np.empty((0, size))]
        for variance, kernel in self._kernels(large, self.wide):
            if _is_held(large, variance):
                fitted -= variance.factor(large.x)[0, 0] ** 2 * kernel[0, 0]
            else:
                free.append(variance)
                entries.append((kernel + kernel.swapaxes(0, 1))[np.triu_indices(len(kernel))])
        span, targets = np.vstack(entries), np.array([*moves, fitted])
        norms = np.maximum(np.linalg.norm(span, axis=1), 1e-300)
        solved, _, rank, _ = np.linalg.lstsq(span.T / norms, targets.T, rcond=1e-9)
        solved = solved.T / norms
        rest = targets - solved @ span
        if lacking := [label for label, left, whole in zip(labels, rest, moves) if not is_rounding(left, whole)]:
            raise NotNested(f"no variances of the larger give the smaller's {listing(lacking)}")
        if np.linalg.norm(rest[-1]) > TOLERANCE * (np.linalg.norm(fitted) + 1e-3 * np.sqrt(size)):
            raise NotNested("one holds an SD at a value that the other cannot give")
        if rank < len(span):
            raise Undecided("the larger's random terms repeat each other")
        for variance, own in zip(free, np.split(solved, np.cumsum([len(own.slots) for own in free])[:-1], axis=1)):
            matrices = np.zeros((len(own), *variance.places.shape))
            matrices[:, *np.triu_indices(len(variance.names))] = own
            matrices += matrices.swapaxes(1, 2).copy()
            self._place_variance(variance, matrices[-1], matrices[:-1].sum(axis=0))

    def _place_variance(self, variance: Variance, fitted: Array, move: Array) -> None:
        """Of the larger's matrix: its value at the smaller's estimate, and a way that the smaller can move it."""
        spectrum, scale = np.linalg.eigvalsh(fitted + move), 1 + np.abs(fitted).max()
        if spectrum[0] < -1e-9 * scale:
            raise NotNested(f"the smaller would need a negative variance for {variance.labels[0]!r}")
        n_zero = int((spectrum < 1e-9 * scale).sum())
        if len(fitted) == 1:
            low, high = (
                ends[variance.slots[0]] for ends in (self.large.coordinates.lower, self.large.coordinates.upper)
            )
            sd, ends = np.sqrt(max(fitted[0, 0], 0)), np.array([max(low, 0), high])
            if not ends[0] - 1e-6 <= sd <= ends[1] + 1e-6:
                raise NotNested(f"it lies outside the larger's bounds on {variance.labels[0]!r}")
            n_zero = max(n_zero, int(abs(move[0, 0]) < 1e-9 and np.isclose(sd, ends).any()))
        self.null.n_edges += n_zero * (n_zero + 1) // 2

    # The parameters that the smaller has at an end of their range.

    def _place_limit(self, name: str, slots: list[_Slot]) -> None:
        large = self.large
        signs = np.hstack([np.full(len(s.large.value), s.small.sign) for s in slots if isinstance(s.small, Limit)])
        value, slopes = np.hstack([s.large.value for s in slots]), np.hstack([s.large.slopes for s in slots])
        own = slopes.any(axis=1)
        if (own & self.in_use).any():
            raise Undecided(f"the smaller has {name} at the end of its range for some gears only")
        random = [large.coordinates.random[effects.source] for slot in slots for effects in slot.large.effects]
        variances = {v.labels[block.first]: v for block in random for v in block.variances if not _is_held(large, v)}
        if not signs.any():
            self.null.idle += [name] * bool(own.any() or variances)
            return
        slopes, places = slopes[own], large.free[own]
        wanted = large.x[places] + np.linalg.lstsq(slopes.T, signs * LOGIT_LIMIT - value)[0]
        allowed = np.clip(wanted, large.coordinates.lower[places], large.coordinates.upper[places])
        if not (signs * (value + (allowed - large.x[places]) @ slopes) > EDGE).all():
            if own.any() and np.array_equal(wanted, allowed):
                raise Undecided(f"{name} has no intercept to take it to the end of its range")
            raise NotNested(f"the larger's bounds keep {name} from the end of its range, where the smaller has it")
        # Each level of a factor has an edge of its own, but a slope means nothing once the intercept is infinite.
        by_level = len(np.unique(slopes.T.round(9), axis=0)) <= len(slopes) or not own.any()
        self.null.n_edges += len(slopes) if by_level else 1
        self.null.idle += [*([] if by_level else [f"the slopes of {name}"]), *variances]


def _is_held(layout: Layout, variance: Variance) -> bool:
    return bool((layout.coordinates.lower == layout.coordinates.upper)[variance.slots].all())
