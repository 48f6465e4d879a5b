"""Parquet files, through pyarrow, which is too large to install for everyone."""

import io
from typing import Any

import pandas as pd

from selformula.errors import DataError
from selformula.tables.other_frames import to_pandas
from selformula.tables.sizes import Budget, check_columns

_BATCH_ROWS = 4096


def is_parquet(content: bytes) -> bool:
    # A header may start with PAR1 too, but then goes on as text.
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or content[4:5] == b"\x15")


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise DataError(
            f"{source} is a Parquet file, which needs pyarrow. Install it with: pip install 'selformula[parquet]'"
        ) from None
    try:
        table = _within_limit(pq, content, source)
        indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
        frame = to_pandas(table)
        # pandas writes an index that counts in even steps as a remark, and one with no name as a column.
        for index in indexes:
            if isinstance(index, dict) and index["name"] is not None and index["name"] not in frame:
                frame[index["name"]] = range(index["start"], index["stop"], index["step"])
    except DataError:
        raise
    except Exception as error:  # Damage comes as Arrow's errors, and as Python's from the layers around it.
        raise DataError(f"{source} is not a readable Parquet file ({error!s:.120}). Write it again.") from None
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame.loc[:, [not name.startswith("__index_level_") for name in map(str, frame.columns)]]


def _within_limit(pq: Any, content: bytes, source: str) -> Any:
    import pyarrow as pa

    about = pq.read_metadata(io.BytesIO(content))
    check_columns(source, about.num_columns)
    chunks = [about.row_group(i).column(j) for i in range(about.num_row_groups) for j in range(about.num_columns)]
    # A run of equal values takes no room in the file, even before it is compressed.
    Budget(source).spend(sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks))
    Budget(source).hold(about.num_rows, sum(chunk.num_values for chunk in chunks))
    # Nor do the repeats of a long text, so they are measured while each is still held once.
    texts = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY"}
    texts -= {c.path_in_schema for c in chunks if any(name.startswith("DELTA") for name in c.encodings)}
    file = pq.ParquetFile(io.BytesIO(content), read_dictionary=sorted(texts), page_checksum_verification=True)
    budget, batches = Budget(source), []
    for group in range(about.num_row_groups):
        for batch in file.iter_batches(_BATCH_ROWS, [group], use_threads=False):
            budget.spend(sum(map(_spelt_out_size, batch.columns)))
            batches.append(batch)
    return pa.Table.from_batches(batches, file.schema_arrow)


def _spelt_out_size(column: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type) and column.type.value_type in (pa.string(), pa.binary(), pa.large_string()):
        return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
    return column.nbytes
