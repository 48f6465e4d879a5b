"""A user's function of a fit, with each replicate's values matched to the fit's by their labels."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.errors import DataError, FormulaError, listing
from selformula.notes import Kind, Note
from selformula.resampling.parallel import Outcome
from selformula.tables.frames import with_r_blanks
from selformula.tables.labels import label_of

# A value's label, with a piece for each level of the dicts and tables that it lies in.
Key = tuple[Hashable, ...]
# Whether a user's function is running. Its intervals come from the replicates, so the fit's own are not in use.
in_statistic = ContextVar("in_statistic", default=False)


@dataclass
class Statistic:
    estimate: Array
    index: list[Any] | None
    replicates: Array
    # The names of the labels' levels.
    names: list[str | None] | None = None
    # Why the function gave nothing in some replicates, with their counts.
    failures: dict[str, int] = field(default_factory=dict)

    @property
    def labels(self) -> pd.Index | None:
        if self.index is None:
            return None
        # A file of format 1 has lists for tuples.
        labels = pd.Index([tuple(label) if isinstance(label, list) else label for label in self.index])
        return labels.set_names(self.names) if self.names and len(self.names) == labels.nlevels else labels

    @property
    def notes(self) -> list[Note]:
        notes, n, n_failed = [], len(self.replicates), sum(self.failures.values())
        if n_failed:
            text = (
                f"statistic= asked for something that {n_failed} of {n} replicates lack, and they are left out of it "
                f"({next(iter(self.failures)).rstrip('.')}). Return the whole Series, and read its rows afterwards."
            )
            notes.append(Note(Kind.UNRELIABLE, text))
        lacking = np.isnan(self.replicates).sum(axis=0) * ~np.isnan(self.estimate)
        if (places := np.flatnonzero(lacking > n_failed)).size:
            labels = self.index or range(len(lacking))
            worst = sorted(places, key=lambda i: -lacking[i])
            counts = ", ".join(f"{_shown(labels[i])} in {lacking[i]}" for i in worst[:5])
            more = f", and {len(worst) - 5} more in {lacking[worst[5]]} or fewer" if len(worst) > 5 else ""
            text = f"Of {n} replicates, the statistic lacks {counts}{more}. Those are NaN, and left out there."
            notes.append(Note(Kind.CAVEAT, text))
        return notes


def _shown(label: Any) -> str:
    return f"({', '.join(map(label_of, label))})" if isinstance(label, list | tuple) else label_of(label)


class _Flattened:
    """The numbers in what a function returned, each with its key."""

    def __init__(self, returned: Any) -> None:
        self.keys: list[Key] = []
        self.values: list[float] = []
        # The shape of each piece that has positions and no labels.
        self.unlabelled: dict[Key, tuple[int, ...]] = {}
        # The keys of a bare True, which is also how R's plain NA arrives.
        self.truths: set[Key] = set()
        try:
            self._add(returned, ())
        except (TypeError, ValueError):
            raise FormulaError(
                f"statistic= must return a number or several, and gave a {type(returned).__name__} of something else."
            ) from None

    def _add(self, value: Any, key: Key) -> None:
        if isinstance(value, pd.DataFrame):
            rows, columns = self._keys(value.index, key), self._keys(value.columns, ())
            self._extend([row + column for row in rows for column in columns], value.to_numpy(float))
        elif isinstance(value, pd.Series):
            self._extend(self._keys(value.index, key), value.to_numpy(float))
        elif isinstance(value, Mapping):
            for label, own in value.items():
                self._add(own, key + _pieces(label))
        elif isinstance(value, list | tuple) and any(isinstance(v, pd.Series | pd.DataFrame | Mapping) for v in value):
            self.unlabelled[key] = (len(value),)
            for place, own in enumerate(value):
                self._add(own, (*key, place))
        else:
            numbers = np.asarray(value, dtype=float)
            if value is True:
                self.truths.add(key)
            self.unlabelled[key] = (numbers.size,)
            self._extend([(*key, i) for i in range(numbers.size)] if numbers.ndim else [key], numbers)

    def _keys(self, index: pd.Index, key: Key) -> list[Key]:
        if index.name is None and index.equals(pd.RangeIndex(len(index))) and isinstance(index, pd.RangeIndex):
            # What pandas makes up for rows without labels is only their position.
            self.unlabelled[key] = (*self.unlabelled.get(key, ()), len(index))
        return [key + _pieces(label) for label in index]

    def _extend(self, keys: list[Key], numbers: Array) -> None:
        self.keys += keys
        self.values += with_r_blanks(numbers).ravel().tolist()


def _pieces(label: Hashable) -> Key:
    return label if isinstance(label, tuple) else (label,)


def _texts(keys: Iterable[Key]) -> list[Key]:
    return [tuple(map(label_of, key)) for key in keys]


def _value_of(function: Callable[[Fitted], Any], fit: Fitted) -> Any:
    token = in_statistic.set(True)
    try:
        return function(fit)
    finally:
        in_statistic.reset(token)


class UserStatistic:
    def __init__(self, function: Callable[[Fitted], Any], fit: Fitted) -> None:
        returned = _value_of(function, fit)
        self.function, self.own = function, _Flattened(returned)
        self.estimate, self.texts = np.array(self.own.values), _texts(self.own.keys)
        self.names: list[str | None] | None = None
        if isinstance(returned, pd.Series | pd.DataFrame):
            self.names = [name and str(name) for axis in returned.axes for name in axis.names]
        depth = max(map(len, self.own.keys), default=0)
        is_labelled = isinstance(returned, pd.Series | pd.DataFrame | Mapping) or depth > 1
        padded = [key + ("",) * (depth - len(key)) for key in self.own.keys]
        self.index = [key if depth > 1 else key[0] for key in padded] if is_labelled else None

    def __call__(self, refit: Fitted) -> Outcome:
        """A replicate's values, in the order of the fit's."""
        try:
            returned = _value_of(self.function, refit)
        except (KeyError, DataError) as error:
            # It worked on the fit, so what it asks for was not drawn.
            reason = f"no {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
            return {"by_label": [np.nan] * len(self.texts), "statistic_failure": reason}
        return {"by_label": self._matched(_Flattened(returned))}

    def _matched(self, found: _Flattened) -> list[float]:
        if any(found.unlabelled.get(key, shape) != shape for key, shape in self.own.unlabelled.items()):
            raise FormulaError(
                "statistic= must return as many numbers for each replicate as for the fit, unless they have labels. "
                "Return a dict, or a Series or DataFrame with an index that names its rows."
            )
        if found.truths and any(k in found.truths and v not in (0, 1) for k, v in zip(self.own.keys, self.own.values)):
            raise FormulaError(
                "statistic= gave a number for the fit and True for a replicate. For no value, return NaN; "
                "in R, NaN or NA_real_, as a plain NA arrives as True."
            )
        if (texts := _texts(found.keys)) == self.texts:
            return found.values
        if len(set(self.texts)) < len(self.texts):
            repeated = dict.fromkeys(" ".join(map(str, key)) for key in self.texts if self.texts.count(key) > 1)
            raise FormulaError(
                f"statistic= gives several values the same label ({listing(repeated)}), so a replicate's cannot be "
                "matched to them. Give each a label of its own."
            )
        first = dict(zip(texts[::-1], found.values[::-1]))
        return [first.get(text, np.nan) for text in self.texts]

    def can_use(self, outcome: Outcome, are_hauls_new: bool, structure: Structure) -> bool:
        """Older checkpoints hold values by position, which is right only if nothing can have moved."""
        if "statistic" not in outcome:
            return True
        return len(outcome["statistic"]) == len(self.texts) and not (
            are_hauls_new and names_hauls(self.index, structure)
        )

    def collect(self, outcomes: list[Outcome]) -> Statistic:
        replicates = np.array([own["by_label" if "by_label" in own else "statistic"] for own in outcomes], dtype=float)
        reasons = pd.Series([own.get("statistic_failure") for own in outcomes], dtype=object).value_counts()
        failures = {str(reason): int(count) for reason, count in reasons.items()}
        return Statistic(self.estimate, self.index, replicates, self.names, failures)


def names_hauls(index: list[Any] | None, structure: Structure) -> bool:
    """Whether these labels are those of hauls, or of their coefficients. A few numbers could be anything."""
    name = structure.plan.catch.haul
    if index is None or name not in structure.tally.variables:
        return False
    hauls = {label_of(label) for label in pd.unique(structure.tally.variables[name])}
    pieces = {label_of(piece) for label in index for piece in (label if isinstance(label, list | tuple) else [label])}
    levels = {level for piece in pieces for level in re.findall(rf"{re.escape(str(name))}\)?\[(.*?)\]", piece)}
    named = hauls & pieces
    return bool(hauls & levels) or 2 * len(named) > len(hauls) or not all(label.isdecimal() for label in named)
