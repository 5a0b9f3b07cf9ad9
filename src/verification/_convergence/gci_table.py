"""Grid convergence of every column of a table of results."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from .._cases import Table, read_table
from .._errors import InputError
from .gci import GridConvergence, gci

# In order of preference, as `_stem` spells them.
_SPACINGS = (
    *("h", "dx", "deltax", "δx", "spacing", "gridspacing", "meshspacing", "cellsize", "meshsize"),
    *("elementsize", "dy", "dz", "dr", "dt", "δt", "timestep"),
)
_TOTALS = (
    "n",
    "cells",
    "ncells",
    "numcells",
    "cellcount",
    "elements",
    "nelements",
    "nodes",
    "points",
    "dofs",
)
# Nodes grow more slowly than cells, so one count is taken for a whole power of another within this much.
_POWER_SLACK = 0.4
_PER_AXIS = ("nx", "ny", "nz", "nr")
_LABELS = ("level", "grid", "mesh", "gridlevel", "h^2", "h2", "h**2", "h²")
_LIKE_A_NUMBER = re.compile(r"(?!\d+ ?[x×])\W{0,3}\d.*")


def gci_from_table(
    path: str | PathLike[str],
    *,
    grid: str | None = None,
    dimensions: int | None = None,
    columns: Sequence[str] | None = None,
    expected_order: float | None = None,
) -> list[GridConvergence]:
    """Apply `gci` to each numeric column (or to `columns`) of each zone of a table.

    The grid column is found by its name unless `grid` gives it; a spacing wins over a count of cells.
    A count needs the number of `dimensions`.
    """
    if dimensions is not None and dimensions not in (1, 2, 3, 4):
        raise InputError(f"dimensions must be 1, 2, 3 or (with time) 4; got {dimensions}")
    found = []
    for zone in read_table(path).zones:
        sizes = _named_sizes(zone, grid, dimensions) if grid else _usual_sizes(zone, dimensions)
        names = columns or _result_columns(zone, sizes)
        found += [_series(zone, name, sizes, expected_order) for name in names]
        _report(zone, sizes, [zone.find(name) or name for name in names])
    return found


@dataclass(frozen=True)
class _Sizes:
    h: NDArray
    columns: tuple[str, ...]
    label: str
    totals: tuple[str, ...] = ()


def _report(table: Table, sizes: _Sizes, names: list[str]) -> None:
    taken = {f"grid size{f' {i}' * (len(sizes.columns) > 1)}": name for i, name in enumerate(sizes.columns, 1)}
    taken |= {f"result{f' {i}' * (len(names) > 1)}": name for i, name in enumerate(names, 1)}
    table.report(taken, table.skipped(names))


def _stem(name: str) -> str:
    """ "h=sqrt(1/N)", "H (mm)", "h_mm" and "h" are all h."""
    bare = re.sub(
        r"(?i)(?<=.)[\s_/,]+([muµck]?m|ft)$|(?<=[dδΔ]t)[\s_/,]+(m?s|min|h|d)$", "", re.split(r"[=(\[]", name)[0]
    )
    return re.sub(r"[\s_.#-]", "", bare).casefold()


def _called(table: Table, stems: Sequence[str]) -> list[str]:
    """Numeric columns with these stems, the likeliest first: dx is a surer spacing than H."""
    names = [name for name in table.names if _stem(name) in stems and table.is_numeric(name)]
    return sorted(names, key=lambda name: (name.startswith("H"), stems.index(_stem(name))))


def _usual_sizes(table: Table, dimensions: int | None) -> _Sizes:
    def refined(stems: Sequence[str]) -> list[str]:
        names = _called(table, stems)
        return [name for name in names if len(set(table.text(name))) > 1 or len(table) == 1]

    if spacings := refined(_SPACINGS):
        return _Sizes(_positive(table, spacings[0]), (spacings[0],), spacings[0])
    if axes := refined(_PER_AXIS):
        return _from_counts(table, axes, len(axes))
    if totals := refined(_TOTALS):
        return _from_totals(table, [*totals, *_powers_of(table, totals[0])], dimensions)
    raise InputError(
        f"{table.path} has no column of grid sizes, such as h, dx, N or cells, that changes from row to row. "
        f"Its columns are {', '.join(map(repr, table.names[:20]))}; name the right one with --grid."
    )


def _named_sizes(table: Table, grid: str, dimensions: int | None) -> _Sizes:
    name = table.find(grid) or next(iter(_called(table, [_stem(grid)])), grid)
    if _stem(name) in _PER_AXIS:
        return _from_counts(table, [name], 1)
    if _stem(name) in _TOTALS or (dimensions is not None and _stem(name) not in _SPACINGS):
        return _from_counts(table, [name], dimensions)
    return _Sizes(_positive(table, name), (name,), name)


def _powers_of(table: Table, count: str) -> list[str]:
    """Columns of whole numbers that grow as the square or cube of a count: totals, whatever they are called."""
    sides, found = np.log(_positive(table, count)), []
    for name in table.names:
        values = table.quantity(name, finite=False) if table.is_numeric(name) else np.zeros(1)
        if len(set(sides)) > 2 and (values >= 1).all() and not (values % 1).any():
            powers = np.diff(np.log(values))[np.diff(sides) != 0] / np.diff(sides)[np.diff(sides) != 0]
            found += [name] * any(np.abs(powers - own).max() < _POWER_SLACK for own in (2, 3))
    return found


def _from_totals(table: Table, names: list[str], dimensions: int | None) -> _Sizes:
    """Counts that grow alike are all totals. One that grows as a root of the others counts the cells along a side."""
    growth = {name: float(np.ptp(np.log(_positive(table, name)))) for name in names}
    slowest, fastest = min(names, key=growth.__getitem__), max(names, key=growth.__getitem__)
    power = growth[fastest] / growth[slowest] if growth[slowest] else 1.0
    if power < 1 + _POWER_SLACK:
        return _from_counts(table, names[:1], dimensions)
    if any(abs(power - own) < _POWER_SLACK for own in ((2, 3) if dimensions in (None, 1) else (dimensions or 1,))):
        return replace(_from_counts(table, [slowest], 1), totals=tuple(names))
    raise InputError(
        f"{table.path}: {fastest!r} grows as {slowest!r} to the power {power:.2g}, so they give different orders. "
        "Name one with --grid, and give the --dimensions that it fills (1 if it counts the cells along one side)."
    )


def _from_counts(table: Table, names: list[str], dimensions: int | None) -> _Sizes:
    if dimensions is None:
        raise InputError(
            f"{table.path}: column {names[0]!r} counts cells, and the order depends on how many dimensions "
            "they fill. Give --dimensions 1, 2 or 3 (1 if it counts the cells along one side)."
        )
    total = np.prod([_positive(table, name) for name in names], axis=0)
    return _Sizes(total ** (-1 / dimensions), tuple(names), f"({'*'.join(names)})^(-1/{dimensions})")


def _positive(table: Table, name: str) -> NDArray:
    values = table.numbers(name)
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise InputError(f"{table.place(row)}: the grid size {name!r} must be positive; got {values[row]:g}")
    return values


def _result_columns(table: Table, sizes: _Sizes) -> list[str]:
    about_the_grid = {*sizes.columns, *sizes.totals, *_called(table, (*_SPACINGS, *_TOTALS, *_PER_AXIS, *_LABELS))}
    # Beside another grid column, a capital H is a result: a height or an enthalpy.
    about_the_grid -= {name for name in table.names if name.startswith("H")} - set(sizes.columns)
    names = [name for name in table.names if name not in about_the_grid and table.is_numeric(name)]
    for name in table.names:
        unread = name not in (*names, *about_the_grid) and all(
            map(_LIKE_A_NUMBER.fullmatch, filter(None, table.text(name)))
        )
        if unread and any(table.text(name)):
            warnings.warn(
                f"{table.path}: column {name!r} is left out: {max(table.text(name), key=len)!r} is no plain number",
                stacklevel=3,
            )
    if not names:
        raise InputError(f"{table.path} has grid sizes but no column of results; name one with --column")
    return names


def _series(table: Table, name: str, sizes: _Sizes, expected_order: float | None) -> GridConvergence:
    values = table.quantity(name, finite=False)
    # A run that gave NaN has failed, which is not to be passed over like a run that was not made.
    given = (table.gaps(name) == "") | np.array(["nan" in cell.lower() for cell in table.text(name)])
    if not np.isfinite(values[given]).all():
        row = int(np.argmax(given & ~np.isfinite(values)))
        raise InputError(f"{table.place(row)}: {name!r} is not a finite number; leave it blank to skip it")
    try:
        series = gci(sizes.h[given], values[given], expected_order=expected_order)
    except InputError as error:
        zone = f", zone {table.zone!r}" if table.zone else ""
        raise InputError(f"{table.path}{zone}, column {name!r}: {error}") from None
    notes = [series.note, "" if given.all() else f"blank on {np.sum(~given)} of the grids"]
    note = "; ".join(filter(None, notes))
    return replace(series, name=table.find(name) or name, zone=table.zone, grid=sizes.label, note=note)
