"""The commands and their flags. Only the standard library is imported here."""

import argparse
from typing import Any

from selformula.version import __version__

_EXAMPLES = """examples:
  selformula demo
  selformula compare pairs.csv --counts new,old --haul pair --covariate dn
  selformula fit hauls.csv "r ~ logistic(length); L50 ~ 1 + (1|haul)" --counts codend,cover --cover cover --haul haul
  selformula fit gang.csv "r ~ lognormal(length/mesh)" --counts M60,M70,M80 --mesh 60,70,80
  selformula indicators hauls.csv --minimum-size 29.5 --counts codend,cover --cover cover --haul haul
  selformula abundance tows.csv lengths.csv strata.csv --effort swept --size area --by year"""


def _listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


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


def _add_file_flags(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("the file's form, where it cannot be found")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--separator", metavar="CHAR")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    return group


def _add_catch_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the catch").add_argument
    add("--counts", type=_listed, metavar="A,B", help="a wide table's column of counts for each gear; rho is A over B")
    add("--gear", metavar="COLUMN", help="in place of --counts, a long table's column of gears")
    add("--count", metavar="COLUMN", help="a long table's column of counts (default: a row for each fish)")
    add("--gears", type=_listed, metavar="A,B", help="the gears of a long table to keep, in order")
    add("--length", default="length", metavar="COLUMN", help="default: length")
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
    output.add_argument("--report", metavar="OUT.html", help="write a report with tables and plots")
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
    _add_catch_flags(parser)
    add = parser.add_argument_group("the bootstrap").add_argument
    add("--bootstrap", type=int, default=1000, metavar="N", help="the number of replicates (default: %(default)s)")
    add("--seed", type=int)
    add("--cluster", metavar="COLUMN", help="such as the trip, whose hauls are drawn together")


def _add_abundance_flags(parser: argparse.ArgumentParser) -> None:
    for name, content in (
        ("tows", "tow, empty ones included"),
        ("lengths", "tow and length, or each fish"),
        ("strata", "stratum"),
    ):
        parser.add_argument(name, help=f"a file with a row for each {content}")
    add = parser.add_argument_group("the columns").add_argument
    for name in ("tow", "stratum", "length", "size"):
        add(f"--{name}", default=name, metavar="COLUMN", help=f"default: {name}")
    add("--effort", metavar="COLUMN", help="the area or volume swept, in the units of --size")
    add("--catch", metavar="COLUMN", help="each tow's whole catch in numbers (default: all were measured)")
    add("--count", metavar="COLUMN", help="the number at each length (default: a row for each fish)")
    add("--by", type=_listed, metavar="A,B", help="the columns of a period, such as year,month")
    add("--missing-effort", metavar="VALUE", help="a number for blank efforts, or mean")
    add("--missing", choices=("error", "drop"), default="error", help="drop leaves out faulty tows, with a note")
    _add_file_flags(parser)
    add = parser.add_argument_group("the estimate").add_argument
    add("--estimator", choices=("total", "ratio", "mean", "index"), default="total")
    add("--selectivity", metavar="FIT.json", help="a saved r, by which catches are divided; of a comparison, the best")
    add("--efficiency", metavar="FIT.json", help="a saved rho, which scales catches to the other gear's")
    add("--gear", help="the survey's own gear, among those of the fit")
    add("--extrapolate", choices=("extend", "hold"), default="extend", help="the curve beyond the experiment's lengths")
    add("--length-range", type=_range, metavar="LOW,HIGH", help="the lengths to count")
    add("--weight", metavar="COLUMN", help="give biomass, from this column of single fish's weights")
    add("--weight-file", metavar="FILE", help="where the weights are (default: the file of lengths)")
    add("--weight-by", type=_listed, metavar="A,B", help="fit a length-weight relationship for each of these groups")
    add("--by-stratum", action="store_true")
    add("--at-length", action="store_true")
    _add_bootstrap_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=("csv", "text", "json"), default="csv", help="default: csv, with the notes on stderr")
    add("-o", "--output", metavar="OUT.csv", help="write to a file")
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
