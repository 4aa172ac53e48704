"""A block of a study is one pure computation, and agrees with the same work done in NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcopula as jc
from jaxcopula._core.dispatch import own_settings
from jaxcopula.data.counts import rank_counts, uniform_counts
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.study.batch import Simulation, simulate
from jaxcopula.study.experiment import make_cells
from jaxcopula.study.scorers import PAPER_ESTIMATORS, make_scorers

UNKNOWN = stats.t(7), stats.chi2(4)


def inputs(margins=UNKNOWN, n=30, replicates=500):
    [cell] = make_cells({"gaussian": jc.families.Gaussian(0.5)}, n, margins)
    return cell.draw(range(replicates), [0, 0], 32)


def errors(inputs):
    batch = simulate(inputs)
    return [scorer.scores(batch) for scorer in make_scorers(PAPER_ESTIMATORS).values()]


def test_a_block_lowers_for_cuda_as_one_program_that_returns_only_errors():
    sent = inputs()
    assert isinstance(sent.source, Simulation)
    with own_settings():
        lowered = jax.jit(errors).trace(sent).lower(lowering_platforms=("cuda",))
    assert [one.shape for one in lowered.out_info] == [(2, 512)] * 5
    assert not any(word in lowered.as_text() for word in ("callback", "lapack", "infeed", "outfeed"))


@pytest.mark.slow
def test_its_stages_make_no_transfers():
    with own_settings():
        sent = jax.device_put(inputs())
        with jax.transfer_guard("disallow"):
            results = jax.block_until_ready(errors(sent))
    assert all(isinstance(one, jax.Array) and (np.asarray(one)[0, :500] > 0).all() for one in results)


@pytest.mark.parametrize(
    ("margins", "n"), [("known", 30), ((stats.poisson(2), stats.t(7)), 30), ((stats.poisson(9),) * 2, 300)]
)
def test_ranks_and_counts_are_numpys(margins, n):
    with own_settings():
        batch = simulate(inputs(margins, n, replicates=64))
        counts, host = np.asarray(batch.counts(6)), batch.on_host()
    assert_array_equal((host.low, host.high), rank_intervals(host.samples))
    assert_allclose(counts, (uniform_counts if host.known else rank_counts)(host.samples, 6), atol=1e-12)
    assert host.known or (host.samples[..., 0] % 1 == 0).all()


def test_tabulated_margins_are_scipys():
    with own_settings():
        points, samples = (simulate(inputs(margins)).on_host().samples for margins in ("known", UNKNOWN))
    for axis, margin in enumerate(UNKNOWN):
        assert_allclose(samples[..., axis], margin.ppf(points[..., axis]), atol=1e-5)
