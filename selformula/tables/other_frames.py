"""Frames of polars, Arrow and their kin, as pandas frames. A polars frame needs no pyarrow."""

from typing import Any

import numpy as np
import pandas as pd

from selformula.errors import DataError
from selformula.tables.grid import Unreadable


def is_frame(data: object) -> bool:
    """Whether it is a table of pandas or of another library."""
    if isinstance(data, pd.DataFrame):
        return True
    if type(data).__module__.partition(".")[0] in ("builtins", "numpy", "pandas", "pathlib", "selformula"):
        return False
    import narwhals.stable.v2 as nw

    return _is_arrow(data) or isinstance(nw.from_native(data, pass_through=True), nw.DataFrame | nw.LazyFrame)


def _is_arrow(data: object) -> bool:
    return type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names")


def to_pandas(data: Any) -> Any:
    """Another library's frame as one of pandas, with its types. Anything else is returned as it is."""
    if isinstance(data, pd.DataFrame) or not is_frame(data):
        return data
    import narwhals.stable.v2 as nw

    if _is_arrow(data):
        # Column by column, since Arrow allows a name twice, and has batches as well as tables.
        import pyarrow as pa

        names = data.column_names
        columns = [nw.from_native(pa.table([own], ["values"]), eager_only=True)["values"] for own in data.columns]
    else:
        frame = nw.from_native(data)
        try:
            frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        except Exception as error:  # The query is the user's, and the errors are its library's.
            raise DataError(f"the lazy frame cannot be collected: {error}. Correct its query.") from None
        names = frame.columns
        columns = [frame[name] for name in names]
    return pd.DataFrame(dict(enumerate(map(_values, columns)))).set_axis(names, axis=1)


def _values(column: Any) -> Any:
    import narwhals.stable.v2 as nw

    kind = column.dtype
    try:
        if kind in (nw.Float32, nw.Float64):
            return column.to_numpy()
        if kind in (nw.Int8, nw.Int16, nw.Int32, nw.Int64, nw.UInt8, nw.UInt16, nw.UInt32, nw.UInt64):
            # Through floats, a blank would round the long numbers that are tags or haul codes.
            return pd.array(column.to_list()) if column.null_count() else column.to_numpy()
        if not kind.is_nested():
            return pd.Series(column.to_list(), dtype=object).infer_objects()
    except Exception as error:  # Such as a date past the year 9999. It matters only if the column is used.
        return np.full(len(column), Unreadable(f"a {kind}", f"which cannot be converted ({error}). Correct it."))
    return np.full(len(column), Unreadable("a list or a record", "not one value. Unnest the column."))
