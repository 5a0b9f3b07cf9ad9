"""A table in memory, whatever kind of file it came from."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from .._errors import TableError, choices, shown
from .spelling import DecimalMarks, is_missing, parse_number

Column = list[str] | np.ndarray
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")


class Table:
    """Named columns of equal length, as `read_table` returns them.

    Attributes:
        path: the file, as messages name it.
        names: the columns, as the file spells them. Unnamed ones are "column 1", "column 2", ...
        has_header: whether the file names its columns.
        zone: the title of a table that is one Tecplot zone, else None.
    """

    def __init__(
        self,
        path: str,
        columns: Mapping[str, Column],
        *,
        lines: Sequence[int] | None = None,
        has_header: bool = True,
        marks: DecimalMarks | None = None,
        zone: str | None = None,
        zones: Sequence["Table"] = (),
    ) -> None:
        self.path = path
        self.names = tuple(columns)
        self.has_header = has_header
        self.zone = zone
        self._columns = dict(columns)
        self._lines = lines
        self._marks = marks or DecimalMarks()
        self._zones = tuple(zones)

    def __len__(self) -> int:
        first = self._columns[self.names[0]]
        return first.size if isinstance(first, np.ndarray) else len(first)

    def __repr__(self) -> str:
        return f"<Table {self.path}: {len(self)} rows of {', '.join(self.names)}>"

    @property
    def zones(self) -> tuple["Table", ...]:
        """Each Tecplot zone as a table of its own; for any other file, just this table."""
        return self._zones or (self,)

    def find(self, *names: str) -> str | None:
        """The column called by the first of `names` that the table has, or None.

        An exact match wins. Failing that, letter case and a bracketed unit, as in "X (m)", are ignored.
        """
        for name in names:
            if name in self._columns:
                return name
            found = [own for own in self.names if name.casefold() in _spellings(own)]
            if len(found) > 1:
                raise TableError(
                    f"{self.path}: both {found[0]!r} and {found[1]!r} could be the column {name!r}. Rename one of them."
                )
            if found:
                return found[0]
        return None

    def place(self, row: int) -> str:
        """Where a row (counted from 0) stands, for a message: "data.csv, line 7"."""
        if self._lines is None:
            return f"{self.path}, point {row + 1}"
        return f"{self.path}, line {self._lines[row]}"

    def text(self, name: str) -> list[str]:
        """A column as it was written."""
        column = self._columns[self._require(name)]
        return list(map(str, column.ravel().tolist())) if isinstance(column, np.ndarray) else list(column)

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds any number. One with a stray word counts, so that `numbers` reports it."""
        column = self._columns[self._require(name)]
        return isinstance(column, np.ndarray) or any(parse_number(cell) is not None for cell in column)

    def numbers(self, name: str, *, finite: bool = True) -> np.ndarray:
        """A column as floats. With `finite=False`, blanks become NaN and no value need be finite."""
        name = self._require(name)
        column = self._columns[name]
        values = column.astype(float).ravel() if isinstance(column, np.ndarray) else self._parse(name, column)
        if finite and not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            cell = self.text(name)[row]
            found = f"holds {shown(cell)}" if cell else "is blank"
            raise TableError(f"{self.place(row)}: column {name!r} {found}. Give a finite number, or remove the row.")
        return values

    def _require(self, name: str) -> str:
        if (found := self.find(name)) is not None:
            return found
        advice = choices(name, self.names) if self.has_header else "Add a first line that names the columns."
        raise TableError(f"{self.path} has no column {name!r}. {advice}")

    def _parse(self, name: str, cells: list[str]) -> np.ndarray:
        if (row := self._marks.first_ambiguous(cells)) is not None:
            raise TableError(
                f"{self.place(row)}: {cells[row]!r} in column {name!r} is ambiguous, as its mark may "
                "separate thousands or decimals. Use decimal points throughout, and no thousands separators."
            )
        joined = "".join(cells)
        if joined.isascii() and "_" not in joined:
            with suppress(ValueError):  # the quick way, for plainly written numbers
                return np.array(list(map(float, cells)))
        values = [np.nan if is_missing(cell) else parse_number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise TableError(
                f"{self.place(row)}: {shown(cells[row])} in column {name!r} is not a number. Write it "
                "like 1234.5 or 1.2e-3, with no unit or thousands separator; start a remark with #."
            )
        return np.array(values, dtype=float)


def _spellings(name: str) -> tuple[str, str]:
    return name.casefold(), _UNIT.sub("", name).casefold()


def column_names(header: Sequence[str], place: str) -> list[str]:
    """The names of a header, with blank ones numbered. A repeated name is refused."""
    names = [name or f"column {number}" for number, name in enumerate(header, 1)]
    seen = set()
    for name in names:
        if name in seen:
            raise TableError(f"{place}: two columns are called {shown(name)}. Rename one of them.")
        seen.add(name)
    return names
