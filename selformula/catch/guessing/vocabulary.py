"""The words that gear trials name their columns by. In each list the more telling come first."""

import re
import unicodedata
from collections.abc import Sequence


def _listed(text: str) -> list[str]:
    return text.split()


LENGTH = _listed(
    "length lengths len lgth lngth lngt lth lenclass lengthclass forklength longueur lange laenge lengde lengte langd "
    "talla longitud lunghezza comprimento taille tl fl sl cl cw ml lt fork carapace size width l cm mm"
)
GEAR = _listed(
    "gear treatment compartment codend trawl mesh meshsize sweep rig design engin arte redskap hook panel tactic "
    "method device configuration vessel net type side"
)
MESH = _listed("mesh meshsize msz hook")
HAUL = _listed(
    "pair haul set deployment string gang fleet lance trait hol trek tow station stn net lift shot drag sample site"
)
TOW = _listed("tow replicate rep")
TRIP = _listed("date day night trip cruise voyage survey week month year")
COUNT = _listed("count counts n number numbers freq frequency num nb no nr measured catch caught fish total")
TOTAL = _listed("total tot sum all both")
MEASURED = _listed("meas measured sampled")
CAUGHT = _listed("total tot caught catch num number n")
SAMPLING = _listed(
    "q frac fraction fractions sampling samp subsample subsampling subsamp sub sampled sf rf raise raising scale "
    "scaling expansion factor"
)
EFFORT = _listed("effort swept area volume vol distance dist duration dur soak minutes hours")
COVER = _listed("cover cov")
CODEND = _listed("codend cod cd test")
CONTROL = _listed("control ctrl ctl fine nonselective")
GEAR_NAMES = [*COVER, *CONTROL, *_listed("codend test new old standard std experimental modified port starboard")]
# Numbers that are no counts of fish.
MEASUREMENT = _listed(
    "id index rownames row specimen tag age sex maturity weight wt wgt kg girth depth temp temperature lat lon long "
    "latitude longitude speed time hour prop proportion ratio percent pct"
)
REMARK = _listed("comment comments note notes remark remarks status observer")
IDENTIFIER = _listed("id no nr num number code")


def words_of(name: str) -> list[str]:
    """`nFish_2` has n, fish and 2. Accents are dropped."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def rank_in(name: str, vocabulary: Sequence[str]) -> int | None:
    """The place of the name's most telling word, or None if it has none."""
    words = words_of(name)
    # As in haulid.
    words += [word.removesuffix(end) for word in words for end in ("id", "no", "nr") if len(word) > 4]
    return min((vocabulary.index(word) for word in words if word in vocabulary), default=None)


def says(name: str, *vocabularies: Sequence[str]) -> bool:
    return any(rank_in(name, own) is not None for own in vocabularies)


def is_only(name: str, vocabulary: Sequence[str]) -> bool:
    """Whether it says that and no more, as `Haul no` does and `haul depth` does not."""
    return says(name, vocabulary) and all(says(word, vocabulary, IDENTIFIER, ["name"]) for word in words_of(name))
