"""Mistakes that show only once a formula meets a catch."""

from collections.abc import Iterator

from selformula.assembly.structure import Structure
from selformula.catch.mistakes import stray_label
from selformula.experiments.plan import Plan
from selformula.notes import Kind, Note, texts


def suspect_data(structure: Structure) -> list[Note]:
    plan, tally = structure.plan, structure.tally
    catch = plan.catch
    used = (catch.columns[name] for name in dict.fromkeys(plan.names.values()) if name in catch.columns)
    suspicions = [note for column in used for note in column.notes]
    for name, values in tally.variables.items():
        if values.dtype == object and name != catch.haul:
            suspicions += stray_label(name, values, tally.haul, lambda row: catch.place(tally.source[row]))
    said = texts(catch.notes)
    return [Note(Kind.SUSPECT_DATA, text) for text in (*suspicions, *_offsets(plan)) if text not in said]


def _offsets(plan: Plan) -> Iterator[str]:
    catch = plan.catch
    roles = {catch.resolve(n): role for role, given in catch.weighting.items() for n in given if isinstance(n, str)}
    for part in plan.parts:
        for offset in part.terms.offsets:
            if twice := [roles[v] for name in offset.names() if (v := plan.names[name.name]) in roles]:
                yield (
                    f"offset({offset.text}) uses a column that the catch already has as {twice[0]}=, so it is "
                    "applied twice. Leave out the offset."
                )
            elif part.parameter.name == "r":
                yield (
                    f"offset({offset.text}) is part of the curve r, and shifts its L50. If it stands for subsampling "
                    "or effort, leave it out and give the Catch fractions=, raising= or effort=."
                )
