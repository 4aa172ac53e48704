"""Values as people write them, and as other libraries store them."""

import io
import json
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jaxcopula as jc
from jaxcopula.cli import main
from tests.data.io.test_agency_files import CASES, read


def test_true_and_false_are_1_and_0():
    content = "wet,a,b\nTRUE,1.5,4\nFalse,2.5,9\n,3,7\ntrue,1,1\n"
    np.testing.assert_equal(read(content)[0]["wet"], [1, 0, np.nan, 1])
    table, said = read(content, width=2)
    assert list(table) == ["a", "b"] and "'wet' (true or false)" in said
    assert read("True,Predicted\n1,2\n3,5\n")[0] == {"True": [1, 3], "Predicted": [2, 5]}


def test_a_gauges_codes_are_missing_and_dry_is_explained():
    table, said = read("Pr,Dry\n1,Rat\n2,Fld\n4,Pr\n3,Dry\n9,5\n7,6.5\n")
    np.testing.assert_equal(table["Dry"], [np.nan] * 4 + [5, 6.5])
    assert "4 cells with a code (Rat, Fld, Pr, Dry)" in said and "Dry means no flow" in said


def test_a_flag_is_ignored_and_a_multiplier_is_not():
    table, said = read("a;b\n1,5 e;4*\n2,5;: c\n3;7 bp\n")
    np.testing.assert_equal(table, {"a": [1.5, 2.5, 3], "b": [4, np.nan, 7]})
    assert "with a flag (*, bp)" in said
    with pytest.raises(ValueError, match="'4 k' is not a number"):
        read("a,b\n1,2\n3,4 k\n5,6\n")


@pytest.mark.filterwarnings("ignore:.*only limits")
def test_limits_keep_their_sides():
    column = jc.read_table(io.StringIO("a;b\n<0,8;1\n< 0,5;2\n>100;7\n2,5;3\n\u22641;9\n"))["a"]
    assert column.tolist() == [0.8, 0.5, 100, 2.5, 1] and column.censored.tolist() == [-1, -1, 1, 0, -1]
    assert pickle.loads(pickle.dumps(column[1:4])).censored.tolist() == [-1, 1, 0] and type(2 * column) is np.ndarray


@pytest.mark.slow
def test_non_detects_are_censored_from_python_and_from_the_shell(capsys):
    file = CASES / "nondetects.csv"
    for load in (jc.read_table, pd.read_csv):
        with pytest.warns(jc.DataWarning, match="'zinc' has 75 values that are only limits"):
            post = jc.fit(load(file))
        assert (post.observations.design.censored == -1).sum(0).tolist() == [75, 0]
    assert post.kendall_tau().estimate == pytest.approx(0.477, abs=0.03)
    assert main(["fit", str(file), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["measures"]["kendall_tau"]["estimate"] == post.copula.kendall_tau()
    with pytest.raises(ValueError, match="censoring"), pytest.warns(jc.DataWarning):
        jc.fit(jc.read_table(file), "jeffreys")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_is_unpacked_with_its_fill_values(engine, tmp_path):
    level = xr.Variable(("time", "site"), [[1.5], [np.nan], [2.25], [90]], {"valid_max": 1000})
    level.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}
    wind = xr.Variable("time", np.float32([4, 9.96921e36, 7, 3]), encoding={"_FillValue": None})
    grid = ("time", "depth"), np.ones((4, 2))
    xr.Dataset({"level": level, "wind": wind, "heat": grid}, {"time": pd.date_range("2020", periods=4)}).to_netcdf(
        tmp_path / "x.nc", engine=engine
    )
    content = (tmp_path / "x.nc").read_bytes()
    table, said = read(content)
    np.testing.assert_equal(table, {"level": [1.5, np.nan, 2.25, np.nan], "wind": [4, np.nan, 7, 3]})
    assert "'heat' (along time, depth)" in said and "'time' (dates)" in said
    with pytest.raises(ValueError, match="no series of numbers along time"):
        read(content, "heat")
    with pytest.raises(ValueError, match="NetCDF file is damaged"):
        read(content[:200])


def test_netcdf_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ValueError, match=r"NetCDF needs xarray.*\[netcdf\]"):
        jc.read_table(CASES / "coast.nc")


def graded():
    grades = pd.Categorical(["mid", "high", "low", "mid"], ["low", "mid", "high"], ordered=True)
    return pd.DataFrame({"grade": grades, "size": [1.0, 5, 2, 3]})


def test_an_arrow_dictionary_keeps_its_order():
    frame = pd.read_parquet(io.BytesIO(graded().to_parquet()), dtype_backend="pyarrow")
    assert (
        jc.cell_counts(frame, 2).tolist() == jc.cell_counts({"grade": [2, 3, 1, 2], "size": frame["size"]}, 2).tolist()
    )


def test_categories_of_no_order_are_refused():
    with pytest.raises(ValueError, match="not a number"):
        jc.cell_counts(pl.DataFrame({"grade": pl.Series(["mid", "high", "low"], dtype=pl.Categorical), "b": [1, 2, 3]}))
    with pytest.raises(ValueError, match="without the dictionary"):
        read(graded().to_parquet(use_dictionary=False), "grade")
