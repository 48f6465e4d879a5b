"""Plain data and arrays to and from JSON, exactly, and with no way to name code."""

import base64
import hashlib
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from selformula.tables.labels import label_of

FORMAT = "selformula"
FORMAT_VERSION = 2
_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


def encode(value: Any) -> Any:
    """Arrays, infinities and dicts become tagged objects, so no user's label can be taken for a tag."""
    if isinstance(value, np.ndarray) and value.dtype.kind in _TYPES:
        kind = _TYPES[value.dtype.kind]
        data = base64.b64encode(np.ascontiguousarray(value, dtype=kind).tobytes()).decode()
        return {"$array": data, "type": kind, "shape": list(value.shape)}
    if isinstance(value, np.ndarray):
        codes, labels = pd.factorize(value)
        return {"$labels": [label_of(label) for label in labels], "codes": encode(codes)}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$number": repr(value)}
    if isinstance(value, dict):
        pairs = [[key, encode(item)] for key, item in value.items()]
        return {"$pairs": pairs} if any(key.startswith("$") for key in value) else dict(pairs)
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else label_of(value)


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        if value["type"] not in _TYPES.values():
            raise ValueError(f"an array has the unknown type {value['type']!r}")
        return np.frombuffer(base64.b64decode(value["$array"]), value["type"]).reshape(value["shape"]).copy()
    if "$labels" in value:
        return np.array([*map(str, value["$labels"]), None], dtype=object)[decode(value["codes"])]
    if "$number" in value:
        return float(value["$number"])
    return {key: decode(item) for key, item in value.get("$pairs", value.items())}


def checksum(content: Any) -> str:
    """Of the content as parsed, so that other line endings or indentation do not change it."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
