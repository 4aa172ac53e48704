"""Tables as people hold them in memory."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcopula as jc
from jaxcopula.data.dataset import observe

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*shrinks the estimate", "ignore:.*corner cell")
Z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 200)
QUICK = {"prior": "uniform", "m": 2, "chains": 2, "draws": 20}
LEVELS, WORDS = ["low", "mid", "high"], ["mid", "high", None, "low"]
SPANS = [datetime.timedelta(minutes=2), datetime.timedelta(days=1), None, datetime.timedelta(seconds=0.5)]


def test_series_are_paired_by_their_index():
    days = pd.date_range("2020", periods=200)
    first, second = (pd.Series(column, days) for column in Z.T)
    with pytest.warns(jc.DataWarning, match="dropped 2 of 200"):
        rows = observe({"a": first.drop(days[3]), "b": second.drop(days[190])})
    assert_array_equal(rows.values, np.delete(Z, [3, 190], 0))
    assert_array_equal(observe({"a": first, "b": second[::-1]}).values, Z)


@pytest.mark.parametrize(
    "index", [range(200, 400), [0, 0, *range(198)], pd.date_range("2020", periods=200, tz="UTC")], ids=str
)
def test_indexes_that_cannot_pair_them(index):
    first, second = pd.Series(Z[:, 0]), pd.Series(Z[:, 1], index)
    with pytest.warns(jc.DataWarning, match="paired by position"):
        assert_array_equal(observe({"a": first, "b": second}).values, Z)
    with pytest.raises(ValueError, match="give them one index"):
        observe({"a": first[:100], "b": second})


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pd.Categorical(WORDS, LEVELS, ordered=True), [2, 3, 1]),
        (pd.Series(pd.Categorical([2, 1, None, 3], [3, 2, 1], ordered=True)), [2, 3, 1]),
        (pd.Categorical([10, 50, None, 20], ordered=True), [10, 50, 20]),
        (pd.Categorical([10, 50, None, 20], [50, 20, 10]), [10, 50, 20]),
        (pd.qcut(np.array([5, 9, np.nan, 1]), 3), [2, 3, 1]),
        (pl.Series(WORDS, dtype=pl.Enum(LEVELS)), [2, 3, 1]),
        (pa.DictionaryArray.from_arrays([1, 2, None, 0], LEVELS, ordered=True), [2, 3, 1]),
        *((make(SPANS), [120, 86400, 0.5]) for make in (list, pd.Series, pl.Series, pa.array, pd.TimedeltaIndex)),
        (np.array([2, 1, "NaT", 3], "m8[m]"), [120, 60, 180]),
        *((make([True, False, None, True]), [1, 0, 1]) for make in (pd.array, pl.Series, pa.array)),
        (pd.array([3, 1, None, 2], "int64[pyarrow]"), [3, 1, 2]),
    ],
)
def test_kinds_of_column(column, expected):
    with pytest.warns(jc.DataWarning, match="dropped 1 of 4"):
        assert observe({"a": column, "b": [1, 2, 3, 4]}).values[:, 0].tolist() == expected


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch])
def test_frames_of_any_library(make):
    columns = {"a": Z[:, 0], "b": Z[:, 1]}
    rows = observe(make(columns))
    assert rows.names == ("a", "b") and (rows.values == Z).all()
    labels = {"day": [datetime.date(2020, 1, 1)] * 200, "site": ["x"] * 200}
    with pytest.warns(jc.DataWarning, match="left out 'day' .dates., 'site' .text"):
        assert list(jc.fit_pairs(make(labels | {"a": Z[:, 0], "b": Z[::-1, 1]}), **QUICK)) == [("a", "b")]


def test_a_stray_cell_is_an_error_even_in_a_wide_table():
    with pytest.raises(ValueError, match="column 'c' holds 'M'.*missing="):
        jc.fit_pairs({"a": [1, 2, 3], "b": [1, 3, 2], "c": [1, "M", 3]})


def test_codes_in_arrays_frames_and_batches():
    coded = np.column_stack([Z[:, 0], Z[::-1, 1]])
    coded[:9, 1] = -999
    frame = pd.DataFrame(coded, columns=["a", "b"])
    for fit, data in ((jc.fit, coded), (jc.fit, frame), (jc.fit_pairs, frame), (jc.fit_many, np.stack([coded] * 2))):
        with pytest.warns(jc.DataWarning, match="holds -999 in 9 of 200"):
            fit(data, **QUICK)
        fit(data, missing=[], **QUICK)
        with pytest.warns(jc.DataWarning, match="dropped (9|18) "):
            fit(data, missing={2: -999}, **QUICK)
    with pytest.raises(ValueError, match="missing must be"):
        jc.fit(coded, missing=True)


def test_nothing_ranks_a_nan():
    table = np.array([[5, 1], [np.nan, 3], [7, 2]])
    for form in (table, pd.DataFrame(table), np.ma.masked_invalid(table), table.tolist()):
        assert_allclose(jc.pseudo_observations(form), [[1 / 3, 0.25], [np.nan, 0.75], [2 / 3, 0.5]])
    assert_allclose(jc.pseudo_observations(table[:, 0]), [1 / 3, np.nan, 2 / 3])
    assert_allclose(jc.pseudo_observations(np.array(["2020", "NaT", "2021"], "M8[D]")), [1 / 3, np.nan, 2 / 3])
    draws = Z.reshape(4, 50, 2).copy()
    draws[1, 3, 0] = np.nan
    for diagnostic in (jc.diagnostics.rhat, jc.diagnostics.ess, jc.diagnostics.tail_ess):
        assert np.isnan(diagnostic(draws)).tolist() == [True, False]


def test_columns_are_matched_by_name():
    frame = pd.DataFrame({"a": Z[:, 0], "b": np.exp(Z[:, 1]), "c": 0})
    post = jc.fit(frame[["a", "b"]], **QUICK)
    score = post.log_score(frame.values[:, :2])
    assert post.log_score(frame[["c", "b", "a"]]) == score
    for other in (frame[["a", "b"]].set_axis(["p", "q"], axis=1), frame[["b", "a"]].set_axis(["q", "a"], axis=1)):
        with pytest.warns(jc.DataWarning, match="scored as those"):
            assert post.log_score(other) == score
    with pytest.warns(jc.DataWarning, match="in the order 'b', 'a' for 1 of 2"):
        jc.fit_many([frame[["a", "b"]], frame[["b", "a"]]], **QUICK)


def test_a_position_that_is_also_a_label():
    post = jc.fit(pd.DataFrame(Z), **QUICK)
    with pytest.warns(jc.DataWarning, match="as column '0'; .* as text: \"1\""):
        assert (post.sample(5, given=1, at=0.5)[:, 0] == 0.5).all()
    assert (post.sample(5, given="1", at=0.5)[:, 1] == 0.5).all()


def test_two_arrays_are_no_table():
    with pytest.raises(ValueError, match='pass {"x": x, "y": y}'):
        jc.fit(*Z.T)
