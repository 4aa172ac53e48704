import numpy as np
from numpy.testing import assert_allclose

from jaxcopula.posterior.answers import answer


def test_bands_hold_their_share_of_fresh_draws():
    draws, fresh = np.random.default_rng(0).gamma(2, size=(2, 4, 5000, 12)).cumsum(-1)
    error = 4.5 * np.sqrt(2 * 0.8 * 0.2 / 20_000)
    low, high = answer.pointwise(draws, 0.8)
    assert_allclose(((low <= fresh) & (fresh <= high)).mean((0, 1)), 0.8, atol=error)
    low, high = answer.simultaneous_band(draws, 0.8)
    assert_allclose(((low <= fresh) & (fresh <= high)).all(-1).mean(), 0.8, atol=error)
