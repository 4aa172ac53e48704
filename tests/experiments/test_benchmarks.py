"""The pieces of the benchmarks that could be wrong without anyone noticing."""

import numpy as np
import pytest

from experiments.accuracy.models import HELD_OUT, TUNING
from tests.support import STANDARD_ERRORS

MODELS = TUNING.tails | HELD_OUT.no_family | HELD_OUT.tails


@pytest.mark.parametrize("name", MODELS)
def test_each_model_samples_from_its_own_cdf(name):
    points, n = np.array([[0.2, 0.7], [0.7, 0.2], [0.5, 0.5], [0.3, 0.999999]]), 20_000
    cdf = MODELS[name].cdf(points)
    seen = (MODELS[name].sample(n, 0)[:, None] <= points).all(-1).mean(0)
    assert (np.abs(seen - cdf) < STANDARD_ERRORS * np.sqrt(cdf * (1 - cdf) / n) + 1 / n).all()


def test_no_held_out_copula_was_tuned_on():
    held, tuned = ({model for models in copulas for model in models.values()} for copulas in (HELD_OUT, TUNING))
    assert len(held) > 30 and not held & tuned
