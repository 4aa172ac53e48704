"""Compiled programs are kept from one process to the next."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxcopula._core import cache

SCRIPT = """
import jax, jaxcopula as jc
before, events = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
print(jc.max_likelihood_matrix([[7, 1], [1, 1]])[0, 0].round(6), any("backend_compile" in event for event in events))
assert dict(jax.config.values) == before
"""
COMPILED, LOADED = "0.8 True\n", "0.8 False\n"


def start(home, **settings):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(home)} | {name: str(value) for name, value in settings.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-W", "error", "-c", SCRIPT], env=environment, **pipes)


def output(process):
    return process.communicate()[0]


@pytest.mark.slow
def test_two_processes_fill_it_at_once_a_third_reads_it_and_a_cut_entry_is_mended(tmp_path):
    assert set(map(output, [start(tmp_path), start(tmp_path)])) <= {COMPILED, LOADED}
    assert output(start(tmp_path)) == LOADED
    [entry] = tmp_path.rglob("*.program")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert output(start(tmp_path)) == COMPILED and cache.read(entry)


def test_it_lives_in_the_users_own_cache_and_never_keeps_what_came_out_of_that(tmp_path):
    own = {"JAX_COMPILATION_CACHE_DIR": tmp_path / "own", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0}
    assert output(start(tmp_path, **own)) == COMPILED
    [entry] = tmp_path.rglob("*.program")
    assert entry.parent == tmp_path / "own/jaxcopula"
    entry.unlink()
    assert output(start(tmp_path, **own)).startswith("0.8") and not entry.exists()


@pytest.mark.parametrize("setting", ["off", "0", ""])
def test_it_can_be_turned_off(setting, monkeypatch):
    monkeypatch.setenv("JAXCOPULA_CACHE", setting)
    assert cache.location() is None


def test_jaxs_own_switch_turns_it_off():
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert cache.location() is None
    finally:
        jax.config.update("jax_enable_compilation_cache", True)


def test_a_folder_that_cannot_be_made_or_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXCOPULA_CACHE", str(tmp_path / "file"))
    assert cache.location() is None
    cache.write(tmp_path / "file/entry.program", b"lost")
    monkeypatch.setenv("JAXCOPULA_CACHE", str(tmp_path))
    cache.location().chmod(0o777)
    assert cache.location() is None


def test_the_least_recently_used_entries_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 350)
    (tmp_path / "notes.txt").write_bytes(bytes(999))
    for age, name in enumerate("abc"):
        cache.write(tmp_path / f"{name}.program", bytes(100))
        os.utime(tmp_path / f"{name}.program", (age, age))
    assert cache.read(tmp_path / "a.program") == bytes(100)
    cache.write(tmp_path / "d.program", bytes(100))
    cache.write(tmp_path / "huge.program", bytes(400))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "d", "notes"]


def test_nothing_is_kept_once_the_source_differs_from_what_was_imported(tmp_path):
    shutil.copytree(Path(cache.__file__).parents[1], tmp_path / "jaxcopula")
    edit = "import jaxcopula.estimators.mle as m; open(m.__file__, 'a').write('# edited')"
    settings = {"cwd": tmp_path, "env": os.environ | {"JAXCOPULA_CACHE": str(tmp_path / "cache")}, "text": True}
    assert subprocess.check_output([sys.executable, "-c", edit + SCRIPT], **settings) == COMPILED
    assert not list(tmp_path.rglob("*.program"))
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], **settings) == COMPILED
    assert list(tmp_path.rglob("*.program"))


def test_where_files_have_no_owner_only_the_users_profile_is_trusted(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "getuid")
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "profile")
    for folder, trusted in {"profile/cache": True, "public": False}.items():
        monkeypatch.setenv("JAXCOPULA_CACHE", str(tmp_path / folder))
        assert (cache.location() is not None) == trusted
