"""Simulated studies with a known truth, drawn without any of the package's code.

`python -m tests.simulated` writes the bundled covered codend, gillnet gang and survey.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

import selformula as sf

LENGTHS = np.arange(10.0, 50.0)
MESHES = [60, 70, 80, 95, 110]


def logistic(length, L50, SR):
    return expit(2 * np.log(3) * (length - L50) / SR)


def true_log_rho(length):
    return 0.2 + 1.2 * np.exp(-(np.asarray(length) - 10) / 12)


def flat(level):
    return lambda length: level + 0 * length


def edited(frame, row, **values):
    """A copy with a slip in one row."""
    frame = frame.astype(dict.fromkeys(values, object))
    for name, value in values.items():
        frame.loc[row, name] = value
    return frame


def _encounters(rng, hauls, fish, lengths=LENGTHS, mean=28.0, sd=8.0):
    """The fish that each haul meets at each length. Hauls differ in abundance and in size."""
    density = norm.pdf(lengths, rng.normal(mean, sd / 4, (hauls, 1)), sd) * (lengths[1] - lengths[0])
    return rng.poisson(fish * rng.lognormal(-0.125, 0.5, (hauls, 1)) * density)


def _wide(counts, lengths=LENGTHS, **by_haul):
    hauls = len(next(iter(counts.values())))
    frame = pd.DataFrame({"haul": np.repeat(np.arange(1, hauls + 1), len(lengths)), "length": np.tile(lengths, hauls)})
    columns = {name: np.repeat(values, len(lengths)) for name, values in by_haul.items()}
    return frame.assign(**columns, **{name: values.ravel() for name, values in counts.items()})


def paired_frame(seed, hauls=20, fish=150, sd=0.4, slope_sd=0.0, wiggle=0.0, phi=None, night=0.0, log_rho=true_log_rho):
    rng = np.random.default_rng(seed)
    total, is_night = _encounters(rng, hauls, fish), np.arange(hauls) % 2 == 1
    z = (LENGTHS - 28) / 8
    effects = rng.standard_normal((4, hauls, 1))
    eta = log_rho(LENGTHS) + night * is_night[:, None] + sd * effects[0] + slope_sd * effects[1] * z
    q = rng.choice([0.5, 1.0], hauls)
    share = expit(eta + wiggle * (effects[2] * np.cos(z * 1.5) + effects[3] * np.sin(2 * z)) + np.log(q)[:, None])
    if phi is not None:
        share = rng.beta(share * phi, (1 - share) * phi)
    a = rng.binomial(total, share)
    return _wide(
        {"a": a, "b": total - a},
        q=q,
        dn=np.where(is_night, "night", "day"),
        depth=rng.normal(80, 20, hauls).round(),
    )


def paired(seed, **truth):
    return sf.Catch.from_wide(paired_frame(seed, **truth), ["a", "b"], haul="haul", fractions=["q", 1])


def covered_frame(seed, hauls=12, fish=400, L50=28.0, SR=7.0, L50_sd=1.5, SR_sd=0.0, per_mm=0.0, curve=logistic):
    rng = np.random.default_rng(seed)
    total, mesh = _encounters(rng, hauls, fish), np.resize([90, 110], hauls)
    own = L50 + per_mm * (mesh[:, None] - 100) + L50_sd * rng.standard_normal((hauls, 1))
    codend = rng.binomial(total, curve(LENGTHS, own, SR * np.exp(SR_sd * rng.standard_normal((hauls, 1)))))
    q = rng.choice([0.25, 0.5, 1.0], hauls)
    return _wide({"codend": codend, "cover": rng.binomial(total - codend, q[:, None])}, mesh=mesh, q_cover=q)


def covered(seed, **truth):
    return codend_catch(covered_frame(seed, **truth))


def codend_catch(frame):
    return sf.Catch.from_wide(frame, ["codend", "cover"], haul="haul", fractions=[1, "q_cover"], cover="cover")


def controlled(seed, hauls=12, fish=400, L50=26.0, SR=6.0, L50_sd=1.5, p=1.2, p_sd=0.2):
    """A test gear beside a control that retains everything."""
    rng = np.random.default_rng(seed)
    total = _encounters(rng, hauls, 2 * fish)
    power = p * np.exp(p_sd * rng.standard_normal((hauls, 1)))
    met = rng.binomial(total, power / (1 + power))
    test = rng.binomial(met, logistic(LENGTHS, L50 + L50_sd * rng.standard_normal((hauls, 1)), SR))
    return sf.Catch.from_wide(
        _wide({"test": test, "control": total - met}), ["test", "control"], haul="haul", control="control"
    )


def gillnet_frame(seed, fish=1500, mode=0.42, spread=0.16, curve=None):
    rng = np.random.default_rng(seed)
    lengths = np.arange(17.0, 62.0, 2)
    present = fish * 2 * norm.pdf(lengths, 34, 11)
    curve = curve or (lambda x: np.exp(-0.5 * (np.log(x / mode) / spread) ** 2))
    return pd.DataFrame(
        {"length": lengths} | {f"M{mesh}": rng.poisson(present * curve(lengths / mesh)) for mesh in MESHES}
    )


def gillnets(seed, **truth):
    return sf.Catch.from_wide(gillnet_frame(seed, **truth), [f"M{mesh}" for mesh in MESHES], mesh=MESHES)


def unpaired(seed, tows=10, fish=60, log_rho=lambda length: 0 * length, night=0.0):
    rng = np.random.default_rng(seed)
    is_night = np.arange(2 * tows) % 2 == 1
    first = np.arange(2 * tows) < tows
    kept = np.where(first[:, None], np.exp(log_rho(LENGTHS) + night * is_night[:, None]), 1.0) / 4
    counts = rng.binomial(_encounters(rng, 2 * tows, 4 * fish), np.minimum(kept, 1))
    frame = _wide({"n": counts}, gear=np.where(first, "a", "b"), dn=np.where(is_night, "night", "day"))
    return sf.Catch.from_long(
        frame.rename(columns={"haul": "tow"}), gear="gear", count="n", tow="tow", gears=["a", "b"]
    )


def frequencies(seed, dates=4, fish=4000, L50=30.0, SR=8.0, sigma=0.25):
    """A selective gear and a control, on log-normal populations whose log mean rises from 3.2 by 0.1 a date."""
    rng = np.random.default_rng(seed)
    rows = []
    for date in range(dates):
        for gear in ("trawl", "seine"):
            lengths = rng.lognormal(3.2 + 0.1 * date, sigma, fish)
            kept = rng.random(fish) < (logistic(lengths, L50, SR) if gear == "trawl" else 0.3)
            rows.append(pd.DataFrame({"date": f"2020-0{date + 4}-01", "gear": gear, "length": lengths[kept].round()}))
    return sf.Catch.from_long(pd.concat(rows, ignore_index=True), gear="gear", haul="date", control="seine")


STRATA = pd.DataFrame({"stratum": ["inshore", "bank", "slope"], "area_km2": [1800.0, 3200.0, 2500.0]})
_DENSITY = np.array([2600.0, 1500.0, 500.0])
SURVEY_LENGTHS = np.arange(10.0, 39.0)


def true_weight(length):
    return 1.1e-5 * length**3.02


def survey_tables(seed, years=(2020,), tows=15, retention=lambda length, dn: 1.0 + 0 * length, trend=0.0):
    """Tows, measured fish and the true numbers and biomass. At most 30 fish of a tow are measured, and 8 weighed."""
    rng = np.random.default_rng(seed)
    composition = norm.pdf(SURVEY_LENGTHS, 24, 5)
    composition /= composition.sum()
    tow_rows, fish, truth = [], [], []
    for i, year in enumerate(years):
        density = _DENSITY * np.exp(trend * i)
        total = density @ STRATA["area_km2"]
        truth.append({"year": year, "abundance": total, "biomass": total * composition @ true_weight(SURVEY_LENGTHS)})
        for stratum, mean in zip(np.repeat(STRATA["stratum"], tows), np.repeat(density, tows)):
            swept, dn = round(rng.uniform(0.02, 0.028), 4), rng.choice(["day", "night"])
            present = rng.poisson(mean * swept * rng.gamma(1.5, 1 / 1.5) * composition)
            lengths = rng.permutation(np.repeat(SURVEY_LENGTHS, rng.binomial(present, retention(SURVEY_LENGTHS, dn))))
            weights = true_weight(lengths) * rng.lognormal(-0.005, 0.1, len(lengths))
            tow = len(tow_rows) + 1
            tow_rows.append((tow, year, stratum, dn, swept, len(lengths), round(weights.sum(), 2)))
            fish += [
                (tow, year, lengths[k], round(weights[k], 3) if k < 8 else np.nan) for k in range(min(30, len(lengths)))
            ]
    return (
        pd.DataFrame(tow_rows, columns=["tow", "year", "stratum", "dn", "swept_km2", "catch", "catch_kg"]),
        pd.DataFrame(fish, columns=["tow", "year", "length", "weight_kg"]),
        pd.DataFrame(truth),
    )


def survey_of(tows, fish, strata=STRATA, **options):
    return sf.Survey(
        tows,
        fish,
        strata,
        **({"effort": "swept_km2", "size": "area_km2", "catch": "catch", "by": "year"} | options),
    )


if __name__ == "__main__":

    def rockhopper(length, dn):
        """About what the simulated twin trawl shows, if the chain sweep catches everything."""
        return np.exp(-(2.0 if dn == "day" else 0.75) + 0.03 * (length - 24))

    folder = Path(sf.__file__).parent / "data"
    codends = covered_frame(3, hauls=16, per_mm=0.25, SR_sd=0.1)
    survey_tows, survey_fish, _ = survey_tables(5, range(2019, 2025), 12, rockhopper, trend=-0.08)
    for name, table in {
        "covered_codend": codends[codends["codend"] + codends["cover"] > 0],
        "gillnets": gillnet_frame(2),
        "survey_tows": survey_tows,
        "survey_fish": survey_fish,
        "survey_strata": STRATA,
    }.items():
        table.to_csv(folder / f"{name}_simulated.csv", index=False, float_format="%g")


def capped_tows(seed, tows=15, rho=0.5, sd=1.0, cap=100):
    """Unpaired tows with log-normal catches, of which at most `cap` fish are measured. The true ρ is flat."""
    rng, rows = np.random.default_rng(seed), []
    for gear, efficiency in (("a", rho), ("b", 1.0)):
        for tow in range(tows):
            km = rng.uniform(1, 3)
            caught = rng.poisson(150 * km * efficiency * rng.lognormal(-(sd**2) / 2, sd))
            sizes = np.exp(-0.5 * ((LENGTHS - rng.normal(28, 2)) / 6) ** 2)
            counts = rng.multinomial(min(caught, cap), sizes / sizes.sum())
            columns = {"gear": gear, "tow": f"{gear}{tow}", "length": LENGTHS, "n": counts, "km": km}
            rows.append(pd.DataFrame(columns | {"q": min(1, cap / max(caught, 1))}))
    return pd.concat(rows, ignore_index=True)


def capped_catch(frame, **options):
    columns = {"gear": "gear", "count": "n", "tow": "tow", "fractions": "q", "effort": "km", "gears": ["a", "b"]}
    return sf.Catch.from_long(frame, **columns | options)


def trips(seed, n_trips=8, pairs=6, trip_sd=0.4, pair_sd=0.2):
    """Pairs within trips. The typical log ρ is 0.5 at every length."""
    rng, lengths = np.random.default_rng(seed), np.arange(22.0, 39, 2)
    trip = np.arange(n_trips * pairs) // pairs
    level = 0.5 + rng.normal(0, trip_sd, n_trips)[trip] + rng.normal(0, pair_sd, len(trip))
    total = rng.poisson(12, (len(trip), len(lengths)))
    first = rng.binomial(total, 1 / (1 + np.exp(-level))[:, None])
    frame = pd.DataFrame({"pair": np.repeat(range(len(trip)), len(lengths)), "length": np.tile(lengths, len(trip))})
    frame = frame.assign(trip=[f"t{t}" for t in trip[frame["pair"]]], a=first.ravel(), b=(total - first).ravel())
    return frame.assign(dn=np.where(frame["pair"] % 2, "night", "day"))
