"""Text tables whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from .._errors import TableError
from .spelling import DecimalMarks, is_missing, parse_number
from .table import Table, column_names

# A spreadsheet's #N/A or #DIV/0! in the first cell is data, not a comment.
_COMMENT = re.compile(r'\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|!|//)+|"#\s')
_REMARK = re.compile(r"\s[#!](?:\s|[a-z])")
_EMPTY = re.compile(r'[\s,;|"]*|[\s|+:=-]*[=-]{3}[\s|+:=-]*|```\w*')
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|\'([^\']*)\'(?!\S)|(\S+)')
_WORD_AND_UNIT = re.compile(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?")
_UNITS = re.compile(r"|-|\(.*\)|\[.*\]|%|[µumck]?[mgsL]\^?[23²³]?|[µumck]?[mgsL]|min|hr?|days?|pp[mb]|\S+/\S+")
_SAMPLE = 200


class _Line(NamedTuple):
    number: int
    text: str


class _Row(NamedTuple):
    number: int
    cells: list[str]


def read_delimited(text: str, origin: str) -> Table:
    lines, comments = _content(text, origin)
    if lines and (declared := re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0].text, re.IGNORECASE)):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _delimiter([line.text for line in lines[-_SAMPLE:]])
    rows = [_Row(line.number, _split(line, delimiter, origin)) for line in lines]
    if not rows:
        raise TableError(f"{origin} holds no rows of data.")
    width = _usual_width(rows[-_SAMPLE:])
    header, rows = _separate_header(rows, lines, width)
    if not rows:
        raise TableError(f"{origin} has a header but no rows of data.")
    header = header or _commented_header(comments, rows[0], delimiter, origin)
    return _assemble(header, rows, width, delimiter, origin)


def _content(text: str, origin: str) -> tuple[list[_Line], list[_Line]]:
    """The lines that hold cells, and the comments. A quoted cell may run over several lines."""
    lines, comments = [], []
    numbered = enumerate(text.split("\n"), 1)
    for number, line in numbered:
        if marker := _COMMENT.match(line):
            comments.append(_Line(number, line[marker.end() :]))
        elif not _EMPTY.fullmatch(line):
            if line.count('"') % 2 and re.search(r'(^|[,;\t])"', _QUOTED.sub("_", line)):
                line = _close_quote(line, numbered, f"{origin}, line {number}")
            lines.append(_Line(number, _without_remark(line)))
    return lines, comments


def _close_quote(line: str, following: "enumerate[str]", place: str) -> str:
    parts = [line]
    for _, more in following:
        parts.append(more)
        if more.count('"') % 2:
            return "\n".join(parts)
    raise TableError(f'{place}: a quotation mark (") is never closed.')


def _without_remark(line: str) -> str:
    """Drop a comment that follows numbers. After words it may be part of a cell, as in "well # 3"."""
    if ("#" in line or "!" in line) and (remark := _REMARK.search(line)):
        before = line[: remark.start()]
        if all(parse_number(word) is not None for word in re.split(r"[\s,;]+", before.strip())):
            return before
    return line


def _delimiter(sample: list[str]) -> str | None:
    """The separator that most lines use; None stands for runs of white space."""
    bare = [_QUOTED.sub("_", line) for line in sample]
    # Judge by the lines with digits, so that a long title cannot outvote a short table.
    bare = [line for line in bare if re.search(r"(?<![^\W\d])\d", line)] or bare
    words = [line.split() for line in bare]
    numeric = [row for row in words if len(row) > 1 and all(parse_number(word) is not None for word in row)]
    for mark in ";\t|,":
        if 2 * sum(mark in line for line in bare) < len(bare) or not (bare and mark in "".join(bare[-2:])):
            continue
        if mark == "," and any("," in word[1:-1] for row in numeric for word in row):
            return _comma_or_space(numeric)
        if mark == "\t" and 2 * len(numeric) > len(bare) and _tabs_only_align(sample, numeric):
            return None
        return mark
    return None


def _comma_or_space(rows: list[list[str]]) -> str | None:
    """Tell "0,5 1,25" (decimal commas) from "0.5, 1.25" (padded cells)."""
    return "," if any("," in (word[0], word[-1]) for row in rows for word in row) else None


def _tabs_only_align(sample: list[str], numeric: list[list[str]]) -> bool:
    """Whether tabs are mixed with spaces or doubled for looks, rather than marking each cell."""
    cells = [line.split("\t") for line in sample]
    widths = {len(row) for row in cells if any(parse_number(cell.strip()) is not None for cell in row)}
    filled = len(numeric[0])
    if any(len(row) != filled for row in numeric):
        return False
    return not any(sum(map(bool, row)) == len(row) and {len(row)} == widths for row in cells)


def _split(line: _Line, delimiter: str | None, origin: str) -> list[str]:
    text = line.text
    if delimiter is None:
        return ["".join(word).strip() for word in _WORD.findall(text)] if '"' in text or "'" in text else text.split()
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as cause:
        raise TableError(f"{origin}, line {line.number}: the quotation marks do not pair up ({cause}).") from None


def _usual_width(rows: list[_Row]) -> int:
    with_numbers = [row for row in rows if _count_numbers(row.cells)] or rows
    return Counter(len(row.cells) for row in reversed(with_numbers)).most_common(1)[0][0]


def _count_numbers(cells: list[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _first_data_row(rows: list[_Row]) -> int:
    """The first row with a number, and no word in any column where the rows below have numbers."""
    tail = [row.cells for row in rows[-_SAMPLE:] if _count_numbers(row.cells)]
    numeric = Counter(i for cells in tail for i, cell in enumerate(cells) if parse_number(cell) is not None)
    for index, (_, cells) in enumerate(rows):
        judged = [cell for i, cell in enumerate(cells) if 2 * numeric[i] >= len(tail) and not is_missing(cell)]
        if judged and _count_numbers(judged) == len(judged):
            return index
    return 1


def _separate_header(rows: list[_Row], lines: list[_Line], width: int) -> tuple[_Row | None, list[_Row]]:
    """The header and the rows below it. Whatever stands above the header is a title."""
    first = _first_data_row(rows)
    if first == 0:
        return None, rows
    above = [_regrouped(rows[i], lines[i].text, width) for i in range(first)]
    wordy = [i for i, row in enumerate(above) if not _count_numbers(row.cells)]
    # A header may hold numbers, as in "x,10,100", where nothing else could be the header.
    last = wordy[-1] if wordy and _filled(above[wordy[-1]]) >= min(width, 2) else first - 1
    if last > 0 and _is_units_row(above[last], above[last - 1]):
        return above[last - 1], rows[last + 1 :]
    if parse_number(above[last].cells[0]) is not None:
        return None, rows
    return above[last], [row for row in rows[last + 1 :] if row.cells != rows[last].cells]


def _filled(row: _Row) -> int:
    return sum(map(bool, row.cells))


def _is_units_row(row: _Row, previous: _Row) -> bool:
    complete = _filled(previous) == len(previous.cells) == len(row.cells) > 1
    return complete and all(_UNITS.fullmatch(cell) for cell in row.cells)


def _regrouped(row: _Row, text: str, width: int) -> _Row:
    """Mend a header of a space-separated table whose names hold spaces, such as "x (m)   cell size"."""
    if len(row.cells) > width and row.cells == text.split():
        for cells in (
            _WORD_AND_UNIT.findall(text),
            re.split(r"\s{2,}|\t", text.strip()),
            re.split(r"\s[#!]", text)[0].split(),
        ):
            if len(cells) == width:
                return _Row(row.number, cells)
    return row


def _commented_header(comments: list[_Line], first: _Row, delimiter: str | None, origin: str) -> _Row | None:
    """The names in the nearest comment above the data that has one per column, as numpy.savetxt writes."""
    width = len(first.cells)
    for comment in reversed([line for line in comments if line.number < first.number]):
        text = re.sub(r"^\s*(columns?|fields?)\s*[:=]", "", comment.text, flags=re.IGNORECASE)
        for mark in (delimiter, ",", None):
            row = _Row(comment.number, _split(_Line(comment.number, text), mark, origin))
            row = _regrouped(row, text, width)
            if _filled(row) == len(row.cells) == width and not _count_numbers(row.cells):
                return row
    return None


def _assemble(header: _Row | None, rows: list[_Row], width: int, delimiter: str | None, origin: str) -> Table:
    titles = header.cells if header else [""] * width
    while header and len(titles) > width and not titles[-1]:
        titles = titles[:-1]
    for number, cells in rows:
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            expected = f"line {header.number} names" if header else "the other rows have"
            raise TableError(
                f"{origin}, line {number}: this row has {len(cells)} cells but {expected} {len(titles)} "
                "columns. Give every row the same number, quote cells that hold the separator "
                f"({repr(delimiter) if delimiter else 'a space'}), and start a remark with #."
            )
    names = column_names(titles, f"{origin}, line {(header or rows[0]).number}")
    columns = {name: [row.cells[i] for row in rows] for i, name in enumerate(names)}
    columns = {name: columns[name] for name, title in zip(names, titles, strict=True) if title or any(columns[name])}
    if not columns:
        raise TableError(f"{origin} holds no rows of data.")
    marks = DecimalMarks.of(list(columns.values()), delimiter)
    return Table(origin, columns, lines=[row.number for row in rows], has_header=bool(header), marks=marks)
