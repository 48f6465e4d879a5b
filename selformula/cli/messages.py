"""Puts the library's messages in the command line's terms."""

import re

from selformula.cli.command_text import flag_of

_KEYWORDS = (
    "catches|cluster|cov_type|length_weight|plus|rename|totals|tows|"
    "absent|bin_width|c_hat|catch|control|count|counts|cover|decimal|effort|efficiency|encoding|extrapolate|fractions|"
    "gear|gears|haul|length_range|levels|link|mesh|missing|missing_effort|names|raising|selectivity|separator|sheet|"
    "length|length_unit|validity|quarter|species|station|to|strata|support|tie|tow|unmeasured|where"
)


def with_flags(message: str) -> str:
    """The library's messages name its keywords; here the remedy is a flag. A quoted formula is left alone."""
    first, newline, rest = message.partition("\n")
    first = re.sub(r"where=\{'([^']*)': \.\.\.\}", r"--where \1=...", first)
    first = re.sub(r"Survey\(\.\.\., gear='(\w+)'\)|gear='(gear)'", r"--gear-column \1\2", first)
    first = first.replace("weighed=True", "--weighed").replace("weighed=False", "--no-weighed")
    first = first.replace(". bootstrap() adds", ". --bootstrap adds")
    first = re.sub(r"catch\.pooled\(by=\[([^\]]*)\]\)", lambda m: "--pooled-by " + re.sub("[' ]", "", m[1]), first)

    def flag(match: re.Match[str]) -> str:
        value = re.sub(r"[\[\]'\" ]", "", match[2] or "")
        return f"{flag_of(match[1])} {value}".rstrip()

    keyword = rf"(?<![\w'-])(?<!--where )({_KEYWORDS})=(\[[^\]]*\]|'[^']*'|\"\w*\"|[\d.]*\d)?"
    return re.sub(keyword, flag, first) + newline + rest
