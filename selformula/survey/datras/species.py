"""Finds a species' records, and the hauls in which their absence may not be a zero."""

from collections.abc import Iterator

import pandas as pd

from selformula.errors import DataError, listing, plural, suggestion
from selformula.notes import Kind, Note
from selformula.survey.datras.exchange import Exchange, code_of, joined
from selformula.survey.datras.hauls import NO_OXYGEN, as_list

CRUISE = ["year", "quarter", "country", "ship"]
_NAMES = ["code", "aphia", "scientific_name"]
_SYSTEMS = {"T": "TSN", "W": "WoRMS"}
# The values of StdSpecRecCode and BycSpecRecCode which say that only some species were recorded.
_SOME_STANDARD, _SOME_BYCATCH = ["0", "2", "3", "4"], ["0", "3", "4", "5"]


def records_of(exchange: Exchange, species: object, notes: list[Note]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The HL and CA records. A code brings in all others that the file gives the same AphiaID."""
    wanted = [code_of(code) for code in as_list(species)]
    names = pd.concat([exchange.lengths[_NAMES], exchange.fish[_NAMES]]).drop_duplicates()
    named = names[names.isin(wanted).any(axis=1)]
    aphias = set(named["aphia"].dropna())
    codes = {*named["code"].dropna(), *names["code"][names["aphia"].isin(aphias)].dropna(), *aphias}
    lengths, fish = (
        records[records["aphia"].isin(aphias) | (records["aphia"].isna() & records["code"].isin(codes))]
        for records in (exchange.lengths, exchange.fish)
    )
    if lengths.empty:
        raise DataError(f"{exchange.source} has no catch of species {species!r}; {_choices(exchange.lengths, wanted)}")
    if absent := [code for code in wanted if not (names == code).any(axis=None)]:
        notes.append(Note(Kind.READING, f"No record has the species code {listing(absent)}."))
    # One species has one AphiaID, and one code in any haul.
    identities = lengths["aphia"].dropna()
    unnamed = lengths[lengths["aphia"].isna()]
    if identities.nunique() > 1 or (unnamed.groupby("tow")["code"].nunique() > 1).any():
        found = listing(lengths["aphia"].where(lengths["aphia"].notna(), lengths["code"]).unique())
        text = f"The codes {found} seem to be of several species, which were added up. If that is not meant, give one."
        notes.append(Note(Kind.SUSPECT_DATA, text))
    return lengths, fish


def _choices(lengths: pd.DataFrame, wanted: list[str]) -> str:
    if wanted and not wanted[0].isdigit() and lengths["scientific_name"].notna().any():
        return suggestion(wanted[0], lengths["scientific_name"].dropna().unique())
    codes = lengths["aphia"].where(lengths["aphia"].notna(), lengths["code"])
    systems = lengths["code_type"].where(lengths["aphia"].isna(), "W").map(_SYSTEMS).dropna().unique()
    kind = f" ({' and '.join(sorted(systems))})" if len(systems) else ""
    return f"its codes{kind}, the commonest first, are {listing(codes.value_counts().index, 15)}."


def doubtful_zeros(
    hauls: pd.DataFrame, everything: pd.DataFrame, own: pd.DataFrame, fish: pd.DataFrame
) -> Iterator[Note]:
    """`everything` is the HL records of all species, and `own` and `fish` are the HL and CA records of this one."""
    hauls = hauls[hauls["validity"] != NO_OXYGEN]
    tows = hauls["tow"]
    absent, cruise = ~tows.isin(own["tow"]), joined(hauls, CRUISE)

    def doubt(chosen: pd.Series, reason: str, kind: Kind = Kind.SUSPECT_DATA) -> Iterator[Note]:
        if chosen.any():
            yield Note(kind, f"{plural(chosen.sum(), 'haul')} taken as zero ({listing(tows[chosen], 2)}) {reason}")

    # A cruise that has the species in some of its hauls with these codes was recording it.
    is_partial = hauls["standard_species"].isin(_SOME_STANDARD) | hauls["bycatch_species"].isin(_SOME_BYCATCH)
    never = absent.groupby(joined(hauls, [*CRUISE, "standard_species", "bycatch_species"])).transform("all")
    yield from doubt(
        absent & is_partial & never,
        "recorded only some species, and perhaps not this one. To leave such hauls out, pass "
        "where={'StdSpecRecCode': 1}, or for a bycatch species where={'BycSpecRecCode': 1}.",
    )
    empty = ~tows.isin(everything["tow"].unique())
    lost = empty.groupby(cruise).transform("all")
    yield from doubt(
        lost,
        "belong to a cruise with no HL record of any species. Check that the file is whole, or leave that ship or "
        "year out with where=.",
    )
    yield from doubt(empty & ~lost, "had no HL record of any species.", Kind.READING)
    is_other = everything["aphia"].isna() & everything["code_type"].notna()
    is_other &= ~everything["code_type"].isin(own["code_type"].unique()) & own["code_type"].notna().any()
    yield from doubt(
        absent & tows.isin(everything["tow"][is_other].unique()),
        "name their species in another system of codes. Give species= both its TSN code and its WoRMS code.",
    )
    yield from doubt(absent & tows.isin(fish["tow"]), "had the species in CA records, but not in HL.", Kind.CAVEAT)
