"""Fits saved by each release open whole. `record.py` wrote them, and what that release read off them."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jaxcopula as jc
from tests.released.record import readings

FILES = sorted(Path(__file__).parent.glob("*/*.fit"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")


def assert_holds(found, expected):
    """`found` may have more keys than `expected`."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    else:
        assert found == expected


def test_every_recorded_fit_is_present():
    for listing in Path(__file__).parent.glob("*/readings.json"):
        assert {path.stem for path in FILES if path.parent == listing.parent} == json.loads(listing.read_text()).keys()
    assert len(FILES) >= 14


@each_file
def test_it_gives_what_its_release_gave(path):
    assert_holds(readings(jc.load(path)), json.loads(path.with_name("readings.json").read_text())[path.stem])


@each_file
def test_saving_it_again_loses_nothing(path, tmp_path):
    again = tmp_path / "again.fit"
    jc.load(path).save(again)
    old, new = (json.loads(zipfile.ZipFile(file).read("header.json")) for file in (path, again))
    assert_holds(new, {key: old[key] for key in ("settings", "basis", "observations")})
    with np.load(path) as before, np.load(again) as after:
        for name in old["arrays"]:
            np.testing.assert_array_equal(after[name], before[name], strict=True)
