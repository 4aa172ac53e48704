"""From a path or a stream to its content, and from bytes to text."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, AnyStr, cast

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.limits import require_bytes

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook; save it as .xlsx or CSV, with no password",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"%PDF-": "a PDF document; save its table as CSV",
    b"\x93NUMPY": "a NumPy array; open it with numpy.load, or save it as CSV",
}


def load(source: Source) -> bytes | str:
    if isinstance(source, str) and source == "-":
        return _drain(getattr(sys.stdin, "buffer", sys.stdin))
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            require_bytes(os.fstat(file.fileno()).st_size)
            return _drain(file)
    if not hasattr(source, "read"):
        raise ValueError(f"source must be a path, '-' or an open file, not {type(source).__name__}")
    return _drain(cast(IO[bytes], source))  # or text, which `decode` takes too


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the unpackers and parsers share no narrower class
        raise ValueError(f"the {what} is damaged ({error}); download or save it again") from None


def _drain(stream: IO[AnyStr]) -> AnyStr | str:
    """Read in pieces, since a pipe does not tell its size."""
    pieces: list[AnyStr] = []
    size = 0
    try:
        while piece := stream.read(2**22):
            require_bytes(size := size + len(piece))
            pieces.append(piece)
    except UnicodeError as error:
        raise ValueError(f"the file was opened in the wrong encoding ({error}); open it in binary mode") from None
    return pieces[0][:0].join(pieces) if pieces else ""


def decode(content: bytes | str, encoding: str | None) -> str:
    """Text whose lines end in a line feed, without byte-order marks or the DOS end-of-file mark."""
    text = content if isinstance(content, str) else _text(content, encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"row {row} holds binary data (a zero byte); save the file as CSV or .xlsx, or set --encoding")
    return text


def _text(content: bytes, encoding: str | None) -> str:
    for start, description in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"the file is {description}")
    if content[257:263] in (b"ustar\0", b"ustar "):
        raise ValueError("the file is a tar archive; unpack it first")
    encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; give --encoding a name such as utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
    if encoding:
        raise ValueError(f"row {row} is not valid {encoding}; name the file's encoding with --encoding")
    repaired = content.decode("utf-8", errors="replace")
    if len(repaired) - len(repaired.encode("ascii", errors="ignore")) >= 2 * repaired.count("\ufffd"):
        warn(f"row {row} has bytes that are not UTF-8, unlike the rest; --encoding names another encoding", DataWarning)
        return repaired
    if b"\0" not in content:
        # Code pages agree on digits, so a wrong guess garbles names but changes no number.
        warn(f"row {row} is not UTF-8, so the file was read as Windows-1252; --encoding names another", DataWarning)
    return content.decode("cp1252", errors="replace")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every digit.
    even, odd = content[:4096:2], content[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None
