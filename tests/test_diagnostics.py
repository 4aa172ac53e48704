import arviz
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from jaxcopula import diagnostics


@pytest.mark.parametrize(("chains", "draws"), [(4, 500), (2, 101), (7, 40)])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.6, 0.99])
def test_against_arviz(chains, draws, memory):
    x = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_t(3, (chains, draws, 3)), axis=1)
    x[..., 1], x[0, :, 2] = x[..., 1].round(), x[0, :, 2] + 2  # ties, and a chain apart
    for ours, theirs in [
        (diagnostics.rhat, arviz.rhat),
        (diagnostics.ess, arviz.ess),
        (diagnostics.tail_ess, lambda one: arviz.ess(one, method="tail", prob=(0.05, 0.95))),
        (diagnostics.mcse, arviz.mcse),
    ]:
        assert_allclose(ours(x), [np.squeeze(theirs(x[..., k])) for k in range(3)], rtol=1e-8)
