import io
import sys

import numpy as np
import pytest
from matplotlib import cbook

from jaxcopula._core import checks
from jaxcopula._core.checks import DataWarning
from jaxcopula.data.io import limits, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "a,b\n1.5,2000.25\n-3,\n0.5,7\n"
A, B = [1.5, -3, 0.5], [2000.25, np.nan, 7]


def read(content, *columns, **options):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), columns or None, **options)


def same(table, expected):
    assert list(table) == list(expected)
    np.testing.assert_equal(table, {name: np.array(values, float) for name, values in expected.items()})


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        *(CLEAN.replace(",", delimiter) for delimiter in [";", "\t", "|", ", ", " ; "]),
        *(CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\n\n", ",\n", "\n,\n"]),
        *(CLEAN.replace("-3,", "-3," + na) for na in ["NA", "#N/A", "null", ".", " ", "NaN"]),
        *(top + CLEAN for top in ["Title\n", "Title,\n,\n", "Losses, 2020\n", "Losses, final\n\n", "# a, b\n", "# "]),
        "sep=;\na;b\n1,5;2.000,25\n-3;\n0,5;7\n",
        "a;b\n1,5;2\u202f000,25\n\u22123\n50 %;7 €\n",
        'a,b\n"1,5","2000,25"\n-3,\n",5",7\n',
        'a,b\n$1.50,"2,000.25"\n(3),\n5e-1,+7\n',
        "  a     b\n 1.5  2'000.25\n-3 \t NA\n# checked\n 0.5  7  \n",
        "a b\n1,5 2000,25\n-3 NA\n0,5 7\n",
        "| a | b |\n|---|---|\n| 1.5 | 2000.25 |\n| -3 | |\n| 0.5 | 7 |\n",
        "```csv\n" + CLEAN + "```\n",
    ],
)
def test_spellings_give_the_clean_result(content):
    same(read(content), {"a": A, "b": B})
    same(read(content, "B", " a"), {"b": B, "a": A})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b\n7,1.5,2000.25\n2,-3,\n4,0.5,7\n", "row index"),
        ('"a" "b"\n"3" 1.5 2000.25\n"1" -3 NA\n"9" 0.5 7\n', "row index"),
        ("a,b\n1,1.5,2000.25\n2,-3,\n3,0.5,7\n", "row index"),
        ("n,a,b\n0,1.5,2000.25\n1,-3,\n2,0.5,7\n", "row index"),
        ("#,a,b\n1,1.5,2000.25\n2,-3,\n3,0.5,7\n", "row index"),
        ("ClaimID,a,b\n70,1.5,2000.25\n12,-3,\n45,0.5,7\n", "row index"),
        ("Year,a,b\n1990,1.5,2000.25\n1990,-3,\n1995,0.5,7\n", "dates"),
        ("d,a,b\n20200131,1.5,2000.25\n20200229,-3,\n20200331,0.5,7\n", "dates"),
        ("d;a;b\n01.02.2020;1,5;2000,25\n02.02.2020;-3;\n03.02.2020;0,5;7\n", "dates"),
        ('site,a,b\n"x,\ny",1.5,2000.25\nSite 2,-3,\nz,0.5,7\n', "text"),
        ("a,b,c\n1.5,2000.25,8\n-3,,oops\n0.5,7,2\n", "took 'a', 'b' and not 'c'; --columns"),
        (CLEAN.replace("\n", "\nm,m3/s\n", 1), "row 2, which holds units"),
        (CLEAN + "\nSource: a survey\n", "notes from row 6"),
        (CLEAN.replace("\n", "\n-,-\n", 1), "row 2, which holds units"),
        (CLEAN + "Total,2007.25\n", "totals"),
    ],
)
def test_what_is_left_out_is_named(content, message):
    with pytest.warns(DataWarning, match=message):
        same(read(content, width=2), {"a": A, "b": B})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Title\n\na,b\n1,2\n5,x\n3,4\n", {}, "row 5, column 'b': 'x' is not a number"),
        ("a,b\nx,2\n5,1\n3,4\n", {}, "row 2, column 'a'"),
        ("a,b\n,x\n5,1\n3,4\n", {}, "row 2, column 'b'"),
        ("a,b\n1,2\n5,1\nx,\n", {}, "row 4, column 'a'"),
        ("a,b\n1,2\n5,1_0\n3,4\n", {}, "row 3, column 'b'"),
        ("a,b\n1,2\n#DIV/0!,1\n3,4\n", {}, "row 3, column 'a'"),
        ("x,2\n5,1\n3,4\n", {}, "row 1 mixes text and numbers"),
        ("a;b\n1,234;5\n2,345;6\n", {}, "row 2, column 'a'.*--decimal"),
        ("a;b\n1.234;5\n2.345;6\n", {}, "could be 1.234 or 1234"),
        ("a;b\n1,5;5\n2,5;6\n3.5;1\n", {}, "row 4.*decimal mark ','"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, "row 2 has 4 cells"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "row 3 has 2 cells"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', {}, "row 2 has an unclosed quote"),
        ("i,a\n1,5\n2,3\n3,9\n", {"width": 2}, "only 'a'.*row index.*--columns"),
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
        (CLEAN, {"encoding": "nope"}, "unknown encoding"),
        (CLEAN, {"delimiter": "ab"}, "one character"),
        (CLEAN, {"decimal": ";"}, "--decimal"),
        (CLEAN, {"sheet": 1}, "text file"),
    ],
)
def test_mistakes_name_their_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_decimal_mark():
    same(read("a,b\n1.234,5.678\n"), {"a": [1.234], "b": [5.678]})
    same(read("a;b\n1.234;5,678\n", decimal=","), {"a": [1234], "b": [5.678]})
    same(read("a;b\n1.234;0,678\n", "a"), {"a": [1234]})
    assert read("a;b\n" + "1,234;1\n" * 5000 + "1,5;2\n", "a")["a"][0] == 1.234


def test_headers():
    same(read("1,5;2,5\n3;4\n"), {"column 1": [1.5, 3], "column 2": [2.5, 4]})
    same(read("x,2020\n3,4\n", header=True), {"x": [3], "2020": [4]})
    same(read("1,2\n3,4\n", header=False), {"column 1": [1, 3], "column 2": [2, 4]})
    same(read("a,a\n1,2\n"), {"a": [1], "a (2)": [2]})
    with pytest.warns(DataWarning, match="column names"):
        same(read("0,1\n0.5,1.5\n2.5,3.5\n"), {"0": [0.5, 2.5], "1": [1.5, 3.5]})


def test_choosing_columns():
    content = "loss,Loss,De\u0301bit,id\n1,2,3,4\n5,6,7,x\n"
    same(read(content, "Loss", 1, "DÉBIT"), {"Loss": [2, 6], "loss": [1, 5], "De\u0301bit": [3, 7]})
    same(read(content, "d\udcc3\udca9bit"), {"De\u0301bit": [3, 7]})
    same(read(content, "2"), {"Loss": [2, 6]})
    mistakes = {("idd",): "did you mean 'id'", ("LOSS",): "by position", (0,): "from 1 to 4", (1, "loss"): "twice"}
    for columns, message in mistakes.items():
        with pytest.raises(ValueError, match=message):
            read(content, *columns)


def test_code_pages():
    with pytest.warns(DataWarning, match="--encoding"):
        same(read("Débit,€\n1,2\n".encode("cp1252")), {"Débit": [1], "€": [2]})
    same(read("сток,b\n1,2\n".encode("cp1251"), encoding="cp1251"), {"сток": [1], "b": [2]})


def test_sources(tmp_path, monkeypatch):
    (path := tmp_path / "x.csv").write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), "-", io.StringIO(CLEAN)):
        same(read_table(source), {"a": A, "b": B})
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent.csv")


def test_row_numbers_hold_in_long_files():
    with pytest.raises(ValueError, match="row 9002, column 'b'"):
        read("a,b\n" + "1.5,2\n" * 9000 + "1,x\n" + "1.5,2\n" * 100)


def test_stocks():
    with pytest.warns(DataWarning, match="'Date' .dates"):
        table = read_table(cbook.get_sample_data("Stocks.csv", asfileobj=False))
    assert list(table)[:2] == ["IBM", "AAPL"] and len(table) == 10
    assert table["IBM"][0] == pytest.approx(10.9704, abs=1e-4) and np.isnan(table["GOOGL"][0])


@pytest.mark.parametrize(("module", "limit"), [(checks, "MAX_ROWS"), (limits, "MAX_CELLS"), (limits, "MAX_FILE_BYTES")])
def test_limits(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ValueError, match="above the limit"):
        read(CLEAN)
