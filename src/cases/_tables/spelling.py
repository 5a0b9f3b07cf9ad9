"""Numbers as people and programs spell them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))"
    # Fortran writes D or Q for E, and drops the letter when the exponent has three digits.
    r"(?:[edq](?P<exponent>[+-]?\d+)|(?<=\d{3})(?P<bare>[+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
_NOT_FINITE = re.compile(r"[+-]?(?:(?P<inf>inf|infinity|1\.#inf0*)|nan[qs]?(\(\w*\))?|1\.#(qnan|ind)0*)", re.I)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"})


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str) -> float | None:
    """The value of a cell, reading a comma as a decimal mark; None if it is not a number."""
    cell = cell.replace("−", "-")
    if match := _NUMBER.fullmatch(cell):
        if match["bare"] and match["digits"].lstrip("+-").isdigit():
            return None  # 100-200 is a range
        return float(f"{match['digits'].replace(',', '.')}e{match['exponent'] or match['bare'] or 0}")
    if match := _NOT_FINITE.fullmatch(cell):
        return float("nan") if not match["inf"] else float("-inf" if cell[0] == "-" else "inf")
    return None


def _numbers_with(mark: str, cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if mark in cell and parse_number(cell) is not None]


def _proves_decimal(cells: Sequence[str]) -> bool:
    return any(not _MAYBE_THOUSANDS.fullmatch(cell) for cell in cells)


@dataclass(frozen=True)
class DecimalMarks:
    """Which of "." and "," a file shows to be its decimal mark, so that 1,234 is never misread."""

    trusted: str = "."

    @classmethod
    def of(cls, columns: Sequence[Sequence[str]], delimiter: str | None) -> "DecimalMarks":
        commas = [cell for column in columns for cell in _numbers_with(",", column)]
        if not commas:
            return cls(".")
        points = [cell for column in columns for cell in _numbers_with(".", column)]
        if _proves_decimal(points):
            return cls("" if _proves_decimal(commas) else ".")
        # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
        return cls("," if _proves_decimal(commas) or (delimiter == ";" and not points) else "")

    def first_ambiguous(self, column: Sequence[str]) -> int | None:
        """The row of a cell whose mark could as well separate thousands."""
        for mark in ".,".replace(self.trusted, ""):
            marked = _numbers_with(mark, column)
            if marked and not _proves_decimal(marked):
                return column.index(marked[0])
        return None
