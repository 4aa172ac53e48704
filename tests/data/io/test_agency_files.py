"""Files as agencies and vendors publish them. All the values are made up."""

import bz2
import gzip
import io
import json
import lzma
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxcopula import DataWarning, read_table
from jaxcopula.cli import main
from jaxcopula.data.io import limits

CASES = Path(__file__).parent / "cases"
A, B = [1.5, 2.5, 0.5, 4, 3, 7.5], [20, 10, 45, 30, 25, 60]
BODY = "".join(f"{a},{b}\n" for a, b in zip(A, B, strict=True))
CLEAN = ("a,b\n" + BODY).encode()


def read(content, *columns, **options):
    """The table as lists, and what was said of it."""
    content = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        table = read_table(io.BytesIO(content), columns or None, **options)
    return {name: values.tolist() for name, values in table.items()}, "\n".join(str(one.message) for one in said)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("file", "missing", "names", "rows", "tau", "message"),
    [
        ("codes.csv", None, "a b", 120, 0.534, "'a' holds -99.99 in 40 of 120"),
        ("codes.csv", -99.99, "a b", 80, 0.061, None),
        ("buoy99.txt", None, "HEIGHT PERIOD", 120, 0.54, "'PERIOD' holds 99 in"),
        ("buoy99.txt", "99", "HEIGHT PERIOD", 80, 0.061, None),
        ("buoyMM.txt", None, "HEIGHT PERIOD", 80, 0.061, None),
        ("buoyMM.txt", ["MM", -999], "HEIGHT PERIOD", 80, 0.061, None),
        ("gauge.rdb", None, "flow stage", 30, 0.675, None),
        ("quotes.csv", None, "Close Volume", 30, 0.675, None),
        ("two_tables.csv", None, "A B", 120, -0.041, "only the first table"),
        ("pegel.csv", None, "Mittel Spitze", 40, 0.74, "rows 1 to 10"),
        ("peaks.rdb", None, "peak_va gage_ht", 30, 0.941, "units or formats"),
        ("coast.nc", None, "surge wave", 90, 0.477, None),
    ],
)
@pytest.mark.parametrize("by_name", [False, True])
def test_cases(file, missing, names, rows, tau, message, by_name):
    table, said = read((CASES / file).read_bytes(), *names.split() * by_name, width=2, missing=missing)
    frame = pd.DataFrame(table).dropna()
    assert list(table) == names.split() and len(frame) == rows
    assert stats.kendalltau(*frame.values.T).statistic == pytest.approx(tau, abs=0.005)
    assert message in said if message else "holds 99" not in said and "holds -99" not in said


@pytest.mark.parametrize("codes", [["-99.99"], ["-1e30", "a=-99.99", "--missing", "2=-99,99"]])
def test_codes_from_the_shell(codes, capsys):
    assert main(["fit", str(CASES / "codes.csv"), "--prior", "uniform", "--json", "--missing", *codes]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["rows_used"] == 80 and "far outside" not in err


def test_a_code_for_one_column_leaves_the_other():
    table, _ = read("a,b\nM,4\n4,4\n1,2\n", missing={"a": ["m", 4]})
    np.testing.assert_equal(table, {"a": [np.nan, np.nan, 1], "b": [4, 4, 2]})
    np.testing.assert_equal(read("M,b\nM,M\n1,2\n3,4\n", missing="M")[0], {"M": [np.nan, 1, 3], "b": [np.nan, 2, 4]})
    with pytest.raises(ValueError, match="'M' is not a number.*--missing"):
        read("a,b\n1,M\n1,2\n3,4\n", missing={"a": "M"})
    with pytest.raises(ValueError, match="no column is called 'c'"):
        read(CLEAN, missing={"c": 9})


@pytest.mark.parametrize(
    "top",
    [
        "# A note, here\n# a,b\n# m,degC\n#-----\n",
        "# a,b\nm s-1,hPa\n",
        "a,b\n8n,12n\n",
        "TOA5,logger,CR1000\na,b\nDeg C,%\nAvg,Smp\n",
        "a,b\nAAA,AAA\n",
        "AAA,AAA\na,b\n",
        "Station,\nFirst,Second\na,b\n[m],[s]\n",
        "latitude,longitude\n52.5,13.4\n\na,b\n",
    ],
)
def test_headers_of_several_rows(top):
    content = top + BODY * 3
    assert read(content)[0] == read(content, "a", "b")[0] == {"a": A * 3, "b": B * 3}


def test_rows_that_name_a_column_only_together():
    frame = pd.DataFrame([[1.5, 2, 3, 4], [8, 7.5, 6, 9]], pd.date_range("2024", periods=2, name="Date"))
    frame.columns = pd.MultiIndex.from_product([["Close", "Open"], ["AAA", "BBB"]], names=["Price", "Ticker"])
    assert list(read(frame.to_csv())[0]) == ["Close AAA", "Close BBB", "Open AAA", "Open BBB"]
    assert read("Close,Open\nAAA,BBB\n" + BODY, "Open")[0] == {"Open": B}


@pytest.mark.parametrize(
    "second",
    [
        "\nYearly\na,b\n" + BODY,
        "a,b\n" + BODY,
        "\nc,d,e\n" + "1,2,3\n" * 6,
        "\nYearly figures\n" + BODY,
        "\nc,d\n1,2\n",
    ],
)
@pytest.mark.parametrize("repeats", [1, 200])
def test_a_second_table_is_left_out(second, repeats):
    table, said = read("a,b\n" + BODY * repeats + second)
    assert table == {"a": A * repeats, "b": B * repeats} and "only the first table" in said


def test_a_bad_or_empty_row_is_no_second_table():
    with pytest.raises(ValueError, match="row 8, column 'a'"):
        read("a,b\n" + BODY + "error,offline\n" + BODY)
    labelled = "".join(f"site,{line}\n" for line in BODY.split())
    assert len(read("name,a,b\n" + labelled + "\nother,,\n" + labelled)[0]["a"]) == 13


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda content: zipped(data_txt=content, _DS=b"\0"),
        lambda content: zipped(data_csv=content, readme_txt=b"Notes"),
        lambda content: pd.read_csv(io.BytesIO(content)).to_parquet(),
        lambda content: gzip.compress(pd.read_csv(io.BytesIO(content)).to_parquet()),
    ],
)
def test_packed_files(pack, monkeypatch):
    assert read(pack(CLEAN))[0] == {"a": A, "b": B}
    with pytest.raises(ValueError, match="is damaged"):
        read(pack(CLEAN)[:-9])
    large = pack(CLEAN + b"".join(b"%d,1\n" % (10**6 + i) for i in range(20_000)))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", len(large))
    with pytest.raises(ValueError, match="unpacked file is above the limit"):
        read(large)


def test_an_archive_of_several_tables_needs_a_choice():
    archive = zipped(one_csv=b"c,d\n1,2\n", two_csv=CLEAN)
    with pytest.raises(ValueError, match="'one.csv', 'two.csv'.*--sheet"):
        read(archive)
    assert read(archive, sheet="two.csv") == ({"a": A, "b": B}, "")


def test_parquet_keeps_the_meaning_of_its_types():
    frame = pd.DataFrame({"when": pd.date_range("2020", periods=3), "who": list("xyz"), "list": [[1], [2], [3]]})
    frame["wait"] = pd.to_timedelta([2, None, 1], unit="min")
    frame["level"] = pd.Categorical(["mid", "high", "low"], ["low", "mid", "high"], ordered=True)
    frame["size"] = np.float32([1.5, -99.99, 2])
    with pytest.warns(DataWarning, match="'when' .dates., 'who' .text"):
        table = read_table(io.BytesIO(frame.to_parquet()), missing=-99.99)
    np.testing.assert_equal(table, {"wait": [120, np.nan, 60], "level": [2, 3, 1], "size": [1.5, np.nan, 2]})
    with pytest.raises(ValueError, match="column 'who' holds 'x'"):
        read(frame.to_parquet(), "who")
