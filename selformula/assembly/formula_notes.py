"""Says where the model that was fitted holds less than its formula seems to."""

from collections.abc import Iterator

from selformula.assembly.structure import ModelMatrix, Structure
from selformula.errors import listing
from selformula.formula.idle import idle_in_data, idle_in_text
from selformula.formula.matrices import EMPTY_SMOOTHS
from selformula.formula.tree import Call, Parenthesised
from selformula.notes import Kind, Note

OLD_MEANINGS = Note(
    Kind.OUTDATED,
    "This fit was saved when its formula was read otherwise than in R: a repeated offset counted twice, a boolean "
    "never equalled 1, and a minus inside parentheses reached outside them. It keeps that meaning, and a refit would "
    "differ. Refit it: sf.fit(formula, fit.model.catch).",
)


def formula_notes(structure: Structure, has_dropped_columns: bool) -> list[Note]:
    plan = structure.plan
    if plan.has_old_meanings:
        return [OLD_MEANINGS]
    texts = [
        f"In {statement.span.text}, {text}"
        for statement in plan.statements
        if not isinstance(statement.right, Call)
        for text in idle_in_text(statement.right)
    ]
    texts += _random_smooths(structure)
    idle = [list(idle_in_data(matrix.part.terms, matrix.spec.frozen)) for matrix in structure.matrices]
    warnings = []
    for matrix, own in zip(structure.matrices, idle):
        part = matrix.part
        if part.parameter.name == "p":
            # That one gear met a single level is among the aliased columns of p.
            alike = [idle[i] for i in plan.parts_named("p") if plan.parts[i].terms == part.terms]
            texts += [f"In p, {text}" for text in own if all(text in other for other in alike)]
            continue
        texts += [f"In {part.name}, {text}" for text in own]
        if empty := matrix.spec.frozen.get(EMPTY_SMOOTHS):
            texts.append(f"In {part.name}, no fish bear on {listing(empty['names'])}, which is left out.")
        warnings += _confounded(matrix) if has_dropped_columns else []
    return [Note(Kind.METHOD, text) for text in dict.fromkeys(texts)] + warnings


def _random_smooths(structure: Structure) -> Iterator[str]:
    """They are the parentheses that stand where the user wrote a call."""
    for statement in structure.plan.statements:
        for node in statement.right.walk():
            if isinstance(node, Parenthesised) and not node.span.text.startswith("("):
                yield f"{node.span.text} is read as {node.text}."


def _confounded(matrix: ModelMatrix) -> list[Note]:
    """Where a column is dropped for another variable's sake, that variable's coefficient holds both effects."""
    block = matrix.blocks[0]
    names = [{name.name for node in term for name in node.names()} for term in block.terms]
    held = {
        block.labels[cause]: None
        for column, causes in matrix.row_space.aliasing.causes.items()
        for cause in causes
        if names[cause] and not names[cause] & names[column]
    }
    text = (
        f"In {matrix.part.name}, the data cannot separate {listing(held)} from a dropped column of another variable, "
        "so those coefficients hold its effect too. Read predictions instead, or leave one of the terms out."
    )
    return [Note(Kind.UNRELIABLE, text)] if held else []
