"""Mistakes that show only once a formula meets a catch."""

from collections.abc import Iterator

from selformula.assembly.plan import Plan
from selformula.assembly.structure import Structure
from selformula.data.mistakes import stray_label


def doubts_of(structure: Structure) -> list[str]:
    plan, tally = structure.plan, structure.tally
    catch = plan.catch
    used = (catch._columns[name] for name in dict.fromkeys(plan.names.values()) if name in catch._columns)
    doubts = [note for column in used for note in column.notes]
    for name, values in tally.variables.items():
        if values.dtype == object and name != catch.haul:
            doubts += stray_label(name, values, tally.haul, lambda row: catch._place(tally.source[row]))
    return [doubt for doubt in (*doubts, *_offsets(plan)) if doubt not in catch.notes]


def _offsets(plan: Plan) -> Iterator[str]:
    catch = plan.catch
    roles = {catch._resolve(n): role for role, given in catch._weighting.items() for n in given if isinstance(n, str)}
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
