"""What an editor shows: docstrings whose examples run, and real types."""

import dataclasses
import doctest
import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula._core.driver import Options

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [path for path in sorted((ROOT / "jaxcopula").rglob("*.py")) if ">>> " in path.read_text()]
ENTRY_POINTS = {
    prefix + name: member
    for prefix, owner in (("", jc), ("Posterior.", jc.Posterior), ("Vine.", jc.Vine))
    for name, member in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}
USAGE = """
import numpy as np
import jaxcopula as jc

x = np.ones((9, 2))
post = jc.fit(x, "jeffreys", chains=2, seed=1)
estimate: jc.Answer = post.exceedance(1, 2, how="or")
one: jc.Posterior = jc.sample_posterior([[1, 2], [3, 4]])
jc.fit(x, chian=2)  # wrong
jc.fit_many([x], chains="2")  # wrong
jc.sample_prior(3, m_max=2)  # wrong
post.exceedence(1, 2)  # wrong
post.interval("kendall_tau", levle=0.9)  # wrong
text: str = post.copula.kendall_tau()  # wrong
jc.families.Gumbel(2.0).sample()  # wrong
jc.fitt(x)  # wrong
"""


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: f"{path.parent.name}.{path.stem}")
@pytest.mark.slow
def test_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
    failed, attempted = doctest.testmod(module, globs={"jc": jc, "np": np})
    assert attempted and not failed


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_an_entry_point_describes_its_parameters_and_result(name):
    text, signature = inspect.getdoc(ENTRY_POINTS[name]), inspect.signature(ENTRY_POINTS[name])
    described = " ".join(re.findall(r"^(\S.*?) :", text, re.MULTILINE))
    assert set(signature.parameters) - {"fit", "post", "vine", "self"} <= set(re.findall(r"\w+", described))
    assert "Returns\n" in text or signature.return_annotation in (None, "None")
    assert ">>> " in text


def test_the_typed_options_are_those_that_the_driver_takes():
    assert jc.RunOptions.__optional_keys__ == {field.name for field in dataclasses.fields(Options)}


@pytest.mark.slow
def test_a_type_checker_finds_the_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "usage.py").write_text(USAGE)
    # The types of these libraries play no part here, and take long to read.
    (tmp_path / "mypy.ini").write_text("[mypy]\n[mypy-jax.*,matplotlib.*,arviz.*,scipy.*]\nfollow_imports = skip\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "usage.py"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True, text=True
    )
    flagged = {int(line) for line in re.findall(r"^usage.py:(\d+): error", done.stdout, re.MULTILINE)}
    assert flagged == {number for number, line in enumerate(USAGE.split("\n"), 1) if line.endswith("# wrong")}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, jaxcopula; print(sorted({'jax', 'scipy', 'matplotlib'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
