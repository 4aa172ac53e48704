"""A program written against a release keeps working: its names, arguments, flags and import paths remain."""

import json
from importlib import import_module
from pathlib import Path

import pytest

import jaxcopula as jc
from tests.released.record import flags, public_names

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
POSITIONAL = ("positional_only", "positional_or_keyword")


def breaks(path, before, now):
    """How a call with the parameters `before` could fail with those of `now`."""
    old, new = ([parameter.split(" ", 2) for parameter in parameters] for parameters in (before, now))
    if old and old[0][0] in ("self", "post", "vine"):  # a method's own object, which no caller names
        old, new = old[1:], new[1:]
    positional = [one for one in old if one[1] in POSITIONAL]
    if [one[0] for one in new[: len(positional)]] != [one[0] for one in positional]:
        yield f"{path}: positional parameters moved"
    by_name = {one[0]: one for one in new}
    for name, kind, *default in old:
        if kind.startswith("var_"):
            if kind not in [one[1] for one in new]:
                yield f"{path}: lost *{name}"
        elif name not in by_name or by_name[name][1] != kind or (default and _default(by_name[name]) != default):
            yield f"{path}: {name} changed"
    for name, kind, *default in new:
        if not (default or kind.startswith("var_") or name in [one[0] for one in old]):
            yield f"{path}: {name} is newly required"


def _default(parameter):
    """A `per_year` of None is 1, unless the fit stores its own, which no release could."""
    return ["1"] if parameter[::2] == ["per_year", "None"] else parameter[2:]


def test_a_break_is_seen():
    before = ["a positional_or_keyword", "b keyword_only 1"]
    assert not list(breaks("f", before, [*before, "c keyword_only 2"]))
    for now in (
        before[:1],
        [before[0], "b keyword_only 2"],
        [*before, "c keyword_only"],
        ["z positional_only 0", *before],
    ):
        assert list(breaks("f", before, now))


@each_release
def test_names_and_arguments(release):
    released, present = json.loads((release / "names.json").read_text()), public_names()
    assert released.keys() - present.keys() == set()
    assert [fault for path, old in released.items() if old for fault in breaks(path, old, present[path])] == []


@each_release
def test_flags(release):
    present = flags()
    for flag, old in json.loads((release / "flags.json").read_text()).items():
        new = present[flag]
        assert (new["default"], new["nargs"]) == (old["default"], old["nargs"]), flag
        assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), flag


@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning", "ignore::jaxcopula.ModelWarning")
def test_run_options():
    """They arrive as **options, so no signature shows them."""
    run = {"chains": 2, "draws": 4, "warmup": 5, "thin": 2, "seed": 1, "dtype": "float64"}
    keeping = {"keep_draws": True, "statistic": jc.polytope.radius, "keep_statistic": True}
    post = jc.sample_posterior([[1, 2], [3, 4]], memory=2**20, progress=False, **run, **keeping)
    assert run.items() <= post.settings._asdict().items() and post.statistic_draws.shape == (2, 4)
    averaged = jc.fit(jc.families.Frank(2.0).sample(20), m="average", m_prior=lambda m: 1.0, m_max=2, **run)
    assert list(averaged.m_probabilities) == [1, 2]


def test_import_paths():
    """Those that the docs and docstrings of fdb7974 show, the table of the layout included."""
    modules = """
        arrays checks files hardware progress seeds variates polytope copulas families tables data diagnostics
        estimators priors smooth latent kernels driver posterior inference study cli
        kernels.scaled_gamma kernels.helmert kernels.rectangle kernels.permutations smooth.binning
    """
    for module in modules.split():
        assert import_module(f"jaxcopula.{module}").__doc__
    from jaxcopula.driver import Options
    from jaxcopula.tables import read_table, write_csv

    from jaxcopula.posterior import Answer, Check, Posterior, PosteriorBatch, Summary

    for one in (Answer, Check, Posterior, PosteriorBatch, Summary, read_table, write_csv):
        assert one is getattr(jc, one.__name__)
    assert Options(chains=1, draws=2, warmup=3).steps == 5


@pytest.mark.parametrize(
    "listing", sorted(Path(__file__).parent.glob("*/paths.json")), ids=lambda path: path.parent.name
)
def test_every_module_still_imports_with_its_public_names(listing):
    for path, names in json.loads(listing.read_text()).items():
        module = import_module(path)
        for name in names:
            found = getattr(module, name)
            assert name not in jc.__all__ or found is getattr(jc, name), f"{path}.{name}"


def test_a_former_path_loads_nothing_twice():
    from jaxcopula.tables.limits import MAX_FILE_BYTES
    from jaxcopula.tracing.dispatch import xp
    from jaxcopula.vines.result import Vine

    assert Vine is jc.Vine and xp is import_module("jaxcopula._core.dispatch").xp and MAX_FILE_BYTES
    assert import_module("jaxcopula.kernels.smooth").step is jc.kernels.smooth.step
    for absent in ("jaxcopula.nothing", "jaxcopula.tables.nothing", "jaxcopula.vines.result.nothing"):
        with pytest.raises(ModuleNotFoundError):
            import_module(absent)
