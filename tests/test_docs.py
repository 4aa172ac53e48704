"""The examples in the README and the docs run, each page in an empty folder."""

import re
import shlex
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

import jaxcopula as jc
from jaxcopula.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SLOW = ("covariates", "jax", "margins", "models", "records", "studies", "tutorial", "vines")


WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW))
    for page in PAGES
    if BLOCKS.search(page.read_text())
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
@pytest.mark.filterwarnings("error::jaxcopula.ConvergenceWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCKS.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in re.findall(r"^jaxcopula (.*)", code, re.MULTILINE) if language == "sh" else ():
            command, _, target = line.partition(" > ")
            with redirect_stdout(StringIO()) as output:
                assert main(shlex.split(command, comments=True)) == 0, line
            if target:
                Path(target.split()[0]).write_text(output.getvalue())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_api_page():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in jc.__all__ if not re.search(rf"`(jc\.)?{name}\b", text)] == []
