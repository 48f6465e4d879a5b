"""Writes fits, comparisons and bootstraps as versioned JSON. `loading` is its mirror."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.structure import Structure
from selformula.curves.catalogue import BUILT_IN
from selformula.curves.ogives import LinearPredictor
from selformula.data.catch import Catch
from selformula.inference.rates import retention
from selformula.models.average import ModelAverage
from selformula.models.bootstrap import Bootstrap
from selformula.models.encoding import FORMAT, FORMAT_VERSION, checksum, encode
from selformula.models.ranking import Comparison, ComparisonSet
from selformula.models.results import Results
from selformula.report.files import Location, write_atomically
from selformula.version import __version__


def save(item: Any, path: Location) -> Path:
    writer = _Writer()
    content = encode({"item": writer.item(item), "catches": [_catch(catch) for catch in writer.catches]})
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"selformula {__version__}",
        "checksum": checksum(content),
        "content": content,
    }
    return write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def curve_check(structure: Structure, estimate: Estimate) -> Array:
    """Some fitted retentions, by which a user's own curve is known again."""
    table = np.where(structure.tally.weights > 0, retention(structure, estimate.means), 0.0)
    return table[:: 1 + len(table) // 50]


def _catch(catch: Catch) -> dict[str, Any]:
    return {
        "gears": catch.gears,
        "length": catch.length,
        "haul": catch.haul,
        "tow": catch.tow,
        "cover": catch.cover,
        "control": catch.control,
        "notes": catch.notes,
        "records": vars(catch._records),
        "columns": {name: vars(column) for name, column in catch._columns.items()},
        "source": catch._source,
        "index": catch._index,
        "ordered": catch._ordered,
        "rows_stand_alone": catch._rows_stand_alone,
        "weighting": catch._weighting,
    }


class _Writer:
    def __init__(self) -> None:
        # Each is written once, however many fits use it.
        self.catches: list[Catch] = []

    def item(self, item: Any) -> dict[str, Any]:
        if isinstance(item, Results):
            return self._fit(item)
        if isinstance(item, ModelAverage):
            fits = [[name, self._fit(fit)] for name, fit in item._named.items()]
            return {"kind": "average", "fits": fits, "criterion": vars(item._criterion)}
        if isinstance(item, Comparison):
            models = [
                {
                    "name": name,
                    "formula": own.formula,
                    "fit": own.fit and self._fit(own.fit),
                    "notes": own.notes,
                }
                for name, own in item._candidates.items()
            ]
            return {
                "kind": "comparison",
                "models": models,
                "criterion": vars(item._criterion),
                "notes": item.notes,
            }
        if isinstance(item, ComparisonSet):
            return {"kind": "comparisons", "each": [[name, self.item(own)] for name, own in item.items()]}
        assert isinstance(item, Bootstrap)
        return {
            "kind": "bootstrap",
            "source": self.item(item._source),
            "design": vars(item._design),
            "draws": [vars(draws) for draws in item._draws],
            "statistic": item._statistic and vars(item._statistic),
        }

    def _fit(self, fit: Results) -> dict[str, Any]:
        structure, estimate = fit._lead, fit._estimate
        plan = structure.plan
        if plan.catch not in self.catches:
            self.catches.append(plan.catch)
        known = (LinearPredictor, *map(type, BUILT_IN))
        own = sorted({used.curve._name for used in plan.curves if type(used.curve) not in known})
        return {
            "kind": "fit",
            "formula": plan.formula,
            "catch": self.catches.index(plan.catch),
            "options": {
                name: value for name, value in vars(plan.options).items() if name not in ("curves", "start_params")
            },
            "kept_apart": plan.kept_apart,
            "own_curves": own,
            "curve_check": curve_check(structure, estimate) if own else None,
            "frozen": structure.frozen,
            "estimate": vars(estimate) | {"effects": {key: vars(effect) for key, effect in estimate.effects.items()}},
        }
