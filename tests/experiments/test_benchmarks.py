"""The pieces of the benchmarks that could be wrong without anyone noticing."""

import numpy as np
import pytest

import jaxcopula as jc
from experiments.accuracy import corners
from experiments.accuracy.models import HELD_OUT, TUNING
from tests.posteriors import SKEW
from tests.support import STANDARD_ERRORS

MODELS = TUNING.tails | HELD_OUT.no_family | HELD_OUT.tails


@pytest.mark.parametrize("name", MODELS)
def test_each_model_samples_from_its_own_cdf(name):
    points, n = np.array([[0.2, 0.7], [0.7, 0.2], [0.5, 0.5], [0.3, 0.999999]]), 20_000
    cdf = MODELS[name].cdf(points)
    seen = (MODELS[name].sample(n, 0)[:, None] <= points).all(-1).mean(0)
    assert (np.abs(seen - cdf) < STANDARD_ERRORS * np.sqrt(cdf * (1 - cdf) / n) + 1 / n).all()


def test_no_held_out_copula_was_tuned_on():
    held, tuned = (
        {*copulas.families.values(), *copulas.no_family.values(), *copulas.tails.values(), *copulas.mechanisms}
        for copulas in (HELD_OUT, TUNING)
    )
    assert len(held) > 30 and not held & tuned


@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_the_corners_are_asked_as_they_are_counted(make):
    points = jc.MatrixCopula(SKEW).sample(2_000_000)
    chances, quantiles = corners.fitted_intervals(make(margins="uniform", draws=1))
    both = corners.counts(points)[0]
    assert (np.abs(chances[0] * len(points) - both) < STANDARD_ERRORS * np.sqrt(both + 1)).all()
    assert quantiles[0] == pytest.approx(np.quantile(points[points[:, 0] > 0.95, 1], corners.QUANTILES), abs=0.005)
    low, high = corners.counting_intervals(points)
    assert (low < both / len(points)).all() and (both / len(points) < high).all()
