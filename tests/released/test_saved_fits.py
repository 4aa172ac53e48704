"""Fits saved by each release open whole. `record.py` wrote them, and what that release read off them."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula.posterior.answers import isolines
from jaxcopula.posterior.answers.answer import summaries_of
from tests.released.record import as_data, questions
from tests.support import STANDARD_ERRORS

FILES = sorted(Path(__file__).parent.glob("*/*.fit"))
CHANCES = "exceedance", "far_exceedance", "simulated_exceedance", "conditional", "kendall", "return_period"
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
PROSE = {"description"}
# An integral or a root may be found by a better rule, so it is held only to its numerical error.
EXACT, SIMULATED = 1e-9, 0.02
# R-hat ranks the distances from the median. Those of the two middle draws tie, unless a library rounds them apart.
ROUGH = ("simulated", "rhat")
# A draw's tail dependence is a ratio of masses near 1e-9, of which the last digits depend on the processor.
DEEP = {"tail_dependence": 1e-7}
# A Bayes factor is under today's prior, whose corners drift further. That may move it by a factor of e.
OF_THE_PRIOR = 1.0


def assert_holds(found, expected, rtol=EXACT):
    """`found` may have more keys than `expected`."""
    if isinstance(expected, dict):
        for key in expected.keys() - PROSE:
            assert_holds(found[key], expected[key], SIMULATED if key.startswith(ROUGH) else DEEP.get(key, rtol))
    elif isinstance(expected, list) and expected and isinstance(expected[0], dict):
        for each in zip(found, expected, strict=True):
            assert_holds(*each, rtol)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-12)
    else:
        assert found == expected


def as_released(key, answer):
    """Up to format 3, the estimate of a chance or a period was what is now its `mean`."""
    return (answer.mean, answer.low, answer.high) if key in CHANCES else answer


@pytest.fixture
def lines_of_the_mean(monkeypatch):
    """So an isoline was that of the mean chance, and a design event lay on it."""
    monkeypatch.setattr(isolines, "summaries_of", lambda *given: summaries_of(*given)[[3, 1, 2]])


def errors_of(path):
    """A Bayes factor is sampled when it is asked for. This is the release's own standard deviation over 8 streams."""
    listing = path.with_name("errors.json")
    return json.loads(listing.read_text()).get(path.stem, {}) if listing.exists() else {}


def test_every_recorded_fit_is_present():
    for listing in Path(__file__).parent.glob("*/readings.json"):
        assert {path.stem for path in FILES if path.parent == listing.parent} == json.loads(listing.read_text()).keys()
    assert len(FILES) >= 49


@each_file
@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning", "ignore::jaxcopula.ConvergenceWarning")
def test_it_gives_what_its_release_gave(path, lines_of_the_mean):
    asked, expected = questions(jc.load(path)), json.loads(path.with_name("readings.json").read_text())[path.stem]
    for key, error in errors_of(path).items():
        of_prior = OF_THE_PRIOR * key.startswith("factor_of")
        assert abs(asked[key]() - expected.pop(key)) < STANDARD_ERRORS * np.sqrt(2) * error + of_prior
    assert_holds({key: as_data(as_released(key, asked[key]())) for key in expected}, expected)


@each_file
def test_saving_it_again_loses_nothing(path, tmp_path):
    again = tmp_path / "again.fit"
    jc.load(path).save(again)
    old, new = (json.loads(zipfile.ZipFile(file).read("header.json")) for file in (path, again))
    for pair in (old, *old.get("pairs", {}).values()):
        if "reach" in (shapes := pair.get("shapes") or {}):  # version 2's one step is now the first of a list
            shapes["reaches"], shapes["powers"] = [shapes.pop("reach")], [2]
    assert_holds(new, {key: old[key] for key in old.keys() - {"version", "written_by", "arrays"}})
    with np.load(path) as before, np.load(again) as after:
        for name in old["arrays"]:
            one_step = name.endswith("shape_corners") and old["version"] == 2
            expected = before[name][..., None, None] if one_step else before[name]
            np.testing.assert_array_equal(after[name], expected, strict=True)
