"""What a column's name says of it, where its values cannot."""

import re

_SUFFIX = r"([ _.]?(id|no|nr|number|code|name))?"
_TRIP = re.compile(r"(trip|cruise|voyage|survey|year|date|vessel|boat|leg)" + _SUFFIX, re.I)
_SPECIES = re.compile(
    r"((fish.?)?species([ _.]?cd)?|spec|spp?|svspp|taxon|esp[eè]ce|especie|art|tsn|(com|common|sci|scientific|latin)"
    r"(?=.?name)|(valid.?)?aphia)" + _SUFFIX,
    re.I,
)
_FISH = re.compile(r"(sex|maturity|stage|age|age.?(gp|group|class)|(size.?)?(category|grade))" + _SUFFIX, re.I)
_TOTAL = re.compile(
    r"n|(total|tot|catch|count|number|num|fish|caught)([ _.]?(n|no|catch|count|number|num|fish|caught))?", re.I
)
_WEIGHT = re.compile(r"(?<![a-z])(kgs?|g|grams?|lbs?|tonnes?|wt|wgt)(?![a-z])|weight|biomass", re.I)


def names_weights(name: str) -> bool:
    return bool(_WEIGHT.search(name))


def names_totals(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name))


def names_trips(name: str) -> bool:
    """Whether haul and tow numbers may start again with each of its values."""
    return bool(_TRIP.fullmatch(name))


def names_species(name: str) -> bool:
    return bool(_SPECIES.fullmatch(name))


def names_kinds_of_fish(name: str) -> bool:
    return names_species(name) or bool(_FISH.fullmatch(name))
