"""Case files, the bundled cases, and the reader of tables."""

from ._errors import CaseError, TableError
from ._tables import read_table
from ._tables.table import Table

__all__ = ["CaseError", "Table", "TableError", "read_table"]
