"""The default run of the sampler against a long one."""

import numpy as np
import pytest

from experiments.accuracy.agreement import Agreement
from tests.support import STANDARD_ERRORS

# One of each kind of row. The benchmark has them all.
CASES = [
    "Gumbel, 100",
    "cyclones, 100",
    "BB1, 1,000",
    "cross, 1,000",
    "known margins, 100",
    "five levels, 500",
    "censored, 300",
    "weighted, 500",
    "one family, 200",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_posterior_is_that_of_a_long_run(name):
    gaps, errors, spreads = Agreement.of(name, seeds=4)
    assert (np.abs(gaps) < STANDARD_ERRORS * errors).all()
    assert abs(np.log(spreads[0])) < STANDARD_ERRORS / np.sqrt(2 * 600)  # each side has more effective draws
