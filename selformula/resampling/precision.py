"""How precise trials of other sizes would be: simulate each, fit it, and read one quantity."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arguments import is_number, positive_number, whole_number
from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, FormulaError, SelformulaWarning, listing
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import Reference, check_alpha
from selformula.inference.prediction import Prediction
from selformula.inference.retention import Wanted
from selformula.notes import Kind, Note, announce, of_kind
from selformula.resampling.new_trials import NewTrials
from selformula.resampling.parallel import Outcome, resolve_seed, run_tasks, stream
from selformula.resampling.remarks import notes_of
from selformula.resampling.units import groupings_of
from selformula.tables.labels import describe_setting

# With fewer groups, an estimated SD has a CV of a quarter or more.
_FEW_GROUPS = 10
_MANY_FAILURES = 0.05
_LIMITS = ["ci_lower", "ci_upper"]


@dataclass(frozen=True)
class Target:
    """The quantity whose precision is wanted."""

    name: str
    setting: str
    read: Callable[[Fitted], Any]
    # The values that it can take.
    span: tuple[float, float] = (-np.inf, np.inf)

    def of(self, fit: Fitted, alpha: float) -> list[float]:
        """Its estimate, followed by the limits of its interval if it has one."""
        value = self.read(fit)
        if isinstance(value, Prediction):
            value = value.summary_frame(alpha)
        if isinstance(value, pd.DataFrame) and len(value) == 1:
            value = value.iloc[0]
        if isinstance(value, pd.Series) and set(_LIMITS) <= set(value.index):
            for name in {"estimate", "predicted"} & set(value.index):
                return [float(own) for own in value[[name, *_LIMITS]]]
        numbers = np.ravel(np.asarray(value, dtype=object))
        if len(numbers) != 1 or not (is_number(numbers[0]) or isinstance(numbers[0], float | np.floating)):
            raise FormulaError(
                "statistic= must return one number, a prediction at one point, or one row with estimate, ci_lower "
                f"and ci_upper; it gave a {type(value).__name__} of size {len(numbers)}. Ask for one at a time."
            )
        return [float(numbers[0])]


def curve_target(fit: Fitted, gear: Hashable, at: Mapping[str, Any] | None) -> Target:
    """L50, or ρ at the median length; or the curve at the length that `at` gives."""
    curve, tally, length = FitCurve(fit), fit.tally, fit.plan.catch.length
    settings = curve.settings(at).to_dict("records") or [{}]
    if len(settings) > 1:
        raise FormulaError("at= gives one value for each covariate here. Call precision() once for each setting.")
    setting = {str(name): value for name, value in settings[0].items()}
    if unused := setting.keys() - curve.covariates - {length}:
        raise FormulaError(f"the population's curve does not depend on {listing(sorted(unused))}. Take it out of at=.")
    for name in sorted(curve.covariates & tally.variables.keys() - setting.keys()):
        values = pd.DataFrame({"haul": tally.haul, "value": tally.variables[name]}).drop_duplicates()["value"]
        is_factor = tally.variables[name].dtype == object
        setting[name] = values.value_counts().index[0] if is_factor else values.quantile(0.5, interpolation="lower")
    is_ratio = fit.experiment.is_ratio
    if is_ratio and length not in setting and fit.plan.catch.has_lengths:
        order = np.argsort(tally.length)
        fish = np.cumsum(tally.counts.sum(axis=1)[order])
        setting[length] = tally.length[order][np.searchsorted(fish, fish[-1] / 2)]
    curve.warn_of(setting or None)
    where = ("" if gear is None else f" of {gear}") + (f" at {describe_setting(setting)}" if setting else "")
    if is_ratio or length in setting:
        name, top = ("rho", np.inf) if is_ratio else ("retention", 1.0)
        return Target(name, where, lambda own: FitCurve(own).predict(setting, gear=gear), (0, top))

    def read_l50(own: Fitted) -> Prediction:
        found = FitCurve(own).lengths_at(gear, setting, Wanted({"L50": 0.5}))
        if not len(found.predicted):
            raise DataError("the curve has no L50. Give a length in at=, for the retention there.")
        return found

    return Target("L50", where, read_l50, (0, np.inf))


@dataclass(frozen=True)
class _Trial:
    """Task `number` is one trial of one size. Its random numbers do not depend on the other sizes."""

    trials: NewTrials
    target: Target
    sizes: list[int]
    n: int
    seed: int
    alpha: float

    def __call__(self, number: int) -> Outcome:
        hauls = self.sizes[number // self.n]
        rng = stream(self.seed, hauls, number % self.n)
        units = self.trials.choose(self.trials.units_for(hauls), rng)
        outcome: Outcome = {"hauls": int(self.trials.hauls_of_unit[units].sum())}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SelformulaWarning)
                refit = self.trials.fitted(units, rng)
                values = self.target.of(refit, self.alpha)
        except (DataError, FormulaError, KeyError) as error:
            # It worked on the fit, so this trial lacks something. The bootstrap's remedies do not apply.
            reason = f"there is no {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
            return outcome | {"failure": reason.partition("; pass strata=")[0].rstrip(".")}
        if not np.isfinite(values).all():
            return outcome | {"failure": "the estimate or its interval is not finite"}
        return outcome | {"values": values, "df": refit.estimate.group_df}


def precision(
    fit: Fitted,
    target: Target,
    hauls: ArrayLike,
    fish: float | None,
    n: int,
    seed: int | None,
    *,
    difference: float | None,
    alpha: float,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each number of hauls, and the notes."""
    sizes = list(dict.fromkeys(whole_number("hauls", own, 2) for own in np.ravel(np.asarray(hauls, dtype=object))))
    if not sizes:
        raise FormulaError("hauls= lists the sizes of trial to try, such as [10, 20, 40], and it is empty.")
    n, seed = whole_number("n", n, 2), resolve_seed(seed)
    check_alpha(alpha)
    if difference is not None and not (is_number(difference) and np.isfinite(difference)):
        raise FormulaError(f"difference is one number, in the units of {target.name}, not {difference!r}.")
    _check_fit(fit)
    trials = NewTrials(fit, None if fish is None else positive_number("fish", fish))
    counts = [trials.units_for(size) for size in sizes]
    truth, *limits = target.of(fit, alpha)
    if not np.isfinite([truth, *limits]).all():
        raise DataError(f"the fit does not determine {target.name}{target.setting}. Choose another quantity.")
    null = None if difference is None else truth - difference
    if null is not None and not target.span[0] < null < target.span[1]:
        raise FormulaError(
            f"{target.name} is {truth:.4g}, so difference={difference:g} would test it against {null:.4g}, which it "
            "cannot be. Give a smaller difference, or one of the other sign."
        )
    doubts = announce(_doubts(fit))
    outcomes = run_tasks(_Trial(trials, target, sizes, n, seed, alpha), n * len(sizes), n_jobs, progress, "Trials")
    by_size = [outcomes[start : start + n] for start in range(0, len(outcomes), n)]
    table = pd.DataFrame([_row(own, null, alpha) for own in by_size], pd.Index(sizes, name="hauls"))
    if trials.cluster:
        table = table.assign(clusters=counts, mean_hauls=[np.mean([o["hauls"] for o in own]) for own in by_size])
    notes = [*_method(trials, target, truth, n, seed), *_definitions(bool(limits), null, n, alpha)]
    return table, [*notes, *doubts, *announce(_failures(outcomes, table, n))]


def _check_fit(fit: Fitted) -> None:
    if not fit.estimate.converged:
        raise DataError("the fit did not converge, so no trials can be simulated from it. Fit a simpler model first.")
    if (fit.estimate.c_hat or 1) > 1:
        raise FormulaError(
            "simulated trials would lack the overdispersion that this fit is corrected for. Put it in the model, "
            "with 'phi ~ 1' or more haul effects, and leave out correct_overdispersion()."
        )


def _row(outcomes: list[Outcome], null: float | None, alpha: float) -> dict[str, float]:
    done = [own for own in outcomes if "failure" not in own]
    row = dict.fromkeys(["se", "width", *([] if null is None else ["power"])], np.nan)
    if len(done) > 1:
        estimates, *limits = np.array([own["values"] for own in done]).T
        row["se"] = estimates.std(ddof=1)
        if not limits:
            df = np.array([own["df"] for own in done])
            half = Reference(df, df).critical(alpha) * row["se"]
            limits = [estimates - half, estimates + half]
        row["width"] = np.median(limits[1] - limits[0])
        if null is not None:
            row["power"] = np.sum((null < limits[0]) | (null > limits[1])) / len(outcomes)
    return row | {"failed": len(outcomes) - len(done)}


def _method(trials: NewTrials, target: Target, truth: float, n: int, seed: int) -> list[Note]:
    texts = [
        f"The quantity is {target.name}{target.setting}, which is {truth:.4g} in the fit.",
        f"Each row is from {n:,} simulated trials (seed {seed}), with the fit's hauls as templates, new haul effects "
        f"and {trials.fish:,.0f} fish measured in a haul on average. The fit's curve and variances are taken as true.",
    ]
    if trials.cluster:
        texts.append(
            f"Groups of {trials.cluster!r} are kept whole, and more hauls mean more of them: a trial has `clusters` "
            "groups, and `mean_hauls` hauls on average."
        )
    if kept := sorted(groupings_of(trials.fit.structure).keys() - trials.refitter.renewed):
        texts.append(f"The groups of {listing(kept)} get new effects, but do not grow in number with the hauls.")
    if trials.fit.estimate.jackknife is not None:
        texts.append("The trials' intervals are the model's, not the jackknife's.")
    return [Note(Kind.METHOD, text) for text in texts]


def _definitions(has_interval: bool, null: float | None, n: int, alpha: float) -> list[Note]:
    interval = f"their {100 * (1 - alpha):g}% intervals" if has_interval else f"{100 * (1 - alpha):g}% t intervals"
    source = "" if has_interval else " made from that se, as the statistic has none of its own"
    texts = [
        f"se is the SD of the trials' estimates, good to about {1 / np.sqrt(2 * (n - 1)):.0%}. width is the median "
        f"width of {interval}{source}."
    ]
    if null is not None:
        texts.append(
            f"power is that of a two-sided test at {100 * alpha:g}% against the fixed value {null:.4g}, the fit's less "
            "the difference: the share of trials whose interval excludes it. Its own standard error is at most "
            f"{0.5 / np.sqrt(n):.2f}. To compare two gears that are both estimated, give their contrast as statistic=."
        )
    return [Note(Kind.METHOD, text) for text in texts]


def _doubts(fit: Fitted) -> list[Note]:
    """Why the fit's variances may be a poor guide."""
    estimate, texts = fit.estimate, []
    if zero := [name for name, mark in estimate.marks.items() if mark == "boundary" and "sd(" in name and "|" in name]:
        texts.append(
            f"The fit puts {listing(zero)} at zero, so the simulated hauls do not differ in that way. If real ones do, "
            "more hauls are needed than this says. Plan from a larger trial if there is one."
        )
    if estimate.n_groups < _FEW_GROUPS:
        texts.append(
            f"A variance rests on only {estimate.n_groups} hauls or groups, so the hauls needed could well be half or "
            "twice what this says. Allow a margin, or plan from a larger trial."
        )
    if of_kind(notes_of(fit), Kind.OVERDISPERSED):
        texts.append(
            "The counts are overdispersed and the simulated ones are not, so a real trial may be less precise. "
            "Add 'phi ~ 1' or more haul effects."
        )
    return [*(Note(Kind.UNRELIABLE, text) for text in texts), *of_kind(estimate.notes, Kind.NOT_IDENTIFIED)]


def _failures(outcomes: list[Outcome], table: pd.DataFrame, n: int) -> list[Note]:
    if not (reasons := Counter(own["failure"] for own in outcomes if "failure" in own)):
        return []
    text = (
        f"{reasons.total():,} of the {len(outcomes):,} trials gave no answer, most often because "
        f"{reasons.most_common(1)[0][0]}. They are left out of se and width, which so flatter those sizes, and count "
        "as finding no difference. Try more hauls or fish, or a simpler model."
    )
    return [Note(Kind.FAILED_REFITS if table["failed"].max() > _MANY_FAILURES * n else Kind.CAVEAT, text)]
