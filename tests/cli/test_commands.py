import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula.cli import main
from jaxcopula.data.io import write_csv

ROOT = Path(__file__).parents[2]
VALUES = np.random.default_rng(0).normal(size=(80, 3)) @ [[1, 0.5, 0], [0, 1, -0.5], [0, 0, 1]]
ENVIRONMENT = {key: value for key, value in os.environ.items() if "CACHE" not in key} | {"PYTHONPATH": str(ROOT)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open("data.csv", "w") as file:
        write_csv(file, ["=A1", "flow", "depth"], VALUES)
    shutil.copy(ROOT / "tests/posterior/version1.fit", "saved.fit")


@pytest.fixture
def run(capsys):
    def call(line, status=0):
        found, output = main(line.split()), capsys.readouterr()
        assert found == status, output.err
        return output

    return call


def python(*arguments, cache="cache", **options):
    environment = ENVIRONMENT | {"XDG_CACHE_HOME": os.path.abspath(cache)}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *arguments], env=environment, text=True, **options)


def test_fit_summary_and_sample(run):
    out, err = run("fit data.csv --prior jeffreys --seed 4 --json --save a.fit --plot a.png")
    post = jc.fit({"=A1": VALUES[:, 0], "flow": VALUES[:, 1]}, "jeffreys", seed=4)
    assert json.loads(out) == post.summary().to_dict()
    assert "jaxcopula: warning: took" in err and Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert run("summary a.fit --level 0.5").out == f"{post.summary(0.5)}\n"
    out = run("sample a.fit -n 7 --seed 2 --given FLOW --above -0.5").out
    assert out.startswith("'=A1,flow\n")
    np.testing.assert_array_equal(np.loadtxt(out.split()[1:], delimiter=","), post.sample(7, 2, given=2, above=-0.5))
    assert run("sample a.fit -n 7 --seed 2 --given 2 --above -0.5 -o new.csv").out == ""
    assert Path("new.csv").read_text() == out


def test_options_reach_the_reader_and_the_fit(run, monkeypatch):
    calls, saved = [], jc.load("saved.fit")
    monkeypatch.setattr(jc, "fit", lambda *a, **k: calls.append((a, k)) or saved)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1,500;7\n2,250;9\n3,125;2\n")))
    reading = "--columns 2 1 --delimiter ; --decimal , --no-header --encoding ascii"
    run(f"fit - {reading} --m average --basis bernstein --margins rank --chains 3 --draws 9")
    [((table,), model)] = calls
    assert [column.tolist() for column in table.values()] == [[7, 9, 2], [1.5, 2.25, 3.125]]
    assert model == {"m": "average", "basis": "bernstein", "margins": "rank", "chains": 3, "draws": 9, "missing": []}


def test_pairs(run):
    facts = json.loads(run("pairs data.csv --prior jeffreys --json").out)
    assert [one["columns"] for one in facts] == [["=A1", "flow"], ["=A1", "depth"], ["flow", "depth"]]
    last = run("pairs data.csv --prior jeffreys").out.splitlines()[3].split()
    assert last[:4] == ["flow", "depth", "80", f"{facts[2]['measures']['kendall_tau']['estimate']:.3f}"]


def test_demo(run):
    out = run("demo").out
    assert out.count("390 rows used") == 2 and out.index("jeffreys prior") < out.index("smooth prior")
    assert [line.split()[5] for line in out.splitlines() if line.startswith("Kendall")] == ["0.279"] * 2
    assert Path("jaxcopula-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("fit none.csv", "none.csv"),
        ("fit saved.fit", "error"),
        ("fit data.csv --columns flow dept", "did you mean 'depth'"),
        ("fit data.csv --m six", "whole number"),
        ("fit data.csv --m 100000", "limit"),
        ("fit data.csv --seed -1", "seed"),
        ("fit data.csv --level 90", "between 0 and 1"),
        ("fit data.csv --prior smooth --basis bernstein", "cannot be combined"),
        ("fit data.csv --save ./data.csv", "overwrite the input"),
        ("fit data.csv --plot link.png", "overwrite the input"),
        ("fit none.csv --save a.png --plot a.png", "same file"),
        ("fit none.csv --save no/a.fit", "no folder"),
        ("fit none.csv --save .", "regular file"),
        ("fit none.csv --plot a.txt", "must end in"),
        ("summary data.csv", "not a saved jaxcopula fit"),
        ("sample saved.fit -o saved.fit", "overwrite the input"),
        ("sample saved.fit --at 1", "--given"),
        ("sample saved.fit -n -1", "at least 0"),
        ("pairs data.csv --columns flow", "two columns"),
    ],
)
def test_mistakes(run, line, message):
    os.link("data.csv", "link.png")
    out, err = run(line, status=2)
    assert message in err and not out


def test_ctrl_c(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(jc, "load", interrupt)
    assert run("summary saved.fit", status=130).err == "jaxcopula: interrupted\n"


def test_ctrl_c_during_garbage_collection():
    code = """
import gc, signal
from jaxcopula import cli
cli.parse = lambda _: gc.callbacks.append(lambda *_: signal.raise_signal(signal.SIGINT)) or gc.collect()
signal.signal(signal.SIGINT, signal.default_int_handler)
cli.main()
"""
    done = python("-c", code)
    assert (done.returncode, done.stderr) == (130, "jaxcopula: interrupted\n")


def test_ctrl_c_during_an_import_exits_without_raising_there(tmp_path):
    (tmp_path / "loading.py").write_text(
        "import os, signal\ntry: signal.raise_signal(signal.SIGINT)\nexcept KeyboardInterrupt: os.abort()"
    )
    code = f"""
import signal, sys
from jaxcopula import cli
sys.path.append({str(tmp_path)!r})
cli.parse = lambda _: __import__("loading")
signal.signal(signal.SIGINT, signal.default_int_handler)
cli.main()
"""
    done = python("-c", code)
    assert (done.returncode, done.stderr) == (130, "jaxcopula: interrupted\n")


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "jaxcopula", "fit", "--help")
    assert done.returncode == 0 and "--columns A B" in done.stdout
    assert not {"jax", "numpy"} & {line.split()[-1] for line in done.stderr.splitlines()}


def test_a_closed_pipe_is_silent():
    read, write = os.pipe()
    os.close(read)
    done = python("-m", "jaxcopula", "sample", "saved.fit", stdout=write)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, "")
