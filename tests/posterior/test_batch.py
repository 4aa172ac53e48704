"""A batch's answers are those of its posteriors, along a first axis."""

import inspect
import os
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcopula as jc
from tests.posteriors import KNOWN, SKEW, build, skew_rows

QUESTIONS = {
    "interval": lambda fit: fit.interval("kendall_tau", 0.8),
    "values": lambda fit: fit.values("spearman_rho"),
    "function": lambda fit: fit.interval(lambda copula: copula.cdf([[0.2, 0.7], [0.7, 0.2]])),
    "band": lambda fit: fit.cdf_band([[0.2, 0.7], [0.7, 0.2]], simultaneous=True),
    "exceedance": lambda fit: fit.exceedance([5.0, 9.0], 4.0, side=("upper", "lower")),
    "return period": lambda fit: fit.return_period({1: 9.0}, above={2: 6.0}),
    "quantile": lambda fit: fit.quantile([0.2, 0.7], of=2, given={1: 8.0}),
    "shortfall": lambda fit: fit.expected_shortfall(0.8, of=np.add),
    "design event": lambda fit: fit.design_event(4),
    "ess": lambda fit: fit.ess("blomqvist_beta"),
}


def posterior(index):
    share = np.random.default_rng(index).uniform(0.3, 1, (2, 8, 1, 1))
    return build(share * SKEW + (1 - share) / 3, skew_rows(40, index), KNOWN)


@pytest.fixture
def batch():
    return jc.PosteriorBatch(3, posterior)


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_an_answer_is_that_of_each_posterior(batch, name):
    together, alone = QUESTIONS[name](batch), [QUESTIONS[name](post) for post in batch]
    assert_allclose(together, np.moveaxis(alone, 0, int(isinstance(together, tuple))), rtol=1e-9)
    if isinstance(together, jc.Answer):
        assert_allclose(together.draws, [one.draws for one in alone], rtol=1e-9)
        assert_allclose(pickle.loads(pickle.dumps(together)).median, [one.median for one in alone], rtol=1e-9)


def test_it_has_every_answer_of_a_posterior():
    names = {
        name for name, _ in inspect.getmembers(jc.Posterior, inspect.isfunction) if not name.startswith(("_", "plot"))
    }
    assert names - set(dir(jc.PosteriorBatch)) == {
        "at",
        "check",
        "design_life",
        "draw",
        "evaluate",
        "report",
        "save",
        "shifted",
        "summary",
        "to_arviz",
        "transposed",
    }


def test_warnings_of_one_kind_come_once_and_errors_name_their_data_set(batch):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert batch.exceedance(60.0, 11.0).draws.shape == (3, 16)
    assert [str(one.message)[:20] for one in said] == ["for 3 of 3 data sets"] and said[0].filename == __file__
    mixed = jc.PosteriorBatch(3, lambda index: build(values=skew_rows(40) * (1, 1, 0.01)[index], draws=4))
    with pytest.raises(ValueError, match="only from") as error:
        mixed.exceedance(8.0, 5.0)
    assert error.value.__notes__ == ["in data set number 2"]
    with pytest.raises(ValueError, match="empty"):
        batch[:0].kendall_tau()


def test_the_working_memory_does_not_grow_with_the_batch(monkeypatch):
    monkeypatch.setenv("JAXCOPULA_THREADS", "1")  # or a peak would double whenever two threads' arrays meet

    def peak(count):
        batch = jc.PosteriorBatch(count, lambda index: build(margins="uniform", draws=2000))
        tracemalloc.start()
        batch.exceedance(0.5, 0.5)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # what is set up once belongs to neither
    assert peak(200) < 1.5 * peak(20)


@pytest.mark.slow
def test_compiled_tables_are_numpys_for_every_family():
    post = jc.sample_prior(4, "smooth", chains=1, draws=200).transposed()
    post = replace(post, copula_draws=replace(post.copula_draws, basis=replace(post.copula_draws.basis, size=51)))
    draws, batch = post.copula_draws, jc.PosteriorBatch(1, lambda _: pickle.loads(pickle.dumps(post)))
    assert len(np.unique(draws.families)) >= 14 and draws.shares[:, 0].any()
    assert_allclose(batch.values("kendall_tau")[0], post.values("kendall_tau"), atol=1e-9)
    assert_allclose(batch.values("upper_tail_dependence")[0], post.values("upper_tail_dependence"), atol=1e-4)
    for memory in (2**29, 2**16):
        found = batch.exceedance([0.3, 0.999], [[0.6], [0.99]], memory=memory)
        assert_allclose(found.draws[0], post.exceedance([0.3, 0.999], [[0.6], [0.99]]).draws, rtol=1e-6, atol=1e-13)


ON_TWO_DEVICES = """
import numpy as np, jaxcopula as jc
from jaxcopula._core import workers
batch = jc.fit_many(jc.families.Frank(2.0).sample(400).reshape(4, 100, 2), "jeffreys", m=3)
assert set(batch.map(lambda post: workers.device().id)) == {0, 1}
np.testing.assert_allclose(batch.kendall_tau().high, [post.kendall_tau().high for post in batch])
model = {"f": jc.families.Frank(2.0)}
table = jc.coverage_study(model, 100, priors="jeffreys", m=2, replicates=130, chains=64, draws=8)
assert table[0].length > 0 and np.isfinite(table.replicates).all()
"""


@pytest.mark.slow
def test_every_local_device_gets_work():
    subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)
