"""The describe command: a catch's summary, or a guess at the flags that would read a file."""

import warnings
from argparse import Namespace

import pandas as pd

from selformula.catch.data import CatchData
from selformula.cli import inputs
from selformula.cli.arguments import parse_arguments
from selformula.cli.command_text import command_line, flags_of
from selformula.cli.inputs import given
from selformula.cli.messages import with_flags
from selformula.cli.outputs import as_json, check_targets, remark, save_plot, show, show_csv
from selformula.cli.unknown_files import Suggestion, bullets, suggest
from selformula.errors import DataError, FormulaError, SelformulaWarning
from selformula.formula.tree import quote
from selformula.holders import record_of
from selformula.models.catch import Catch
from selformula.report.escaping import to_csv
from selformula.tables.labels import label_of, whole

_OWN_FLAGS = ("command", "file", "by", "format", "plot")


def run(arguments: Namespace) -> int:
    check_targets(plot=arguments.plot)
    told = {name: value for name, value in vars(arguments).items() if name not in _OWN_FLAGS and value is not None}
    told = {name: value for name, value in told.items() if value is not False or name == "weighed"}
    if told["length"] == "length":
        del told["length"]
    if given(arguments, "counts", "gear", "catches"):
        _summarise(arguments, flags_of(told))
    elif arguments.by or arguments.plot or arguments.format != "text":
        raise FormulaError(
            "--by, --plot and --format need --counts, --gear or --catches. Leave them out, for a guess at those flags."
        )
    else:
        _show_suggestion(arguments.file, suggest(arguments, told))
    return 0


def _summarise(arguments: Namespace, flags: list[str]) -> None:
    catch = inputs.read_catch(arguments)
    table = catch.summary(arguments.by)
    notes = table.attrs["notes"] = [with_flags(note) for note in table.notes]
    # A column of `by` may have the name of one of the table's own.
    names = [f"{name} (column)" if name in table else name for name in table.index.names]
    rows = pd.DataFrame(table).rename_axis(names).reset_index()
    rows["caught"] = whole(rows["caught"].round(9).to_numpy())
    if arguments.format == "text":
        show(table)
        _show_fit(arguments.file, flags, catch)
    elif arguments.format == "csv":
        show_csv(to_csv(rows))
        for note in notes:
            remark(f"note: {note}")
    else:
        show(as_json({"summary": rows, "notes": notes}))
    if arguments.plot:
        save_plot(lambda: catch.plot(by=arguments.by), arguments.plot)


def first_formula(catch: CatchData) -> str | None:
    """The plainest model that suits the design, and lets the hauls' curves differ if it can."""
    if len(catch.gears) < 2:
        return None
    hauls = f"(1|{quote(catch.haul)})" if catch.haul and catch.tally().n_hauls > 2 and not catch.is_weighed else ""
    if not catch.has_lengths:
        return f"rho ~ 1 + {hauls}" if hauls else "rho ~ 1"
    if len(covers := catch.covers) > 1:
        return "; ".join(f"r[{quote(label_of(catch.gears[j]))}] ~ logistic(length)" for j in covers)
    if covers:
        return "r ~ logistic(length)" + f"; L50 ~ 1 + {hauls}" * bool(hauls)
    if catch.control is not None and len(catch.gears) == 2:
        return "r ~ logistic(length); " + (f"L50 ~ 1 + {hauls}; p ~ 1 + {hauls}" if hauls else "p ~ 1")
    if catch.has_mesh and catch.control is None:
        return "r ~ lognormal(length/mesh)"
    curve = "s(length)" if len(set(catch.tally().length)) > 4 else "length"
    if hauls and len(catch.gears) == 2:
        return f"rho ~ {curve} + ({curve}|{quote(str(catch.haul))})"
    return f"rho ~ {curve}" + f" + {hauls}" * bool(hauls)


def _show_fit(path: str, flags: list[str], catch: Catch) -> None:
    if formula := first_formula(record := record_of(catch)):
        # These formulas leave out how the hauls' curves differ, and the jackknife does not.
        if record.has_lengths and record.tally().n_hauls > 2 and (len(record.gears) > 2 or "|" not in formula):
            flags = [*flags, "--cov-type", "jackknife"]
        show(f"\nA model to begin with:\n\n  {command_line('fit', path, [formula, *flags])}")


def _show_suggestion(path: str, suggestion: Suggestion) -> None:
    show(suggestion.contents)
    if suggestion.command is None:
        show(f"\nNo flags can be suggested.\n{bullets(suggestion.checks)}")
        return
    show("\nThis is a guess, from the columns' names and values:\n")
    show(f"  {command_line(suggestion.command, path, suggestion.flags)}\n")
    width = max(map(len, suggestion.reasons), default=0)
    show("\n".join(f"  {flag:{width}}  {reason}" for flag, reason in suggestion.reasons.items()))
    if suggestion.checks:
        show(f"\nCheck these, which the file cannot settle:\n{bullets(suggestion.checks)}")
    if suggestion.command == "describe":
        _try_out(path, suggestion.flags)


def _try_out(path: str, flags: list[str]) -> None:
    """What the reader says of the guess is part of the advice, and no failure of this command."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", SelformulaWarning)
        try:
            catch = inputs.read_catch(parse_arguments(["describe", *flags, "--", path]))
        except (DataError, FormulaError) as error:
            show(f"\nThose flags do not yet read the file:\n{bullets([str(error)])}")
            return
    show(f"\nThey read it as {catch!r}.")
    if doubts := [str(own.message) for own in said if issubclass(own.category, SelformulaWarning)]:
        show(bullets(list(dict.fromkeys(doubts))))
    _show_fit(path, flags, catch)
