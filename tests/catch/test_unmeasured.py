"""Fish that were counted and not measured. Values are worked by hand, but for those of the real trials."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main
from tests.shared import DATA, needs_shared, reference
from tests.simulated import edited

pytestmark = pytest.mark.filterwarnings("error::selformula.DataWarning")

TOWS = pd.DataFrame(
    [
        ("a", 1, 20, 4),
        ("a", 1, 30, 6),
        ("a", 1, None, 90),
        ("a", 2, 20, 20),
        ("b", 3, 20, 7),
        ("b", 3, 30, 13),
        ("b", 4, 30, 10),
    ],
    columns=["gear", "tow", "length", "n"],
)


def read(frame=TOWS, **options):
    usual = {"gear": "gear", "count": "n", "tow": "tow", "gears": ["a", "b"], "unmeasured": "raise"}
    return sf.Catch.from_long(frame, **(usual | options))


def rho(catch):
    return pytest.approx(sf.fit("rho ~ 1", catch).predict([25])[0], rel=1e-4)


def raised(catch, tow, by="length"):
    frame = catch.to_frame().query(f"gear == 'a' and tow == {tow} and count > 0")
    return pytest.approx((frame["count"] / frame["fraction"]).groupby(frame[by]).sum().to_dict())


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(rows)], ignore_index=True)


def test_they_lower_their_tows_fraction():
    catch = read()
    assert raised(catch, 1) == {20: 40, 30: 60}
    assert catch.to_frame()["count"].tolist() == [4, 6, 20, 7, 13, 10]
    assert rho(catch) == 120 / 30
    assert rho(read(TOWS.loc[TOWS.index.repeat(TOWS["n"])].drop(columns="n"), count=None)) == 120 / 30


def test_leaving_out_many_is_a_warning():
    with pytest.warns(sf.DataWarning, match="75.0% of the catch of 'a'.*unmeasured=\"raise\""):
        assert rho(read(unmeasured=None)) == 1
    assert "90 fish with no length left out" in read(unmeasured="drop").notes[0]
    read(edited(edited(TOWS, 2, n=2), 3, n=88), unmeasured=None)
    with pytest.raises(sf.FormulaError, match="'raise', 'drop'"):
        read(unmeasured=True)


@pytest.mark.parametrize(
    ("fractions", "expected"),
    [
        ([0.5, 0.5, 0.5], {20: 80, 30: 120}),
        ([0.5, 0.5, np.nan], {20: 80, 30: 120}),
        ([0.5, 0.5, 1], {20: 44, 30: 66}),
        ([1 / 6, 1, 1], {20: 96, 30: 24}),
    ],
)
def test_with_fractions_already_given(fractions, expected):
    q = np.array([*fractions, 1, 1, 1, 1])
    assert raised(read(TOWS.assign(q=q), fractions="q"), 1) == expected
    assert raised(read(TOWS.assign(q=1 / q), raising="q"), 1) == expected


def test_fractions_that_cannot_be_right():
    with pytest.raises(sf.DataError, match="row 2: these fish with no length have no fraction"):
        read(TOWS.assign(q=[0.5, 1, np.nan, 1, 1, 1, 1]), fractions="q")
    frame = with_rows(TOWS, {"gear": "b", "tow": 4, "n": 10}).assign(q=[0.1, 0.1, 0.1, 1, 1, 1, 0.5, 0.5])
    with pytest.warns(sf.DataWarning, match="raised twice"):
        read(frame, fractions="q")


def test_a_tow_with_no_measured_fish_borrows_and_counts_as_one(tmp_path):
    catch = read(with_rows(TOWS, {"gear": "a", "tow": 5, "n": 60}, {"gear": "a", "tow": 5, "length": 20, "n": 0}))
    assert raised(catch, 5) == {20: 30, 30: 30}
    assert catch.to_frame().query("tow == 5")["count"].sum() == pytest.approx(1)
    assert "borrow" in catch.notes[1]
    assert rho(catch) == (180 / 3) / (30 / 2)
    fit = sf.load(sf.fit("rho ~ length", catch).save(tmp_path / "fit.json"))
    assert raised(fit.model.catch, 5) == {20: 30, 30: 30}
    assert np.isfinite(fit.bootstrap(10, seed=1, levels=["fish"]).bse).all()
    with pytest.raises(sf.DataError, match="'a' has no fish with a length"):
        read(TOWS.drop(index=[0, 1, 3]))


def test_a_wide_table():
    frame = pd.DataFrame({"tow": [1, 1, 1, 2, 2], "length": [20, 30, None, 20, None], "b": [5, 5, 0, 10, 0]})
    measured = sf.Catch.from_wide(frame.assign(a=[1, 3, 4, 2, 6]), ["a", "b"], haul="tow", unmeasured="raise")
    assert raised(measured, 1) == {20: 2, 30: 6}
    assert raised(measured, 2) == {20: 8}
    borrowed = sf.Catch.from_wide(frame.assign(a=[1, 3, 4, 0, 20]), ["a", "b"], haul="tow", unmeasured="raise")
    assert raised(borrowed, 2) == {20: 5, 30: 15}
    assert sf.fit("rho ~ 1", borrowed).converged


@pytest.mark.parametrize(
    ("sex", "expected"), [("f", {"f": 94, "m": 6}), (None, {"f": 40, "m": 60}), ("unsexed", {"f": 40, "m": 60})]
)
def test_they_raise_fish_of_their_own_kind(sex, expected):
    frame = with_rows(TOWS, {"gear": "a", "tow": 2, "length": 30, "n": 0})
    catch = read(frame.assign(sex=["f", "m", sex, "f", "f", "m", "m", "m"]))
    assert raised(catch, 1, "sex") == expected
    assert rho(catch) == 120 / 30
    assert sf.fit("rho ~ sex", catch).predict({"length": [25], "sex": ["m"]})[0] == pytest.approx(
        expected["m"] / 23, 1e-4
    )


def test_one_species_never_raises_another():
    frame = TOWS.assign(species=["cod", "cod", "hake", "hake", "cod", "cod", "hake"])
    with pytest.warns(sf.DataWarning, match="several values of 'species'"):
        assert raised(read(frame), 1) == {20: 94, 30: 6}
    assert rho(read(frame, where={"species": "cod"})) == 10 / 20
    with pytest.warns(sf.DataWarning) as said:
        assert raised(read(edited(frame, 2, species="jelly")), 1) == {20: 4, 30: 6}
    assert "row 2: 'a' has no measured fish of this 'species'" in str(said[-1].message)


@pytest.mark.filterwarnings("default::selformula.DataWarning")
def test_the_command_line(tmp_path, capsys):
    TOWS.to_csv(tmp_path / "t.csv", index=False)
    command = ["fit", str(tmp_path / "t.csv"), "rho ~ 1", "--gear", "gear", "--gears", "a,b", "--count", "n"]
    main([*command, "--tow", "tow", "--unmeasured", "raise", "--save", str(tmp_path / "fit.json")])
    assert sf.load(tmp_path / "fit.json").predict([25])[0] == pytest.approx(4, rel=1e-4)
    main(command)
    assert "--unmeasured raise" in capsys.readouterr().err


@needs_shared
@pytest.mark.filterwarnings("ignore::selformula.DataWarning")
@pytest.mark.parametrize("case", dict(reference("gear_trials")).get("unpaired", []), ids=lambda case: case["species"])
def test_the_catch_per_km_of_real_unpaired_tows(case):
    catch = sf.Catch.from_long(
        DATA / "as_saved" / "AllSppCounts&Lengths.csv",
        gear="MMED",
        gears=case["gears"],
        count="Number",
        length="Length",
        tow="Station",
        effort="Distance",
        where={"Species": case["species"], "Cruise": case["cruises"]},
        unmeasured="raise",
    )
    assert sf.fit("rho ~ 1", catch).predict([catch.to_frame()["Length"].median()])[0] == pytest.approx(
        case["rho"], rel=0.002
    )
