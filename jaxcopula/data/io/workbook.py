"""From an .xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import TYPE_CHECKING

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula._core.names import locate
from jaxcopula.data.io.decoding import reporting_damage
from jaxcopula.data.io.delimited import Row
from jaxcopula.data.io.limits import require_bytes
from jaxcopula.data.io.parsing import Merged

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
# A formula with no value after it, unless its value is an empty text.
_UNSAVED = re.compile(
    rb'<(?:\w+:)?c r="(\w+)"(?![^>]*t="str")[^>]*><(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>)(?!<(?:\w+:)?v>[^<])'
)


def sheet_rows(content: bytes, sheet: str | int | None) -> tuple[Iterator[Row], list[Merged]]:
    with reporting_damage("workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    # zipfile never unpacks more than a member declares, so the declared sizes are a bound.
    require_bytes(sum(member.file_size for member in members), "the unpacked workbook")
    try:
        import openpyxl
    except ImportError:
        raise ValueError('reading a workbook needs openpyxl: pip install ".[tables]", or save it as CSV') from None
    with reporting_damage("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern styles and extensions, which are not read
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    if sheet is not None:
        return _read(sheets[locate(sheet, [each.title for each in sheets], "sheet")])
    filled = [each for each in sheets if each.sheet_state == "visible" and any(any(row) for _, row in _rows(each))]
    if not filled:
        raise ValueError("the workbook has no visible sheet with data")
    # A cover sheet holds a line or two of text.
    chosen = next((each for each in filled if any(sum(map(bool, row)) > 1 for _, row in _rows(each))), filled[0])
    if others := ", ".join(repr(each.title) for each in filled if each is not chosen):
        warn(f"read sheet {chosen.title!r}; --sheet chooses another ({others})", DataWarning)
    return _read(chosen)


def _read(sheet: "ReadOnlyWorksheet") -> tuple[Iterator[Row], list[Merged]]:
    """A streamed sheet tells neither of merged cells nor of formulas, so its XML is searched for them."""
    from openpyxl.utils import range_boundaries

    merged, unsaved, rest = [], [], b""
    with reporting_damage("workbook"), sheet._get_source() as xml:
        while piece := xml.read(2**22):
            whole, _, rest = (rest + piece).rpartition(b"row>")
            unsaved += _UNSAVED.findall(whole) if b"<f" in whole or b":f" in whole else []
        for name in map(bytes.decode, _MERGED.findall(rest)):
            left, top, right, bottom = range_boundaries(name)
            merged.append(Merged(range(top, bottom + 1), range(left - 1, right), name))
    if unsaved:
        warn(
            f"{len(unsaved):,} formulas, such as that in {unsaved[0].decode()}, have no saved value and count as "
            "missing; open the workbook in a spreadsheet program and save it",
            DataWarning,
        )
    return _rows(sheet), merged


def _rows(sheet: "ReadOnlyWorksheet") -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong extent, which would cut rows off
    with reporting_damage("workbook"):
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_cell(value) for value in values]


def _cell(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # 1.234 becomes 1234e-3, which means the same whichever decimal mark the sheet's text cells use.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)
