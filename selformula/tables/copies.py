"""Labels for a haul or a group that a resample holds more than once."""

import re
from collections.abc import Collection, Sequence

from selformula.tables.labels import label_of


def mark_copies(labels: Sequence[object], taken: Collection[str] = ()) -> list[object]:
    """The first of each keeps its label, and the later ones become `7 (copy 2)` and so on."""
    used, last, marked = {*taken, *map(label_of, labels)}, dict[str, int](), []
    for label in labels:
        text = label_of(label)
        last[text] = last.get(text, 0) + 1
        while last[text] > 1 and (label := f"{text} (copy {last[text]})") in used:
            last[text] += 1
        marked.append(label)
    return marked


def original_label(label: str) -> str:
    return re.sub(r" \(copy \d+\)$", "", label)
