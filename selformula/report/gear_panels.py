"""What a plot returns when it has put its gears in panels unasked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


class GearPanels(np.ndarray):
    """An array of axes that also answers as one axes does.

    Whether bands overlap depends on the data, and a program should not fail for that. So `set_title` titles the figure,
    what is read comes from the first panel, and what is set or drawn goes to every panel.
    """

    @classmethod
    def of(cls, axes: Sequence[Any]) -> GearPanels:
        return np.array(axes, dtype=object).view(cls)

    def set_title(self, label: str, fontdict: Any = None, loc: str | None = None, pad: Any = None, **style: Any) -> Any:
        place = {"left": {"x": 0.01, "ha": "left"}, "right": {"x": 0.99, "ha": "right"}}.get(loc or "", {})
        return self.figure.suptitle(label, **(place | (fontdict or {}) | style))

    def get_title(self, loc: str = "center") -> str:
        return str(self.figure.get_suptitle())

    def set(self, **properties: Any) -> Any:
        if "title" in properties:
            self.set_title(properties.pop("title"))
        return self.__getattr__("set")(**properties)

    def get_lines(self) -> list[Any]:
        return list(self.lines)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not self.size:
            raise AttributeError(name)
        members = [getattr(ax, name) for ax in self.flat]
        if name in ("lines", "collections", "patches", "texts"):
            return [artist for own in members for artist in own]
        if not callable(members[0]) or name.startswith(("get_", "add_", "twin", "inset_")):
            return members[0]

        def on_each(*arguments: Any, **keywords: Any) -> Any:
            first, *_ = [own(*arguments, **keywords) for own in members]
            return first

        return on_each
