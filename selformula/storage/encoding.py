"""Plain data and arrays to and from JSON, exactly, and with no way to name code."""

import base64
import datetime
import hashlib
import json
import math
import zlib
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.tables.labels import label_of

FORMAT = "selformula"
FORMAT_VERSION = 2
_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
# Shorter arrays gain too little from compression.
_LEAST_BYTES_TO_DEFLATE = 1024


def _timestamp(text: str, zone: str | None, unit: str = "us") -> pd.Timestamp:
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp.tz_convert(zone) if zone else stamp


def _time_and_zone(value: datetime.datetime) -> tuple[str, str | None]:
    return value.isoformat(), getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)


# What else a label can be. By tag: its type, the plain pieces that it is saved as, and what makes it from them.
# A subclass comes before its base.
_LABELS: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "$tuple": (tuple, list, lambda *items: items),
    "$set": (frozenset, list, lambda *items: frozenset(items)),
    "$na": (type(pd.NA), lambda _: (), lambda: pd.NA),
    "$nat": (type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "$timestamp": (pd.Timestamp, lambda v: (*_time_and_zone(v), v.unit), _timestamp),
    "$datetime": (datetime.datetime, _time_and_zone, lambda *pieces: _timestamp(*pieces).to_pydatetime()),
    "$date": (datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "$time": (datetime.time, lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "$duration": (pd.Timedelta, lambda v: [v.to_timedelta64()], pd.Timedelta),
    "$timedelta": (datetime.timedelta, lambda v: (v.days, v.seconds, v.microseconds), datetime.timedelta),
    "$datetime64": (np.datetime64, lambda v: [str(v)], np.datetime64),
    "$timedelta64": (np.timedelta64, lambda v: (v.astype(np.int64), np.datetime_data(v.dtype)), np.timedelta64),
    "$period": (pd.Period, lambda v: (v.ordinal, v.freqstr), lambda n, freq: pd.Period(ordinal=n, freq=freq)),
    "$interval": (pd.Interval, lambda v: (v.left, v.right, v.closed), pd.Interval),
    "$decimal": (Decimal, lambda v: [str(v)], Decimal),
    "$bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    # As a double, a float32 of 0.1 would be another label.
    "$float32": (np.float32, lambda v: [float(v)], np.float32),
}


def encode(value: Any) -> Any:
    """What JSON lacks becomes a tagged object. So does a dict whose keys could be taken for a tag."""
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    for tag, (kind, pieces_of, _) in _LABELS.items():
        if isinstance(value, kind):
            return {tag: [encode(piece) for piece in pieces_of(value)]}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$number": repr(value)}
    # Any other object is kept as the text that it is known by, since only code could make it again.
    return value if value is None or type(value) in (str, int, float, bool) else str(label_of(value))


def _encode_array(values: Array) -> dict[str, Any]:
    if values.dtype.kind in _TYPES:
        kind = _TYPES[values.dtype.kind]
        data = np.ascontiguousarray(values, dtype=kind).tobytes()
        deflated = len(data) >= _LEAST_BYTES_TO_DEFLATE
        text = base64.b64encode(zlib.compress(data, 3) if deflated else data).decode()
        return {"$array": text, "type": kind, "shape": list(values.shape), "deflated": deflated}
    if values.dtype.kind in "mM":
        return {"$times": encode(values.astype(np.int64)), "type": values.dtype.name}
    codes, labels = pd.factorize(values.ravel())
    return {"$labels": [encode(label) for label in labels], "codes": encode(codes.reshape(values.shape))}


def _decode_array(saved: dict[str, Any]) -> Array:
    kind, shape, data = saved["type"], saved["shape"], base64.b64decode(saved["$array"])
    if kind not in _TYPES.values():
        raise ValueError(f"an array has the unknown type {kind!r}")
    if saved.get("deflated"):
        try:
            # One byte past the stated size shows that the two disagree, without unpacking the rest.
            data = zlib.decompressobj().decompress(data, max(math.prod(shape), 0) * np.dtype(kind).itemsize + 1)
        except (zlib.error, OverflowError) as error:
            raise ValueError("an array cannot be unpacked") from error
    return np.frombuffer(data, kind).reshape(shape).copy()


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return _decode_array(value)
    if "$times" in value:
        if not value["type"].startswith(("datetime64", "timedelta64")):
            raise ValueError(f"times have the unknown type {value['type']!r}")
        return decode(value["$times"]).astype(value["type"])
    if "$labels" in value:
        return np.fromiter([*decode(value["$labels"]), None], dtype=object)[decode(value["codes"])]
    if "$number" in value:
        return float(value["$number"])
    if "$pairs" in value:
        return {decode(key): decode(item) for key, item in value["$pairs"]}
    for tag in value.keys() & _LABELS.keys():
        return _LABELS[tag][2](*decode(value[tag]))
    return {key: decode(item) for key, item in value.items()}


def checksum(content: Any) -> str:
    """Of the content as parsed, so that other line endings or indentation do not change it."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
