"""What each command does. Each returns its exit status."""

import re
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import selformula as sf
from selformula.arguments import positive_number, whole_number
from selformula.arrays import Array
from selformula.cli import inputs
from selformula.cli.inputs import given
from selformula.cli.outputs import as_json, check_targets, remark, save_plot, show, show_csv
from selformula.errors import ExtrapolationWarning, FormulaError
from selformula.holders import record_of
from selformula.inference.parameters import parameter_table
from selformula.models.comparison import ComparisonSet
from selformula.report.escaping import to_csv
from selformula.storage.files import write_atomically

_KEYWORDS = (
    "cluster|cov_type|length_weight|plus|rename|totals|tows|"
    "absent|bin_width|c_hat|catch|control|count|counts|cover|decimal|effort|efficiency|encoding|extrapolate|fractions|"
    "gear|gears|haul|length_range|levels|link|mesh|missing|missing_effort|names|raising|selectivity|separator|sheet|"
    "strata|support|tie|tow|unmeasured|where"
)


def with_flags(message: str) -> str:
    """The library's messages name its keywords; here the remedy is a flag. A quoted formula is left alone."""
    first, newline, rest = message.partition("\n")
    first = re.sub(r"where=\{'([^']*)': \.\.\.\}", r"--where \1=...", first)

    first = re.sub(r"catch\.pooled\(by=\[([^\]]*)\]\)", lambda m: "--pooled-by " + re.sub("[' ]", "", m[1]), first)

    def flag(match: re.Match[str]) -> str:
        value = re.sub(r"[\[\]'\" ]", "", match[2] or "")
        return f"--{match[1].replace('_', '-')} {value}".rstrip()

    return re.sub(rf"(?<![\w'-])({_KEYWORDS})=(\[[^\]]*\]|'[^']*'|\"\w*\")?", flag, first) + newline + rest


def demo(arguments: Namespace) -> int:
    check_targets(arguments.report)
    show("A simulated twin trawl: how much more does a chain sweep catch than the survey's rockhopper?\n")
    models = sf.compare_efficiency(sf.datasets.load_twin_trawl(), covariate="dn")
    show(f"{models.summary()}\n\n{models.best.summary()}\n")
    models.report(arguments.report)
    show(f"A report with plots is in {Path(arguments.report).resolve()}\n")
    show("A simulated survey with the rockhopper, in kg, as the chain sweep would have seen it:\n")
    tables = sf.datasets.load_survey()
    survey = sf.Survey(*tables, effort="swept_km2", size="area_km2", catch="catch", by="year")
    weights = sf.LengthWeight(tables.lengths, weight="weight_kg", by="year").fit()
    replicates = models.best.bootstrap(200, seed=1, strata="dn")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)  # It would be in the notes too.
        show(survey.bootstrap(200, seed=1, length_weight=weights, efficiency=replicates, gear="rockhopper").summary())
    return 0


def _write_files(arguments: Namespace, reported: Any, drawn: Any, saved: Any) -> None:
    if arguments.report:
        remark(f"Report written to {reported.report(arguments.report)}")
    if arguments.plot:
        save_plot(drawn().plot, arguments.plot)
    if arguments.save:
        remark(f"Saved to {saved.save(arguments.save)}")


def fit(arguments: Namespace) -> int:
    check_targets(arguments.report, arguments.save, arguments.checkpoint, plot=arguments.plot)
    resampling = given(arguments, "seed", "levels", "strata", "checkpoint")
    if arguments.bootstrap is None and (resampling or arguments.jobs):
        raise FormulaError("--seed, --jobs, --levels, --strata and --checkpoint go with --bootstrap N. Add it.")
    fitted = sf.fit(arguments.formula, inputs.read_catch(arguments, arguments.formula), **inputs.fit_options(arguments))
    boot = (
        None
        if arguments.bootstrap is None
        else fitted.bootstrap(arguments.bootstrap, n_jobs=arguments.jobs, **resampling)
    )
    table = parameter_table(record_of(fitted))
    if boot is not None:
        table["bootstrap_se"], table[["bootstrap_lower", "bootstrap_upper"]] = boot.bse, boot.conf_int()
    notes = [*fitted.notes, *(boot.notes if boot else [])]
    if arguments.format == "text":
        show(fitted.summary() if boot is None else f"{fitted.summary()}\n\n{boot.summary()}")
    elif arguments.format == "csv":
        show_csv(to_csv(table.assign(converged=fitted.converged).rename_axis("parameter").reset_index()))
        for note in notes:
            remark(f"note: {note}")
    else:
        content = {"formula": arguments.formula, "model": type(fitted.model).__name__}
        content |= {
            name: getattr(fitted, name)
            for name in ("converged", "llf", "aic", "bic", "k_params", "nobs", "params", "bse")
        }
        content |= {name: table[name] for name in table if name not in ("estimate", "se")}
        show(as_json(content | {"notes": notes}))
    _write_files(arguments, fitted, lambda: boot or fitted, boot or fitted)
    return 0 if fitted.converged else 1


def compare(arguments: Namespace) -> int:
    check_targets(arguments.report, arguments.save, plot=arguments.plot)
    if arguments.models and arguments.covariate:
        raise FormulaError("--covariate extends the 13 standard models. With --models, write it into the formulas.")
    averaged = arguments.polynomials is not None
    if averaged and (arguments.models or arguments.covariate):
        raise FormulaError("--polynomials makes its own models, of length alone. Leave out --models and --covariate.")
    if arguments.subsets and not averaged:
        raise FormulaError("--subsets goes with --polynomials DEGREE. Add it.")
    if arguments.species and arguments.plot:
        raise FormulaError("--plot draws one curve. Keep one species with --where.")
    formulas = inputs.read_models(arguments.models) if arguments.models else None
    data = inputs.read_species(arguments) if arguments.species else inputs.read_catch(arguments)
    options = inputs.fit_options(arguments) | given(arguments, "criterion", "c_hat") | {"n_jobs": arguments.jobs}
    if averaged:
        ranked = sf.compare_polynomials(data, arguments.polynomials, arguments.subsets, **options)
    elif formulas:
        ranked = sf.compare(formulas, data, **options)
    else:
        ranked = sf.compare_efficiency(data, arguments.covariate, **options)

    def chosen() -> Any:
        return ranked.average if averaged else ranked.best

    several = isinstance(ranked, ComparisonSet)
    converged = all(own.table["converged"].any() for own in (ranked.values() if several else [ranked]))
    table = ranked.table.rename_axis(index="species" if several else "model", columns=None).reset_index()
    if arguments.format == "text":
        show(ranked.summary() if several or not converged else f"{ranked.summary()}\n\n{chosen().summary()}")
    elif arguments.format == "csv":
        show_csv(to_csv(table))
    else:
        show(as_json(table))
    _write_files(arguments, ranked, chosen, ranked)
    return 0 if converged else 1


def indicators(arguments: Namespace) -> int:
    def weight(length: Array) -> Array:
        factor, power = arguments.length_weight
        return factor * length**power

    size = positive_number("--minimum-size", arguments.minimum_size)
    n = whole_number("--bootstrap", arguments.bootstrap, 2)
    table = inputs.read_catch(arguments).indicators(
        size, arguments.length_weight and weight, n, arguments.seed, cluster=arguments.cluster
    )
    table.attrs["notes"] = [with_flags(note) for note in table.notes]
    rows = table.rename_axis("indicator").reset_index()
    if arguments.format == "text":
        show(table)
    elif arguments.format == "csv":
        show_csv(to_csv(rows))
        for note in table.notes:
            remark(f"note: {note}")
    else:
        show(as_json({"indicators": rows, "notes": table.notes}))
    return 0


def abundance(arguments: Namespace) -> int:
    check_targets(arguments.output, plot=arguments.plot)
    form = given(arguments, "encoding", "separator", "decimal")
    columns = given(arguments, "tow", "stratum", "length", "size", "effort", "catch", "count", "by", "missing")
    if arguments.missing_effort is not None:
        columns["missing_effort"] = inputs.number_or_name(arguments.missing_effort)
    survey = sf.Survey(arguments.tows, arguments.lengths, arguments.strata, **columns, **form)
    keywords = given(arguments, "gear", "extrapolate", "length_range", "by_stratum", "estimator")
    keywords |= {role: inputs.load_curve(path) for role, path in given(arguments, "selectivity", "efficiency").items()}
    if arguments.weight:
        if arguments.count and not arguments.weight_file:
            raise FormulaError("--weight needs a row for each fish, and the lengths have counts. Pass --weight-file.")
        source = arguments.weight_file or arguments.lengths
        keywords["length_weight"] = sf.LengthWeight(
            source, arguments.weight, arguments.length, arguments.weight_by, **form
        ).fit()
    elif arguments.weight_file or arguments.weight_by:
        raise FormulaError("--weight-file and --weight-by go with --weight COLUMN. Add it.")
    table = _estimate(survey, arguments, keywords)

    text = {"csv": to_csv(table), "text": f"{table.summary().as_text()}\n"}.get(arguments.format)
    text = text or as_json({"estimates": table, "notes": table.notes}) + "\n"
    if arguments.output:
        remark(f"Written to {write_atomically(arguments.output, text)}")
    elif arguments.format == "csv":
        show_csv(text)
    else:
        show(text, end="")
    for note in table.notes if arguments.format == "csv" else ():
        remark(f"note: {with_flags(note)}")
    if arguments.plot:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sf.SelformulaWarning)  # The estimate has given them once.
            save_plot(lambda: _draw(survey, arguments, keywords, table), arguments.plot)
    return 0


def _estimate(survey: Any, arguments: Namespace, keywords: dict[str, Any]) -> Any:
    if arguments.bootstrap is not None and not arguments.at_length:
        return survey.bootstrap(arguments.bootstrap, arguments.seed, n_jobs=arguments.jobs, **keywords)
    if given(arguments, "bootstrap", "seed", "jobs"):
        raise FormulaError("--seed and --jobs go with --bootstrap N, which is for totals and not for --at-length.")
    if arguments.at_length:
        return survey.at_length(**keywords)
    return survey.biomass(**keywords) if arguments.weight else survey.abundance(**keywords)


def _draw(survey: Any, arguments: Namespace, keywords: dict[str, Any], table: Any) -> Any:
    if arguments.at_length:
        return survey.plot_lengths(**keywords)
    plain = {name: value for name, value in keywords.items() if name not in ("selectivity", "efficiency", "gear")}
    if arguments.by_stratum:
        return survey.plot(dict(list(table.groupby(arguments.stratum))))
    calibrated = {"calibrated": table} if len(plain) < len(keywords) else {}
    return survey.plot({"uncalibrated": _estimate(survey, arguments, plain) if calibrated else table} | calibrated)
