"""Tables of numbers, read from files as people save them and written as CSV."""

from jaxcopula.data.io.reading import read_table
from jaxcopula.data.io.writing import write_csv

__all__ = ["read_table", "write_csv"]
