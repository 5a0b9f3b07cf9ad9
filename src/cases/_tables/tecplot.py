"""Tecplot text: VARIABLES, then any number of zones in point or block packing."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from .._errors import TableError, shown
from .spelling import parse_number
from .table import Table, column_names

_VARIABLES = re.compile(r"^[ \t]*variables[ \t]*=", re.IGNORECASE | re.MULTILINE)
_ZONE = re.compile(r"zone\b", re.IGNORECASE)
_IGNORED = re.compile(r"#|(title|filetype|text|\w*auxdata)\b", re.IGNORECASE)
_NAME = re.compile(r'"((?:\\.|[^"\\])*)"|\'([^\']*)\'|([^\s,]+)')
_SETTING = re.compile(r'\b(\w+)\s*=\s*(?:"([^"]*)"|\'([^\']*)\'|\(([^)]*)\)|([^\s,]+))')
_MAX_REPEAT = 10**7


@dataclass
class _Zone:
    line: int
    header: str = ""
    values: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # the line of each value

    @property
    def settings(self) -> dict[str, str]:
        return {key.lower(): "".join(value).strip() for key, *value in _SETTING.findall(self.header)}


def is_tecplot(text: str) -> bool:
    return _VARIABLES.search(text, 0, 100_000) is not None


def read_tecplot(text: str, origin: str) -> Table:
    names, zones = _scan(text, origin)
    tables = [_zone_table(zone, names, origin) for zone in zones if zone.values]
    if not tables:
        raise TableError(f"{origin} names its variables but holds no data.")
    if len(tables) == 1:
        return tables[0][0]
    shared = [name for name in tables[0][0].names if all(name in table.names for table, _ in tables)]
    columns = {name: np.concatenate([table.numbers(name, finite=False) for table, _ in tables]) for name in shared}
    lines = [line for _, lines in tables for line in lines]
    return Table(origin, columns, lines=lines, zones=[table for table, _ in tables])


def _scan(text: str, origin: str) -> tuple[list[str], list[_Zone]]:
    declared: list[list[str]] = []
    zones = [_Zone(1)]
    naming = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if not line or _IGNORED.match(line):
            continue
        words = line.partition("#")[0].replace(",", " ").split()
        if start := _VARIABLES.match(line):
            declared.append(_names(line[start.end() :]))
            naming = True
        elif _ZONE.match(line):
            zones.append(_Zone(number, line[4:]))
            naming = False
        elif not words or parse_number(words[0].rpartition("*")[2]) is not None:
            _add_values(zones[-1], words, number, origin)
            naming = False
        elif naming:
            declared[-1] += _names(line)
        elif "=" in line and not zones[-1].values:
            zones[-1].header += f" {line}"
        elif declared:
            _add_values(zones[-1], words, number, origin)
    if not declared or not declared[0] or any(names != declared[0] for names in declared):
        raise TableError(f"{origin}: VARIABLES must name the columns, and the same ones for every zone.")
    return column_names(declared[0], origin), zones


def _names(text: str) -> list[str]:
    return ["".join(parts).strip() for parts in _NAME.findall(text)]


def _add_values(zone: _Zone, words: list[str], line: int, origin: str) -> None:
    for word in words:
        repeat = re.fullmatch(r"([0-9]{1,9})\*(.+)", word) if "*" in word else None
        count, value = (int(repeat[1]), parse_number(repeat[2])) if repeat else (1, parse_number(word))
        if value is None or (repeat and len(zone.values) + count > _MAX_REPEAT):
            raise TableError(f"{origin}, line {line}: {shown(word)} is not a number. Start a remark with #.")
        zone.values += [value] * count
        zone.lines += [line] * count


def _zone_table(zone: _Zone, names: list[str], origin: str) -> tuple[Table, list[int]]:
    settings, place = zone.settings, f"{origin}, zone at line {zone.line}"
    if unread := {"varsharelist", "passivevarlist", "d"} & set(settings):
        raise TableError(f"{place}: {unread.pop().upper()} is not read. Write every variable in every zone.")
    shape, has_elements = _shape(settings, place)
    if "block" in settings.get("datapacking", settings.get("f", "")).lower():
        centred = _cell_centred(settings.get("varlocation", ""), len(names))
        if not shape or (centred and has_elements):
            raise TableError(f"{place}: block data needs I=, J=, K= (or N= with values at the nodes).")
        arrays, lines = _blocks(zone, len(names), shape, centred, has_elements, place)
    else:
        arrays, lines = _points(zone, len(names), shape, has_elements, origin)
    columns = dict(zip(names, arrays, strict=True))
    time = parse_number(settings.get("solutiontime", ""))
    if time and not {"t", "time"} & {name.lower() for name in names}:
        columns["t"] = np.full(len(lines), time)
    return Table(origin, columns, lines=lines, zone=settings.get("t")), lines


def _shape(settings: dict[str, str], place: str) -> tuple[tuple[int, ...], bool]:
    """The declared counts of points, slowest first, and whether a list of elements follows them."""
    nodes = [settings[key] for key in ("nodes", "n") if key in settings][:1]
    counts = nodes or [settings[key] for key in "kji" if key in settings]
    if not all(re.fullmatch("0*[1-9][0-9]{0,11}", count) for count in counts):
        raise TableError(f"{place}: the counts of points, {shown(counts)}, must be positive whole numbers.")
    return tuple(map(int, counts)), bool(nodes)


def _cell_centred(locations: str, variables: int) -> set[int]:
    ranges = ",".join(re.findall(r"\[([^\]]*)\]\s*=\s*cellcentered", locations, re.IGNORECASE))
    return {
        index
        for first, last in re.findall(r"([0-9]{1,6})(?:\s*-\s*([0-9]{1,6}))?", ranges)
        for index in range(int(first) - 1, min(int(last or first), variables))
    }


def _check_count(zone: _Zone, needed: int, has_elements: bool, place: str) -> None:
    if len(zone.values) < needed or (len(zone.values) > needed and not has_elements):
        raise TableError(
            f"{place}: its header calls for {needed} values but {len(zone.values)} follow. "
            "Was the file cut short, or are its counts wrong?"
        )


def _points(
    zone: _Zone, variables: int, shape: tuple[int, ...], has_elements: bool, origin: str
) -> tuple[list[np.ndarray], list[int]]:
    count = math.prod(shape) * variables if shape else len(zone.values)
    _check_count(zone, count, has_elements, f"{origin}, zone at line {zone.line}")
    # A point may wrap over lines but must end with one, or a lost value would shift all the rest.
    for end in range(variables, count + variables, variables):
        if end > count or (end < count and zone.lines[end] == zone.lines[end - 1]):
            if shape and "point" in zone.header.lower():
                break
            raise TableError(
                f"{origin}, line {zone.lines[end - variables]}: this row does not hold one value for each of "
                f"the {variables} variables. If the data is in blocks, add DATAPACKING=BLOCK to the zone."
            )
    return list(np.reshape(zone.values[:count], (-1, variables)).T), zone.lines[:count:variables]


def _blocks(
    zone: _Zone, variables: int, shape: tuple[int, ...], centred: set[int], has_elements: bool, place: str
) -> tuple[list[np.ndarray], list[int]]:
    cells = tuple(max(count - 1, 1) for count in shape)
    shapes = [cells if index in centred else shape for index in range(variables)]
    _check_count(zone, sum(map(math.prod, shapes)), has_elements, place)
    arrays, start = [], 0
    for index, own in enumerate(shapes):
        block = np.reshape(zone.values[start : start + math.prod(own)], own)
        start += block.size
        arrays.append(_at_centres(block) if centred and index not in centred else block)
    return [array.ravel() for array in arrays], [zone.line] * arrays[0].size


def _at_centres(nodal: np.ndarray) -> np.ndarray:
    for axis, count in enumerate(nodal.shape):
        if count > 1:
            nodal = (np.delete(nodal, 0, axis) + np.delete(nodal, -1, axis)) / 2
    return nodal
