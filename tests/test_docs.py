"""Runs the examples, and the code in the README and the docs. A text block that follows code is its output."""

import re
import shlex
from pathlib import Path

import pytest

from selformula.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The commands that install the package are what .ci/run itself runs.
INSTALLING = ("pip install . && selformula demo", 'pip install ".[test]" && pytest -n auto')


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text(encoding="utf-8")], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("error::selformula.ConvergenceWarning", "error::selformula.DataWarning")
def test_the_code_of_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                command = line.partition("#")[0].strip()
                assert command in INSTALLING or main(shlex.split(command.removeprefix("selformula "))) == 0
        elif language == "r":
            # test_from_r.py runs these, and checks what they print.
            assert page.name == "from-r.md"
        else:
            assert language == "text"
            assert page.name == "from-r.md" or code.split() == printed.split()
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_an_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # A few replicates run the same code as many.
    code = re.sub(r"(?m)^REPLICATES = \d+", "REPLICATES = 8", script.read_text(encoding="utf-8"))
    exec(compile(code, script.name, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out
    assert list(tmp_path.iterdir())
