"""How much a survey's estimates depend on which model of the gear is used."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.errors import DataError, FormulaError, SelformulaWarning, listing, warn
from selformula.holders import holder_of, record_of
from selformula.inference.ranking import Ranking
from selformula.models.comparison import Comparison
from selformula.models.results import Results
from selformula.notes import Kind, Note
from selformula.selection.comparison import compare
from selformula.survey.estimates import Estimates, origin_of, with_notes
from selformula.survey.expansion import Request

Models: TypeAlias = Comparison | Sequence[Results] | Mapping[str, Results]

# A model with less weight has its faults in the notes alone.
_LEAST_WEIGHT_TO_WARN = 0.01


def sensitivity(estimate: Callable[[Request], Estimates], models: Models, keywords: Mapping[str, Any]) -> Estimates:
    """`keywords` make the request, but for the curve that the models give."""
    ranking = _ranking_of(models)
    scores, best = ranking.table, ranking.best_name
    tables: dict[str, Estimates] = {}
    said, notes = defaultdict[str, list[str]](list), list[Note]()
    warned: dict[str, type[SelformulaWarning]] = {}
    for name in (name for name in scores.index if name in ranking.ranked):
        own = _with_model(keywords, ranking.criterion.in_errors_of(ranking.ranked[name]))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SelformulaWarning)
            try:
                tables[name] = estimate(own)
            except DataError as error:
                if name == best:
                    raise
                said[f"There is no estimate: {error}"].append(name)
                warn(f"There is no estimate: {error}", SelformulaWarning)
        for text in tables[name].notes if name in tables else ():
            said[text].append(name)
        if scores.loc[name, "weight"] >= _LEAST_WEIGHT_TO_WARN:
            warned |= {str(one.message): one.category for one in caught if issubclass(one.category, SelformulaWarning)}

    kinds = {note.text: note.kind for own in tables.values() for note in origin_of(own).notes}
    for text, names in said.items():
        told = text if len(names) == len(ranking.ranked) else f"Under {listing(names)}: {text}"
        notes.append(Note(kinds.get(text, Kind.CAVEAT), warn(told, warned[text]) if text in warned else told))
    if failed := [name for name in scores.index if name not in ranking.ranked]:
        notes.append(Note(Kind.NOT_FITTED, f"Left out, as they did not converge: {listing(failed)}."))
    base = tables[best]["estimate"].where(tables[best]["estimate"] > 0)
    table = pd.concat(
        pd.DataFrame(
            {"model": name, "delta": scores.loc[name, "delta"], "weight": scores.loc[name, "weight"]}, own.index
        )
        .join(own)
        .assign(relative=own["estimate"] / base)
        for name, own in tables.items()
    )
    spread = (
        f"relative is the estimate over that of the best model, {best!r}. It runs from {table['relative'].min():.3g} "
        f"to {table['relative'].max():.3g}. Each se_gear takes its own model as true, so it does not hold this spread."
    )
    title, quantity = (tables[best].attrs[name] for name in ("title", "quantity"))
    notes.insert(0, Note(Kind.METHOD, spread))
    return with_notes(table, f"{title} under each model", notes, origin_of(tables[best]).tabulation, quantity=quantity)


def _ranking_of(models: Models) -> Ranking:
    given = list(models.values()) if isinstance(models, Mapping) else models
    if isinstance(given, Sequence) and given and all(isinstance(own, Results) for own in given):
        assert not isinstance(models, Comparison)
        models = compare(models)
    if not isinstance(models, Comparison):
        raise FormulaError(
            "sensitivity takes the comparison of one species, from sf.compare, or a list or dict of fits, and not "
            f"this {type(models).__name__}."
        )
    return record_of(models)


def _with_model(keywords: Mapping[str, Any], fit: Fitted) -> Request:
    curve, others = holder_of(fit), keywords["efficiency"]
    if not fit.experiment.is_ratio:
        if keywords["selectivity"] is not None:
            raise FormulaError("the models give the selectivity. Leave out selectivity=.")
        return Request.of({**keywords, "selectivity": curve})
    if others is not None:
        curve = [curve, *(others if isinstance(others, Sequence) else [others])]
    return Request.of({**keywords, "efficiency": curve})
