import numpy as np
import pytest

from experiments.accuracy.alarms import CLEAN_COLUMNS
from jaxcopula.data.io.suspects import suspects

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        (RNG.standard_t(3, 500) * 4, [-99.99] * 10),
        (RNG.normal(size=50), [-9999]),
        (RNG.normal(size=50), [-999] * 80 + [9999] * 3),
        (RNG.normal(size=30), [-99.99] * 2),
        (RNG.integers(1, 6, 300), [9] * 12),
        (RNG.integers(18, 40, 300), [97, 98, 99] * 4),
        (RNG.integers(0, 360, 300), [999] * 8),
        (RNG.exponential(20, 300) * (RNG.random(300) < 0.3), [-9.9] * 3),
        (RNG.lognormal(1, 1, 300), [-1] * 5),
        (RNG.lognormal(8, 1, 300), [-999] * 5),
        (RNG.normal(size=100), [float(np.float32(-99.9))] * 3),
        (RNG.normal(size=100), [1e30, 1e30, -32768]),
    ],
)
def test_codes_are_named(column, codes):
    assert suspects(np.concatenate([column, codes, [np.nan]])) == {code: codes.count(code) for code in codes}


@pytest.mark.parametrize("name", CLEAN_COLUMNS)
def test_clean_columns_raise_under_one_alarm_in_a_hundred(name):
    rng = np.random.default_rng(1)
    assert np.mean([bool(suspects(CLEAN_COLUMNS[name](rng, n))) for n in (20, 100, 1000) * 300]) < 0.005
