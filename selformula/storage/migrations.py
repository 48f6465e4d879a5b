"""Brings the content of an older file up to today's format, one version at a time."""

from collections.abc import Callable, Iterator
from typing import Any

Content = dict[str, Any]

# Format 1 kept a note's text alone, so its kind has to be told from words that it held.
_FIT_NOTES_1 = {
    "The fit did not converge": "not converged",
    "Not identified": "not identified",
    "Not fitted": "not fitted",
    "Estimates correlated": "correlated",
    "boundary": "boundary",
    "a bound": "boundary",
}


def _typed(notes: list[str], otherwise: str, known: dict[str, str]) -> list[dict[str, str]]:
    return [
        {"kind": next((kind for words, kind in known.items() if words in text), otherwise), "text": text}
        for text in notes
    ]


def _items(item: Content) -> Iterator[Content]:
    """An item, and all that lie within it."""
    yield item
    within = [own for _, own in (*item.get("fits", []), *item.get("each", []))]
    within += [model["fit"] for model in item.get("models", [])] + [item.get("source")]
    for own in filter(None, within):
        yield from _items(own)


def _from_1(content: Content) -> None:
    for catch in content["catches"]:
        catch["notes"] = _typed(catch["notes"], "reading", {})
    for item in _items(content["item"]):
        for own in filter(None, (item, item.get("estimate"), *item.get("models", []))):
            if "notes" in own:
                own["notes"] = _typed(own["notes"], "method", _FIT_NOTES_1)
        # The reader then looks for what a refit would change.
        item["from_format"] = 1
        if "criterion" in item:
            item["criterion"]["old_intervals"] = True
        if item["kind"] == "bootstrap":
            item["scheme"] = item.pop("design")
        for own in filter(None, (item.get("estimate"), item.get("scheme"))):
            own["version"] = "0.1.0"  # No other release wrote format 1.


# By the version that each starts from. Each changes the content in place.
MIGRATIONS: dict[int, Callable[[Content], None]] = {1: _from_1}
