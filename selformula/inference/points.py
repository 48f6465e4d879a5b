"""The points at which a fit is asked for a prediction: new data, or its own rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.assembly.structure import Structure
from selformula.catch.data import NO_LENGTH
from selformula.errors import DataError
from selformula.formula.expressions import Rows
from selformula.tables.frames import as_labels, plain_values
from selformula.tables.grid import Unreadable
from selformula.tables.labels import index_of, label_of
from selformula.tables.other_frames import is_frame, to_pandas
from selformula.tables.table import find_name

# A table, a dict of columns or of single values, or lengths alone.
NewData: TypeAlias = "pd.DataFrame | Mapping[str, Any] | ArrayLike"


def as_frame(exog: NewData, length: str) -> pd.DataFrame:
    if is_frame(exog):
        return to_pandas(exog)
    try:
        if isinstance(exog, Mapping):
            return pd.DataFrame(dict(exog), index=None if any(map(np.ndim, exog.values())) else [0])
        index = exog.index if isinstance(exog, pd.Series) else None
        # R's plain NA arrives as True.
        if any(isinstance(value, bool) for value in (exog if isinstance(exog, list) else [exog])):
            raise TypeError("True or False is no length")
        return pd.DataFrame({length: np.atleast_1d(np.asarray(exog, dtype=float))}, index=index)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"new data is a DataFrame, a dict of columns of equal length, or a list of lengths ({error})."
        ) from None


def row_index(structure: Structure, rows: Array | slice = slice(None)) -> pd.Index:
    """The haul and length of the fitted rows. Pooled totals have neither, and go by their covariates."""
    catch, tally = structure.plan.catch, structure.tally
    names = [name for name in (catch.haul, catch.length) if name is not None and name != NO_LENGTH]
    if not (names := names or [name for name in tally.variables if name != NO_LENGTH]):
        return pd.RangeIndex(len(tally))[rows]
    frame = pd.DataFrame({name: tally.variables[name][rows] for name in names})
    return index_of(frame)


@dataclass
class Points:
    structure: Structure
    # None stands for the rows that were fitted.
    frame: pd.DataFrame | None

    @classmethod
    def of(cls, structure: Structure, exog: NewData | None) -> Points:
        return cls(structure, None if exog is None else as_frame(exog, structure.plan.catch.length))

    def __len__(self) -> int:
        return len(self.structure.tally if self.frame is None else self.frame)

    @property
    def index(self) -> pd.Index:
        return row_index(self.structure) if self.frame is None else self.frame.index

    def column(self, variable: str) -> Array | None:
        """A variable's values, if the points have them."""
        plan = self.structure.plan
        if self.frame is None:
            return self.structure.tally.variables.get(variable)
        columns = [" ".join(label_of(name).split()) for name in self.frame.columns]
        aliases = ["length"] if variable == plan.catch.length else []
        found = next(filter(None, (find_name(name, set(columns)) for name in (variable, *aliases))), None)
        if found is None:
            return None
        if columns.count(found) > 1:
            raise DataError(f"the new data: two columns are called {found!r}. Rename one of them.")
        values = plain_values(self.frame.iloc[:, columns.index(found)])
        for cell in pd.unique(values) if values.dtype == object else ():
            if isinstance(cell, Unreadable):
                raise DataError(f"{self._place(int((values == cell).argmax()))}: {found!r} is {cell}, {cell.reason}")
        if (blank := pd.isna(values)).any():
            raise DataError(f"{self._place(int(blank.argmax()))}: {found!r} is missing. Fill it in, or drop the row.")
        return as_labels(values)

    def _place(self, row: int) -> str:
        return f"row {self.index[row]} of the new data"

    @property
    def lengths(self) -> Array | None:
        values = self.column(self.structure.plan.catch.length)
        return None if values is None or values.dtype == object else values.astype(float)

    def rows(self, variables: Collection[str], gear: int | None) -> Rows:
        plan = self.structure.plan
        values = {}
        for variable in sorted(variables):
            found = self.column(variable)
            values[variable] = self._of_gear(variable, gear) if found is None else found
        by_name = {name: values[variable] for name, variable in plan.names.items() if variable in values}
        return Rows(len(self), by_name, (), self._place, self.structure.tally.draw if self.frame is None else None)

    def _of_gear(self, variable: str, gear: int | None) -> Array:
        tally = self.structure.tally
        if variable not in tally.gear_variables or gear is None:
            other = (
                "name a gear with gear="
                if variable in tally.gear_variables
                else "for retention lengths and indicators, in at="
            )
            raise DataError(f"the model needs {variable!r}. Give its value in the new data; or {other}.")
        by_row, fished = tally.gear_variables[variable][:, gear], tally.weights[:, gear] > 0
        distinct = pd.unique(by_row[fished])
        if self.frame is None:
            return np.where(fished, by_row, distinct[0])
        if len(distinct) > 1:
            label = self.structure.plan.gear_labels[gear]
            raise DataError(f"the {variable!r} of {label!r} differs between hauls. Add it to the new data.")
        return np.repeat(distinct, len(self))
