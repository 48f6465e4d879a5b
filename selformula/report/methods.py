"""The paragraph for a paper's methods. Every sentence is made from the record, so that it is true of this very fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import RESTRAINED
from selformula.console import printable
from selformula.errors import in_prose, plural
from selformula.experiments.experiment import RAISED_FIRST
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import own_error, reference_of
from selformula.inference.ranking import choice_of
from selformula.notes import Kind, Note, of_kind
from selformula.report.methods_data import data_in_words
from selformula.report.methods_model import constraints_in_words, model_in_words, splines_in_words
from selformula.resampling.remarks import notes_of
from selformula.resampling.replicates import LEAST_WEIGHT, PARAMETRIC, Replicates

_CRITERIA = {"CV": "cross-validation"}
# The formulas of an average are given down to this weight, and up to this number.
_WORTH_NAMING, _MOST_NAMED = 0.05, 6
_WARNINGS = (Kind.UNRELIABLE, Kind.CLUSTERED, Kind.OUTDATED)


def methods_of(record: Fitted | Average | Replicates) -> str:
    source = record.source if isinstance(record, Replicates) else record
    source = source.fit if isinstance(source, FitCurve) else source
    fits = [source] if isinstance(source, Fitted) else source.fits
    sentences = data_in_words(source.structure) + (_fit(source) if isinstance(source, Fitted) else _average(source))
    if any(of_kind(fit.estimate.notes, Kind.OUTDATED) for fit in fits):
        # The first release did not, and its fits are warned of below.
        sentences = [own for own in sentences if own != RAISED_FIRST]
    versions = [fit.estimate.version for fit in fits]
    if isinstance(record, Replicates):
        # The bootstrap takes the place of the fit's own errors, and so of what is wrong with those.
        sentences += _bootstrap(record) + _warnings([*of_kind(fits[0].estimate.notes, Kind.OUTDATED), *record.notes])
        versions.append(record.scheme.version)
    elif isinstance(record, Average):
        sentences += _averaged_intervals(record) + _warnings([*record.notes, *fits[0].estimate.notes])
    else:
        sentences += _intervals(record) + _warnings(notes_of(record))
    return printable(" ".join([*sentences, _software(versions)]), kept="")


def _software(versions: Sequence[str | None]) -> str:
    known = [version for version in dict.fromkeys(versions) if version is not None]
    if None in versions:
        return "The analysis used the Python package selformula, in a version that was not recorded."
    return f"The analysis used the Python package selformula, version{'s' * (len(known) > 1)} {in_prose(known)}."


def _has_random_effects(fit: Fitted) -> bool:
    return any(len(matrix.blocks) > 1 for matrix in fit.structure.matrices)


def _estimator(fit: Fitted) -> str:
    if fit.plan.catch.is_weighed:
        return f"quasi-likelihood, with the {'binomial' if fit.experiment.is_binomial else 'multinomial'} equations"
    if fit.plan.options.reml:
        integrated = "the fixed effects of the mean" + " and the random effects" * _has_random_effects(fit)
        return f"restricted maximum likelihood (REML), with {integrated} integrated out by the Laplace approximation"
    laplace = ", with the random effects integrated out by the Laplace approximation"
    return "maximum likelihood" + laplace * _has_random_effects(fit)


def _few(labels: Sequence[str], most: int = 6) -> str:
    return in_prose(labels if len(labels) <= most else [*labels[: most - 1], f"{len(labels) - most + 1} more"])


def _fit(fit: Fitted) -> list[str]:
    estimate, sentences = fit.estimate, model_in_words(fit.structure)
    if any(estimate.marks.get(label) != "held" for label in estimate.labels) or _has_random_effects(fit):
        sentences.append(f"The model was fitted by {_estimator(fit)}.")
    else:
        sentences.append("No parameter was left to estimate.")
    if not estimate.converged:
        sentences.append("The fit did not converge, and its estimates should not be used.")
    if unknown := fit.estimate.marked("not determined"):
        sentences.append(f"The model was not identified: the data do not determine {_few(unknown)}.")
    if RESTRAINED in estimate.notes:
        sentences.append("The smooth of φ was held to a straight line, as the Laplace approximation failed otherwise.")
    if limited := fit.estimate.marked("boundary", "on a bound"):
        sentences.append(f"The fit lay on a boundary in {_few(limited)}.")
    if choice := choice_of(fit):
        sentences.append(
            f"The model was chosen by {_CRITERIA.get(choice[0], choice[0])} among {choice[1]} that converged, and its "
            "intervals do not allow for that choice."
        )
    return sentences


def _units(number: int, unit: str) -> str:
    return plural(number, unit) if unit in ("haul", "tow") else f"{number:,} clusters ({unit})"


def _source_of_errors(fit: Fitted) -> str:
    estimate = fit.estimate
    if (jackknife := estimate.jackknife) is not None:
        return f"a jackknife that left out each of {_units(jackknife.n_units, jackknife.unit)} in turn"
    if (estimate.c_hat or 1) == 1:
        return "the observed information"
    return f"the observed information (inflated by √ĉ, for an overdispersion of ĉ = {estimate.c_hat:.3g})"


def _distribution(fit: Fitted) -> str:
    if own_error(fit.estimate) is not None:
        widened = "" if fit.plan.options.reml else ", widened for the bias of maximum likelihood in the variances"
        return f"Student's t with Satterthwaite-type degrees of freedom for each quantity{widened}"
    reference = reference_of(fit.estimate)
    if not reference.df:
        return "the normal distribution"
    widened = f", widened by a factor of {reference.inflation:.3f}" if reference.inflation > 1 else ""
    return f"Student's t on {plural(reference.df, 'degree')} of freedom{widened}"


def _intervals(fit: Fitted) -> list[str]:
    estimate = fit.estimate
    if not estimate.converged or not estimate.k_params:
        return []
    sentences = [
        f"Standard errors came from {_source_of_errors(fit)}, and were carried to derived quantities by the delta "
        f"method. Confidence intervals are Wald intervals from {_distribution(fit)}."
    ]
    if estimate.jackknife is None and fit.tally.hides_replicates:
        extra = " except through ĉ" * ((estimate.c_hat or 1) > 1)
        sentences.append(f"They do not allow for the variation between the hauls or tows that were pooled{extra}.")
    if estimate.jackknife is not None and estimate.jackknife.loadings.keys() < estimate.effects.keys():
        sentences.append("What belongs to single hauls or groups kept the model's own standard errors.")
    if unknown := fit.estimate.marked("not determined by the jackknife"):
        sentences.append(f"The jackknife gave no standard error for {_few(unknown)}.")
    return sentences


def _warnings(notes: Iterable[Note]) -> list[str]:
    """What is wrong, without the remedy that follows it."""
    firsts = (note.text.partition(". ")[0].rstrip(".") for note in of_kind(notes, *_WARNINGS))
    return [f"The software warned: “{first}.”" for first in dict.fromkeys(firsts)]


def _average(average: Average) -> list[str]:
    criterion, fits = average.criterion, list(average.named.values())
    weights = average.named_weights
    label = _CRITERIA.get(criterion.label, criterion.label)
    label += f" (ĉ = {criterion.c_hat:.3g})" * (criterion.name == "qaic")
    named = []
    for name, weight in list(weights[weights >= min(_WORTH_NAMING, weights.max())].items())[:_MOST_NAMED]:
        named.append(f"“{average.named[str(name)].plan.on_one_line}” ({weight:.2f})")
    which = "The formulas and their weights" if len(named) == len(fits) else "The leading formulas and their weights"
    scale = "ρ on the log scale" if average.experiment.is_ratio else "retentions and retention lengths as they are"
    accounts = [fit.experiment.likelihood_in_words() + constraints_in_words(fit.plan) for fit in fits]
    sentences = []
    for sentence in dict.fromkeys(own[i] for i in range(max(map(len, accounts))) for own in accounts if i < len(own)):
        n = sum(sentence in own for own in accounts)
        share = "" if n == len(fits) else f" ({n} of the models)"
        sentences.append(f"{sentence[:-1]}{share}.")
    sentences.insert(0, f"Estimates were averaged over {plural(len(fits), 'model')} that converged.")
    estimators = sorted({_estimator(fit) for fit in fits}, key=len)
    sentences += [
        *splines_in_words(fit.structure for fit in fits),
        f"The models were fitted by {estimators[-1]}" + " where there were any" * (len(estimators) > 1) + ".",
        f"They were averaged, {scale}, with weights proportional to exp(−Δ/2), where Δ is a model's distance from "
        f"the best by {label}.",
        f"{which} were {in_prose(named)}." if len(fits) > 1 else f"The formula was “{fits[0].plan.on_one_line}”.",
    ]
    leading = (average.named[name] for name in weights.index[weights >= _WORTH_NAMING])
    unknown = (fit for fit in leading if fit.estimate.marked("not determined"))
    return sentences + [f"The model “{fit.plan.on_one_line}” was not identified." for fit in unknown]


def _averaged_intervals(average: Average) -> list[str]:
    sources = " or ".join(dict.fromkeys(map(_source_of_errors, average.rivals.values())))
    errors = f"Each model's standard errors came from {sources}, and the average's add the spread between the models."
    if average.criterion.old_intervals:
        return [errors, "Confidence intervals are Wald intervals from these."]
    return [
        errors,
        "To allow for the choice of model, confidence intervals are the Wald intervals of the widest models (those "
        "that no model with more parameters fitted as well), extended to span the disagreement between the weighted "
        "models.",
    ]


def _resampling(replicates: Replicates) -> str:
    scheme = replicates.scheme
    if scheme.levels == [PARAMETRIC]:
        model = "the best model" if isinstance(replicates.source, Average) else "the fitted model"
        effects = ", with new random effects for the groups" * bool(replicates.members[0].estimate.n_groups)
        return f"simulated new counts from {model}{effects}"
    names = {
        "haul": f"whole clusters ({scheme.cluster})" if scheme.cluster else "hauls",
        "tow": "tows" + " that caught fish" * scheme.positive_tows,
        "fish": "fish",
    }
    first, *within = (names[level] for level in names if level in scheme.levels)
    strata = f" within strata of {in_prose(scheme.strata)}" if scheme.strata else ""
    return f"resampled {first} with replacement{strata}" + "".join(f", then {own} within those" for own in within)


def _bootstrap(replicates: Replicates) -> list[str]:
    scheme = replicates.scheme
    sentences = [
        f"Standard errors and confidence intervals came from a bootstrap of {scheme.n:,} replicates (seed "
        f"{scheme.seed}), each of which {_resampling(replicates)}."
    ]
    if isinstance(replicates.source, Average):
        light = f" with a weight of at least {LEAST_WEIGHT:g}" * (
            len(replicates.members) < len(replicates.source.named)
        )
        if len(replicates.members) > 1:
            sentences.append(f"In each, the {len(replicates.members)} models{light} were refitted and weighted afresh.")
        else:
            sentences.append(f"The one model{light} was refitted in each.")
    if scheme.n_failed:
        sentences.append(f"Replicates whose refit failed ({scheme.n_failed:,}) were left out.")
    expanded = ""
    if replicates.has_models_reference:
        expanded = ", expanded for each quantity's own degrees of freedom in the model"
    elif scheme.unit_df:
        expanded = f", expanded for the small sample by Student's t on {plural(scheme.unit_df, 'degree')} of freedom"
    return [*sentences, f"The intervals are percentile intervals{expanded}."]
