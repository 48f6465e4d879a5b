"""The options of a fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from selformula.arguments import is_number, positive_number
from selformula.curves.links import LINKS
from selformula.errors import FormulaError, check_choice, suggestion
from selformula.formula.parser import GREEK
from selformula.tables.other_frames import to_pandas
from selformula.tables.table import read_table


@dataclass(frozen=True)
class Options:
    link: str | None = None
    support: tuple[float, float] | None = None
    bin_width: float | None = None
    age_key: dict[str, list[Any]] | None = None
    bounds: dict[str, tuple[float, float]] | None = None
    start_params: Any = None
    search: bool = True
    curves: Sequence[Any] = ()
    cov_type: str | None = None
    cluster: str | None = None
    reml: bool = False
    tie: tuple[str, ...] = ()


def read_options(given: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in given:
        if name not in known:
            raise FormulaError(f"there is no option {name!r}; {suggestion(name, known)}")
    options = {name: value for name, value in given.items() if value is not None}
    if "link" in options:
        check_choice("link", options["link"], LINKS)
    if "cov_type" in options:
        # statsmodels calls the likelihood's own covariance "nonrobust".
        options["cov_type"] = "model" if options["cov_type"] == "nonrobust" else options["cov_type"]
        check_choice("cov_type", options["cov_type"], ("model", "jackknife"))
    if not isinstance(options.get("cluster", ""), str):
        raise FormulaError(f"cluster= is the name of one column, not {options['cluster']!r}.")
    if not isinstance(options.get("search", True), bool | np.bool_):
        raise FormulaError(f"search= is True or False, not {options['search']!r}.")
    if not isinstance(options.get("reml", False), bool | np.bool_):
        raise FormulaError(f"reml= is True or False, not {options['reml']!r}.")
    options["reml"] = bool(options.get("reml"))
    if "support" in options:
        low, high = options["support"] = _interval("support=", options["support"], open_below=0.0)
        if not 0 <= low < high:
            raise FormulaError(f"support= is (low, high) with 0 <= low < high, not {given['support']!r}.")
    if "bin_width" in options:
        options["bin_width"] = positive_number("bin_width=", options["bin_width"])
    if "bounds" in options:
        if not isinstance(options["bounds"], Mapping):
            raise FormulaError("bounds= is a dict such as {'L50': (20, 40), 'contact': 0.9}.")
        options["bounds"] = {
            str(name): (float(value),) * 2 if is_number(value) else _interval(f"the bound on {name!r}", value)
            for name, value in options["bounds"].items()
        }
    if "tie" in options:
        options["tie"] = _tie(options["tie"])
    if "age_key" in options:
        options["age_key"] = _age_key(options["age_key"])
    if "curves" in options and not isinstance(options["curves"], list | tuple):
        options["curves"] = [options["curves"]]
    return Options(**options)


def _interval(name: str, value: Any, open_below: float = -np.inf) -> tuple[float, float]:
    try:
        low, high = value
        low, high = open_below if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise FormulaError(f"{name} must be (low, high), with None for no limit, and is {value!r}.")
    return low, high


def _tie(given: Any) -> tuple[str, ...]:
    names = list(given) if isinstance(given, list | tuple | set | frozenset | pd.Index) else [given]
    if not all(isinstance(name, str) for name in names):
        raise FormulaError(f"tie= is a parameter's name or a list of them, such as ['SR'], not {given!r}.")
    return tuple(sorted({GREEK.get(name, name) for name in names}))


def _age_key(given: Any) -> dict[str, list[Any]]:
    given = read_table(given) if isinstance(given, str | os.PathLike) else to_pandas(given)
    try:
        key = pd.DataFrame(given)
        usable = len(key) > 0 and bool((key["length"].astype(float) > 0).all())
    except (TypeError, ValueError, KeyError):
        usable = False
    if not usable:
        raise FormulaError(
            "age_key= is a table with a column 'length', from which on fish count as older, and the columns "
            "that it goes by, such as {'month': [4, 5], 'length': [50, 55]}."
        )
    return {str(name): key[name].astype(float if name == "length" else str).tolist() for name in key}
