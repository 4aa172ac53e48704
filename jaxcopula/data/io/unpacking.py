"""The content of a compressed file, within the limit on its size."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula._core.names import listed, locate
from jaxcopula.data.io.decoding import reporting_damage
from jaxcopula.data.io.limits import require_bytes

ZIP = b"PK\x03\x04"
Opener = Callable[[io.BytesIO], io.BufferedIOBase | IO[bytes]]
_STREAMS: dict[bytes, Opener] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.LZMAFile,
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".rdb", ".dat")
_MOST_LAYERS = 3

Sheet = str | int | None


def unpack(content: bytes, sheet: Sheet) -> tuple[bytes, Sheet]:
    """What is inside, which may be a workbook; and `sheet`, unless it has chosen a member of an archive."""
    for _ in range(_MOST_LAYERS):
        opener = next((each for start, each in _STREAMS.items() if content.startswith(start)), None)
        if opener:
            content = _unpacked(opener, content)
        elif content.startswith(ZIP) and (members := _members(content)):
            chosen, sheet = _choose(members, sheet)
            require_bytes(chosen.file_size, "the unpacked file")
            # zipfile unpacks the other methods with no bound on a single piece.
            if chosen.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or chosen.flag_bits & 1:
                raise ValueError("the zip archive has a password or an unusual compression; unpack it first")
            content = _unpacked(partial(_open_member, chosen), content)
        else:
            return content, sheet
    raise ValueError("the file is packed several times over; unpack it first")


def _open_member(member: zipfile.ZipInfo, packed: io.BytesIO) -> IO[bytes]:
    return zipfile.ZipFile(packed).open(member)


def _unpacked(opener: Opener, content: bytes) -> bytes:
    def pieces() -> Iterator[bytes]:
        with reporting_damage("compressed file"), opener(io.BytesIO(content)) as stream:
            while piece := stream.read(2**22):
                yield piece

    # Measured before it is kept, so that a small file cannot fill the memory on its way to being refused.
    size = 0
    for piece in pieces():
        require_bytes(size := size + len(piece), "the unpacked file")
    return b"".join(pieces())


def _members(content: bytes) -> list[zipfile.ZipInfo]:
    """The files in a zip archive; none for a workbook."""
    with reporting_damage("workbook or zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    names = {member.filename for member in members}
    if "xl/workbook.xml" in names:
        return []
    if names & {"[Content_Types].xml", "mimetype", "Index/Document.iwa"}:
        raise ValueError("the file is an office document but no .xlsx workbook; save it as .xlsx or CSV")
    files = [each for each in members if not each.is_dir() and not _path(each).name.startswith(".")]
    if not files:
        raise ValueError("the zip archive holds no file")
    return files


def _choose(members: list[zipfile.ZipInfo], sheet: Sheet) -> tuple[zipfile.ZipInfo, Sheet]:
    names = [member.filename for member in members]
    if len(members) == 1:
        return members[0], None if sheet == names[0] else sheet
    if sheet is not None:
        return members[locate(sheet, names, "file")], None
    tables = [member for member in members if _path(member).suffix.lower() in _TABLE_SUFFIXES]
    if len(tables) != 1:
        raise ValueError(f"the zip archive holds several files ({listed(names)}); --sheet chooses one")
    warn(f"read {tables[0].filename!r} of the archive's {len(names)} files; --sheet chooses another", DataWarning)
    return tables[0], None


def _path(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename)
