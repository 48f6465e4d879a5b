"""The one-way imports, and the names that are promised."""

import ast
import graphlib
import inspect
from functools import cache
from pathlib import Path

import pytest

import selformula as sf

PACKAGE = Path(sf.__file__).parent
LAYERS = [
    "tables", "catch", "formula", "curves", "likelihoods", "laplace", "experiments", "assembly", "inference",
    "resampling", "storage", "report", "models", "selection", "survey", "classical", "datasets", "cli",
]  # fmt: skip
SIDE_BY_SIDE = {"survey", "classical", "datasets"}
BASICS = {"arguments", "arrays", "console", "errors", "holders", "limits", "noted_table", "notes", "version"}
BASICS |= {"sparse_columns"}
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
KINDS = {"CatchComparison", "CoveredCodend", "Select", "SeveralGears", "LengthFrequencies", "SharedCatch", "TwoSides"}


@cache
def nodes_in(module):
    kinds = (ast.Import, ast.ImportFrom, ast.Attribute, ast.FunctionDef, ast.Name, ast.Call)
    return [node for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))) if type(node) in kinds]


def imports_in(module):
    for node in nodes_in(module):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def modules_of(folder):
    return [module for module in FILES if module.split(".")[1:2] == [folder]]


def imports_of(folder):
    return [name for module in modules_of(folder) for name in imports_in(module)]


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    assert {path.parent.name for path in PACKAGE.rglob("*.csv")} == {"csv"}


@pytest.mark.parametrize("folder", LAYERS[:-1])
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = BASICS | set(LAYERS[: LAYERS.index(folder)]) - SIDE_BY_SIDE | {folder}
    assert {".".join(name[1:2]) for name in imports_of(folder) if name[0] == "selformula"} <= allowed


def test_no_files_import_each_other_in_a_circle():
    """Imports within functions and for annotations count too."""
    graph = {
        module: {next(filter(FILES.get, (".".join(name), ".".join(name[:-1]))), "") for name in imports_in(module)}
        for module in FILES
    }
    # A model makes its results, which name it in their annotations.
    graph["selformula.models.inherited"].remove("selformula.models.base")
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(FILES)


@pytest.mark.parametrize("folder", LAYERS)
def test_no_private_name_crosses_folders(folder):
    nodes = [node for module in modules_of(folder) for node in nodes_in(module)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    used = {node.attr for node in attributes if getattr(node.value, "id", "") != "self"}
    used |= {name[-1] for name in imports_of(folder)}
    assert not {name for name in used - own if name[0] == "_" and not name.endswith("__")}


def test_only_the_experiments_know_their_kinds():
    assert not KINDS & {name[-1] for folder in LAYERS if folder != "experiments" for name in imports_of(folder)}


def test_the_engine_knows_nothing_of_fish_or_pandas():
    assert not [
        name
        for name in imports_of("laplace")
        if name[0] == "pandas" or name[1:2] in (["tables"], ["catch"], ["formula"])
    ]


def test_nothing_evaluates_text():
    for module, path in FILES.items():
        calls = (node.func for node in nodes_in(module) if isinstance(node, ast.Call))
        assert not {getattr(call, "id", getattr(call, "attr", "")) for call in calls} & {"eval", "exec", "query"}, path


def test_every_public_name_and_member_has_a_docstring(pairs_fit):
    ranked, survey = sf.compare([pairs_fit]), sf.datasets.load_survey()
    named = [
        getattr(module, name) for module in (sf, sf.classical, sf.datasets) for name in module.__all__ if name[0] != "_"
    ]
    made = [pairs_fit, pairs_fit.summary(), pairs_fit.get_prediction(), pairs_fit.bootstrap(2), ranked, ranked.average]
    made += [sf.LengthWeight(survey.lengths, "weight_kg").fit(), sf.classical.logistic(15, 18)]
    for item in [*named, *map(type, made)]:
        assert inspect.getdoc(item), item
        for name, member in inspect.getmembers(item) if inspect.isclass(item) else ():
            if (
                name[0] != "_"
                and (inspect.isroutine(member) or inspect.isdatadescriptor(member))
                and not issubclass(item, Exception)
            ):
                assert inspect.getdoc(member), f"{item.__name__}.{name}"
