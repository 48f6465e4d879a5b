"""The one-way imports, and the names that are promised."""

import ast
import inspect
from pathlib import Path

import pytest

import selformula as sf

PACKAGE = Path(sf.__file__).parent
LAYERS = [
    "data",
    "formula",
    "curves",
    "likelihoods",
    "laplace",
    "assembly",
    "inference",
    "report",
    "models",
    "survey",
    "classical",
    "cli",
]
BASICS = {"arrays", "errors", "limits", "version"}


def imports_of(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path.name} has a relative import"
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("folder", LAYERS[:-1])
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = BASICS | set(LAYERS[: LAYERS.index(folder) + 1]) - ({"survey"} if folder == "classical" else set())
    assert {".".join(name[1:2]) for name in imports_of(folder) if name[0] == "selformula"} <= allowed


def test_the_engine_knows_nothing_of_fish_or_pandas():
    assert not [name for name in imports_of("laplace") if name[0] == "pandas" or name[1:2] in (["data"], ["formula"])]


def test_nothing_evaluates_text():
    for path in PACKAGE.rglob("*.py"):
        calls = (
            node.func for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.Call)
        )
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
