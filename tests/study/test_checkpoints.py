import sys
import threading
from functools import partial
from types import ModuleType

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula._core.fingerprint import fingerprint
from jaxcopula.families import Clayton, Frank
from jaxcopula.study import Bayes, checkpoints
from jaxcopula.study.experiment import Cell

SETTINGS = {"models": {"c": (Clayton, [1, 2, 3])}, "sizes": 10, "estimators": ["beta", "kernel"], "replicates": 4}


@pytest.fixture
def drawn(monkeypatch):
    """The cells that had to be computed."""
    cells, draw = [], Cell.draw
    monkeypatch.setattr(Cell, "draw", lambda cell, *rest: cells.append(cell) or draw(cell, *rest))
    return cells


def test_resumes_with_the_same_numbers(tmp_path, drawn):
    whole = jc.mise_study(**SETTINGS)
    jc.mise_study(**SETTINGS | {"models": {"c": (Clayton, [2])}}, checkpoint=tmp_path)
    drawn.clear()
    assert jc.mise_study(**SETTINGS, checkpoint=tmp_path).rows == whole.rows
    assert [cell.parameter for cell in drawn] == [1, 3]


@pytest.mark.parametrize("length", [0, 40, 150])
def test_damaged_files_are_computed_again(tmp_path, length):
    whole = jc.mise_study(**SETTINGS, checkpoint=tmp_path)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:length])
    assert jc.mise_study(**SETTINGS, checkpoint=tmp_path).rows == whole.rows


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"grid": 8},
        {"replicates": 5},
        {"models": {"c": (Frank, [1, 2, 3])}},
        {"margins": {"known": (stats.t(7), stats.chi2(4))}},
        {"estimators": {"beta": "deheuvels", "kernel": partial(jc.gaussian_kernel, bandwidth=1)}},
    ],
)
def test_other_settings_are_not_reused(tmp_path, change):
    jc.mise_study(**SETTINGS, checkpoint=tmp_path)
    assert jc.mise_study(**SETTINGS | change, checkpoint=tmp_path).rows == jc.mise_study(**SETTINGS | change).rows


def test_other_package_code_is_not_reused(tmp_path, drawn, monkeypatch):
    jc.mise_study(**SETTINGS, checkpoint=tmp_path)
    monkeypatch.setattr(checkpoints, "package_fingerprint", lambda: "edited")
    jc.mise_study(**SETTINGS, checkpoint=tmp_path)
    assert len(drawn) == 6


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x + {}",
        "def f(x, k={}): return k",
        "K = {}\nf = lambda x: [K for _ in x]",
        "f = (lambda k: lambda x: k)({})",
        "def g(): return f() + {}\ndef f(): return g()",
        "import numpy as np\nA = np.zeros(5000); A[2500] = {}\nf = lambda: A",
        "import functools\nf = functools.partial(max, {})",
        "import jax\nf = jax.jit(lambda x: x + {})",
        "import dataclasses\n@dataclasses.dataclass\nclass A:\n  k: int = 0\n  def cdf(self): return {}\nf = A()",
        "class A:\n  @property\n  def k(self): return {}\nclass B(A): pass\nf = B()",
        "import helper\nhelper.k = {}\nf = lambda: helper.k",
        "import helper\nhelper.k = {}\ndef f():\n  from helper import k\n  return k",
        "from scipy import stats\nf = stats.t({})",
        "from scipy import stats\nf = stats.Normal(mu={}, sigma=1)",
    ],
)
def test_fingerprint_follows_what_code_refers_to(source, monkeypatch):
    def digest(value):
        for name in ("helper", "script"):
            monkeypatch.setitem(sys.modules, name, ModuleType(name))
        exec(source.format(value), vars(sys.modules["script"]))
        return fingerprint(sys.modules["script"].f)

    assert digest(1) == digest(1) != digest(2)


def test_fingerprint_tells_bayes_estimators_apart():
    estimators = [Bayes("uniform"), Bayes("jeffreys"), Bayes(m=5), Bayes("uniform", draws=9), Bayes(jax.numpy.sum)]
    assert len({fingerprint(one.scores) for one in estimators}) == len(estimators)


def test_fingerprint_ignores_caches_and_the_global_generator():
    settings = jc.project(Clayton(2), 4), stats.t(7)
    before = fingerprint(settings)
    settings[0].spearman_rho(), settings[1].rvs(), np.random.rand()
    assert fingerprint(settings) == before


def test_refuses_to_checkpoint_what_it_cannot_identify(tmp_path):
    lock = threading.Lock()
    settings = SETTINGS | {"estimators": {"own": lambda data: lock and jc.deheuvels(data)}}
    jc.mise_study(**settings)
    with pytest.raises(ValueError, match="without a checkpoint"):
        jc.mise_study(**settings, checkpoint=tmp_path)


def test_pyvinecopulib_estimator_resumes(tmp_path, drawn):
    pv = pytest.importorskip("pyvinecopulib")
    controls, ranks = pv.FitControlsBicop(family_set=[pv.families.clayton]), pv.to_pseudo_obs
    settings = SETTINGS | {"estimators": {"pv": lambda data: pv.Bicop.from_data(ranks(data), controls=controls)}}
    first, second = (jc.mise_study(**settings, checkpoint=tmp_path) for _ in range(2))
    assert first.rows == second.rows and len(drawn) == 3
    controls.family_set = [pv.families.frank]
    assert jc.mise_study(**settings, checkpoint=tmp_path).rows != first.rows
