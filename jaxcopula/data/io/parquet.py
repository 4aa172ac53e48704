"""The columns of a Parquet file."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxcopula.data.io.column import Column, Wanted
from jaxcopula.data.io.decoding import reporting_damage
from jaxcopula.data.io.limits import require_bytes, require_shape
from jaxcopula.data.io.series import NotNumbers, to_floats

if TYPE_CHECKING:
    from pyarrow import RecordBatch

SIGNATURE = b"PAR1\x15"
_BATCH_ROWS = 2**10  # one stored value can stand for a whole column of long texts


class Parquet:
    """A `Source`."""

    has_header = True

    def __init__(self, content: bytes) -> None:
        try:
            from pyarrow import parquet
        except ImportError:
            raise ValueError('reading Parquet needs pyarrow: pip install ".[tables]", or save it as CSV') from None
        with reporting_damage("Parquet file"):
            self._file = parquet.ParquetFile(io.BytesIO(content))
            self.names: list[str] = self._file.schema_arrow.names
        self.other_names: list[list[str]] = []
        kinds = map(str, self._file.schema_arrow.types)
        self.dated = [place for place, kind in enumerate(kinds) if kind.startswith(("date", "time"))]
        about = self._file.metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        require_bytes(unpacked, "the unpacked file")
        if not about.num_rows:
            raise ValueError("the file has no rows of data")

    def columns(self, wanted: list[Wanted], sift: bool) -> Iterator[Column]:
        require_shape(self._file.metadata.num_rows, len(wanted))
        for position, name, codes, raw in wanted:
            if raw:
                yield Column(name, cast(np.ndarray, self._read(position)))
                continue
            try:
                values = to_floats(self._read(position), f"column {name!r}", codes)
            except NotNumbers as error:
                yield Column(name, np.empty(0), str(error), error.kind)
            else:
                yield Column(name, values, kind="empty" if np.isnan(values).all() else None)

    def _read(self, position: int) -> object:
        import pyarrow

        name, field = self.names[position], self._file.schema_arrow.field(position)
        if pyarrow.types.is_nested(field.type):
            raise NotNumbers(f"column {name!r} holds {field.type}, not numbers", "nested values")
        if pyarrow.types.is_dictionary(field.type) and field.type.ordered and not self._has_dictionaries(name):
            message = f"column {name!r} has ordered categories, saved without the dictionary that holds their order"
            raise NotNumbers(message, "categories without their order")
        pieces, size = [], 0
        for batch in self._batches(name):
            pieces.append(batch.column(batch.schema.get_all_field_indices(name)[self.names[:position].count(name)]))
            require_bytes(size := size + pieces[-1].nbytes, f"the unpacked column {name!r}")
        return pyarrow.chunked_array(pieces)

    def _has_dictionaries(self, name: str) -> bool:
        """Without them, the categories come back in the order of their first rows."""
        groups = map(self._file.metadata.row_group, range(self._file.metadata.num_row_groups))
        chunks = (group.column(place) for group in groups for place in range(group.num_columns))
        return all(chunk.has_dictionary_page for chunk in chunks if chunk.path_in_schema == name)

    def _batches(self, name: str) -> Iterator["RecordBatch"]:
        with reporting_damage("Parquet file"):
            yield from self._file.iter_batches(_BATCH_ROWS, columns=[name])
