"""Sizes past which a file is refused."""

from jaxcopula._core import checks

MAX_FILE_BYTES = 2 * 2**30
MAX_CELLS = 200_000_000


def require_bytes(size: int, what: str = "the file") -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(f"{what} is above the limit of {MAX_FILE_BYTES / 2**30:g} GiB; keep fewer rows or columns")


def require_shape(rows: int, columns: int = 1) -> None:
    if rows > checks.MAX_ROWS:
        raise ValueError(f"the table is above the limit of {checks.MAX_ROWS:,} rows; use a sample of them")
    if rows * columns > MAX_CELLS:
        raise ValueError(f"the table is above the limit of {MAX_CELLS:,} cells; choose some columns with --columns")
