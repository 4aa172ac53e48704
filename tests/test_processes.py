"""Results cross between processes, and a process uses the cores that it has."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxcopula as jc
from jaxcopula import hardware

FORKING = """
import multiprocessing, warnings
import numpy as np
import jaxcopula as jc

warnings.simplefilter("ignore")
def work(_):
    return jc.max_likelihood_matrix(np.eye(2)).shape
def sample(_):
    return jc.sample_prior(2)
def in_a_fork(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(function, [0]).get(60))
        except RuntimeError as error:
            print(error)

in_a_fork(work)
work(0)
in_a_fork(work)
in_a_fork(sample)
"""


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_every_kind_of_posterior_pickles(post):
    text = str(post.summary())
    assert str(copied(post).summary()) == str(copied(post.summary())) == text
    assert copied(post.copula).cdf([0.3, 0.6]) == post.copula.cdf([0.3, 0.6])


@pytest.mark.slow
def test_other_results_pickle():
    table = np.random.default_rng(0).gumbel(size=(60, 3))
    batch = jc.fit_many([table[:, :2], table[:, 1:]], tails="gev", draws=20)
    size = len(pickle.dumps(batch[0]))
    assert_array_equal(copied(batch).draws, batch.draws)
    assert copied(batch[1:])[0].quantile(0.999, 1) == copied(batch[1].quantile(0.999, 1))
    assert batch[0].draws.size and len(pickle.dumps(batch[0])) == size
    assert copied(jc.fit_pairs(table, draws=20))["column 3", "column 1"].names == ("column 3", "column 1")
    assert copied(jc.Estimate(1.5, 0.1)).mcse == 0.1
    study = jc.mise_study({"a": jc.families.Frank(1.0)}, 10, ["deheuvels"], replicates=2)
    assert copied(study).rows == study.rows
    for estimator in (jc.deheuvels, jc.empirical_beta, jc.gaussian_kernel):
        assert copied(fitted := estimator(table[:, :2])).cdf([0.3, 0.6]) == fitted.cdf([0.3, 0.6])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_forked_child_works_or_is_told_to_spawn():
    before, *after = subprocess.check_output([sys.executable, "-c", FORKING], text=True, timeout=200).splitlines()
    assert before == "(2, 2)" and len(after) == 2 and all('"spawn"' in line for line in after)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, None),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"pod/cpu.max": "250000 100000\n", "pod/box/cpu.max": "800000 100000\n", "other/cpu.max": "1 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({"cpu/job/cpu.cfs_quota_us": "400000\n", "cpu/job/cpu.cfs_period_us": "100000\n"}, 4),
    ],
)
def test_a_cpu_quota(files, expected, tmp_path, monkeypatch):
    for name, content in {"membership": "4:cpu,cpuacct:/job\n3:memory:/other\n0::/pod/box\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(hardware, "GROUPS", tmp_path)
    monkeypatch.setattr(hardware, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("JAXCOPULA_THREADS", raising=False)
    assert hardware.cores() == (expected or 64)
