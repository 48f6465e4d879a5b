"""Whatever is saved opens as it was, and saving changes nothing else."""

import datetime
import os
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula import limits
from selformula.cli import main
from selformula.holders import record_of
from selformula.storage.encoding import decode, encode
from selformula.tables.labels import label_of
from tests import simulated

DAY = datetime.date(2020, 5, 1)
LABELS = {
    "tuple": lambda i: ("net", i),
    "nested": lambda i: (("a", i), DAY),
    "date": lambda i: DAY + datetime.timedelta(i),
    "datetime": lambda i: datetime.datetime(2020, 5, 1 + i, 6),
    "zoned": lambda i: pd.Timestamp(2020, 5, 1 + i).tz_localize("Europe/Oslo"),
    "datetime64": lambda i: np.datetime64("2020-05-01") + i,
    "duration": lambda i: pd.Timedelta(hours=i),
    "period": lambda i: pd.Period("2020-01") + i,
    "interval": lambda i: pd.Interval(i, i + 1.5),
    "int64": np.int64,
    "float32": lambda i: np.float32(i + 0.1),
    "float": lambda i: np.inf if i == 1 else i + 0.5,
    "decimal": lambda i: Decimal(i) / 10,
    "boolean": lambda i: np.bool_(i) if i < 2 else i,
    "tag": lambda i: "$tuple" + "s" * i,
}


@pytest.fixture
def reopened(tmp_path):
    return lambda item: sf.load(item.save(tmp_path / "item.json"))


@pytest.mark.parametrize("label", LABELS.values(), ids=list(LABELS))
def test_labels_of_any_type_come_back(label, reopened):
    frame, gears = simulated.paired_frame(1, hauls=4), [label(0), label(1)]
    frame["haul"] = pd.Series([label(2 + int(i)) for i in pd.factorize(frame["haul"])[0]], frame.index)
    frame = frame.melt(["haul", "length"], ["a", "b"], "gear", "count")
    frame["gear"] = [label_of(gears[gear == "b"]) for gear in frame["gear"]]
    catch = sf.Catch.from_long(frame, gear="gear", count="count", haul="haul", gears=gears)
    ranked = sf.compare({gears[0]: "rho ~ 1", gears[1]: "rho ~ haul"}, dict.fromkeys(gears, catch))
    again = reopened(ranked)
    pd.testing.assert_frame_equal(again.table, ranked.table)
    for own, original in zip(again.values(), ranked.values()):
        assert str(own.summary()) + str(own.best.summary()) == str(original.summary()) + str(original.best.summary())
        assert own.best.model.catch.gears == catch.gears
        assert repr(record_of(own.best.model.catch).columns) == repr(record_of(catch).columns)

    fit = sf.fit("rho ~ 1", catch)
    for statistic in (
        lambda refit: pd.Series([refit.llf, 1.0], gears),
        lambda refit: {gears[0]: {gears[1]: refit.llf, None: np.nan}, gears[1]: 2.0},
    ):
        boot = fit.bootstrap(3, seed=1, statistic=statistic)
        pd.testing.assert_frame_equal(reopened(boot).statistic.summary_frame(), boot.statistic.summary_frame())
        assert str(reopened(boot).summary()) == str(boot.summary())


def test_keys_missing_values_and_arrays_come_back():
    plain = {
        1: np.inf,
        (2, DAY): [-np.inf, np.nan, pd.NA, pd.NaT],
        None: {"$array": b"\xff"},
        2.5: np.timedelta64(3, "h"),
    }
    assert repr(decode(encode(plain))) == repr(plain)
    for array in (
        np.array(["2020-05-01", "NaT"], "datetime64[s]"),
        np.fromiter([("a", 1), ("b", 2), None], dtype=object),
        np.array([DAY, 3, "3"], dtype=object),
    ):
        assert repr(decode(encode(array))) == repr(array)


def test_a_saved_file_opens_whatever_its_size(smelt_fit, reopened, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    assert reopened(smelt_fit).llf == smelt_fit.llf
    (tmp_path / "other.json").write_text("[" + "1," * 100 + "1]")
    with pytest.raises(sf.DataError, match="limit"):
        sf.load(tmp_path / "other.json")


@pytest.mark.skipif(os.name != "posix", reason="it uses POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_writing_over_a_file_keeps_its_permissions(mode, tmp_path):
    simulated.paired_frame(1, hauls=4).to_csv(tmp_path / "pairs.csv")
    targets = {"--save": tmp_path / "a.json", "--report": tmp_path / "a.html", "--plot": tmp_path / "a.png"}
    for path in targets.values():
        path.touch()
        path.chmod(mode)
    flags = [str(word) for pair in targets.items() for word in pair]
    assert main(["fit", str(tmp_path / "pairs.csv"), "rho ~ 1", "--counts", "a,b", *flags]) == 0
    assert all(path.stat().st_size and path.stat().st_mode & 0o777 == mode for path in targets.values())


def test_a_new_file_gets_the_usual_permissions_and_any_name(smelt_fit, tmp_path):
    (tmp_path / "plain").touch()
    assert smelt_fit.save(tmp_path / ("x" * 240)).stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_missing_folder_is_our_error_and_still_the_systems(smelt_fit, tmp_path):
    with pytest.raises(sf.DataError, match="folder does not exist") as caught:
        smelt_fit.save(tmp_path / "none" / "fit.json")
    assert isinstance(caught.value, FileNotFoundError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
