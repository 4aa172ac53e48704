import dataclasses
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from tests.posteriors import build

pytestmark = pytest.mark.filterwarnings("ignore:this question lies inside a corner cell")

COMMITTED = Path(__file__).with_name("version1.fit")


def plain(value):
    """Everything in a posterior, as values that compare."""
    if dataclasses.is_dataclass(value) and not isinstance(value, jc.Histogram):
        return type(value), {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, jc.Histogram):
        return plain(value.edges)
    if isinstance(value, tuple):
        return type(value), [plain(part) for part in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value
    return (value.dist.name, value.args, value.kwds) if hasattr(value, "dist") else value


def rewritten(path, change=None, **members):
    with zipfile.ZipFile(COMMITTED) as old, zipfile.ZipFile(path, "w") as new:
        header = json.loads(old.read("header.json"))
        new.writestr("header.json", json.dumps(header | (change(header) if change else {})))
        for name in header["arrays"]:
            new.writestr(f"{name}.npy", members.get(name) or old.read(f"{name}.npy"))
    return path


def test_every_field_round_trips(post, tmp_path):
    post.save(tmp_path / "fit")
    loaded = jc.load(tmp_path / "fit")
    np.testing.assert_equal(plain(loaded), plain(post))
    assert os.listdir(tmp_path) == ["fit"]
    if post.coefficients is not None:
        assert loaded.exceedance(0.5, 0.5) == post.exceedance(0.5, 0.5)


def test_the_committed_file_loads():
    post = jc.load(COMMITTED)
    assert post.names == ("Loss $", "$a_b$") and post.draws.shape == (2, 10, 3, 3)
    assert (len(post.observations), post.observations.dropped, post.settings.seed) == (60, 2, 2**63 + 1)
    assert post.settings.margins[1].std() == 2
    assert post.mean[0, 1] == pytest.approx(0.60167595)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("families", lambda x: x + 100),
        ("rotations", lambda x: x + 8),
        ("parameters", lambda x: x - 100),
        ("shares", lambda x: x + 2),
        ("perturbations", lambda x: x[:, 1:]),
        ("corners", lambda x: x * np.nan),
        ("reaches", lambda x: (0.0,)),
        ("sides", lambda x: x * np.nan),
    ],
)
def test_draws_that_make_no_copula_are_refused(kind, tmp_path, name, change):
    post = kind("smooth")
    shapes = dataclasses.replace(post.shapes, **{name: change(getattr(post.shapes, name))})
    dataclasses.replace(post, shapes=shapes).save(tmp_path / "fit")
    with pytest.raises(ValueError, match="is damaged"):
        jc.load(tmp_path / "fit")


def test_damage_is_reported_or_harmless(tmp_path):
    whole, expected, path = COMMITTED.read_bytes(), plain(jc.load(COMMITTED)), tmp_path / "fit"
    for place in range(0, len(whole), 13):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="is damaged"):
            jc.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        try:
            np.testing.assert_equal(plain(jc.load(path)), expected)
        except ValueError as error:
            assert "is damaged" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h: {"version": 5}, "version 5.*upgrade"),
        (lambda h: {"format": "other"}, "not a saved"),
        (lambda h: {"basis": {"kind": "hats", "size": 10**12, "grid": 0}}, "limit"),
        (lambda h: {"basis": {"kind": "refinement", "orders": [10**12]}}, "limit"),
        (lambda h: {"settings": h["settings"] | {"draws": 10**12}}, "does not match"),
        (lambda h: {"settings": h["settings"] | {"margins": [{"name": "describe"}] * 2}}, "no continuous"),
    ],
)
def test_bad_headers(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        jc.load(rewritten(tmp_path / "fit", change))


@pytest.mark.parametrize(("descr", "message"), [("<f8", "declares the shape"), ("|O", "does not hold numbers")])
def test_absurd_sizes_and_pickles_are_refused(tmp_path, descr, message):
    header = {"descr": descr, "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with pytest.raises(ValueError, match=message):
        jc.load(rewritten(tmp_path / "fit", coefficients=member.getvalue()))


def test_a_failed_save_leaves_the_old_file(known, make, tmp_path, monkeypatch):
    path = tmp_path / "fit"
    path.write_text("old")
    with pytest.raises(ValueError, match="frozen SciPy"):
        make(values=[[0, 1]], margins=[stats.rv_histogram(([1], [0, 1]))] * 2).save(path)
    with pytest.raises(ValueError, match="regular file"):
        known.save(tmp_path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space.*fit"):
        known.save(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["fit"]


def test_a_default_fit_of_a_thousand_rows_takes_under_a_megabyte(tmp_path):
    post = jc.fit(jc.families.Gumbel(2.0).sample(1000))
    post.save(tmp_path / "fit")
    assert post.coefficients.shape == (4, 150, 33, 33)
    assert max((tmp_path / "fit").stat().st_size, len(pickle.dumps(post))) < 10**6
    np.testing.assert_array_equal(jc.load(tmp_path / "fit").coefficients, post.coefficients)
    np.testing.assert_allclose(post.coefficients.mean((0, 1)), post.running.mean, atol=0.005)


def test_a_margins_parameterization_is_saved(tmp_path):
    stable = stats.levy_stable(1.5, 0.8)
    stable.parameterization = "S0"
    build(margins=(stable, stats.norm()), draws=4).save(tmp_path / "stable.fit")
    loaded = jc.load(tmp_path / "stable.fit").settings.margins[0]
    assert loaded.ppf(0.9) == pytest.approx(stable.ppf(0.9)) != stats.levy_stable(1.5, 0.8).ppf(0.9)
