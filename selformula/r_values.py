"""Results as the plain lists that every version of reticulate converts. `reticulate.R` builds R's objects of them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_R_TYPES = {"b": "logical", "i": "double", "u": "double", "f": "double"}


def described(value: Any) -> dict[str, Any]:
    """What R is to build, under `form`, and of what."""
    if isinstance(value, os.PathLike):
        return _vector([os.fspath(value)])
    if isinstance(value, pd.DataFrame):
        return _table(value)
    if isinstance(value, pd.Series):
        if value.index.nlevels > 1:
            return _table(value.to_frame("value" if value.name is None else value.name))
        return _vector(value) | {"names": _names(value.index)}
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return _vector(value.ravel(order="F")) | {"dim": list(value.shape)}
    if isinstance(value, Mapping):
        return {"form": "list", "items": [described(item) for item in value.values()], "names": _names(value)}
    if isinstance(value, list | tuple) and not all(map(pd.api.types.is_scalar, value)):
        fields = {"names": list(value._fields)} if hasattr(value, "_fields") else {}
        return {"form": "list", "items": [described(item) for item in value]} | fields
    if isinstance(value, list | tuple | pd.Index):
        return _vector(list(value))
    if isinstance(value, np.ndarray) or (value is not None and pd.api.types.is_scalar(value)):
        return _vector(np.atleast_1d(value))
    return {"form": "object", "object": value}


def _names(labels: Any) -> list[str]:
    return [":".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    """The index comes first, as columns. One that only numbers the rows is left out."""
    index, names, columns = frame.index, [], []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and index.nlevels == 1 and values.dtype.kind in "iu":
            continue
        if name is None or name not in frame.columns:
            names.append("name" if name is None else name)
            columns.append(values)
    return {
        "form": "table",
        "names": _names([*names, *frame.columns]),
        "items": [_vector(column) for column in (*columns, *(own for _, own in frame.items()))],
        "rows": len(frame),
        "notes": list(frame.attrs.get("notes", [])),
    }


def _vector(values: Any) -> dict[str, Any]:
    """A list that mixes types is no vector to reticulate, so blanks are told apart. R's integers would overflow."""
    series = pd.Series(np.asarray(values, dtype=object))
    present = series.dropna().infer_objects()
    kind = _R_TYPES.get(present.dtype.kind, "character") if len(present) else "logical"
    if not len(present) and getattr(values, "dtype", series.dtype).kind == "f":
        kind = "double"
    plain = {"logical": bool, "double": float, "character": str}[kind]
    return {"form": "vector", "type": kind, "values": [*map(plain, present)], "known": series.notna().tolist()}
