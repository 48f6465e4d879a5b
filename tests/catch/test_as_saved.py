"""Real experiments go from their files, as saved, to a fit. pandas and SciPy only work out what to expect."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

import selformula as sf
from tests.shared import DATA, needs_shared

FOLDER = DATA / "as_saved"
pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")]


def wide(name, counts, **options):
    return sf.Catch.from_wide(FOLDER / name, counts, **options)


def glm(first, second, length, offset=0):
    """The intercept and slope of the binomial line."""
    kept = np.asarray(first + second > 0)
    counts, design = np.column_stack([first, second]), sm.add_constant(np.asarray(length, dtype=float))
    offset = np.broadcast_to(offset, len(kept))[kept]
    return pytest.approx(
        sm.GLM(counts[kept], design[kept], sm.families.Binomial(), offset=offset).fit().params, rel=1e-3
    )


def line(catch):
    return sf.fit("rho ~ length", catch).params.values


def l50_and_sr(fit, **options):
    return pytest.approx(fit.retention_lengths(**options)["estimate"][["L50", "SR"]].tolist(), rel=2e-3)


def check_gang(catch, lengths, counts, meshes):
    """Against the multinomial likelihood of a lognormal curve, maximised directly. NaN is a net that did not fish."""
    relative = np.log(np.asarray(lengths)[:, None] / np.asarray(meshes))

    def loss(x):
        log_r = np.where(np.isnan(counts), -np.inf, -0.5 * ((relative - x[0]) / x[1]) ** 2)
        with np.errstate(invalid="ignore"):
            return -np.nansum(counts * (log_r - np.logaddexp.reduce(log_r, axis=1, keepdims=True)))

    best = minimize(loss, [np.nansum(counts * relative) / np.nansum(counts), 0.3], method="Nelder-Mead").x
    fit = sf.fit("r ~ lognormal(length/mesh)", catch)
    mode = fit.retention_lengths(gear=catch.gears[0])["estimate"]["mode"]
    assert fit.converged and mode == pytest.approx(np.exp(best[0]) * meshes[0], rel=2e-3)


def test_clarks_covered_codend():
    catch = wide("Clark113_20min.dat", ["codend", "cover"], length="lenclass", cover="cover")
    table = pd.read_csv(FOLDER / "Clark113_20min.dat", sep=r"\s+")
    assert sf.fit("r ~ length", catch).params.values == glm(table["codend"], table["cover"], table["lenclass"])


def test_popes_alternate_hauls():
    catch = wide("haddock.dat", ["nwide", "nfine"], length="Lengths", control="nfine")
    lengths, fine, coarse = np.loadtxt(FOLDER / "haddock.dat", skiprows=1).T

    def loss(x):
        odds = x[2] / (1 + 9 ** ((x[0] - lengths) / x[1]))
        return -(coarse * np.log(odds) - (coarse + fine) * np.log1p(odds)).sum()

    best = minimize(loss, [30, 3, 1.2], method="Nelder-Mead").x
    assert best[:2].tolist() == l50_and_sr(sf.fit("r ~ logistic(length); p ~ 1", catch))


def test_stacked_trammel_nets():
    meshes = [6.1, 7.6, 7.9, 9.1, 10.6, 13]  # From the script that comes with the data.
    nets = [f"M{mesh}" for mesh in meshes]
    catch = wide("Trammel.dat", nets, names=["length", *nets], mesh=meshes, absent="not_fished")
    table = np.genfromtxt(FOLDER / "Trammel.dat")
    check_gang(catch, table[:, 0], table[:, 1:], meshes)


def test_a_sheet_for_each_prawn_trawl():
    path, sheets = FOLDER / "SchoolPrawnLenFreqs.xlsx", ["32 square trawl", "35 square trawl"]
    columns = {"count": "No.school", "length": "CL", "haul": "Day", "raising": "Sf.school"}
    catch = sf.Catch.from_long(path, gear="trawl", sheet=sheets, gears=sheets, absent="not_fished", **columns)
    both = pd.merge(*(pd.read_excel(path, sheet, engine="openpyxl") for sheet in sheets), on=["Day", "CL"])
    offset = np.log(both["Sf.school_y"] / both["Sf.school_x"])
    assert line(catch) == glm(both["No.school_x"], both["No.school_y"], both["CL"], offset)


def test_snow_crab_with_the_catch_of_each_row():
    columns = {"length": "width", "haul": "station", "effort": ["area.n", "area.b"], "totals": ["num.n", "num.b"]}
    catch = wide("snowcrab_title_row.csv", ["meas.n", "meas.b"], **columns)
    table = pd.read_csv(FOLDER / "snowcrab_title_row.csv", header=1).sort_values(["station", "width"])
    weights = []
    for gear in "nb":
        caught = table[table[f"num.{gear}"] > 0].assign(q=lambda own: own[f"meas.{gear}"] / own[f"num.{gear}"])  # noqa: B023
        nearest = pd.merge_asof(
            table.sort_values("width").reset_index(), caught.sort_values("width")[["width", "station", "q"]],
            on="width", by="station", direction="nearest",
        )  # fmt: skip
        weights.append(nearest.set_index("index")["q"].fillna(1)[table.index] * table[f"area.{gear}"])
    assert line(catch) == glm(table["meas.n"], table["meas.b"], table["width"], np.log(weights[0] / weights[1]))


def test_unpaired_tows_with_an_excluder():
    columns = {"gear": "MMED", "count": "Number", "length": "Length", "tow": "Station", "effort": "Distance"}
    where = {"Species": "Chum salmon", "Cruise": 53}
    path = FOLDER / "AllSppCounts&Lengths.csv"
    catch = sf.Catch.from_long(path, gears=["Yes; Down", "No"], where=where, unmeasured="raise", **columns)
    table = pd.read_csv(path).query("Cruise == 53")
    km = table.drop_duplicates("Station").groupby("MMED")["Distance"].sum()
    rate = table.query("Species == 'Chum salmon'").groupby("MMED")["Number"].sum() / km
    assert sf.fit("rho ~ 1", catch).predict([130])[0] == pytest.approx(rate["Yes; Down"] / rate["No"], rel=1e-3)


def test_the_stow_net_gives_millars_figure():
    catch = wide(
        "LgSq.csv", ["codend", "cover"], length="lgth", haul="Haul", fractions=["qcodend", "qcover"], cover="cover"
    )
    assert l50_and_sr(sf.fit("r ~ logistic(length)", catch.pooled())) == [16.052, 4.746]


def test_the_twin_trawl_gives_selects_figures():
    catch = wide("SqNorKP.csv", ["codend", "control"], length="lgth", haul="PairID", control="control")
    assert l50_and_sr(sf.fit("r ~ logistic(length); p ~ 1", catch.pooled())) == [10.634, 2.263]


def test_tailor_with_fractions_of_zero():
    catch = wide("Expt4Tailor.RData", ["freqG", "freqB"], length="lgth", haul="TowID", fractions=["SF.G", "SF.B"])
    # glmmTMB(cbind(freqG, freqB) ~ lgth + (1|TowID), family = binomial)
    assert sf.fit("rho ~ length + (1|TowID)", catch).llf == pytest.approx(-99.6181, abs=0.01)


def test_a_subsampled_comparison_in_r():
    catch = wide("ccmhsampdat.rda", ["test1", "test2"], haul="haul", fractions=["sampling_test1", "sampling_test2"])
    # glm(cbind(test1, test2) ~ length + offset(log(sampling_test1 / sampling_test2)), binomial, ccmhsampdat)
    assert line(catch) == pytest.approx([0.923735, -0.0479554], rel=1e-3)


def test_covered_codends_whose_haul_numbers_repeat():
    catch = wide("ccmhsdat.rda", ["test", "cover"], haul=["type", "haul"], cover="cover")
    # glmmTMB(cbind(test, cover) ~ length * type + (1|type:haul), subset(ccmhsdat, total > 0), binomial)
    assert sf.fit("r ~ length * type + (1|haul)", catch).llf == pytest.approx(-701.1191, abs=0.01)


def test_unpaired_gillnets_in_r():
    columns = {"gear": "tactic", "gears": ["Night", "Day"], "count": "total", "length": "width", "tow": "haul"}
    catch = sf.Catch.from_long(FOLDER / "compcrab.rda", **columns)
    # with(compcrab, tapply(total, tactic, sum) / tapply(haul, tactic, function(own) length(unique(own))))
    assert sf.fit("rho ~ 1", catch).predict([120])[0] == pytest.approx((536 / 21) / (129 / 15), rel=1e-3)
    # The file has no row for a net that caught nothing. If all 21 were set by day too, a table of tows says so.
    nets = [
        f"{day}_{time}_{net}"
        for day in ["I", "II", "III", "IV", "V", "VI", "VII"]
        for time in ("Day", "Night")
        for net in "ABC"
    ]
    tows = {"haul": nets, "tactic": [net.split("_")[1] for net in nets]}
    catch = sf.Catch.from_long(FOLDER / "compcrab.rda", tows=tows, **columns)
    assert sf.fit("rho ~ 1", catch).predict([120])[0] == pytest.approx(536 / 129, rel=1e-3)


def test_strings_within_deployments():
    catch = wide("PLE.csv", ["n_1", "n_2"], length="l", haul="haul", tow="string", fractions=["q_1", "q_2"])
    table = pd.read_csv(FOLDER / "PLE.csv")
    assert line(catch) == glm(table["n_1"], table["n_2"], table["l"])


@pytest.mark.parametrize(
    ("name", "haul", "length", "meshes"),
    [
        ("multi_catch_by_net.csv", "net_id", "length_class", np.arange(2, 5.1, 0.25)),
        ("mono_catch_by_net.csv", "CRNII", "lbin", np.arange(1.5, 7.1, 0.5)),
    ],
)
def test_gangs_without_the_net_that_their_authors_leave_out(name, haul, length, meshes):
    saved = sf.read_table(FOLDER / name)
    nets, kept = list(saved)[2 : 2 + len(meshes)], set(saved[haul]) - {2012005}
    catch = wide(name, nets, length=length, haul=haul, mesh=meshes, where={haul: kept})
    table = pd.read_csv(FOLDER / name).query(f"{haul} != 2012005")
    check_gang(catch, table[length], table[nets].to_numpy(float), meshes)


# The table of pots names each escape ring by a colour. The totals of the two tables show which is which.
RINGS = {"Blue": "Control", "Purple": "3.50 in", "Green": "3.75 in", "Yellow": "4.00 in"}


class TestSablefishPots:
    def read(self, **options):
        return sf.Catch.from_long(FOLDER / "bio_cleaned_2019.csv", gear="Treatment", haul="effort_no", **options)

    def with_pots(self, **options):
        rename = {"set": "effort_no", "pot": "pot_no", **RINGS}
        return self.read(tow="pot_no", tows=FOLDER / "total_counts_2019.csv", rename=rename, **options)

    def test_the_fish_alone(self):
        fish = pd.read_csv(FOLDER / "bio_cleaned_2019.csv")
        counts = pd.crosstab(fish["length"], fish["Treatment"])
        assert line(self.read(gears=["4.00 in", "Control"])) == glm(counts["4.00 in"], counts["Control"], counts.index)

    def test_the_tables_number_the_pots_of_most_sets_differently(self):
        with pytest.raises(sf.DataError, match="has no row for effort_no '1', pot_no '1', Treatment '4.00 in'"):
            self.with_pots()

    def test_the_sets_in_which_they_agree(self):
        options = {"gears": ["4.00 in", "Control"], "where": {"effort_no": [2, 5, 7]}}
        with pytest.warns(sf.DataWarning, match="counts as empty, but its 'n_sablefish' is"):
            self.with_pots(**options)
        catch = self.with_pots(totals="n_sablefish", **options)
        pots = pd.read_csv(FOLDER / "total_counts_2019.csv").query("set in (2, 5, 7)")
        caught = pots.groupby("treatment")["n_sablefish"].sum()
        assert len(catch.to_frame().groupby(["effort_no", "pot_no"])) == 3 * 2 * 10
        rho = sf.fit("rho ~ 1", catch.pooled()).predict([55])[0]
        assert rho == pytest.approx(caught["Yellow"] / caught["Blue"], rel=2e-3)
