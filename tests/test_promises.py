"""Every name, member, argument and flag that a release has promised is still there. Additions pass.

`promises.txt` lists them, under the labels of `owners()` and the commands' names. A line may grow, and never goes.
`python -m tests.test_promises` prints the list of the installed package, from which to add a new release's.
"""

import argparse
import ast
import inspect
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main
from tests import simulated

LIST = Path(__file__).with_name("promises.txt")
MODULES = {"selformula": sf, "classical": sf.classical, "datasets": sf.datasets}
COMMANDS = ("$", "$ demo", "$ describe", "$ fit", "$ compare", "$ indicators", "$ abundance")
# What statsmodels' own __init__ leaves on a model, and which so goes by its version.
FOREIGN = {"data"}
REFUSES = "  # refuses"
Parameter = inspect.Parameter

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")


class Weibull(sf.Curve):
    parameters = (sf.Location("L50"), sf.Scale("shape"))

    def log_retention(self, length, L50, shape):
        return np.log(-np.expm1(-np.log(2) * (length / L50) ** shape))


def classical_results():
    classical, lengths = sf.classical, simulated.LENGTHS
    bream, tilapia = sf.datasets.load_threadfin_bream(as_frame=True), sf.datasets.load_tilapia(as_frame=True)
    sample = [column for _, column in sf.datasets.load_catch_at_length().items()]
    ogive, dome = classical.logistic(15, 18), classical.logistic_product(18, 20, 40, 37)
    calls = {
        "adjust": (lengths, 100 * dome(lengths), ogive),
        "age_ogive": (15, 18, 50, 0.3),
        "catch_curve": (*sample, 50, 0.3),
        "correct_for_selection": sample,
        "holt": (tilapia["length"], tilapia.iloc[:, 1:], [8.1, 9.1]),
        "knife_edge": (15,),
        "length_ogive": (1, 1.5, 50, 0.3),
        "logistic": (15, 18, 4),
        "logistic_product": (18, 20, 40, 37),
        "mortality_at_length": (lengths, ogive, 1),
        "ogive": (bream["length"], bream["codend"], bream["cover"], 4),
        "powell_wetherall": sample,
        "resultant": (ogive, ogive),
        "selection_from_mortality": ([20, 30, 40], [0.1, 0.4, 0.5]),
        "two_logistics": (lengths, 500 * dome(lengths), 1000 * ogive(lengths), ogive, (10, 21), (36, 50)),
    }
    return {f"{name}()": getattr(classical, name)(*arguments) for name, arguments in calls.items()}


@cache
def owners():
    """One of everything that a user can hold, by how it is come by."""
    pairs, tables = simulated.paired(1, hauls=6), sf.datasets.load_survey()
    fit, line = sf.fit("rho ~ length + 1|haul", pairs), sf.fit("rho ~ length", pairs)
    boot, ranked = fit.bootstrap(3, seed=1, statistic=lambda refit: refit.llf), sf.compare([fit, line])
    survey, weights = simulated.survey_of(*tables), sf.LengthWeight(tables.lengths, "weight_kg")
    return {
        **MODULES,
        "Catch": pairs,
        "Catch.summary()": pairs.summary(),
        "Catch.indicators()": pairs.indicators(25, n=20, seed=1),
        "Curve": Weibull(),
        **{name: getattr(sf, name)("L50") for name in ("Location", "Proportion", "Scale")},
        "Binomial": fit.model,
        "BetaBinomial": sf.BetaBinomial("rho ~ 1; phi ~ 1", pairs),
        "SELECT": sf.SELECT("r ~ normal(length/mesh)", sf.datasets.load_gillnets()),
        "SELF": sf.SELF("r ~ logistic(length); psi ~ normal(length)", simulated.frequencies(1, fish=200)),
        "fit": fit,
        "summary": fit.summary(),
        "prediction": fit.get_prediction([20]),
        "bootstrap": boot,
        "bootstrap.prediction": boot.get_prediction([20]),
        "bootstrap.statistic": boot.statistic,
        "comparison": ranked,
        "comparisons": sf.compare({"cod": ranked}),
        "average": ranked.average,
        "average.prediction": ranked.average.get_prediction([20]),
        "average.bootstrap": ranked.average.bootstrap(3, seed=1),
        "precision()": fit.precision([4], n=3, seed=1),
        "goodness_of_fit()": fit.goodness_of_fit(),
        "likelihood_ratio_test()": sf.likelihood_ratio_test(line, fit),
        "permutation_test()": sf.permutation_test(pairs, "gears", n=19, seed=1),
        "load_survey()": tables,
        "Survey": survey,
        "estimates": survey.abundance(),
        "LengthWeight": weights,
        "LengthWeight.fit()": weights.fit(),
        "Factor": sf.Factor(2.0),
        "AgeLengthKey": sf.AgeLengthKey({"length": [10, 20, 30], "age": [1, 2, 3]}),
        **classical_results(),
    }


@cache
def parsers():
    stopped = mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit)
    with stopped as parse, pytest.raises(SystemExit):
        main([])
    top = parse.call_args.args[0]
    commands = next(action for action in top._actions if isinstance(action.choices, dict))
    return {"$": top} | {f"$ {name}": parser for name, parser in commands.choices.items()}


def flags_of(command):
    """Each flag, or each positional argument by its place, with its kind, its default and its choices."""
    flags, place = {}, 0
    for action in parsers()[command]._actions:
        place += not action.option_strings
        kind = "switch" if action.nargs == 0 else "repeated" if isinstance(action, argparse._AppendAction) else "value"
        # A switch's default depends on how it is stored, and no user sees it.
        default = None if kind == "switch" else action.default
        for name in action.option_strings or [f"<{place}>"]:
            flags[name] = (kind, action.required, default, list(action.choices or ()))
    return flags


def promised():
    """The list's lines by their owners. A heading names all the owners that share its lines."""
    lines = {}
    for line in filter(None, LIST.read_text(encoding="utf-8").splitlines()):
        if line.startswith("["):
            labels = line[1:-1].split(", ")
        else:
            for label in labels:
                lines.setdefault(label, []).append(line)
    return lines


def signature_from(line):
    arguments = ast.parse(f"def {line}: pass").body[0].args
    unset = [None] * (len(arguments.args) - len(arguments.defaults))
    return [
        Parameter(argument.arg, kind, default=ast.literal_eval(default) if default else Parameter.empty)
        for kind, names, defaults in (
            (Parameter.POSITIONAL_OR_KEYWORD, arguments.args, unset + arguments.defaults),
            (Parameter.KEYWORD_ONLY, arguments.kwonlyargs, arguments.kw_defaults),
        )
        for argument, default in zip(names, defaults)
    ]


def check_arguments(function, line):
    old, new = signature_from(line), inspect.signature(function).parameters
    positional = [parameter.name for parameter in old if parameter.kind is Parameter.POSITIONAL_OR_KEYWORD]
    assert list(new)[: len(positional)] == positional, line
    for parameter in old:
        assert parameter.name in new, line
        assert new[parameter.name].kind in (parameter.kind, Parameter.POSITIONAL_OR_KEYWORD), line
        assert parameter.default is Parameter.empty or new[parameter.name].default == parameter.default, line
    for name in new.keys() - {parameter.name for parameter in old}:
        gathers = new[name].kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert gathers or new[name].default is not Parameter.empty, f"{line} now needs {name}"


@pytest.mark.parametrize("label", [label for label in promised() if label not in COMMANDS])
def test_names_members_and_arguments(label):
    owner = owners()[label]
    for line in promised()[label]:
        name = line.removesuffix(REFUSES).partition("(")[0]
        assert label not in MODULES or name in owner.__all__
        if line.endswith(REFUSES):
            assert hasattr(type(owner), name), line
        elif "(" in line:
            check_arguments(getattr(owner, name), line)
        else:
            getattr(owner, name)


@pytest.mark.parametrize("command", COMMANDS)
def test_commands_and_flags(command):
    flags = flags_of(command)
    old = {name: ast.literal_eval(rest) for name, rest in (line.split(" ", 1) for line in promised()[command])}
    for name, (kind, required, default, choices) in old.items():
        assert name in flags, name
        new_kind, now_required, new_default, new_choices = flags[name]
        assert new_kind in (kind, "repeated" if kind == "value" else kind), name
        assert now_required <= required, name
        assert new_default == default, name
        assert not new_choices or (choices and set(choices) <= set(new_choices)), name
    assert not [name for name in flags.keys() - old.keys() if flags[name][1]]


def test_the_kinds_of_errors_and_warnings():
    assert issubclass(sf.DataError, ValueError) and issubclass(sf.FormulaError, ValueError)
    for kind in (sf.ConvergenceWarning, sf.DataWarning, sf.EstimateWarning, sf.ExtrapolationWarning):
        assert issubclass(kind, sf.SelformulaWarning)
    assert issubclass(sf.SelformulaWarning, UserWarning)


def test_what_results_also_are():
    assert isinstance(owners()["estimates"], pd.DataFrame)
    assert owners()["Binomial"].exog_names == list(owners()["fit"].params.index)
    assert owners()["Binomial"].endog_names == ["a", "b"]
    assert dict(owners()["comparisons"]).keys() == {"cod"}
    assert owners()["load_survey()"]._fields[:3] == ("tows", "lengths", "strata")


# The rest are the keywords that a signature may gather as **options, and so need not show.

FIT_OPTIONS = dict.fromkeys(("link", "support", "bin_width", "age_key", "bounds", "start_params")) | {
    "search": False,
    "curves": [Weibull],
}
FILE_OPTIONS = dict.fromkeys(("sheet", "names", "encoding", "separator", "decimal", "where"))
SURVEY_DEFAULTS = dict.fromkeys(("selectivity", "efficiency", "gear", "length_weight", "length_range")) | {
    "estimator": "total",
    "extrapolate": "extend",
    "by_stratum": False,
    "alpha": 0.05,
}


def test_the_options_of_a_fit():
    pairs = owners()["Catch"]
    for name in ("Binomial", "BetaBinomial", "SELECT", "SELF"):
        model = owners()[name]
        for make in (getattr(sf, name), getattr(sf, name).from_formula):
            make(model.formula, model.catch, **FIT_OPTIONS)
    assert sf.fit("rho ~ 1", pairs, **FIT_OPTIONS).model.fit(disp=0).converged
    assert sf.compare(["rho ~ 1"], pairs, **FIT_OPTIONS).best.converged
    assert sf.compare_efficiency(pairs, **FIT_OPTIONS).best.converged


def test_the_options_of_a_plain_table():
    frame = simulated.paired_frame(1, hauls=4).rename(columns={"length": "cm"})
    options = {"length": "cm", "haul": "haul"}
    assert sf.fit("cbind(a, b) ~ cm", frame, **options).model.catch.haul == "haul"
    assert sf.Binomial.from_formula("cbind(a, b) ~ cm", frame, **options).catch.length == "cm"
    assert sf.compare(["cbind(a, b) ~ cm"], frame, **options).best.converged


def test_the_options_of_a_file(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in ("tows", "lengths", "strata", "pairs")]
    for path, table in zip(paths, (*owners()["load_survey()"][:3], simulated.paired_frame(1, hauls=2))):
        table.to_csv(path, index=False)
    sf.read_table(paths[3], **FILE_OPTIONS)
    sf.Catch.from_wide(paths[3], ["a", "b"], **FILE_OPTIONS)
    sf.Catch.from_long(paths[3], gear="dn", count="a", **FILE_OPTIONS)
    sf.LengthWeight(paths[1], "weight_kg", **FILE_OPTIONS)
    simulated.survey_of(*paths[:3], **FILE_OPTIONS)


@pytest.mark.parametrize(
    ("method", "given", "refused"),
    [
        ("abundance", {}, ["length_weight"]),
        ("at_length", {}, []),
        ("biomass", {"length_weight": ...}, []),
        ("biomass_ratio", {"length_weight": ..., "efficiency": simulated.flat(2.0)}, []),
        ("bootstrap", {"n": 3, "seed": 1}, []),
        ("index", {}, ["estimator"]),
        ("plot", {}, []),
        ("plot_lengths", {}, []),
        ("replicates", {"n": 3, "seed": 1}, []),
        ("tows_needed", {"cv": 0.2}, []),
    ],
)
def test_the_keywords_of_a_survey_and_their_defaults(method, given, refused):
    given = {name: owners()["LengthWeight.fit()"] if value is ... else value for name, value in given.items()}
    call = getattr(owners()["Survey"], method)
    plain = call(**given)
    spelt_out = call(**{name: value for name, value in SURVEY_DEFAULTS.items() if name not in refused} | given)
    assert method.startswith("plot") or spelt_out.equals(plain)


def is_ours(owner, name):
    home = next((kind for kind in type(owner).__mro__ if name in vars(kind)), None)
    return name not in FOREIGN if home is None else home.__module__.startswith(("selformula", __name__))


def line_for(owner, name):
    try:
        member = getattr(owner, name)
    except (NotImplementedError, sf.FormulaError):
        return name + REFUSES
    if not (inspect.isroutine(member) or (inspect.isclass(member) and not issubclass(member, Exception))):
        return name
    signature = inspect.signature(member)
    if "NoReturn" in str(signature.return_annotation):
        return name + REFUSES
    # A constructor that asks for private fields is not for users.
    if any(argument.startswith("_") for argument in signature.parameters):
        return name
    named = [
        parameter.replace(annotation=Parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    ]
    return f"{name}{inspect.Signature(named)}"


def lines_for(label):
    if label in COMMANDS:
        return [f"{name} {flag}" for name, flag in flags_of(label).items()]
    owner = owners()[label]
    if label in MODULES:
        return [line_for(owner, name) for name in owner.__all__]
    # A frame's dir() holds its columns, and a user's own curve decides its own arguments.
    names = dir(type(owner)) if isinstance(owner, pd.DataFrame) else dir(owner)
    names = [name for name in names if (name[0] != "_" or name == "__call__") and is_ours(owner, name)]
    return [name if name == "log_retention" else line_for(owner, name) for name in sorted(set(names))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {}
    for label in (*owners(), *COMMANDS):
        sections.setdefault("\n".join(lines_for(label)), []).append(label)
    print("\n\n".join(f"[{', '.join(labels)}]\n{lines}" for lines, labels in sections.items()))
