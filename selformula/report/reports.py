"""What the reports of fits, averages, bootstraps and comparisons hold: the answer, the checks, and then the tables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from selformula.assembly.fitted import Fitted
from selformula.errors import FormulaError, plural
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import EstimatedCurve, FitCurve
from selformula.inference.ranking import Ranking, RankingSet
from selformula.notes import Note
from selformula.report import checks, pictures
from selformula.report.answers import LEVEL, Answer
from selformula.report.averages import of_average
from selformula.report.context import intervals_of, notes_of_curve, scope_of, source_of, title_of
from selformula.report.methods import methods_of
from selformula.report.page import Block, Box, Heading, Paragraph, Row, WordTable, write_page
from selformula.report.sections import (
    CANNOT,
    failure_boxes,
    first_screen,
    is_urgent,
    picture,
    tables_and_notes,
    warnings_as_notes,
)
from selformula.report.summaries import data_facts, of_bootstrap, of_fit, of_ranking, of_rankings
from selformula.report.summary import Summary
from selformula.report.totals_pictures import picture_class
from selformula.report.wording import sentence
from selformula.resampling.replicates import Replicates
from selformula.storage.files import FilePath

_ALPHA = 0.05
_NONE_CONVERGED = "None of the models converged, so there is no curve."


@dataclass
class _Lead:
    """The first screen, and the notes that were weighed for it."""

    curve: EstimatedCurve
    blocks: list[Block]
    notes: list[Note]
    has_numbers: bool


def report_curve(curve: EstimatedCurve, path: FilePath) -> Path:
    """Of a fit, an average or a bootstrap."""
    with warnings_as_notes():
        lead = _lead(curve)
        source = source_of(curve)
        of = next(iter(source.named_weights.index)) if isinstance(source, Average) else None
        blocks = [*lead.blocks, *_checks(curve.fits[0], curve, of), Heading("Methods"), methods_paragraph(curve)]
        blocks += tables_and_notes(_summaries(curve), lead.notes)
    return write_page(path, title_of(curve), blocks)


def report_ranking(ranking: Ranking, path: FilePath) -> Path:
    with warnings_as_notes():
        if not ranking.ranked:
            blocks = [_nothing_converged(ranking), *tables_and_notes([of_ranking(ranking)], [])]
            return write_page(path, "A comparison of models", blocks)
        lead = _lead_of_ranking(ranking)
        curve, best = lead.curve, ranking.chosen
        blocks = [*lead.blocks, Heading("Ranking"), *_ranking(ranking), *_checks(best, curve, ranking.best_name)]
        blocks += [Heading("Methods"), methods_paragraph(curve)]
        summaries = [of_ranking(ranking), *_summaries(curve)]
        if isinstance(curve, Average):
            summaries.append(of_fit(best, _ALPHA))
        blocks += tables_and_notes(summaries, lead.notes)
    return write_page(path, title_of(curve), blocks)


def report_rankings(each: RankingSet, path: FilePath) -> Path:
    answers: list[Block] = []
    verdicts: list[Block] = []
    methods: list[Block] = []
    rows, failures = [], []
    with warnings_as_notes():
        for species, ranking in each.rankings.items():
            answers.append(Heading(species))
            if not ranking.ranked:
                answers.append(_nothing_converged(ranking))
                failures.append(f"{species}: {_NONE_CONVERGED}")
                rows.append([species, "none", "", "no model converged"])
                continue
            lead = _lead_of_ranking(ranking)
            curve = lead.curve
            answers += lead.blocks
            failures += [f"{species}: {box.title}" for box in lead.blocks if isinstance(box, Box)]
            n_notes = len({note.text for note in lead.notes if is_urgent(note)})
            rows.append([species, ranking.best_name, _weight(ranking), str(n_notes or "none")])
            verdict = checks.verdict(ranking.chosen, curve)
            verdicts.append(replace(verdict, lead=f"{species}, {ranking.best_name}: {verdict.lead}"))
            methods.append(replace(methods_paragraph(curve), lead=f"{species}:"))
        blocks: list[Block] = [Box("failure", "Some have no answer to rely on.", failures)] if failures else []
        blocks += [WordTable(["", "best model", "its weight", "warnings and caveats"], rows), *answers]
        if verdicts:
            aside = "These are of the best models. For their residuals, write the report of one species' comparison."
            blocks += [Heading("Checks"), Paragraph(aside, is_aside=True), *verdicts, Heading("Methods"), *methods]
        # Each table keeps its own notes, which would not say whose they are in one list.
        blocks += [Heading("Tables"), of_rankings(each)]
        blocks += [of_ranking(own, species) for species, own in each.rankings.items()]
    return write_page(path, f"The models of {len(rows):,} species or catches", blocks)


def _lead_of_ranking(ranking: Ranking) -> _Lead:
    """Of the average, whose intervals allow for the choice; or of the best fit, if it is alone or there is none."""
    with suppress(FormulaError):
        if len(ranking.ranked) > 1 and (lead := _lead(ranking.average, ranking)).has_numbers:
            return lead
    return _lead(FitCurve(ranking.chosen), ranking)


def _weight(ranking: Ranking, name: str | None = None) -> str:
    """The best model's, by default."""
    weight = ranking.table.loc[ranking.best_name if name is None else name, "weight"]
    return "under 1%" if weight < 0.01 else "over 99%" if weight > 0.99 and len(ranking.ranked) > 1 else f"{weight:.0%}"


def _nothing_converged(ranking: Ranking) -> Box:
    return Box("failure", _NONE_CONVERGED, [f"{name}: {own.failure}" for name, own in ranking.candidates.items()])


def _lead(curve: EstimatedCurve, ranking: Ranking | None = None) -> _Lead:
    with warnings_as_notes() as raised:
        answer, has_numbers = Answer(curve), curve.converged
        try:
            words = answer.blocks() if curve.converged else []
        except CANNOT as error:
            words = [Paragraph(sentence(str(error)), "The curve's numbers cannot be given.")]
            has_numbers = False
        drawn = curve_pictures(answer)
    notes = [*notes_of_curve(curve), *(ranking.notes if ranking else ()), *raised]
    if curve.converged:
        source = f"{_choice(ranking, curve) if ranking else ''} {intervals_of(curve)}".strip()
        words += map(Paragraph, filter(None, [" ".join(scope_of(curve)), source]))
    else:
        words.append(Paragraph("No estimate is quoted. The figures and tables show only where the search stopped."))
    blocks = [*failure_boxes(notes), _facts(curve), *first_screen(words, notes, drawn[0])]
    return _Lead(curve, [*blocks, *drawn[1:]], notes, has_numbers)


def _facts(curve: EstimatedCurve) -> Paragraph:
    facts = data_facts(curve.structure)
    source = source_of(curve)
    model = f"An average of {plural(len(source.named), 'model')}." if isinstance(source, Average) else ""
    model = model or f"Model: {curve.structure.plan.on_one_line}"
    data = f"{facts['Data']}, from {curve.structure.plan.catch.source}".removesuffix(", from the data")
    return Paragraph(f"{sentence(facts['Design'])} {sentence(data)} {model}", is_aside=True)


def _choice(ranking: Ranking, curve: EstimatedCurve) -> str:
    if len(ranking.ranked) == 1:
        return (
            f"The model is {ranking.best_name}" + ", the only one that converged" * (len(ranking.candidates) > 1) + "."
        )
    best = (
        f"{ranking.best_name} is the best of {len(ranking.ranked)} models by {ranking.criterion.label}, with "
        f"{_weight(ranking)} of the weight."
    )
    return best + ("" if isinstance(curve, Average) else " These numbers are its own, as the models have no average.")


def curve_pictures(answer: Answer) -> list[Block]:
    """The curve as the sentences give it, and then against each covariate that it is smooth in."""
    curve = answer.curve

    def draw(against: str | None = None) -> object:
        own = picture_class(curve)(curve, "curve", None, _ALPHA, False, against)
        if against is not None or not curve.structure.plan.catch.has_lengths:
            return own.draw(None, None, {}, False, None)
        return own.draw(None, answer.panels, answer.levels, False, None)

    if not curve.structure.plan.catch.has_lengths:
        hauls = " Circles are hauls." * (curve.structure.tally.n_hauls > 1)
        return [picture(f"The fitted ratio and its {LEVEL} interval.{hauls}", draw)]
    caption = f"The fitted curve and its {LEVEL} band, which holds for each length by itself."
    if curve.structure.plan.population is None:
        caption += " Circles are the catch, sized by the number of fish; triangles lie off the scale."
    return [picture(caption, draw)] + [
        picture(f"The fitted curve against {name}. Ticks mark the values that were fished.", partial(draw, name))
        for name in pictures.smoothed_covariates(curve.fits[0])
    ]


def _ranking(ranking: Ranking) -> list[Block]:
    table, label = ranking.table, ranking.criterion.label
    rows = [
        [name, f"{table.loc[name, 'delta']:.2f}", _weight(ranking, name), table.loc[name, "formula"]]
        for name in table.index[: min(len(ranking.ranked), 5)]
    ]
    text = f"The leading models, with their distance from the best in {label}. All are under Tables."
    if failed := len(ranking.candidates) - len(ranking.ranked):
        text += f" {plural(failed, 'model')} failed, and had no part in the ranking."
    drawn = picture("Each model's distance from the best.", partial(pictures.plot_ranking, ranking))
    header = ["model", f"Δ{label}", "weight"] + ["formula"] * any(row[0] != row[-1] for row in rows)
    return [Row([Paragraph(text), WordTable(header, [row[: len(header)] for row in rows])], [drawn])]


def _checks(fit: Fitted, quoted: EstimatedCurve, name: str | None) -> list[Block]:
    whose: list[Block] = [] if name is None else [Paragraph(f"These are of the best model, {name}.", is_aside=True)]
    return [Heading("Checks"), *whose, checks.verdict(fit, quoted), *checks.check_pictures(fit)]


def methods_paragraph(curve: EstimatedCurve) -> Paragraph:
    record = curve.fit if isinstance(curve, FitCurve) else curve
    assert isinstance(record, Fitted | Average | Replicates)
    return Paragraph(methods_of(record))


def _summaries(curve: EstimatedCurve) -> Sequence[Summary]:
    if isinstance(curve, Replicates):
        return [of_bootstrap(curve, _ALPHA), *_summaries(curve.source)]
    return [of_average(curve, _ALPHA) if isinstance(curve, Average) else of_fit(curve.fits[0], _ALPHA)]
