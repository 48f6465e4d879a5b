"""Tables that are read off a fit's parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.fitted import Fitted
from selformula.curves.parameters import link_of
from selformula.errors import (
    FormulaError,
    suggestion,
)
from selformula.experiments.plan import Part
from selformula.formula.parser import GREEK
from selformula.formula.terms import Terms
from selformula.inference.intervals import Reference, check_alpha, interval_frame, reference_for
from selformula.inference.profile import profile_limits
from selformula.tables.labels import as_names


def _labels(fit: Fitted) -> pd.Index:
    """Each table takes a view of it, since an index can be renamed in place."""
    return pd.Index(fit.estimate.labels)


def estimates(fit: Fitted) -> pd.Series:
    return pd.Series(fit.estimate.params, fit.once(_labels).view(), copy=True)


def errors(fit: Fitted) -> pd.Series:
    return pd.Series(np.sqrt(fit.estimate.covariance.diagonal()), fit.once(_labels).view())


def is_variance(labels: Sequence[str]) -> Array:
    return np.array([":sd(" in label or ":cor(" in label for label in labels], dtype=bool)


def references(fit: Fitted) -> Reference:
    return reference_for(fit.estimate, np.eye(len(fit.estimate.labels)))


def p_values(fit: Fitted) -> pd.Series:
    values = references(fit).p_value((estimates(fit) / errors(fit)).to_numpy())
    return pd.Series(np.where(is_variance(fit.estimate.labels), np.nan, values), fit.estimate.labels)


def wald_limits(fit: Fitted, alpha: float) -> pd.DataFrame:
    estimate = fit.estimate
    reach, limits = references(fit).critical(alpha) * errors(fit).to_numpy(), []
    for label, value, half in zip(estimate.labels, estimate.params, reach[:, None] * np.array([-1, 1])):
        with np.errstate(all="ignore"):
            if ":sd(" in label:
                limits.append(value * np.exp(half / value))
            elif ":cor(" in label:
                limits.append(np.tanh(np.arctanh(value) + half / (1 - value**2)))
            else:
                limits.append(value + half)
    return pd.DataFrame(np.reshape(limits, (-1, 2)), estimate.labels)


def parameter_table(fit: Fitted, alpha: float = 0.05) -> pd.DataFrame:
    table = interval_frame("estimate", estimates(fit), errors(fit), wald_limits(fit, alpha).to_numpy().T)
    table["p_value"] = p_values(fit)
    if fit.estimate.marks:
        table["remark"] = [fit.estimate.marks.get(label, "") for label in table.index]
    return table


def random_effects(fit: Fitted) -> dict[str, pd.DataFrame]:
    structure = fit.structure
    catch, tables = structure.plan.catch, dict[str, list[pd.DataFrame]]()
    for matrix in structure.matrices:
        for block in matrix.blocks:
            if block.grouping is None:
                continue
            name, levels = block.grouping.name, block.grouping.levels
            # Groups keep the type that they have in the catch, so that fit.random_effects["pair"].loc[3] works.
            source = catch.columns.get(structure.plan.names.get(name, ""))
            index = _as_numbers(levels) if source is not None and source.values.dtype != object else levels
            columns = [f"{matrix.part.prefix}:{'Intercept' if label == '1' else label}" for label in block.labels]
            mean = fit.estimate.effects[matrix.key(block)].mean
            tables.setdefault(name, []).append(pd.DataFrame(mean, pd.Index(index, name=name), columns))
    return {name: pd.concat(own, axis=1) for name, own in tables.items()}


def _as_numbers(levels: list[str]) -> Array:
    """In a resample, the further copies of a group have text for labels."""
    is_number = ~np.isnan(pd.to_numeric(levels, errors="coerce"))
    if is_number.all():
        return pd.to_numeric(levels)
    labels = np.array(levels, dtype=object)
    labels[is_number] = pd.to_numeric(labels[is_number]).tolist()
    return labels


def constant_parts(fit: Fitted) -> dict[str, Part]:
    """The parts with one value for the population, by the label of their intercept."""
    return {
        f"{part.prefix}:Intercept": part
        for part in fit.plan.parts
        if Terms(random=part.terms.random) == part.terms
        and part.parameter.name not in ("rho", "r")
        and f"{part.prefix}:Intercept" in fit.estimate.labels
    }


def natural_parameters(fit: Fitted, alpha: float) -> pd.DataFrame:
    limits, rows = wald_limits(fit, alpha), dict[str, list[float]]()
    with np.errstate(over="ignore"):
        for label, part in constant_parts(fit).items():
            natural, value = link_of(part.parameter).to_natural, estimates(fit)[label]
            slope = (
                (natural(value + 1e-6) - natural(value - 1e-6)) / 2e-6
                if abs(value) < 500 or not link_of(part.parameter).name
                else np.nan
            )
            row = [natural(value), slope * errors(fit)[label], *natural(limits.loc[label].to_numpy())]
            rows |= dict.fromkeys(part.names, row)
    if "p" in rows and len(fit.plan.catch.gears) == 2:
        odds, error, *ends = rows["p"]
        rows["split"] = [1 - 1 / (1 + odds), error / (1 + odds) ** 2, *(1 - 1 / (1 + end) for end in ends)]
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se", "ci_lower", "ci_upper"], dtype=float)


def profile_intervals(fit: Fitted, names: str | Sequence[str] | None, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    estimate, parts = fit.estimate, constant_parts(fit)
    by_name = {name: label for label, part in parts.items() for name in (part.name, *part.names)}
    if names is None:
        variances = Coordinates(fit.structure, fit.plan.options.bounds).variances
        tied = {n for v in variances.values() if len(v.names) > 1 for n in v.labels}
        names = [label for label in estimate.labels if label not in tied and estimate.marks.get(label) != "held"]
    rows = {}
    for name in as_names(names):
        label = by_name.get(GREEK.get(name, name), name)
        if label not in estimate.labels:
            raise FormulaError(f"the fit has no parameter {name!r}; {suggestion(name, [*by_name, *estimate.labels])}")
        values = np.array([estimates(fit)[label], *profile_limits(fit.structure, estimate, label, alpha)])
        with np.errstate(over="ignore"):
            rows[name] = values if label == name else link_of(parts[label].parameter).to_natural(values)
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "ci_lower", "ci_upper"])
