"""The real data and reference values that lie beside the project, where they do."""

import json
from functools import cache
from pathlib import Path

import pytest

import selformula as sf

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
needs_shared = pytest.mark.skipif(
    not DATA.is_dir(), reason="other people's data is not part of the project, and ../shared is absent"
)


@cache
def reference(name):
    path = SHARED / "reference" / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else []


@cache
def real_catch(name, species=None):
    arguments = dict(reference("catches")[name])
    reader = getattr(sf.Catch, arguments.pop("reader"))
    return reader(DATA / f"{name}.csv", **arguments, where=species and {"species": species})
