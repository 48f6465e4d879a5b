"""Consoles that are not UTF-8."""

import io
import sys
import warnings
from contextlib import suppress

import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main
from tests import simulated

FRAME = simulated.paired_frame(1, hauls=6).rename(columns={"a": "Ł", "haul": "長"})
FRAME["dn"] = FRAME["dn"].map({"day": "Δ north", "night": "Łeba"})


def use_console(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    return console.buffer


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-16"])
def test_csv_is_utf_8(encoding, tmp_path, monkeypatch):
    FRAME.to_csv(tmp_path / "pairs.csv", index=False)
    written = use_console(monkeypatch, encoding)
    assert main(["fit", str(tmp_path / "pairs.csv"), "ρ ~ 0 + dn", "--counts", "Ł,b", "--format", "csv"]) == 0
    labels = " ".join(pd.read_csv(io.BytesIO(written.getvalue()), encoding="utf-8")["parameter"])
    assert "Δ north" in labels
    assert "Łeba" in labels


def test_everything_that_users_hold_can_be_printed(monkeypatch):
    catch = sf.Catch.from_wide(FRAME, ["Ł", "b"], haul="長")
    ranked = sf.compare({"φ": "ρ ~ dn + 1|長", "Ł": "ρ ~ dn + length + 1|長"}, catch)
    fit, at = ranked.fits["φ"], {"length": [20], "dn": "Łeba"}
    boot = fit.bootstrap(3, seed=1, statistic=lambda refit: refit.params)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SelformulaWarning)
        held = [catch, catch.pooled(by="dn"), fit.model, ranked, sf.compare({"Łosoś": ranked}), ranked.average, boot]
        held += [fit, fit.get_prediction(at), boot.get_prediction(at), boot.statistic, fit.goodness_of_fit()]
        held += [fit.t_test([0, 1, 0]), fit.wald_test([0, 1, 0]), sf.likelihood_ratio_test(*ranked.fits.values())]
    use_console(monkeypatch, "ascii")
    for item in held:
        print(item, repr(item), item.summary() if hasattr(item, "summary") else "")


@pytest.mark.parametrize("command", [[], ["demo"], ["fit"], ["compare"], ["abundance"]])
def test_help_can_be_printed(command, monkeypatch):
    written = use_console(monkeypatch, "ascii")
    with suppress(SystemExit):
        main([*command, "--help"])
    assert b"usage" in written.getvalue()
