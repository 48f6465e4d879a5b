"""From flags to the library's objects."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.cli.command_text import flag_of
from selformula.errors import DataError, FormulaError
from selformula.experiments.frames import catch_of_counts
from selformula.formula.parser import parse
from selformula.models.catch import Catch
from selformula.models.comparison import Comparison
from selformula.models.saved import load
from selformula.tables.files import decode_text, read_bytes
from selformula.tables.labels import encode
from selformula.tables.numbers import parse_number
from selformula.tables.table import Table, read_table

_MEASURES = ("fractions", "raising", "totals", "effort", "mesh")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def number_or_name(text: str) -> float | str:
    number = parse_number(text, ".")
    return text if number is None else number


def conditions(arguments: Namespace) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for name, value in arguments.where or ():
        where.setdefault(name, []).append(value)
    return where


def file_options(arguments: Namespace) -> dict[str, Any]:
    options = given(arguments, "encoding", "separator", "decimal", "names", "sheet")
    if options.get("separator") in ("\\t", "tab"):
        options["separator"] = "\t"
    if "sheet" in options and len(options["sheet"]) == 1:
        options["sheet"] = options["sheet"][0]
    return options | {"where": conditions(arguments)}


def read_catch(arguments: Namespace, formula: str | None = None, only: dict[str, str] | None = None) -> Catch:
    catch = _read_hauls(arguments, formula, only)
    if arguments.binned is not None:
        catch = catch.binned(arguments.binned, arguments.plus)
    elif arguments.plus is not None:
        raise FormulaError("--plus goes with --binned. Add it.")
    if arguments.pooled or arguments.pooled_by:
        return catch.pooled(arguments.pooled_by, not arguments.no_scale)
    if arguments.no_scale:
        raise FormulaError("--no-scale goes with --pooled. Add it.")
    return catch


def _read_hauls(arguments: Namespace, formula: str | None = None, only: dict[str, str] | None = None) -> Catch:
    options = file_options(arguments)
    options["where"] |= only or {}
    options |= given(
        arguments, "length", "length_unit", "haul", "tow", "cover", "control", "absent", "unmeasured", "tows"
    )
    if arguments.rename:
        options["rename"] = dict(arguments.rename)
    if arguments.tows_sheet is not None:
        if arguments.tows is None:
            raise FormulaError("--tows-sheet goes with --tows. Add it.")
        options["tows"] = read_table(arguments.tows, sheet=arguments.tows_sheet, decimal=arguments.decimal)
    measures = {role: [number_or_name(item) for item in items] for role, items in given(arguments, *_MEASURES).items()}
    if arguments.catches is not None:
        return _read_totals(arguments, options | measures)
    if arguments.weighed is not None:
        raise FormulaError("--weighed goes with --catches, for a table of totals. Add it.")
    counts, statement = arguments.counts, None
    if counts is None and arguments.gear is None and formula is not None:
        statement = next((own for own in parse(formula) if own.target == "cbind"), None)
        counts = statement and list(statement.gears)
    if (counts is None) == (arguments.gear is None):
        raise DataError(
            "say where the counts are: --counts A,B for a column a gear, or --gear COLUMN for a long table."
        )
    if counts is None:
        single = {role: items[0] if len(items) == 1 else items for role, items in measures.items()}
        return Catch.from_long(arguments.file, **given(arguments, "gear", "count", "gears"), **single, **options)  # type: ignore[arg-type]
    if given(arguments, "count", "gears") or isinstance(options.get("sheet"), list):
        raise DataError("--count, --gears and a list of sheets go with --gear, for a long table. Leave them out.")
    if statement is not None:
        return Catch(catch_of_counts(arguments.file, statement, **measures, **options))
    return Catch.from_wide(arguments.file, counts, **measures, **options)  # type: ignore[arg-type]


def _read_totals(arguments: Namespace, options: dict[str, Any]) -> Catch:
    unusable = [*given(arguments, "counts", "count", "cover", "unmeasured", "totals", "mesh", "length_unit")]
    for name in ["length"] if options.pop("length") != "length" else unusable:
        raise FormulaError(f"{flag_of(name)} is for fish at length, and --catches for totals. Leave out one of them.")
    options |= {"catches": arguments.catches} | given(arguments, "gear", "gears", "weighed")
    for name in options.keys() & {"catches", *_MEASURES} if arguments.gear is not None else ():
        options[name] = options[name][0] if len(options[name]) == 1 else options[name]
    return Catch.from_totals(arguments.file, **options)


def read_species(arguments: Namespace) -> dict[str, Catch]:
    options, catches = file_options(arguments), arguments.catches
    table = Table(arguments.file, [arguments.species, *(catches or [arguments.length])], **(options | {"where": None}))
    # Other conditions may be on the table of tows.
    if where := {name: value for name, value in options["where"].items() if table.has(name) or not arguments.tows}:
        table.keep(np.logical_and.reduce(list(table.conditions(where)[0].values())))
    codes, names = encode(table.variable(arguments.species))
    # The row of a tow that caught nothing has no species.
    if catches:
        has_fish = np.logical_or.reduce([table.legible_numbers(name) > 0 for name in catches])
    else:
        has_fish = ~pd.isna(table.cells[table.find(arguments.length)])
    table.refuse((codes < 0) & has_fish, arguments.species, "but every fish needs its species. Fill it in.")
    return {name: read_catch(arguments, only={arguments.species: name}) for name in names}


def fit_options(arguments: Namespace) -> dict[str, Any]:
    options = given(arguments, "link", "tie", "support", "bin_width", "cov_type", "cluster")
    if arguments.bound:
        options["bounds"] = dict(arguments.bound)
    if arguments.age_key:
        options["age_key"] = read_table(arguments.age_key)
    if arguments.reml:
        options["reml"] = True
    return options | ({"search": False} if arguments.no_search else {})


def read_models(path: str) -> dict[str, str]:
    """A formula a line, with an optional name before a colon. Lines that start with # are remarks."""
    models: dict[str, str] = {}
    text = decode_text(read_bytes(Path(path)), Path(path).name, None)[0]
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if not line or line.startswith("#"):
            continue
        named = re.fullmatch(r"([^~:=\[]+)[:=](.*)", line)
        name, formula = (named[1].strip(), named[2].strip()) if named else (line, line)
        try:
            parse(formula)
        except FormulaError as error:
            raise FormulaError(f"{Path(path).name}, line {number}: {error}") from None
        if name in models:
            raise FormulaError(
                f"{Path(path).name}, line {number}: {name!r} is there already. Give each model its own name."
            )
        models[name] = formula
    if not models:
        raise FormulaError(f"{Path(path).name} holds no formula. Write one on each line.")
    return models


def load_curve(path: str) -> Any:
    saved = load(path)
    return saved.best if isinstance(saved, Comparison) else saved
