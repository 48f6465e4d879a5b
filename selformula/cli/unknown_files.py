"""Opens a file that no flags describe, lists what it holds, and suggests how to read it."""

import textwrap
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from selformula.catch.guessing import vocabulary
from selformula.catch.guessing.columns import Columns, Guess
from selformula.catch.guessing.roles import guess_roles
from selformula.catch.long import long_table
from selformula.cli.command_text import flag_of, flags_of
from selformula.cli.inputs import file_options
from selformula.cli.messages import with_flags
from selformula.errors import DataError, listing, plural
from selformula.survey.datras.exchange import read_exchange
from selformula.survey.datras.fields import RECORD_TYPE
from selformula.tables.grid import NoHeaderError, SeveralTablesError, fold
from selformula.tables.labels import as_names, label_of
from selformula.tables.table import Table

_MOST_TABLES, _MOST_COLUMNS = 30, 60
_ORDER = "sheet names counts catches gear gears count length length_unit haul tow".split()  # noqa: SIM905


@dataclass
class Suggestion:
    contents: str
    # None if the file does not look like anything that a command reads alone.
    command: str | None = None
    flags: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    checks: list[str] = field(default_factory=list)


def bullets(texts: Sequence[str]) -> str:
    wrapping: dict[str, Any] = {"initial_indent": "- ", "subsequent_indent": "  ", "break_on_hyphens": False}
    return "\n".join(textwrap.fill(with_flags(text), 100, **wrapping) for text in texts)


def suggest(arguments: Namespace, told: Mapping[str, Any]) -> Suggestion:
    path, options = arguments.file, file_options(arguments) | {"where": None}
    if isinstance(sheets := options.get("sheet"), list):
        return _of_gears_on_sheets(path, options, told, sheets, "")
    try:
        table = _table(path, options)
    except SeveralTablesError as error:
        return _of_exchange_file(path, options) or _of_several(path, options, told, error.tables)
    except NoHeaderError as error:
        return _of_headless(path, options, told, error.width)
    except DataError:
        if exchange := _of_exchange_file(path, options):
            return exchange
        raise
    if any(map(table.has, RECORD_TYPE)) and (exchange := _of_exchange_file(path, options)):
        return exchange
    columns = Columns(table)
    return _suggestion(_listed(columns), guess_roles(columns, told))


def _table(path: str, options: Mapping[str, Any]) -> Table:
    """A header such as `length, 60, 70` looks like data until a name in it is asked for."""
    try:
        return Table(path, **options)
    except DataError:
        for word in vocabulary.LENGTH[:3]:
            with suppress(DataError):
                if (table := Table(path, [word], **options)).has(word):
                    return table
        raise


def _suggestion(contents: str, guess: Guess) -> Suggestion:
    if not guess.has("counts", "gear", "catches"):
        return Suggestion(contents, checks=guess.checks)
    arguments = {**guess.arguments, **guess.told}
    if "where" in guess.arguments:
        arguments["where"] = [*guess.told.get("where", ()), *guess.arguments["where"].items()]
    for name in {"sheet", "haul", "tow", "effort", "mesh"} & arguments.keys():
        arguments[name] = as_names(arguments[name])
    order = sorted(arguments, key=lambda name: _ORDER.index(name) if name in _ORDER else len(_ORDER))
    flags = flags_of({name: arguments[name] for name in order})
    reasons = {flag_of(name): guess.reasons[name] for name in order if name in guess.reasons}
    return Suggestion(contents, "describe", flags, reasons, guess.checks)


def _listed(columns: Columns) -> str:
    table, names = columns.table, list(columns.values)[:_MOST_COLUMNS]
    width = min(30, max(map(len, names), default=0))
    lines = [f"{table.source}: {plural(len(table), 'row')}"]
    lines += [f"  {name:{width}}  {', '.join(_described(columns, name))}" for name in names]
    lines += [f"  and {len(columns.values) - len(names):,} more columns"] * (len(names) < len(columns.values))
    lines += [f"  {name:{width}}  two columns have this name" for name in sorted(table.repeated) if name]
    return "\n".join([*lines, *([bullets(list(dict.fromkeys(table.notes)))] if table.notes else [])])


def _described(columns: Columns, name: str) -> Iterator[str]:
    values = columns.values[name]
    if name in columns.numbers and values.dtype != object and len(known := columns.known(name)):
        is_whole = columns.is_whole(name)
        low, high = (label_of(round(own)) if is_whole else f"{own:.4g}" for own in (known.min(), known.max()))
        yield f"always {low}" if low == high else f"{'whole ' * is_whole}numbers from {low} to {high}"
    elif columns.n_values[name]:
        yield f"{plural(columns.n_values[name], 'label')}: {listing(columns.labels(name), 4)}"
    if blank := int(pd.isna(values).sum()):
        yield f"{blank:,} blank"


def _of_headless(path: str, options: Mapping[str, Any], told: Mapping[str, Any], width: int) -> Suggestion:
    names = [f"column{j}" for j in range(1, width + 1)]
    columns = Columns(Table(path, **{**options, "names": names}))
    guess = guess_roles(columns, told)
    guess.take("names", names, "the file has no header")
    guess.checks.insert(0, "The file has no header, so the names are made up. Give your own in names=.")
    return _suggestion(_listed(columns), guess)


def _of_several(path: str, options: Mapping[str, Any], told: Mapping[str, Any], titles: Sequence[str]) -> Suggestion:
    opened, parts = {}, [f"{Path(path).name} holds {plural(len(titles), 'table')}."]
    outer = f"{options['sheet']}/" if "sheet" in options else ""
    for title in (outer + own for own in titles[:_MOST_TABLES]):
        try:
            opened[title] = Columns(_table(path, {**options, "sheet": title}))
            parts.append(_listed(opened[title]))
        except DataError as error:
            parts.append(f"{title!r} cannot be read as it stands:\n{bullets([str(error)])}")
    parts += [f"The others are {listing(titles[_MOST_TABLES:], 100)}."] * (len(titles) > _MOST_TABLES)
    contents, told = "\n\n".join(parts), {name: value for name, value in told.items() if name != "sheet"}
    guesses = {}
    for title, columns in opened.items():
        with suppress(DataError):
            guesses[title] = guess_roles(columns, told)
    if trials := [title for title, guess in guesses.items() if guess.has("counts", "gear", "catches")]:
        check = f"Only {trials[0]!r} is read. A trial seems to be in {listing(trials[1:])} too." if trials[1:] else ""
        guesses[trials[0]].take("sheet", trials[0], "it looks like a trial's catch", check)
        return _suggestion(contents, guesses[trials[0]])
    for columns in opened.values():
        alike = [title for title, own in opened.items() if _are_alike(own, columns)]
        if len(alike) > 1 and (found := _of_gears_on_sheets(path, options, told, alike, contents)).command:
            names = [set(map(fold, opened[title].values)) for title in alike]
            if odd := set.union(*names) - set.intersection(*names):
                found.checks.append(f"Not every sheet has {listing(sorted(odd))}, so it is not read.")
            return found
    return Suggestion(contents, checks=["No table looks like a trial's catch. To see why, name one with sheet=."])


def _are_alike(one: Columns, other: Columns) -> bool:
    """Either may have a column more."""
    first, second = ({fold(name) for name in own.values} for own in (one, other))
    return len(first ^ second) <= 1 < len(first & second)


def _of_gears_on_sheets(
    path: str, options: Mapping[str, Any], told: Mapping[str, Any], sheets: list[str], contents: str
) -> Suggestion:
    columns = Columns(long_table(path, "sheet", [], {**options, "sheet": sheets}))  # type: ignore[typeddict-item]
    guess = guess_roles(columns, told, *columns.found(["sheet"]))
    if guess.has("gear"):
        check = "Each sheet is taken to hold one gear. If they are years or species, choose one with sheet=."
        guess.take("sheet", sheets, "their columns are alike", check)
        guess.reasons["gear"] = "a new column, of the sheets' names"
    return _suggestion(contents or _listed(columns), guess)


def _of_exchange_file(path: str, options: Mapping[str, Any]) -> Suggestion | None:
    form = {name: options[name] for name in ("encoding", "separator", "decimal") if name in options}
    try:
        exchange = read_exchange(path, form)  # type: ignore[arg-type]
    except DataError:
        return None
    codes = [label_of(code) for code in exchange.lengths["code"].value_counts().index]
    contents = (
        f"{exchange.source}: an ICES exchange file, with {plural(len(exchange.hauls), 'haul')}, "
        f"{plural(len(exchange.lengths), 'record')} at length and {len(exchange.fish):,} of single fish."
    )
    checks = [f"The other species' codes are {listing(codes[1:])}."] if codes[1:] else []
    reasons = {"--datras": "it is a survey's file, with no gears to compare", "--species": "it has the most records"}
    return Suggestion(contents, "abundance", flags_of({"species": codes[:1], **form}), reasons, checks)
