"""The command that estimates a survey's abundance or biomass."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

import selformula as sf
from selformula.cli import survey_inputs
from selformula.cli.command_text import flag_of
from selformula.cli.inputs import given
from selformula.cli.messages import with_flags
from selformula.cli.outputs import as_json, check_targets, remark, save_plot, show, show_csv
from selformula.cli.survey_inputs import refuse_without
from selformula.errors import FormulaError
from selformula.report.escaping import to_csv
from selformula.storage.files import write_atomically
from selformula.tables.labels import label_of

# Of each group, one flag at most is given.
_EXCLUSIVE = (
    ("at_length", "age", "sum_by", "sensitivity"),
    ("bootstrap", "sum_by", "sensitivity"),
    ("covariance", "sensitivity"),
)


def run(arguments: Namespace) -> int:
    check_targets(arguments.output, arguments.covariance, arguments.report, plot=arguments.plot)
    _check_flags(arguments)
    survey = survey_inputs.read_survey(arguments)
    calibration = survey_inputs.calibration(arguments)
    plain = given(arguments, "length_range", "by_stratum", "estimator")
    plain["length_weight"] = survey_inputs.read_weights(arguments, survey)
    key = survey_inputs.read_key(arguments, survey)
    table = _estimate(survey, arguments, key, plain | calibration)
    _write(table, arguments)
    if arguments.report:
        remark(f"Report written to {table.report(arguments.report)}")
    if arguments.plot:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sf.SelformulaWarning)  # The estimate has given them once.
            save_plot(lambda: _draw(survey, arguments, plain, calibration, table), arguments.plot)
    return 0


def _check_flags(arguments: Namespace) -> None:
    for group in _EXCLUSIVE:
        if len(flags := [flag_of(name) for name in group if getattr(arguments, name)]) > 1:
            raise FormulaError(f"{flags[0]} and {flags[1]} do not go together. Leave one of them out.")
    if arguments.bootstrap is None:
        refuse_without(arguments, "--bootstrap N", "seed", "jobs")
    if not (arguments.at_length or arguments.age or arguments.datras):
        refuse_without(arguments, "--at-length or --age COLUMN", "bin_width")
    if arguments.estimator != "index":
        refuse_without(arguments, "--estimator index", "sum_by")
    if arguments.plot and arguments.by_stratum and (arguments.age or arguments.sensitivity):
        raise FormulaError("--plot has a line for each stratum, or for each age or model. Leave out --by-stratum.")


def _estimate(survey: Any, arguments: Namespace, key: Any, keywords: dict[str, Any]) -> Any:
    if arguments.sensitivity:
        return survey.sensitivity(sf.load(arguments.sensitivity), **keywords)
    if arguments.bootstrap is not None:
        rows = {"at_length": True, "bin_width": arguments.bin_width} if arguments.at_length else {"at_age": key}
        return survey.bootstrap(arguments.bootstrap, arguments.seed, n_jobs=arguments.jobs, **rows, **keywords)
    if key is not None:
        return survey.at_age(key, **keywords)
    if arguments.at_length:
        return survey.at_length(arguments.bin_width, **keywords)
    if arguments.sum_by:
        return survey.index(arguments.sum_by, **{name: own for name, own in keywords.items() if name != "estimator"})
    if keywords["length_weight"] is not None:
        return survey.biomass(**keywords)
    return survey.abundance(**{name: own for name, own in keywords.items() if name != "length_weight"})


def _write(table: Any, arguments: Namespace) -> None:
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
    if arguments.covariance:
        covariance = table.covariance
        labels = covariance.index.to_frame(index=False)
        names = ["-".join(map(label_of, row)) for row in labels.itertuples(index=False)]
        rows = pd.concat([labels, pd.DataFrame(covariance.to_numpy(), columns=names)], axis=1)
        remark(f"Covariance written to {write_atomically(arguments.covariance, to_csv(rows))}")


def _draw(survey: Any, arguments: Namespace, plain: dict[str, Any], calibration: dict[str, Any], table: Any) -> Any:
    if arguments.at_length:
        return survey.plot_lengths(bin_width=arguments.bin_width, **plain, **calibration)
    if arguments.sensitivity:
        return survey.plot(dict(list(table.groupby("model", sort=False))))
    if arguments.age or arguments.by_stratum:
        # The column before the estimates is that of the ages, or of the strata.
        name = table.columns[table.columns.get_loc("estimate") - 1]
        return survey.plot({f"{name} {label_of(level)}": own for level, own in table.groupby(name)})
    if not {"selectivity", "efficiency"} & calibration.keys():
        return survey.plot({"uncalibrated": table})
    return survey.plot({"uncalibrated": _estimate(survey, arguments, None, plain), "calibrated": table})
