"""Files are replaced whole or not at all, and long names spoil no output."""

import os
import signal
import subprocess
import sys
import unicodedata
from contextlib import contextmanager

import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula.cli import main

resource = pytest.importorskip("resource")


@contextmanager
def full_disk():
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.fixture
def saved(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kind("average").save("a.fit")


@pytest.mark.parametrize("command", ["sample a.fit -o keep.csv", "summary a.fit --plot keep.png"])
def test_a_full_disk_leaves_the_earlier_file(command, saved, tmp_path, capsys):
    (target := tmp_path / command.split()[-1]).write_text("earlier")
    target.chmod(0o600)
    assert main(command.split()) == 0 and target.stat().st_mode & 0o777 == 0o600
    whole = target.read_bytes()
    with full_disk():
        status = main(command.split())
    assert status == 2 and f"error: {target.name}: " in capsys.readouterr().err
    assert target.read_bytes() == whole != b"earlier" and len(os.listdir()) == 2


def test_a_full_disk_leaves_an_earlier_study(tmp_path):
    study = jc.mise_study({"a": jc.families.Frank(1.0)}, 10, ["deheuvels"], replicates=2)
    (path := tmp_path / "keep.csv").write_text("earlier")
    with pytest.raises(OSError, match="keep.csv"), full_disk():
        study.to_csv(path)
    assert path.read_text() == "earlier"


def test_a_count_with_an_exponent(saved, capsys):
    assert main(["sample", "a.fit", "-n", "1e5"]) == 0 and capsys.readouterr().out.count("\n") == 100_001
    assert main(["sample", "a.fit", "-n", "2.5"]) == 2


@pytest.mark.slow
def test_a_cut_entry_of_jaxs_own_cache_is_mended(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n1.5,2\n2.5,1\n0.5,7\n3,4\n")
    command = [sys.executable, "-m", "jaxcopula", "fit", "data.csv", "--prior", "uniform", "--m", "2"]
    own = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    settings = {"cwd": tmp_path, "env": os.environ | own | {"JAXCOPULA_CACHE": "off"}}
    first = subprocess.run(command, capture_output=True, check=True, **settings)
    largest = max((tmp_path / "cache").glob("*-cache"), key=os.path.getsize)
    size = largest.stat().st_size
    os.truncate(largest, size // 2)
    again = subprocess.run(command, capture_output=True, check=True, **settings)
    assert again.stdout == first.stdout and b"cache" not in again.stderr and largest.stat().st_size > 0.9 * size


@pytest.mark.slow
def test_long_and_wide_names():
    names = ["x" * 229 + "1", "降水量（ミリ）", "flow"]
    fits = jc.fit_pairs(dict(zip(names, np.random.default_rng(0).random((3, 50)), strict=True)), "uniform", m=2)
    lines = jc.Summary.table(post.summary() for post in fits.values()).splitlines()
    [width] = {sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in line) for line in lines}
    assert width < 130 and "x1 " in lines[1]
    figure = fits[names[0], "flow"].plot()
    figure.draw_without_rendering()
    assert figure.get_tightbbox().width <= figure.get_figwidth()
