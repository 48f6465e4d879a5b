"""The result of a test."""

from dataclasses import dataclass, field


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes:
        hypothesis: The null hypothesis, in words.
        statistic: The test statistic.
        pvalue: The chance of a statistic at least as large, under the null.
        method: How the p-value was found.
        df: Degrees of freedom, where they apply.
        notes: What to keep in mind.
    """

    hypothesis: str
    statistic: float
    pvalue: float
    method: str
    df: float | None = None
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        df = "" if self.df is None else f" on {self.df:.4g} df"
        result = f"Statistic {self.statistic:.4g}{df}, p = {self.pvalue:.3g} ({self.method})"
        text = "\n".join([f"Null: {self.hypothesis}", result, *(f"* {note}" for note in self.notes)])
        return text.encode("ascii", "backslashreplace").decode()
