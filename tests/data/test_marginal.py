"""The weighted law of a censored column, against SciPy's Kaplan-Meier estimate and a direct search."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from jaxcopula.data.design import Design
from jaxcopula.data.marginal import Marginal

RNG = np.random.default_rng(0)


def marginal(column, flags, **design):
    return Marginal.of(column[:, None], Design(censored=flags[:, None], **design), 0)


def test_one_sided_censoring_is_kaplan_and_meiers():
    column, flags, counts = RNG.exponential(size=200).round(1), RNG.integers(0, 2, 200), RNG.integers(1, 5, 200)
    found = marginal(column, flags, frequencies=1.0 * counts)
    peer = stats.ecdf(stats.CensoredData.right_censored(column.repeat(counts), flags.repeat(counts)))
    assert_allclose(found.ranks[1:] / found.total, peer.cdf.evaluate(found.values))
    assert_allclose(marginal(-column, -flags, weights=counts / 7).pmf[::-1] / 200, found.pmf / found.total, atol=1e-12)


def test_two_sided_censoring_maximises_the_likelihood():
    column, flags = 1.0 * RNG.integers(0, 6, 80), RNG.integers(-1, 2, 80)
    found = marginal(column, flags)
    points = np.concatenate([[-np.inf], found.values, [np.inf]])
    possible = np.sign(points[None] - column[:, None]) == flags[:, None]
    best = optimize.minimize(lambda x: -np.log(possible @ special.softmax(x)).sum(), np.zeros(len(points)))
    assert_allclose(found.pmf / 80, special.softmax(best.x), atol=1e-4)
