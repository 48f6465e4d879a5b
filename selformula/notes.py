"""What a reader of the numbers must know. Code picks notes by their kind, and users see their text."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum

from selformula.errors import (
    ConvergenceWarning,
    DataWarning,
    EstimateWarning,
    ExtrapolationWarning,
    SelformulaWarning,
    warn,
)


class Severity(IntEnum):
    # Shown with one fit, and left out of a table of many.
    DETAIL = 0
    NOTE = 1
    WARNING = 2


class Kind(Enum):
    """Each has the name that saved files know it by, its severity, and the class of its warning if it has one."""

    # How the data was read: what was merged, filled in or left out.
    READING = "reading", Severity.NOTE
    SUSPECT_DATA = "suspect data", Severity.WARNING, DataWarning
    # The model cannot use a large share of the catch.
    FISH_LOST = "fish lost", Severity.WARNING, DataWarning
    # How a number was made, or what it means.
    METHOD = "method", Severity.NOTE
    NOT_FITTED = "not fitted", Severity.NOTE
    NOT_CONVERGED = "not converged", Severity.WARNING, ConvergenceWarning
    NOT_IDENTIFIED = "not identified", Severity.WARNING, ConvergenceWarning
    BOUNDARY = "boundary", Severity.NOTE
    CORRELATED = "correlated", Severity.DETAIL
    # The fit is the best of several, which its intervals do not know.
    SELECTED = "selected", Severity.DETAIL
    OVERDISPERSED = "overdispersed", Severity.NOTE
    FAILED_REFITS = "failed refits", Severity.WARNING, ConvergenceWarning
    EXTRAPOLATED = "extrapolated", Severity.WARNING, ExtrapolationWarning
    # An estimate rests on less than it seems to: a little, or enough to change it much.
    CAVEAT = "caveat", Severity.NOTE
    UNRELIABLE = "unreliable", Severity.WARNING, EstimateWarning
    # Hauls that are taken as independent come in groups that differ.
    CLUSTERED = "clustered", Severity.WARNING, EstimateWarning
    # A saved result that today's code would not give.
    OUTDATED = "outdated", Severity.WARNING, EstimateWarning

    def __init__(self, code: str, severity: Severity, category: type[SelformulaWarning] = SelformulaWarning) -> None:
        self.code, self.severity, self.category = code, severity, category


@dataclass(frozen=True)
class Note:
    kind: Kind
    text: str

    def announce(self, prefix: str = "") -> "Note":
        """Warn of it, if it is that severe. It is returned, to be kept."""
        if self.kind.severity is Severity.WARNING:
            warn(prefix + self.text, self.kind.category)
        return self


def announce(notes: Iterable[Note], prefix: str = "") -> list[Note]:
    return [note.announce(prefix) for note in notes]


def of_kind(notes: Iterable[Note], *kinds: Kind) -> list[Note]:
    return [note for note in notes if note.kind in kinds]


def texts(notes: Iterable[Note]) -> list[str]:
    return [note.text for note in notes]
