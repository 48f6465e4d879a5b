"""Reads what `saving` wrote."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from selformula.assembly.estimate import Effect, Estimate
from selformula.assembly.options import read_options
from selformula.assembly.planner import make_plan
from selformula.assembly.structure import Structure, own_tally
from selformula.curves.catalogue import BUILT_IN, catalogue
from selformula.data.catch import Catch
from selformula.data.files import read_bytes
from selformula.data.records import Records
from selformula.data.table import Column
from selformula.errors import DataError, FormulaError, listing
from selformula.models.average import Criterion, ModelAverage
from selformula.models.bootstrap import Bootstrap, Design, Draws, Statistic
from selformula.models.classes import model_of
from selformula.models.encoding import FORMAT, FORMAT_VERSION, checksum, decode
from selformula.models.ranking import Candidate, Comparison, ComparisonSet
from selformula.models.results import Results
from selformula.models.saving import curve_check
from selformula.report.files import Location


def load(path: Location, curves: Sequence[Any] = ()) -> Any:
    """Read a saved fit, comparison, average or bootstrap. Nothing is refitted, and no code is run.

    Args:
        path: A file that `save` wrote.
        curves: The curves of your own that the fit used.

    Examples:
        >>> import pathlib, tempfile
        >>> import selformula as sf
        >>> fit = sf.fit("r ~ logistic(length)", sf.datasets.load_smelt_codend())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sf.load(fit.save(pathlib.Path(folder) / "fit.json")).llf == fit.llf
        True
    """
    name, text = Path(path).name, read_bytes(Path(path))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        if text.lstrip().startswith(b'{"format": "selformula"'):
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
    if version != FORMAT_VERSION or document.get("checksum") != checksum(document.get("content")):
        raise DataError(damaged)
    try:
        content = decode(document["content"])
        return _Reader([_catch(saved) for saved in content["catches"]], curves).item(content["item"])
    except (DataError, FormulaError):
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(damaged) from error


def _catch(saved: dict[str, Any]) -> Catch:
    public = {name: saved[name] for name in ("gears", "length", "haul", "tow", "cover", "control", "notes")}
    private = {f"_{name}": saved[name] for name in ("source", "index", "ordered", "rows_stand_alone", "weighting")}
    columns = {
        name: Column(own["values"], tuple(own["notes"]), own["problem"]) for name, own in saved["columns"].items()
    }
    return Catch(**public, **private, _records=Records(**saved["records"]), _columns=columns)


class _Reader:
    def __init__(self, catches: list[Catch], curves: Sequence[Any]) -> None:
        self.catches, self.curves = catches, read_options({"curves": curves}).curves

    def item(self, saved: dict[str, Any]) -> Any:
        kind = saved["kind"]
        if kind == "fit":
            return self._fit(saved)
        if kind == "average":
            return ModelAverage({name: self._fit(fit) for name, fit in saved["fits"]}, Criterion(**saved["criterion"]))
        if kind == "comparison":
            models = {
                m["name"]: Candidate(m["formula"], m["fit"] and self._fit(m["fit"]), m["notes"])
                for m in saved["models"]
            }
            return Comparison(models, Criterion(**saved["criterion"]), saved["notes"])
        if kind == "comparisons":
            return ComparisonSet({name: self.item(own) for name, own in saved["each"]})
        statistic = saved["statistic"] and Statistic(**saved["statistic"])
        return Bootstrap(
            self.item(saved["source"]),
            Design(**saved["design"]),
            [Draws(**d) for d in saved["draws"]],
            statistic,
        )

    def _fit(self, saved: dict[str, Any]) -> Results:
        given = {name: curve for name, curve in catalogue(self.curves).items() if curve not in BUILT_IN}
        if lacking := set(saved["own_curves"]) - given.keys():
            raise FormulaError(
                f"the fit uses a curve of your own, {listing(lacking)}. Pass its class: sf.load(path, curves=[...])."
            )
        options = read_options(saved["options"] | {"curves": [given[name] for name in saved["own_curves"]]})
        plan = replace(
            make_plan(saved["formula"], self.catches[saved["catch"]], options),
            kept_apart=tuple(saved["kept_apart"]),
        )
        structure = Structure(plan, own_tally(plan), saved["frozen"])
        effects = {key: Effect(**effect) for key, effect in saved["estimate"]["effects"].items()}
        estimate, model = Estimate(**saved["estimate"] | {"effects": effects}), model_of(structure)
        if saved["own_curves"] and not (
            model.exog_names == estimate.labels
            and np.allclose(curve_check(structure, estimate), saved["curve_check"], rtol=1e-6, equal_nan=True)
        ):
            raise FormulaError(
                f"{listing(saved['own_curves'])} is not the curve that was fitted: its equation has changed. "
                "Pass the original."
            )
        return Results(model, estimate)
