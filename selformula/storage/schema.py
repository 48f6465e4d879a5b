"""What a saved file holds. Each key is spelt out here, so that renaming a field does not change the format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from selformula.assembly.estimate import Effect, Estimate, Jackknife, VarianceError
from selformula.catch.binning import Classes
from selformula.catch.data import CatchData
from selformula.catch.pooling import Pooling
from selformula.catch.records import Records
from selformula.experiments.options import read_options
from selformula.inference.averaging import Criterion
from selformula.notes import Kind, Note
from selformula.resampling.haul_values import HaulValues
from selformula.resampling.replicates import Draws, Scheme
from selformula.resampling.statistic import Statistic
from selformula.tables.table import Column


class Codec(Protocol):
    def write(self, value: Any) -> Any: ...

    def read(self, saved: Any) -> Any: ...


class Fields:
    """A record as a dict. Each keyword is a saved key, and gives the field, with its codec if it is not plain data.

    A key that an older file lacks takes the default of its field.
    """

    def __init__(self, make: Callable[..., Any], /, **keys: str | tuple[str, Codec]) -> None:
        self.make = make
        self.keys = {key: (own, None) if isinstance(own, str) else own for key, own in keys.items()}

    def write(self, value: Any) -> dict[str, Any] | None:
        if value is None:
            return None
        return {
            key: codec.write(getattr(value, name)) if codec else getattr(value, name)
            for key, (name, codec) in self.keys.items()
        }

    def read(self, saved: dict[str, Any] | None) -> Any:
        if saved is None:
            return None
        present = ((saved[key], *field) for key, field in self.keys.items() if key in saved)
        return self.make(**{name: codec.read(value) if codec else value for value, name, codec in present})


@dataclass
class Converted:
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def each(codec: Codec) -> Converted:
    return Converted(lambda items: [codec.write(x) for x in items], lambda saved: [codec.read(x) for x in saved])


def by_name(codec: Codec) -> Converted:
    return Converted(
        lambda items: {name: codec.write(x) for name, x in items.items()},
        lambda saved: {name: codec.read(x) for name, x in saved.items()},
    )


_KINDS = {kind.code: kind for kind in Kind}
NOTES = each(Fields(Note, kind=("kind", Converted(lambda kind: kind.code, _KINDS.__getitem__)), text="text"))
RECORDS = Fields(
    Records,
    row="row",
    haul="haul",
    tow="tow",
    gear="gear",
    length="length",
    count="count",
    effort="effort",
    fraction="fraction",
    mesh="mesh",
)
COLUMN = Fields(Column, values="values", notes=("notes", Converted(list, tuple)), problem="problem")
CATCH = Fields(
    CatchData,
    gears="gears",
    length="length",
    haul="haul",
    tow="tow",
    cover="cover",
    control="control",
    notes=("notes", NOTES),
    records=("records", RECORDS),
    columns=("columns", by_name(COLUMN)),
    source="source",
    index="index",
    ordered="ordered",
    rows_stand_alone="rows_stand_alone",
    weighting="weighting",
    pooling=("pooling", Fields(Pooling, haul="haul", by="by", scale="scale")),
    classes=("classes", Fields(Classes, width="width", plus="plus", plus_length="plus_length")),
    is_weighed="is_weighed",
    length_unit="length_unit",
)
OPTIONS = Fields(
    lambda **given: read_options(given),
    link="link",
    support="support",
    bin_width="bin_width",
    age_key="age_key",
    bounds="bounds",
    search="search",
    tie=("tie", Converted(list, tuple)),
    cov_type="cov_type",
    reml="reml",
    cluster="cluster",
)
EFFECT = Fields(Effect, mean="mean", loadings="loadings", local="local", root="root")
JACKKNIFE = Fields(Jackknife, unit="unit", n_units="n_units", df="df", loadings="loadings", n_flat="n_flat")
VARIANCE_ERROR = Fields(
    VarianceError,
    basis="basis",
    slopes="slopes",
    concavity="concavity",
    theta="theta",
    root="root",
    shortfall="shortfall",
    grouping="grouping",
    coefficients="coefficients",
    groups="groups",
)
ESTIMATE = Fields(
    Estimate,
    labels="labels",
    params="params",
    covariance="covariance",
    marks="marks",
    llf="llf",
    k_params="k_params",
    converged="converged",
    notes=("notes", NOTES),
    effects=("effects", by_name(EFFECT)),
    n_flat="n_flat",
    edf="edf",
    total_edf="total_edf",
    n_groups="n_groups",
    group_df="group_df",
    c_hat="c_hat",
    jackknife=("jackknife", JACKKNIFE),
    variance_error=("variance_error", VARIANCE_ERROR),
    version="version",
)
CRITERION = Fields(Criterion, name="name", c_hat="c_hat", old_intervals="old_intervals", held_out="held_out")
SCHEME = Fields(
    Scheme,
    n="n",
    seed="seed",
    levels="levels",
    strata="strata",
    positive_tows="positive_tows",
    n_units="n_units",
    unit_df="unit_df",
    numbers="numbers",
    failures="failures",
    cluster="cluster",
    passed_over="passed_over",
    shared_tows="shared_tows",
    version="version",
    notes=("notes", NOTES),
)
HAUL_VALUES = Fields(HaulValues, replicate="replicate", site="site", values="values")
DRAWS = each(
    Fields(
        Draws, member="member", labels="labels", params="params", llf="llf", means="means", hauls=("hauls", HAUL_VALUES)
    )
)
STATISTIC = Fields(
    Statistic, estimate="estimate", index="index", replicates="replicates", names="names", failures="failures"
)
