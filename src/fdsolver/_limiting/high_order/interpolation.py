"""Interpolation of a bounded field above order 2: the scheme's own, kept within the range of the cells round the point.

That range is widened to take in the linear interpolant, which may extrapolate to an end, and at a smooth extremum by
the second difference. So a smooth field is read at full order, and a front without overshoot.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from ..._arrays import Array
from ..._axes.line import Line

_BEND_SPREAD = 2.0  # the ratio of neighbouring second differences beyond which they do not count as smooth
_FLAT = 1e-6  # of c: a smaller second difference is noise on a plateau, which may lie on a bound


def limited(lines: Mapping[str, Line], field: Array, points: Mapping[str, Array], full: Array, linear: Array) -> Array:
    """`full` and `linear` are the two interpolants at the points. The field is integrated over axes that they omit."""
    for axis, (name, line) in reversed(list(enumerate(lines.items()))):
        field = field if name in points else np.tensordot(field, line.volume, (axis, 0))
    own = [line for name, line in lines.items() if name in points]
    cells = np.broadcast_arrays(*(line.cell_of(points[line.name]) for line in own))
    least, most = linear, linear
    for offsets in product((-1, 0, 1), repeat=len(own)):
        near = field[tuple(_inside(*each) for each in zip(own, map(np.add, cells, offsets), strict=True))]
        least, most = np.minimum(least, near), np.maximum(most, near)
    for axis, line in enumerate(own):
        middle = cells[axis] if line.periodic else np.clip(cells[axis], 2, line.cells - 3)
        row = [field[(*cells[:axis], _inside(line, middle + k), *cells[axis + 1 :])] for k in range(-2, 3)]
        slopes, bends = np.diff(row, axis=0), np.diff(row, 2, axis=0)
        turns = (np.sign(slopes[0]) * np.sign(slopes[-1]) < 0) | (middle != cells[axis])
        low, high = bends.min(axis=0), bends.max(axis=0)
        turns &= np.abs(bends[1]) > _FLAT * np.abs(row[2])
        least = least - np.where(turns & (high < _BEND_SPREAD * low), low, 0)
        most = most - np.where(turns & (low > _BEND_SPREAD * high), high, 0)
    values = np.clip(full, least, most)
    return np.maximum(values, 0) if values.min(initial=0) < 0 <= field.min() else values


def _inside(line: Line, cells: Array) -> Array:
    return cells % line.cells if line.periodic else np.clip(cells, 0, line.cells - 1)
