"""Data to try the package on. What is not credited to a source is simulated.

Loaders of experiments return a `Catch`, or with `as_frame=True` the table that it is made from. Smelt are
measured in mm, and the other fish in cm.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from selformula.models.catch import Catch

__all__ = [
    "load_catch_at_length",
    "load_covered_codend",
    "load_gillnets",
    "load_grid_codend",
    "load_smelt_codend",
    "load_smelt_gears",
    "load_survey",
    "load_threadfin_bream",
    "load_tilapia",
    "load_twin_trawl",
]


def _path(name: str) -> Path:
    return Path(__file__).parent / "csv" / f"{name}_simulated.csv"


def _wide(source: Path | dict[str, Any], as_frame: bool, counts: list[str], **design: Any) -> Any:
    if as_frame:
        return pd.read_csv(source) if isinstance(source, Path) else pd.DataFrame(source)
    design.setdefault("length_unit", "cm")
    return Catch.from_wide(source, counts, **design)


def load_twin_trawl(as_frame: bool = False) -> Any:
    """A simulated twin trawl: a chain and a rockhopper sweep in 195 pairs, by day and night (`dn`)."""
    gears = ["chain", "rockhopper"]
    fractions, effort = [f"q_{gear}" for gear in gears], [f"area_{gear}" for gear in gears]
    return _wide(_path("twin_trawl"), as_frame, gears, haul="pair", fractions=fractions, effort=effort)


def load_covered_codend(as_frame: bool = False) -> Any:
    """A simulated covered codend: 16 hauls with a `mesh` of 90 or 110 mm, and subsampled covers."""
    design = {"haul": "haul", "fractions": [1, "q_cover"], "cover": "cover"}
    return _wide(_path("covered_codend"), as_frame, ["codend", "cover"], **design)


def load_grid_codend(as_frame: bool = False) -> Any:
    """A simulated grid trial: fish escape through a sorting grid into `grid`, then through the codend into `cover`."""
    gears = ["grid", "cover", "codend"]
    design = {"haul": "haul", "fractions": [f"q_{gear}" for gear in gears], "cover": ["grid", "cover"]}
    return _wide(_path("grid_codend"), as_frame, gears, **design)


def load_gillnets(as_frame: bool = False) -> Any:
    """A simulated gang of five gillnets with log-normal curves. Meshes are in mm and lengths in cm."""
    meshes = [60, 70, 80, 95, 110]
    return _wide(_path("gillnets"), as_frame, [f"M{mesh}" for mesh in meshes], mesh=meshes)


def load_smelt_gears(as_frame: bool = False) -> Any:
    """A simulated study after Mitchell and others (2019): four gears on ten dates, with replicate tows."""
    if as_frame:
        return pd.read_csv(_path("smelt_gears"))
    gears = ["SLS", "20mm", "STN", "SKT"]
    design: dict[str, Any] = {"haul": "date", "tow": "tow", "absent": "not_fished", "length_unit": "mm"}
    return Catch.from_long(_path("smelt_gears"), gear="gear", count="n", gears=gears, **design)


class SurveyTables(NamedTuple):
    """The three tables of a survey."""

    tows: pd.DataFrame
    lengths: pd.DataFrame
    strata: pd.DataFrame


def load_survey() -> SurveyTables:
    """A simulated six-year survey with the twin trawl's rockhopper. `lengths` has a row a fish, some weighed."""
    return SurveyTables(*(pd.read_csv(_path(f"survey_{name}")) for name in ("tows", "fish", "strata")))


def load_smelt_codend(as_frame: bool = False) -> Any:
    """812 delta smelt in a covered codend, with lengths in mm.

    Table 1 of Newman (2008), "Sample design-based methodology for estimating delta smelt abundance", from the
    experiment of Sweetnam and Stevens (1993).
    """
    table = {
        "length": 21.25 + 2.5 * np.arange(28),
        "codend": [0, 0, 0, 0, 0, 1, 2, 6, 6, 27, 29, 50, 31, 27, 9, 5, 2, 2, 1, 2, 2, 4, 8, 9, 11, 6, 1, 2],
        "cover": [1, 1, 0, 2, 2, 1, 7, 8, 20, 33, 91, 77, 153, 77, 62, 19, 10, 2, 2, 1] + [0] * 8,
    }
    return _wide(table, as_frame, ["codend", "cover"], cover="cover", length_unit="mm")


def load_threadfin_bream(as_frame: bool = False) -> Any:
    """Threadfin bream in a covered 4 cm codend: Table 6.1.1 of FAO's stock assessment manual, after Jones (1976)."""
    table = {
        "length": 9.5 + np.arange(10),
        "codend": [0, 1, 2, 2, 7, 30, 61, 27, 7, 4],
        "cover": [1, 6, 7, 4, 5, 13, 8, 3, 0, 1],
    }
    return _wide(table, as_frame, ["codend", "cover"], cover="cover")


def load_tilapia(as_frame: bool = False) -> Any:
    """Tilapia in gillnets of 8.1 and 9.1 cm: Table 6.2.1.2 of FAO's stock assessment manual, after Garrod (1961)."""
    table = {
        "length": 18.5 + np.arange(10),
        "M8.1": [7, 90, 199, 182, 119, 29, 17, 3, 0, 0],
        "M9.1": [0, 1, 9, 53, 290, 357, 225, 82, 19, 10],
    }
    return _wide(table, as_frame, ["M8.1", "M9.1"], mesh=[8.1, 9.1])


def load_catch_at_length() -> pd.DataFrame:
    """The hypothetical length frequency of Table 6.5.1 in FAO's stock assessment manual: `lower, upper, catch`."""
    catch = [
        37,
        56,
        86,
        129,
        188,
        258,
        319,
        352,
        351,
        324,
        283,
        239,
        196,
        158,
        123,
        93,
        69,
        48,
        31,
        18,
        10,
        3,
    ]
    return pd.DataFrame({"lower": np.arange(3, 47, 2), "upper": np.arange(5, 49, 2), "catch": catch})
