"""Writes fits, comparisons and bootstraps as versioned JSON. `loading` is its mirror."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from selformula.assembly.fitted import Fitted
from selformula.catch.data import CatchData
from selformula.curves.equation import UserEquation
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.ranking import Candidate, Ranking, RankingSet
from selformula.resampling.replicates import Replicates
from selformula.storage import schema
from selformula.storage.encoding import FORMAT, FORMAT_VERSION, checksum, encode
from selformula.storage.files import FilePath, write_atomically
from selformula.version import __version__


def write_record(item: object, path: FilePath) -> Path:
    writer = _Writer()
    content = encode({"item": writer.item(item), "catches": [schema.CATCH.write(catch) for catch in writer.catches]})
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"selformula {__version__}",
        "checksum": checksum(content),
        "content": content,
    }
    return write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


class _Writer:
    def __init__(self) -> None:
        # Each is written once, however many fits use it.
        self.catches: list[CatchData] = []

    def item(self, item: object) -> dict[str, Any]:
        if isinstance(item, Fitted | FitCurve):
            return self._fit(item if isinstance(item, Fitted) else item.fit)
        if isinstance(item, Average):
            fits = [[name, self._fit(fit)] for name, fit in item.named.items()]
            return {"kind": "average", "fits": fits, "criterion": schema.CRITERION.write(item.criterion)}
        if isinstance(item, Ranking):
            return {
                "kind": "comparison",
                "models": [self._candidate(name, own) for name, own in item.candidates.items()],
                "criterion": schema.CRITERION.write(item.criterion),
                "notes": schema.NOTES.write(item.notes),
            }
        if isinstance(item, RankingSet):
            return {"kind": "comparisons", "each": [[name, self.item(own)] for name, own in item.rankings.items()]}
        assert isinstance(item, Replicates)
        return {
            "kind": "bootstrap",
            "source": self.item(item.source),
            "scheme": schema.SCHEME.write(item.scheme),
            "draws": schema.DRAWS.write(item.draws),
            "statistic": schema.STATISTIC.write(item.statistic),
        }

    def _candidate(self, name: str, own: Candidate) -> dict[str, Any]:
        fit = own.fit and self._fit(own.fit)
        return {"name": name, "formula": own.formula, "fit": fit, "notes": schema.NOTES.write(own.notes)}

    def _fit(self, fit: Fitted) -> dict[str, Any]:
        plan = fit.plan
        if plan.catch not in self.catches:
            self.catches.append(plan.catch)
        own = sorted({used.curve.name for used in plan.curves if isinstance(used.curve, UserEquation)})
        return {
            "kind": "fit",
            "formula": plan.formula,
            "catch": self.catches.index(plan.catch),
            "options": schema.OPTIONS.write(plan.options),
            "old_meanings": plan.has_old_meanings,
            "kept_apart": plan.kept_apart,
            "own_curves": own,
            "curve_check": fit.some_retentions() if own else None,
            "frozen": fit.structure.frozen,
            "estimate": schema.ESTIMATE.write(fit.estimate),
        }
