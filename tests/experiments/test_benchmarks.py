"""The pieces of the benchmarks that could be wrong without anyone noticing."""

import numpy as np
import pytest

from experiments.accuracy.models import HELD_OUT
from tests.support import STANDARD_ERRORS


@pytest.mark.parametrize("name", HELD_OUT)
def test_each_model_samples_from_its_own_cdf(name):
    points, n = np.array([[0.2, 0.7], [0.7, 0.2], [0.5, 0.5], [0.3, 0.999999]]), 20_000
    cdf = HELD_OUT[name].cdf(points)
    seen = (HELD_OUT[name].sample(n, 0)[:, None] <= points).all(-1).mean(0)
    assert (np.abs(seen - cdf) < STANDARD_ERRORS * np.sqrt(cdf * (1 - cdf) / n) + 1 / n).all()
