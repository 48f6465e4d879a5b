"""`Survey.from_datras` against plain pandas, on the real exchange files: python -m tests.benchmarks.datras"""

import io
import time
import warnings
import zipfile

import numpy as np
import pandas as pd

import selformula as sf
from tests.shared import DATA

KEY = ["Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo"]
# TSN and WoRMS codes.
SPECIES = {"cod": [164712, 126436], "herring": [161722, 126417], "plaice": [172902, 127143]}


def by_pandas(path, codes):
    """Fish per hour in each quarter, the hauls, the fish and their mean length."""
    with zipfile.ZipFile(path) as archive:
        text = archive.read(next(name for name in archive.namelist() if name.endswith(".csv"))).decode()
    types = {"StNo": str, "LngtCode": str}
    tables = [pd.read_csv(io.StringIO("RecordType" + part), dtype=types) for part in text.split("RecordType")[1:]]
    hauls, fish = (next(table for table in tables if table["RecordType"][0] == kind) for kind in ("HH", "HL"))
    hauls = hauls[hauls["HaulVal"] == "V"].assign(tow=lambda frame: frame.index)
    fish = fish[(fish["SpecVal"] == 1) & fish["SpecCode"].isin(codes)].merge(hauls, on=KEY)
    number = fish["HLNoAtLngt"] * fish["SubFactor"] * np.where(fish["DataType"] == "C", fish["HaulDur"] / 60, 1)
    unit, width = fish["LngtCode"].map({".": 0.1, "0": 0.1, "1": 1}), fish["LngtCode"].map({".": 0.1, "0": 0.5, "1": 1})
    per_hour = hauls["tow"].map(number.groupby(fish["tow"]).sum()).fillna(0) * 60 / hauls["HaulDur"]
    index = per_hour.groupby([hauls["Quarter"], hauls["StatRec"]]).mean().groupby("Quarter").mean()
    return [*index, len(hauls), number.sum(), np.average(fish["LngtClass"] * unit + width / 2, weights=number)]


def main():
    warnings.simplefilter("ignore", sf.SelformulaWarning)
    for name in ("Exchange1", "Exchange3", "BITS_2009"):
        path = DATA / "as_saved" / f"{name}.zip"
        for species, codes in SPECIES.items():
            start = time.process_time()
            survey = sf.Survey.from_datras(path, codes)
            seconds, fish = time.process_time() - start, survey._tows.fish
            ours = [*survey.abundance()["estimate"], len(survey.tows), fish.number.sum()]
            ours.append(np.average(fish.length, weights=fish.number))
            gap = np.abs(np.array(ours) / by_pandas(path, codes) - 1).max()
            print(f"{name:10} {species:8} {seconds:.1f} s, off by {gap:.0e}:", *(f"{value:.3f}" for value in ours))


if __name__ == "__main__":
    main()
