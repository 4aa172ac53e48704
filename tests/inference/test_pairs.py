import numpy as np
import pandas as pd
import pytest

import jaxcopula as jc
from jaxcopula.inference import pairs


def test_pairs_are_one_batch_with_rows_dropped_pair_by_pair(monkeypatch):
    calls = []
    monkeypatch.setattr(pairs, "fit_many", lambda *a, **k: calls.append(a) or jc.fit_many(*a, **k))
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)), columns=list("abc")).assign(d=1.0)
    table.loc[:4, "a"], table.loc[3:9, "c"] = np.nan, np.nan
    with pytest.warns(jc.DataWarning) as caught:
        fits = jc.fit_pairs(table, prior="jeffreys", seed=3)
    assert "left out 3 of 6 pairs" in str(caught[0].message) and "'d' is constant" in str(caught[0].message)
    assert len(calls) == 1
    dropped = {names: post.observations.dropped for names, post in fits.items()}
    assert dropped == {("a", "b"): 5, ("a", "c"): 10, ("b", "c"): 7}
    for names, post in fits.items():
        assert post.names == names and post.settings.seed == 3
        np.testing.assert_array_equal(post.counts, jc.cell_counts(table[list(names)].dropna()))


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (np.ones(5), {}, "two columns"),
        (np.ones((5, 3)), {}, "no pair can be fitted.*'column 1' is constant"),
        (np.ones((3, 5000)), {}, "above the limit"),
        ([[1, 2, np.inf], [2, 1, 3], [3, 3, 4]], {}, "'column 3' has an infinite"),
        (pd.DataFrame(np.eye(3), columns=list("aba")), {}, "two columns are called 'a'"),
        (np.eye(3), {"margins": jc.Histogram([0, 1], [0, 1])}, "by name only"),
    ],
)
def test_mistakes(table, arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.fit_pairs(table, **arguments)
