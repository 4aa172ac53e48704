import numpy as np
import pandas as pd
import pytest

import jaxcopula as jc
from jaxcopula import fitting


def test_pairs_are_one_batch_with_rows_dropped_pair_by_pair(monkeypatch):
    calls = []
    monkeypatch.setattr(fitting, "fit_observed", lambda *a, real=fitting.fit_observed: calls.append(a) or real(*a))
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


@pytest.mark.parametrize("arguments", [{"tails": {"a": "gev", "b": "pareto"}}, {"prior": "jeffreys"}], ids=str)
@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_the_other_order_gives_the_transposed_fit(arguments, tmp_path):
    a, b = (-np.log(1 - jc.families.Tawn(4, 0.9, 0.4).sample(200)) * [1, 10]).T
    fits = jc.fit_pairs({"a": a, "b": b}, **arguments)
    post, other = fits["a", "b"], fits["b", "a"]
    assert other.names == ("b", "a") and list(fits) == [("a", "b")]
    np.testing.assert_allclose(other.draws, post.draws.swapaxes(-1, -2), atol=1e-12)
    np.testing.assert_allclose(other.exceedance(5, 2), post.exceedance(2, 5), rtol=0.05)
    assert [tail.column for tail in other.tails] == [other.names[tail.axis] for tail in other.tails]
    other.save(tmp_path / "fit")
    assert jc.load(tmp_path / "fit").exceedance(5, 2) == other.exceedance(5, 2)
    with pytest.raises(KeyError):
        fits["a", "c"]


def test_a_wide_table_is_refused_at_once_or_taken_in_batches(monkeypatch):
    table = np.random.default_rng(0).random((100, 500))
    with pytest.raises(ValueError, match="124,750 pairs would take .* iter_pairs"):
        jc.fit_pairs(table)
    monkeypatch.setattr("jaxcopula.fitting.PAIRS_BATCH_BYTES", 2**22)
    table[:, 5] = table[:, 0]
    pairs = jc.iter_pairs(table, "jeffreys")
    with pytest.warns(jc.ModelWarning, match="for 'column 1' and 'column 6'"):
        first = dict(next(pairs) for _ in range(7))
    assert [post.copula.kendall_tau() > 0.5 for post in first.values()] == [second == "column 6" for _, second in first]
