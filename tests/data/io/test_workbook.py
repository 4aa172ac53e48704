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


def test_booleans_and_labels_with_a_hash():
    rows = [["site", "wet", "b"], ["Ash", True, 2.5], ["#2 Mill Rd", False, 4], ["#7B", True, 1]]
    np.testing.assert_equal(read_table(workbook(data=rows), ["wet", "b"]), {"wet": [1, 0, 1], "b": [2.5, 4, 1]})


def test_a_formula_with_no_saved_value_is_named():
    with pytest.warns(DataWarning, match="such as that in B3, have no saved value"):
        read_table(workbook(data=[["a", "b"], [1, 2], [5, "=A3*2"], [3, 9]]))


@pytest.mark.filterwarnings("error")
def test_merged_cells_are_named_where_they_blank_a_value():
    book = openpyxl.load_workbook(workbook(data=[["Flows"], ["a", "b"], [1, 2], [5, 7], [3, 9]]))
    for cells in ("A1:B1", "B3:B4"):
        book["data"].merge_cells(cells)
    book.save(file := io.BytesIO())
    assert read_table(io.BytesIO(file.getvalue()), ["a"])["a"].tolist() == [1, 5, 3]
    with pytest.warns(DataWarning, match="'b' has merged cells, such as B3:B4"):
        read_table(io.BytesIO(file.getvalue()))
