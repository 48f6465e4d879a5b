"""A table of results that carries its notes."""

import pandas as pd


class NotedTable(pd.DataFrame):
    """What is computed from one is a plain DataFrame, as the notes may no longer describe it."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers must know. They are also in `attrs["notes"]`."""
        return list(self.attrs.get("notes", []))
