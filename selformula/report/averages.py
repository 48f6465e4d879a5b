"""The summary of a model average."""

from __future__ import annotations

from selformula.errors import plural
from selformula.inference.averaging import Average
from selformula.inference.intervals import check_alpha
from selformula.notes import Kind, Severity, texts
from selformula.report.curve_tables import curve_table, retention_table
from selformula.report.summaries import data_facts
from selformula.report.summary import Summary
from selformula.report.wording import level_of
from selformula.resampling.remarks import notes_of

# The notes of a model with less weight are left to the comparison's table.
_WORTH_NOTING = 0.05


def of_average(average: Average, alpha: float) -> Summary:
    check_alpha(alpha)
    criterion, notes = average.criterion, texts(average.notes)
    facts = data_facts(average.structure)
    facts["Criterion"] = criterion.label + (f", c-hat {criterion.c_hat:.3g}" if criterion.name == "qaic" else "")
    facts["Intervals"] = f"{level_of(alpha)}, from the "
    models = average.named_weights.rename_axis("model").to_frame()
    if criterion.old_intervals:
        facts["Intervals"] += "standard errors"
    else:
        facts["Intervals"] += "widest models, to allow for the selection"
        models["in intervals"] = average.interval_weights.reindex(models.index, fill_value=0.0).round(3)
        notes.append(
            "The standard errors hold the spread between the weighted models. The intervals also allow for terms too "
            "weak to get weight, so report them, and not the estimate and twice its standard error."
        )
        if criterion.c_hat > 1:
            notes.append("Both allow for c-hat, or for a fit's own correction or jackknife in its place.")
    formulas = [average.named[name].plan.on_one_line for name in models.index]
    if list(models.index) != formulas:
        models.insert(0, "formula", formulas)
    shown = models.select_dtypes("number").max(axis=1)
    if hidden := int((shown < 0.001).sum()):
        notes.append(f"Not listed, with a weight under 0.001: {hidden} of {len(models)} models.")
    tables = {"Models": models[shown >= 0.001]} | (
        retention_table(average, alpha, notes) or curve_table(average, alpha, notes)
    )
    notes = list(dict.fromkeys(notes))
    notes += _notes_of_models(average, list(shown.index[shown >= _WORTH_NOTING]))
    return Summary(f"Average of {plural(len(models), 'model')}", facts, tables, notes)


def _notes_of_models(average: Average, names: list[str]) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for name in names:
        for note in notes_of(average.rivals.get(name, average.named[name])):
            # A wide model is expected to have idle terms, and what it does not determine is taken from the others.
            is_idle = note.kind is Kind.NOT_IDENTIFIED and average.named_weights[name] < _WORTH_NOTING
            if note.kind.severity > Severity.DETAIL and note.kind is not Kind.BOUNDARY and not is_idle:
                sharing.setdefault(note.text, []).append(name)
    return [text if own == names else f"{', '.join(own)}: {text}" for text, own in sharing.items()]
