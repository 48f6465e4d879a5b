"""The commands and their flags. Only the standard library is imported here."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from selformula.version import __version__

_EXAMPLES = """examples:
  selformula demo
  selformula describe hauls.csv
  selformula compare pairs.csv --counts new,old --haul pair --covariate dn
  selformula fit hauls.csv "r ~ logistic(length); L50 ~ 1 + (1|haul)" --counts codend,cover --cover cover --haul haul
  selformula fit gang.csv "r ~ lognormal(length/mesh)" --counts M60,M70,M80 --mesh 60,70,80
  selformula indicators hauls.csv --minimum-size 29.5 --counts codend,cover --cover cover --haul haul
  selformula abundance tows.csv lengths.csv strata.csv --effort swept --size area --by year"""


def _listed(text: str) -> list[str]:
    """A backslash keeps a comma within a name."""
    return [item.strip().replace("\\,", ",") for item in re.split(r"(?<!\\),", text)]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not equals or not name:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _range(text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (float(end) if end else None for end in _listed(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write LOW,HIGH, with either left blank for no limit, not {text!r}") from None
    return low, high


def _bound(text: str) -> tuple[str, Any]:
    name, value = _pair(text)
    return name, _range(value if "," in value else f"{value},{value}")


def _power_law(text: str) -> tuple[float, float]:
    try:
        factor, power = map(float, _listed(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write A,B for a weight of A * length^B, not {text!r}") from None
    return factor, power


def _factor(text: str) -> tuple[tuple[str, str], list[float]]:
    try:
        first, second, *numbers = _listed(text)
        if len(numbers) in (1, 2):
            return (first, second), [float(number) for number in numbers]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write two gears, their ratio and its CV, such as new,old,1.9,0.1, not {text!r}")


def _extrapolation(text: str) -> str | tuple[float | None, float | None]:
    if text not in ("extend", "hold") and "," not in text:
        raise argparse.ArgumentTypeError(f"write extend, hold or LOW,HIGH, not {text!r}")
    return _range(text) if "," in text else text


def _add_file_flags(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("the file's form, where it cannot be found")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--separator", metavar="CHAR")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    return group


def _add_catch_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the catch").add_argument
    add("--counts", type=_listed, metavar="A,B", help="a wide table's column of counts for each gear; rho is A over B")
    add("--catches", type=_listed, metavar="A,B", help="in place of --counts, each gear's total catch, with no lengths")
    add("--weighed", action=argparse.BooleanOptionalAction, help="whether those are weights (default: if not whole)")
    add("--gear", metavar="COLUMN", help="in place of --counts, a long table's column of gears")
    add("--count", metavar="COLUMN", help="a long table's column of counts (default: a row for each fish)")
    add("--gears", type=_listed, metavar="A,B", help="the gears of a long table to keep, in order")
    add("--length", default="length", metavar="COLUMN", help="default: length")
    add("--length-unit", metavar="UNIT", help="such as cm, for axes and tables; nothing is converted")
    add("--haul", type=_listed, metavar="COLUMN", help="the gears that met the same fish; trip,haul joins two columns")
    add("--tow", type=_listed, metavar="COLUMN", help="repeated tows within a haul, or unpaired tows; or trip,tow")
    each = "a column or a number for each gear; in a long table, one column"
    add("--fractions", type=_listed, metavar="A,B", help=f"the share of the catch that was measured: {each}")
    add("--raising", type=_listed, metavar="A,B", help="the inverse of --fractions")
    add("--totals", type=_listed, metavar="A,B", help="in place of either, the columns of the whole catch in numbers")
    add("--effort", type=_listed, metavar="A,B", help="such as the area swept")
    add("--mesh", type=_listed, metavar="A,B", help="the mesh or hook sizes of a gang")
    add("--cover", metavar="A,B", help="a codend's cover; or several covers, in the order that fish meet them")
    add("--control", metavar="GEAR", help="the gear that retains everything")
    add("--absent", choices=("zero", "not_fished"), help="what a blank count or a missing gear means")
    add("--unmeasured", choices=("raise", "drop"), help="fish with no length are the rest of their tow, or left out")
    add("--where", type=_pair, action="append", metavar="COLUMN=VALUE", help="choose fish or tows; may be repeated")
    add("--tows", metavar="FILE", help="a second table, with a row for each haul or tow; those with no fish are empty")
    add("--tows-sheet", metavar="NAME", help="its sheet, in a workbook")
    add("--rename", type=_pair, action="append", metavar="OLD=NEW", help="a column or gear of --tows; may be repeated")
    add("--binned", type=float, metavar="WIDTH", help="put the lengths into classes of this width")
    add("--plus", type=float, metavar="LENGTH", help="with --binned, make one group of this length and over")
    add("--pooled", action="store_true", help="raise the hauls and add them up, to describe the total catch")
    add("--pooled-by", type=_listed, metavar="A,B", help="pool within the levels of these columns")
    add("--no-scale", action="store_true", help="leave pooled counts raised, and not scaled back to the fish measured")
    add = _add_file_flags(parser).add_argument
    add(
        "--sheet",
        type=_listed,
        metavar="NAME",
        help="a sheet, R object or file in a zip; with --gear, one for each gear",
    )
    add("--names", type=_listed, metavar="A,B,C", help="the columns of a file with no header")


def _add_model_flags(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("the model").add_argument
    add("--link", choices=("logit", "probit", "cloglog", "loglog"), help="of a linear predictor for r")
    add("--bound", type=_bound, action="append", metavar="NAME=LOW,HIGH", help="bound a parameter; NAME=VALUE holds it")
    add("--tie", action="append", metavar="NAME", help="a parameter that the gears' curves share, such as SR")
    add("--support", type=_range, metavar="LOW,HIGH", help="SELF: the lengths that the population can have")
    add("--bin-width", type=float, metavar="W", help="SELF: fit the binned form")
    add("--age-key", metavar="FILE", help="SELF: a table of the lengths from which on fish are older")
    add("--cov-type", choices=("model", "jackknife"), help="default: jackknife for unpaired tows and pooled hauls")
    add("--cluster", metavar="COLUMN", help="such as the trip, whose hauls the jackknife and bootstrap keep together")
    add("--reml", action="store_true", help="estimate the variances by restricted maximum likelihood")
    add("--no-search", action="store_true", help="make one start only")
    output = parser.add_argument_group("output")
    output.add_argument("--format", choices=("text", "csv", "json"), default="text")
    output.add_argument("--report", metavar="OUT.html", help="write a page with the curve, its numbers and its checks")
    output.add_argument("--plot", metavar="OUT.png", help="draw the (best) curve; png, pdf or svg")
    output.add_argument("--save", metavar="OUT.json", help="keep the result, for sf.load or selformula abundance")
    return output


def _add_bootstrap_flags(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("the bootstrap")
    group.add_argument("--bootstrap", type=int, metavar="N", help="the number of replicates")
    group.add_argument("--seed", type=int)
    group.add_argument("--jobs", type=int, metavar="N", help="workers; -1 for all cores")
    return group


def _add_indicator_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="a text table, a workbook, an R or Parquet file, or a zip or gz of one")
    add("--minimum-size", type=float, required=True, metavar="LENGTH", help="in the unit of the lengths")
    add("--length-weight", type=_power_law, metavar="A,B", help="add rows in weight, which is A * length^B")
    add("--format", choices=("text", "csv", "json"), default="text")
    add("--report", metavar="OUT.html", help="write a page with the indicators in words, and the lengths")
    _add_catch_flags(parser)
    add = parser.add_argument_group("the bootstrap").add_argument
    add("--bootstrap", type=int, default=1000, metavar="N", help="the number of replicates (default: %(default)s)")
    add("--seed", type=int)
    add("--cluster", metavar="COLUMN", help="such as the trip, whose hauls are drawn together")


def _add_survey_flags(parser: argparse.ArgumentParser) -> None:
    for name, content in (
        ("tows", "tow, empty ones included"),
        ("lengths", "tow and length, or each fish; leave it out if there are none"),
        ("strata", "stratum"),
    ):
        parser.add_argument(f"{name}_file", nargs="?", metavar=name, help=f"a file with a row for each {content}")
    add = parser.add_argument_group("the columns").add_argument
    add("--tow", default="tow", metavar="COLUMN", help="default: tow; year,tow joins two columns")
    for name in ("stratum", "length", "size"):
        add(f"--{name}", default=name, metavar="COLUMN", help=f"default: {name}")
    add("--effort", metavar="COLUMN", help="the area or volume swept, in the units of --size")
    add("--catch", metavar="COLUMN", help="each tow's whole catch in numbers (default: all were measured)")
    add("--count", metavar="COLUMN", help="the number at each length (default: a row for each fish)")
    add("--raising", metavar="COLUMN", help="the factors that raise the fish measured to the catch")
    add("--by", type=_listed, metavar="A,B", help="the columns of a period, such as year,month")
    add("--gear-column", metavar="COLUMN", help="each tow's vessel or net, if it changed")
    add("--station", metavar="COLUMN", help="stations that are towed in several periods")
    add("--where", type=_pair, action="append", metavar="COLUMN=VALUE", help="choose fish or tows; may be repeated")
    add("--missing-effort", metavar="VALUE", help="a number for blank efforts, or mean")
    add("--missing", choices=("error", "drop"), default="error", help="drop leaves out faulty tows, with a note")
    _add_file_flags(parser)
    add = parser.add_argument_group("ICES exchange files").add_argument
    add("--datras", action="append", metavar="FILE", help="in place of the three files; may be repeated")
    add("--species", type=_listed, metavar="CODE", help="its code, or several")
    add("--quarter", type=int)
    add("--validity", type=_listed, metavar="V,N", help="the values of HaulVal to keep (default: V)")
    add("--unmeasured", choices=("omit", "count", "drop"), help="catches that were not fully measured (default: omit)")
    add("--length-unit", choices=("cm", "mm"), help="default: cm")
    add("--strata", metavar="FILE", help="your own strata (default: each rectangle, for fish per hour)")


def _add_abundance_flags(parser: argparse.ArgumentParser) -> None:
    _add_survey_flags(parser)
    add = parser.add_argument_group("the calibration").add_argument
    add("--selectivity", metavar="FIT.json", help="a saved r, by which catches are divided; of a comparison, the best")
    add("--efficiency", action="append", metavar="FIT.json", help="a saved rho, to convert by; may be repeated")
    add("--factor", type=_factor, action="append", metavar="A,B,RATIO[,CV]", help="a published ratio of gear A over B")
    add("--gear", help="the survey's own gear, among those of the fit")
    add("--to", metavar="GEAR", help="the gear to bring every tow to")
    add("--extrapolate", type=_extrapolation, default="extend", metavar="HOW", help="extend, hold, or LOW,HIGH to hold")
    add("--sensitivity", metavar="MODELS.json", help="give the estimates under each model of a saved comparison")
    add = parser.add_argument_group("the estimate").add_argument
    add("--estimator", choices=("total", "ratio", "mean", "index"), default="total")
    add("--sum-by", type=_listed, metavar="A,B", help="add up the index within these columns of --by, such as year")
    add("--length-range", type=_range, metavar="LOW,HIGH", help="the lengths to count")
    add("--weight", metavar="COLUMN", help="give biomass, from this column of single fish's weights")
    add("--weight-file", metavar="FILE", help="where the weights are (default: the file of lengths)")
    add("--weight-by", type=_listed, metavar="A,B", help="fit a length-weight relationship for each of these groups")
    add("--length-weight", type=_power_law, metavar="A,B", help="give biomass, with a weight of A * length^B")
    add("--by-stratum", action="store_true")
    add("--at-length", action="store_true")
    add("--bin-width", type=float, metavar="WIDTH", help="the classes of --at-length, of the key, and of --datras")
    add = parser.add_argument_group("ages").add_argument
    add("--age", metavar="COLUMN", help="give numbers at age, by a key from this column of single fish's ages")
    add("--age-file", metavar="FILE", help="where the ages are (default: the file of lengths, or of DATRAS)")
    add("--age-count", metavar="COLUMN", help="the number of aged fish in each row (default: one)")
    add("--age-by", type=_listed, metavar="A,B", help="make a key for each of these groups")
    add("--age-tow", type=_listed, metavar="COLUMN", help="take the key's error by these tows, and not by fish")
    add("--plus", type=int, metavar="AGE", help="make one group of this age and over")
    _add_bootstrap_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=("csv", "text", "json"), default="csv", help="default: csv, with the notes on stderr")
    add("-o", "--output", metavar="OUT.csv", help="write to a file")
    add("--report", metavar="OUT.html", help="write a page with the latest estimate, the series and the methods")
    add("--covariance", metavar="OUT.csv", help="write the covariance of the estimates")
    add("--plot", metavar="OUT.png", help="draw the time series; png, pdf or svg")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="selformula",
        description="Fishing-gear selectivity from a formula.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"selformula {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".", allow_abbrev=False
        )

    demo = command("demo", "run a whole study on simulated data, from the AIC table to calibrated biomass")
    demo.add_argument("--report", default="selformula-demo.html", metavar="OUT.html", help="default: %(default)s")

    describe = command("describe", "summarise a file's catch; or, with no flags, list its columns and guess the flags")
    describe.add_argument("file", help="a text table, a workbook, an R or Parquet file, or a zip or gz of one")
    describe.add_argument("--by", type=_listed, metavar="A,B", help="give each gear within the levels of these columns")
    describe.add_argument("--format", choices=("text", "csv", "json"), default="text")
    describe.add_argument("--plot", metavar="OUT.png", help="draw the length frequencies; png, pdf or svg")
    _add_catch_flags(describe)

    fit = command("fit", "fit one model")
    fit.add_argument("file", help="a text table, a workbook, an R or Parquet file, or a zip or gz of one")
    fit.add_argument("formula", help='such as "rho ~ s(length) + 1|pair"')
    _add_catch_flags(fit)
    _add_model_flags(fit)
    add = _add_bootstrap_flags(fit).add_argument
    add("--levels", type=_listed, metavar="A,B", help="some of haul,tow,fish; or parametric")
    add("--strata", type=_listed, metavar="COLUMN", help="resample within these")
    add("--checkpoint", metavar="FILE", help="keep finished replicates here, and resume from them")

    compare = command("compare", "rank the 13 standard models of paired hauls, polynomials, or your own")
    compare.add_argument("file", help="a text table, a workbook, an R or Parquet file, or a zip or gz of one")
    compare.add_argument("--covariate", metavar="COLUMN", help="extend the best of the 13 by this column")
    compare.add_argument("--models", metavar="FILE", help="your own models: a formula a line, or NAME: FORMULA")
    compare.add_argument("--polynomials", type=int, metavar="DEGREE", help="rank and average polynomials for log rho")
    compare.add_argument("--subsets", action="store_true", help="with --polynomials, every subset of the powers")
    compare.add_argument("--criterion", choices=("aic", "aicc", "bic", "qaic", "cv"), default="aic")
    compare.add_argument("--c-hat", type=float, metavar="C", help="QAIC's overdispersion (default: estimated)")
    compare.add_argument("--species", metavar="COLUMN", help="rank the models for each value of this column")
    compare.add_argument("--jobs", type=int, metavar="N", help="workers that share the species")
    _add_catch_flags(compare)
    _add_model_flags(compare)

    _add_indicator_flags(command("indicators", "give the shares of a trial's catch below and from a minimum size"))
    _add_abundance_flags(command("abundance", "estimate a survey's abundance or biomass, corrected for the gear"))
    return parser


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = make_parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse stops looking for optional files at the first flag, and more may follow it.
    if arguments.command == "abundance" and not any(word.startswith("-") for word in rest):
        arguments.files = [*filter(None, (arguments.tows_file, arguments.lengths_file, arguments.strata_file)), *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments
