import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import jaxcopula as jc
from jaxcopula.data.batches import observe_many
from jaxcopula.data.counts import count_all

SAMPLES = jc.families.Clayton(1.0).sample(600 * 12).reshape(600, 12, 2) ** [1, 2]


@pytest.mark.parametrize("margins", ["empirical", "uniform", (stats.uniform(), stats.beta(0.5, 1))])
@pytest.mark.parametrize("given", [SAMPLES.round(1), list(SAMPLES.round(1))], ids=["array", "list"])
def test_stacks_are_counted_as_single_data_sets_are(given, margins):
    counts = count_all(observe_many(given), 4, margins)
    for index in (0, 255, 256, 599):
        np.testing.assert_allclose(counts[index], jc.cell_counts(given[index], 4, margins))


def test_an_array_is_copied_and_costs_nothing_more():
    given = np.tile(SAMPLES, (20, 1, 1))
    tracemalloc.start()
    checked = observe_many(given)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    given[:] = 0
    assert held < 1.01 * given.nbytes and given.flags.writeable
    assert_array_equal(checked[-1].values, SAMPLES[-1])
    assert not checked[0].values.flags.writeable


@pytest.mark.parametrize(
    ("where", "value", "margins", "message"),
    [
        (np.s_[3, 1], np.inf, None, "column 'y' has an infinite value"),
        (np.s_[:, 0], 0.5, None, "column 'x' is constant"),
        (np.s_[2:], np.nan, None, "too few rows"),
        (np.s_[3, 1], 1.5, "uniform", "column 'y' holds 1.5"),
        (np.s_[:9, 0], 0.5, "histogram", "histogram margins are continuous"),
    ],
)
def test_a_fault_names_its_data_set(where, value, margins, message):
    given = SAMPLES.copy()
    given[300][where] = value
    with pytest.raises(ValueError, match=f"data set 300: {message}"):
        jc.fit_many(given, "jeffreys", margins=margins)


@pytest.mark.parametrize("hide", [np.ma.masked_greater, lambda x, top: np.where(x > top, np.nan, x)])
def test_missing_values_in_an_array_are_dropped(hide):
    with pytest.warns(jc.DataWarning, match="dropped"):
        checked = observe_many(hide(SAMPLES, 0.99))
    assert [len(rows) for rows in checked] == (SAMPLES <= 0.99).all(2).sum(1).tolist()
