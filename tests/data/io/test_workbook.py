import datetime
import io
import sys

import numpy as np
import pytest

from jaxcopula._core.checks import DataWarning
from jaxcopula.data.io import limits, read_table

openpyxl = pytest.importorskip("openpyxl")


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_numbers_dates_and_numbers_saved_as_text():
    day = datetime.date(2020, 1, 1)
    rows = [["Flows"], [], ["day", "a", "b"], [day, 1.234, "2,5"], [day, -1e-7], [day, 4, 1.234, "a note"]]
    with pytest.warns(DataWarning, match="'day' .dates"):
        table = read_table(workbook(data=rows))
    np.testing.assert_equal(table, {"a": [1.234, -1e-7, 4], "b": [2.5, np.nan, 1.234]})


def test_unnamed_last_column_shifts_nothing():
    assert read_table(workbook(data=[["a", "b"], [1, 5, 7], [2, 6, 8]]), ["b"])["b"].tolist() == [5, 6]


def test_sheets():
    sheets = {"Cover": [["Read me"]], "One": [["a", "b"], [1, 2]], "Two": [["a", "b"], [3, 4], [5, "x"], [6, 7]]}
    with pytest.warns(DataWarning, match="read sheet 'One'; --sheet"):
        assert read_table(workbook(**sheets))["a"].tolist() == [1]
    assert read_table(workbook(**sheets), ["a"], sheet="two")["a"].tolist() == [3, 5, 6]
    with pytest.raises(ValueError, match="row 3, column 'b'"):
        read_table(workbook(**sheets), sheet="Two")


def test_refusals(monkeypatch):
    content = workbook(data=[["a", "b"], [1, 2]]).read()
    with pytest.raises(ValueError, match="damaged"):
        read_table(io.BytesIO(content[:-100]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[tables\]"'):
        read_table(io.BytesIO(content))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", len(content))
    with pytest.raises(ValueError, match="unpacked workbook is above the limit"):
        read_table(io.BytesIO(content))
