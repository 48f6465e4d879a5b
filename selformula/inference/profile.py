"""Profile-likelihood intervals: the values at which holding a parameter costs too much likelihood."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.estimate import Estimate
from selformula.assembly.estimator import Estimator
from selformula.assembly.starts import off_the_boundary
from selformula.assembly.structure import Structure
from selformula.errors import ConvergenceWarning, DataError, FormulaError, warn
from selformula.inference.intervals import Reference, reference_for

_DOUBLINGS = 12


def _critical_root(reference: Reference, alpha: float) -> float:
    """The root of the deviance to reach. With few groups it is the one that gives a normal mean its t interval."""
    if not reference.df:
        return reference.critical(alpha)
    t = special.stdtrit(reference.df, 1 - alpha / 2)
    return float(np.sqrt(reference.n_groups * np.log1p(t**2 / reference.df)))


class _Profile:
    def __init__(self, structure: Structure, estimate: Estimate, label: str) -> None:
        self.structure, self.estimate, self.label = structure, estimate, label
        self.place = estimate.labels.index(label)
        self.known: dict[float, Array] = {float(estimate.params[self.place]): estimate.params}

    def root_deviance(self, value: float) -> float:
        bounds = {**(self.structure.plan.options.bounds or {}), self.label: (value, value)}
        estimator = Estimator(self.structure, bounds)
        start = self.known[min(self.known, key=lambda known: abs(known - value))].copy()
        start[self.place] = value
        coordinates = estimator.coordinates
        run = estimator.refit(off_the_boundary(coordinates, coordinates.from_user(start)))
        if run.failure:
            raise DataError(run.failure)
        self.known[value] = coordinates.to_user(run.point.x)
        return float(np.sqrt(max(2 * (self.estimate.llf + run.point.value), 0.0) / (self.estimate.c_hat or 1.0)))

    def limit(self, step: float, end: float, critical: float) -> float:
        inner = centre = float(self.estimate.params[self.place])
        for doubling in range(_DOUBLINGS):
            outer = centre + step * 2**doubling
            outer = max(outer, end) if step < 0 else min(outer, end)
            if self.root_deviance(outer) > critical:
                return float(
                    optimize.brentq(lambda v: self.root_deviance(v) - critical, inner, outer, xtol=1e-4 * abs(step))
                )
            if outer == end:
                break
            inner = outer
        return end


def _check_not_integrated(structure: Structure, label: str) -> None:
    coordinates = Coordinates(structure, structure.plan.options.bounds)
    if label in coordinates.labels[: coordinates.n_fixed] and not label.startswith("log(phi)"):
        raise FormulaError(
            f"reml=True integrates out {label}, so it has no profile. Name the SDs or coefficients of phi to profile; "
            "for the fixed effects use conf_int(), or refit without reml=True."
        )


def profile_limits(structure: Structure, estimate: Estimate, label: str, alpha: float) -> list[float]:
    if structure.plan.options.reml:
        _check_not_integrated(structure, label)
    profile = _Profile(structure, estimate, label)
    centre, variance = estimate.params[profile.place], estimate.covariance[profile.place, profile.place]
    # A profile is the likelihood's, even where the standard errors are the jackknife's.
    reference = reference_for(replace(estimate, jackknife=None), np.arange(len(estimate.labels)) == profile.place)
    critical = _critical_root(reference[0], alpha)
    step = float(np.sqrt(variance)) if variance > 0 else max(abs(centre) / 10, 0.01)
    ends = (structure.plan.options.bounds or {}).get(label, (0.0 if ":sd(" in label else -np.inf, np.inf))
    limits = []
    for sign, end in zip((-1, 1), ends):
        try:
            limits.append(profile.limit(sign * step, end, critical))
        except DataError as error:
            side = "lower" if sign < 0 else "upper"
            warn(f"the {side} limit of {label} was not found, as a refit failed: {error}.", ConvergenceWarning)
            limits.append(np.nan)
    return limits
