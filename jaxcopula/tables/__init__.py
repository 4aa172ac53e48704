"""Tables of numbers, read from files as people save them and written as CSV."""

from jaxcopula.tables.reading import read_table
from jaxcopula.tables.writing import write_csv

__all__ = ["read_table", "write_csv"]
