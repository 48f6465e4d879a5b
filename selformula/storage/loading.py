"""Reads what `saving` wrote."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from selformula.assembly.coordinates import Coordinates
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.catch.data import CatchData
from selformula.curves.catalogue import BUILT_IN, catalogue
from selformula.errors import (
    DataError,
    FormulaError,
    listing,
)
from selformula.experiments.catalogue import experiment_of, make_plan
from selformula.experiments.options import read_options
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.ranking import Candidate, Ranking, RankingSet
from selformula.notes import Kind, Note, announce, of_kind
from selformula.resampling.replicates import Replicates
from selformula.storage import outdated, schema
from selformula.storage.encoding import FORMAT, FORMAT_VERSION, checksum, decode
from selformula.storage.files import FilePath
from selformula.storage.migrations import MIGRATIONS
from selformula.tables.files import read_bytes

_OPENING = b'{"format": "selformula"'


def _read_whole(path: Path) -> bytes:
    """The limit on a file's size is not for our own files: whatever was saved must open."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_OPENING)) == _OPENING:
                    file.seek(0)
                    return file.read()
    return read_bytes(path)


def read_record(path: FilePath, curves: Sequence[Any]) -> object:
    name, text = Path(path).name, _read_whole(Path(path))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        if text.lstrip().startswith(_OPENING):
            raise DataError(
                f"{name} is truncated or damaged: its JSON is not whole. Restore it, or save it again."
            ) from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{name} is not a file that selformula saved. Give one written by save().")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, from a newer selformula; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade the package."
        )
    damaged = f"{name} is damaged, or was edited after it was saved. Restore it, or save it again."
    if version not in (*MIGRATIONS, FORMAT_VERSION) or document.get("checksum") != checksum(document.get("content")):
        raise DataError(damaged)
    try:
        content = decode(document["content"])
        for older in range(document["format_version"], FORMAT_VERSION):
            MIGRATIONS[older](content)
        reader = _Reader([schema.CATCH.read(saved) for saved in content["catches"]], curves)
        record = reader.item(content["item"])
    except (DataError, FormulaError):
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(damaged) from error
    if isinstance(record, Average):
        reader.warnings += record.notes
    announce(dict.fromkeys(reader.warnings), f"{name}: ")
    return record


class _Reader:
    def __init__(self, catches: list[CatchData], curves: Sequence[Any]) -> None:
        self.catches, self.curves = catches, read_options({"curves": curves}).curves
        self.warnings: list[Note] = []

    def item(self, saved: dict[str, Any]) -> Any:
        kind = saved["kind"]
        if kind == "fit":
            return self._fit(saved)
        if kind == "average":
            return Average(
                {name: self._fit(fit) for name, fit in saved["fits"]}, schema.CRITERION.read(saved["criterion"])
            )
        if kind == "comparison":
            models = {
                m["name"]: Candidate(m["formula"], m["fit"] and self._fit(m["fit"]), schema.NOTES.read(m["notes"]))
                for m in saved["models"]
            }
            return Ranking(models, schema.CRITERION.read(saved["criterion"]), schema.NOTES.read(saved["notes"]))
        if kind == "comparisons":
            return RankingSet({name: self.item(own) for name, own in saved["each"]})
        source = self.item(saved["source"])
        replicates = Replicates(
            FitCurve(source) if isinstance(source, Fitted) else source,
            schema.SCHEME.read(saved["scheme"]),
            schema.DRAWS.read(saved["draws"]),
            schema.STATISTIC.read(saved["statistic"]),
        )
        if saved.get("from_format") == 1:
            replicates.scheme.notes += outdated.of_bootstrap(replicates.members, replicates.scheme)
            replicates.scheme.notes += outdated.of_statistic(replicates)
        self.warnings += replicates.scheme.notes
        return replicates

    def _fit(self, saved: dict[str, Any]) -> Fitted:
        given = {name: curve for name, curve in catalogue(self.curves).items() if curve not in BUILT_IN}
        if lacking := set(saved["own_curves"]) - given.keys():
            raise FormulaError(
                f"the fit uses a curve of your own, {listing(lacking)}. Pass its class: sf.load(path, curves=[...])."
            )
        options = replace(
            schema.OPTIONS.read(saved["options"]), curves=[given[name].definition for name in saved["own_curves"]]
        )

        def build(old_meanings: bool) -> Structure:
            plan = make_plan(saved["formula"], self.catches[saved["catch"]], options, old_meanings)
            return Structure(experiment_of(replace(plan, kept_apart=tuple(saved["kept_apart"]))), saved["frozen"])

        is_old = saved.get("from_format") == 1
        structure = outdated.as_it_was_meant(build) if is_old else build(saved.get("old_meanings", False))
        fit = Fitted(structure, schema.ESTIMATE.read(saved["estimate"]))
        if saved["own_curves"] and not (
            Coordinates(fit.structure, options.bounds).labels == fit.estimate.labels
            and np.allclose(fit.some_retentions(), saved["curve_check"], rtol=1e-6, equal_nan=True)
        ):
            raise FormulaError(
                f"{listing(saved['own_curves'])} is not the curve that was fitted: its equation has changed. "
                "Pass the original."
            )
        found = outdated.of_fit(fit) if is_old else []
        self.warnings += [*of_kind(fit.estimate.notes, Kind.OUTDATED), *found]
        fit.estimate.notes[:0] = found
        return fit
