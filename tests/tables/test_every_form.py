"""One random catch, in every format and dtype, gives the same fit or a message that names the cause."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import selformula as sf
from tests.tables.writers import WRITERS, saved

pytestmark = pytest.mark.filterwarnings("ignore::selformula.errors.SelformulaWarning")
COUNTS, MEASURES, LABELS = ["a", "b"], ["length", "q", "depth"], ["haul", "light"]
# Each example is written over a hundred times, so a failing one is shown as it is.
few = settings(max_examples=2, deadline=None, derandomize=True, phases=[Phase.generate])


def random_catch(seed):
    """Its measures have three decimals, which look like thousands, and are not exact in float32."""
    rng = np.random.default_rng(seed)
    haul = np.repeat(np.arange(4), 4)
    return pd.DataFrame(
        {
            "haul": [f"Tromsø {i}" for i in haul],
            "light": np.array(["day", "night"])[haul % 2],
            "length": np.tile(np.round(rng.integers(50, 300) / 10 + 2.1 * np.arange(4), 1), 4),
            "a": rng.integers(1, rng.choice([30, 3000]), 16),
            "b": rng.integers(1, 120, 16),
            "q": (rng.integers(101, 999, 4) / 1000)[haul],
            "depth": (rng.choice(np.arange(1001, 9999), 4, replace=False) / 1000)[haul],
            "unused": rng.choice([1.5, np.nan], 16),
        }
    )


def as_polars(frame):
    return pl.DataFrame({name: [None if pd.isna(cell) else cell for cell in frame[name].tolist()] for name in frame})


def retyped(frame):
    """pandas frames of other dtypes."""
    for kind in ("int16", "uint32", "Int64", "float32", "Float64", "int32[pyarrow]", "Sparse[float]", "category"):
        yield f"counts as {kind}", frame.astype(dict.fromkeys(COUNTS, kind))
    for kind in ("float32", "Float32", "float32[pyarrow]", "float64[pyarrow]", object):
        yield f"measures as {kind}", frame.astype(dict.fromkeys(MEASURES, kind))
    for kind in ("category", "string", "string[pyarrow]", object):
        yield f"labels as {kind}", frame.astype(dict.fromkeys(LABELS, kind))
    yield "decimals", frame.assign(**frame[MEASURES + COUNTS].map(lambda v: None if pd.isna(v) else Decimal(str(v))))
    yield "logicals", frame.assign(light=frame["light"] == "night")
    days = pd.Timestamp("2021-03-27") + pd.to_timedelta(pd.factorize(frame["haul"])[0], "D")
    yield "dates", frame.assign(haul=days)
    yield "zoned times", frame.assign(haul=days.tz_localize("Europe/Oslo"))
    yield "durations", frame.assign(depth=pd.to_timedelta((frame["depth"] * 3_600_000).round(), "ms"))


def whole_forms(frame, folder):
    """Those that can hold a blank or a fraction among the counts."""
    for name, write in WRITERS.items():
        (folder / name).write_bytes(write(frame))
        yield name, folder / name
    yield "pandas", frame
    yield "dict", frame.to_dict("list")
    yield "polars", as_polars(frame)
    yield "lazy polars", as_polars(frame).lazy()
    yield "arrow", pa.table(frame)
    yield "arrow batch", pa.RecordBatch.from_pandas(frame)


def typed_forms(frame, folder):
    for name, own in retyped(frame):
        yield name, own
        if "Sparse" not in name:
            yield f"{name}, in Arrow", pa.table(own)
            yield f"{name}, in polars", pl.from_arrow(pa.table(own))
            (folder / "typed").write_bytes(saved(own.to_parquet))
            yield f"{name}, in Parquet", folder / "typed"
        if name in ("decimals", "logicals", "dates"):
            for kind in ("xlsx", "xls", "ods"):
                (folder / "typed").write_bytes(WRITERS[kind](own))
                yield f"{name}, in {kind}", folder / "typed"


def fit(source):
    return sf.fit("rho ~ length + depth + light", sf.Catch.from_wide(source, COUNTS, haul="haul", fractions=["q", 1]))


@few
@given(seed=st.integers(0, 2**32))
def test_every_form_gives_the_same_fit(tmp_path_factory, seed):
    frame, folder = random_catch(seed), tmp_path_factory.mktemp("forms")
    design = np.column_stack([np.ones(len(frame)), frame["light"] == "night", frame["length"], frame["depth"]])
    glm = sm.GLM(frame[COUNTS], design, sm.families.Binomial(), offset=np.log(frame["q"])).fit(tol=1e-12)
    for forms in (whole_forms, typed_forms):
        for name, source in forms(frame, folder):
            found = fit(source)
            assert found.llf == pytest.approx(glm.llf, abs=1e-6), name
            assert sorted(found.params) == pytest.approx(sorted(glm.params), abs=1e-5), name


@pytest.mark.parametrize(("column", "value"), [("a", -3.0), ("b", np.nan), ("q", 1.5), ("depth", np.nan)])
@few
@given(seed=st.integers(0, 2**32))
def test_every_form_names_the_column_of_a_bad_cell(tmp_path_factory, column, value, seed):
    frame = random_catch(seed).astype({column: float})
    frame.loc[seed % len(frame), column] = value
    for _, source in whole_forms(frame, tmp_path_factory.mktemp("forms")):
        with pytest.raises(sf.DataError, match=f"'{column}'"):
            fit(source)
