"""From the flags of `abundance` to a survey, its curves, its weights and its key."""

from argparse import Namespace
from typing import Any

import selformula as sf
from selformula.cli import inputs
from selformula.cli.command_text import flag_of
from selformula.cli.inputs import given
from selformula.errors import FormulaError
from selformula.tables.table import Table

_FORM = ("encoding", "separator", "decimal")
_OF_DATRAS = ("species", "quarter", "validity", "unmeasured", "length_unit", "strata")


def refuse_without(arguments: Namespace, flag: str, *names: str) -> None:
    """For flags that would do nothing."""
    for name in given(arguments, *names):
        raise FormulaError(f"{flag_of(name)} goes with {flag}. Add that, or leave it out.")


def _changed(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The flags that name another column than their default, which is their own name."""
    return {name: value for name, value in given(arguments, *names).items() if value != name}


def read_survey(arguments: Namespace) -> Any:
    options = _changed(arguments, "stratum", "size") | given(arguments, "effort", "by", "station", "missing", *_FORM)
    if arguments.missing_effort is not None:
        options["missing_effort"] = inputs.number_or_name(arguments.missing_effort)
    if arguments.gear_column is not None:
        options["gear"] = arguments.gear_column
    if arguments.where:
        options["where"] = inputs.conditions(arguments)
    if arguments.datras:
        for name in _changed(arguments, "tow", "length", "catch", "count", "raising"):
            raise FormulaError(f"an exchange file has its own columns. Leave out --{name}.")
        if arguments.files:
            raise FormulaError(
                f"--datras takes the place of other files, such as {arguments.files[0]}. Leave them out."
            )
        if arguments.species is None:
            raise FormulaError("--datras needs --species CODE. Add it.")
        return sf.Survey.from_datras(arguments.datras, **given(arguments, *_OF_DATRAS, "bin_width"), **options)
    refuse_without(arguments, "--datras", *_OF_DATRAS)
    if len(arguments.files) not in (2, 3):
        raise FormulaError("give the files of tows, lengths and strata, in that order; or --datras FILE.")
    tows, *lengths, strata = arguments.files
    options |= given(arguments, "tow", "length", "catch", "count", "raising")
    if "," in options["tow"] and not Table(tows, **given(arguments, *_FORM)).has(options["tow"]):
        options["tow"] = [name.strip() for name in options["tow"].split(",")]
    return sf.Survey(tows, lengths[0] if lengths else None, strata, **options)


def calibration(arguments: Namespace) -> dict[str, Any]:
    keywords = given(arguments, "gear", "to", "extrapolate")
    if arguments.selectivity is not None:
        keywords["selectivity"] = inputs.load_curve(arguments.selectivity)
    conversions = [inputs.load_curve(path) for path in arguments.efficiency or ()]
    conversions += [sf.Factor(*numbers, gears=gears) for gears, numbers in arguments.factor or ()]
    if conversions:
        keywords["efficiency"] = conversions if len(conversions) > 1 else conversions[0]
    return keywords


def read_weights(arguments: Namespace, survey: Any) -> Any:
    if arguments.weight is None:
        refuse_without(arguments, "--weight COLUMN", "weight_file", "weight_by")
        return None if arguments.length_weight is None else sf.LengthWeight.given(*arguments.length_weight)
    if arguments.length_weight is not None:
        raise FormulaError("--weight fits the relationship, and --length-weight gives it. Keep one of them.")
    if arguments.count and not arguments.weight_file:
        raise FormulaError("--weight needs a row for each fish, and the lengths have counts. Pass --weight-file.")
    fish, options = _sampled_fish(arguments, survey, "weight")
    return sf.LengthWeight(fish, arguments.weight, by=arguments.weight_by, **options).fit()


def read_key(arguments: Namespace, survey: Any) -> Any:
    if arguments.age is None:
        refuse_without(arguments, "--age COLUMN", "age_file", "age_count", "age_by", "age_tow", "plus")
        return None
    fish, options = _sampled_fish(arguments, survey, "age")
    own_count = None if arguments.age_file else arguments.count
    tow = arguments.age_tow or ("tow" if arguments.datras and not arguments.age_file else None)
    options |= {"by": arguments.age_by, "count": arguments.age_count or own_count, "tow": tow}
    return sf.AgeLengthKey(fish, arguments.age, **given(arguments, "bin_width", "plus"), **options)


def _sampled_fish(arguments: Namespace, survey: Any, measure: str) -> tuple[Any, dict[str, Any]]:
    """Where the weighed or aged fish are, and how to read them."""
    path = getattr(arguments, f"{measure}_file")
    if path is None and arguments.datras:
        return survey.aged_fish, {}
    if path is None and len(arguments.files) < 3:
        raise FormulaError(f"there is no file of lengths to take --{measure} from. Pass --{measure}-file.")
    path, form = path or arguments.files[1], given(arguments, *_FORM)
    options = form | given(arguments, "length")
    if arguments.where:
        # The other conditions are on the tows.
        table = Table(path, [getattr(arguments, measure), arguments.length], **form)
        options["where"] = {name: own for name, own in inputs.conditions(arguments).items() if table.has(name)}
    return path, options
