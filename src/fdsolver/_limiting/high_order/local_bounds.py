"""The range that each cell may take after a step: that of its neighbours, diagonal ones included, before the step and
after a monotone one (Zalesak 1979).

A smooth extremum lies outside that range by O(h²), and the cell at an end by O(h), so there the range is widened by
the second or the first difference. They count as smooth where three such differences in a row nearly agree, much as
in Colella and Sekora (2008).

Arrays are contiguous and have three axes. The loops along a row run from zero, so that they vectorise.
"""

from typing import Any

import numpy as np

from ..._kernels.vectors import compiled, inlined
from ..isotonic import ROUGHNESS_CAP, fourth_difference

_BEND_SPREAD = 2.0  # the ratio of second differences at which they stop counting as smooth; more spares sharper peaks
_SLOPE_SPREAD = 1.5  # the same for the slopes at an end; more lets a front overshoot as it enters
# Fourth differences that are taken off the leeway, since a line that grazes a curved front shows a smooth peak too.
# More cuts narrower true peaks.
_DOUBT = 2.0


@inlined
def _agreed(one: float, two: float, three: float, spread: float) -> float:
    """The three differences if they are equal, falling to zero as their ratio reaches `spread`."""
    least, most = min(one, two, three), max(one, two, three)
    return (
        (max(spread * least - most, 0.0) + min(spread * most - least, 0.0)) / (spread - 1) if least * most > 0 else 0.0
    )


@inlined
def _leeway(line: Any, cell: int, periodic: bool, sign: float) -> float:
    """How far smooth data along this line may lie above (sign 1) or below (−1) the range of a cell's neighbours."""
    cells = len(line)
    if cells < 5:
        return 0.0
    middle = cell if periodic else min(max(cell, 2), cells - 3)
    a, b, c = line[middle - 2], line[middle - 1], line[middle]
    d, e = line[(middle + 1) % cells], line[(middle + 2) % cells]
    leeway = 0.0
    if middle != cell or (sign * (b - a) > 0 and sign * (e - d) < 0):
        leeway = max(-sign * _agreed(a - 2 * b + c, b - 2 * c + d, c - 2 * d + e, _BEND_SPREAD), 0.0)
    if middle - cell == 2:
        leeway += max(sign * _agreed(a - b, b - c, c - d, _SLOPE_SPREAD), 0.0)
    elif cell - middle == 2:
        leeway += max(sign * _agreed(e - d, d - c, c - b, _SLOPE_SPREAD), 0.0)
    return leeway


@inlined
def _beside(cell: int, offset: int, cells: int, periodic: bool) -> int:
    return (cell + offset) % cells if periodic else min(max(cell + offset, 0), cells - 1)


@compiled
def local_bounds(
    work: Any, periodic: Any, lower: float, upper: float, negligible: float, first: int, last: int
) -> None:
    """For the rows from `first` to `last`, within the global bounds. `work` holds the field before the step, after
    the monotone one and after the high-order one, and then takes the floor and the ceiling."""
    before, monotone, field = work[0], work[1], work[2]
    planes, width, length = field.shape
    least, most = np.empty(length + 2), np.empty(length + 2)
    inner_least, inner_most = least[1:], most[1:]
    for row in range(first, last):
        i, j = row // width, row % width
        least[:], most[:] = np.inf, -np.inf
        for across in range(-(planes > 1), 1 + (planes > 1)):
            for aside in range(-(width > 1), 1 + (width > 1)):
                p, q = _beside(i, across, planes, periodic[0]), _beside(j, aside, width, periodic[1])
                old, new = before[p, q], monotone[p, q]
                for k in range(length):
                    inner_least[k] = min(inner_least[k], old[k], new[k])
                    inner_most[k] = max(inner_most[k], old[k], new[k])
        left, right = (length, 1) if periodic[2] else (1, length)
        least[0], most[0], least[-1], most[-1] = least[left], most[left], least[right], most[right]

        c, floor, ceiling = field[i, j], work[3, i, j], work[4, i, j]
        for k in range(length):
            floor[k] = min(max(min(least[k], least[k + 1], least[k + 2]), lower), upper)
            ceiling[k] = max(min(max(most[k], most[k + 1], most[k + 2]), upper), lower)
        for k in range(length):
            if c[k] > ceiling[k] + negligible or c[k] < floor[k] - negligible:
                sign = 1.0 if c[k] > ceiling[k] else -1.0
                if (ceiling[k] < upper) if sign > 0 else (floor[k] > lower):
                    leeway = _leeway(monotone[:, j, k], i, periodic[0], sign)
                    leeway += _leeway(monotone[i, :, k], j, periodic[1], sign)
                    leeway += _leeway(monotone[i, j, :], k, periodic[2], sign)
                    roughness = abs(fourth_difference(field[i, j, :], k, periodic[2]))
                    roughness += abs(fourth_difference(field[i, :, k], j, periodic[1])) if width > 1 else 0.0
                    roughness += abs(fourth_difference(field[:, j, k], i, periodic[0])) if planes > 1 else 0.0
                    excess = max(c[k] - ceiling[k], floor[k] - c[k])
                    leeway = max(leeway - _DOUBT * roughness, excess - ROUGHNESS_CAP * roughness, 0.0)
                    ceiling[k] = min(ceiling[k] + max(sign, 0.0) * leeway, upper)
                    floor[k] = max(floor[k] + min(sign, 0.0) * leeway, lower)
