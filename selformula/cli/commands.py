"""What each command does. Each returns its exit status."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import selformula as sf
from selformula.arguments import positive_number, whole_number
from selformula.arrays import Array
from selformula.cli import inputs
from selformula.cli.inputs import given
from selformula.cli.messages import with_flags
from selformula.cli.outputs import as_json, check_targets, remark, save_plot, show, show_csv
from selformula.errors import ExtrapolationWarning, FormulaError
from selformula.holders import record_of
from selformula.inference.parameters import parameter_table
from selformula.models.comparison import ComparisonSet
from selformula.report.escaping import to_csv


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
            name: getattr(fitted, name, None)  # Weights have no likelihood.
            for name in ("converged", "llf", "aic", "bic", "k_params", "nobs", "params", "bse")
        }
        content |= {name: table[name] for name in table if name not in ("estimate", "se")}
        show(as_json(content | {"notes": notes}))
    _write_files(arguments, boot or fitted, lambda: boot or fitted, boot or fitted)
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

    check_targets(arguments.report)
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
    if arguments.report:
        remark(f"Report written to {table.report(arguments.report)}")
    return 0
