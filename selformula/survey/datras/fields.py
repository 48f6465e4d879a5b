"""The fields of an exchange file: our name for each, and those that ICES has given it."""

import re

# They identify a haul in all three kinds of record.
HAUL_KEY = {
    "survey": (),
    "year": (),
    "quarter": (),
    "country": (),
    "ship": ("Ship", "Platform"),
    "gear": (),
    "station": ("StNo", "StationName"),
    "haul": ("HaulNo", "HaulNumber"),
}
_OF_HAULS = {
    "month": (),
    "day": (),
    "rectangle": ("StatRec", "StatisticalRectangle"),
    "depth_stratum": ("Stratum", "DepthStratum"),
    "minutes": ("HaulDur", "HaulDuration"),
    "validity": ("HaulVal", "HaulValidity"),
    "data_type": ("DataType",),
    "standard_species": ("StdSpecRecCode", "StandardSpeciesCode"),
    "bycatch_species": ("BycSpecRecCode", "BySpecRecCode", "BycatchSpeciesCode"),
    "day_night": ("DayNight",),
    "latitude": ("ShootLat", "ShootLatitude"),
    "longitude": ("ShootLong", "ShootLongitude"),
    "depth": ("Depth", "BottomDepth"),
    "distance": (),
    "door_spread": ("DoorSpread",),
    "wing_spread": ("WingSpread",),
    "sweep_length": ("SweepLngt", "SweepLength"),
    "gear_exceptions": ("GearExp", "GearEx", "GearExceptions"),
}
_OF_FISH = {
    "code_type": ("SpecCodeType", "SpeciesCodeType"),
    "code": ("SpecCode", "SpeciesCode"),
    "aphia": ("Valid_Aphia", "ValidAphiaID", "AphiaID"),
    "scientific_name": ("ScientificName_WoRMS",),
    "sex": ("Sex", "SpeciesSex", "IndividualSex"),
    "length_code": ("LngtCode", "LengthCode"),
    "length_class": ("LngtClass", "LngtClas", "LengthClass"),
}
_OF_LENGTHS = {
    "validity": ("SpecVal", "SpeciesValidity"),
    "category": ("CatIdentifier", "SpeciesCategory"),
    "total": ("TotalNo", "TotalNumber"),
    "factor": ("SubFactor", "SubsamplingFactor"),
    "number": ("HLNoAtLngt", "NumberAtLength"),
    "stage": ("DevStage", "DevelopmentStage"),
}
_OF_AGES = {
    "area": ("AreaCode",),
    "maturity": ("Maturity", "IndividualMaturity"),
    "plus_group": ("PlusGr", "AgePlusGroup"),
    "age": ("Age", "AgeRings", "IndividualAge"),
    "number": ("CANoAtLngt", "NoAtALK", "NumberAtLength"),
    "weight": ("IndWgt", "IndividualWeight"),
}
FIELDS: dict[str, dict[str, tuple[str, ...]]] = {
    "HH": {**HAUL_KEY, **_OF_HAULS},
    "HL": {**HAUL_KEY, **_OF_FISH, **_OF_LENGTHS},
    "CA": {**HAUL_KEY, **_OF_FISH, **_OF_AGES},
}
_KEY = ("year", "quarter", "country", "ship", "gear", "station", "haul")
REQUIRED = {
    "HH": (*_KEY, "minutes", "validity", "data_type"),
    "HL": (*_KEY, "code", "validity", "factor", "length_code", "length_class", "number"),
    "CA": (*_KEY, "code", "length_code", "length_class", "number"),
}
NUMERIC = {
    "year", "quarter", "month", "day", "minutes", "latitude", "longitude", "depth", "distance", "door_spread",
    "wing_spread", "sweep_length", "length_class", "total", "factor", "number", "age", "weight",
}  # fmt: skip
RECORD_TYPE = ("RecordType", "RecordHeader")


def bare(name: str) -> str:
    """A name without regard to case, spaces or underscores."""
    return re.sub(r"[\W_]", "", name).casefold()


_OURS = {
    kind: {bare(name): ours for ours, theirs in fields.items() for name in (ours, *theirs)}
    for kind, fields in FIELDS.items()
}


def our_name(name: str, kind: str = "HH") -> str:
    """A field that we have no name for keeps its own."""
    return _OURS[kind].get(bare(name), name)


def ices_names(ours: str, kind: str) -> tuple[str, ...]:
    return FIELDS[kind][ours] or (ours.capitalize(),)
