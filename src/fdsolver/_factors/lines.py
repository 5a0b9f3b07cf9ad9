"""Banded matrices on many lines at once: Gaussian elimination with no pivoting, vectorised across the lines.

Bands are indexed [group of lines, row, diagonal, line in its group], with the main diagonal in the middle. One group of
them may stand for all, and so may one line.
"""

import numpy as np

from .._arrays import Array
from .._kernels.caching import compiled

_TOGETHER = 3  # diagonals that one pass over a row takes in


class BandedLines:
    """B and (1 − B)⁻¹ on flat arrays. A zero pivot gives values that are not finite.

    A group starts at each of the `places` and has so many `lines`. Its rows are `stride` apart, and its lines `gap`.
    """

    def __init__(self, bands: Array, places: Array, lines: int, stride: int, gap: int) -> None:
        groups, count, width, distinct = bands.shape
        spare = -(width // 2) % _TOGETHER
        self._bands = np.zeros((groups, count, width + 2 * spare, distinct))
        self._bands[:, :, spare : spare + width] = bands
        self._factors = -self._bands
        self._factors[:, :, spare + width // 2] += 1
        self._layout = _eliminate(self._factors, self._bands.any(axis=(0, 3))), places, lines, stride, gap

    def multiply(self, x: Array, out: Array) -> None:
        _apply(self._bands, *self._layout, x, out, False)

    def solve(self, x: Array) -> None:
        """In place."""
        _apply(self._factors, *self._layout, x, x, True)


@compiled
def _eliminate(groups: Array, used: Array) -> Array:
    """Leaves each row negated and divided by its pivot, but for the reciprocal of that on the diagonal.

    Returns how far each row reaches on either side, or else the wide ones at the ends would set the cost of all.
    """
    count, width, lines = groups.shape[1:]
    middle, reaches = width // 2, np.zeros((count, 2), np.int64)
    for i in range(count):
        for distance in range(1, middle + 1):
            reaches[i, 0] = distance if distance <= i and used[i, middle - distance] else reaches[i, 0]
            reaches[i, 1] = distance if distance < count - i and used[i, middle + distance] else reaches[i, 1]
        for back in range(1, reaches[i, 0] + 1):
            reaches[i, 1] = max(reaches[i, 1], reaches[i - back, 1] - back)
    for bands in groups:
        for i in range(count):
            row = bands[i]
            for back in range(reaches[i, 0], 0, -1):
                for ahead in range(1, reaches[i - back, 1] + 1):
                    for m in range(lines):
                        row[middle - back + ahead, m] += row[middle - back, m] * bands[i - back, middle + ahead, m]
            for m in range(lines):
                row[middle, m] = 1 / row[middle, m] if row[middle, m] != 0 else np.nan
            for k in range(middle - reaches[i, 0], middle + reaches[i, 1] + 1):
                if k != middle:
                    for m in range(lines):
                        row[k, m] *= -row[middle, m]
    return reaches


@compiled
def _apply(
    groups: Array, reaches: Array, places: Array, lines: int, stride: int, gap: int, x: Array, out: Array, solving: bool
) -> None:
    """Down the rows with the lower triangle, then up them with the upper. A solve reads the rows that it has written.

    Each group is worked on where it stays in the cache, between rows of zeros that stand for those out of range.
    """
    count, middle, shared = groups.shape[1], groups.shape[2] // 2, groups.shape[3] == 1
    rows = np.zeros((count + 2 * middle, lines))
    given = rows if solving else rows.copy()
    flat_rows, flat_given = rows.reshape(-1), given.reshape(-1)
    for group, place in enumerate(places):
        bands = groups[group % len(groups)]
        for row in range(count):
            _copy(x, place + row * stride, gap, flat_given, (middle + row) * lines, 1, lines)
        for turn in range(2 * count):
            up = turn >= count
            i = np.uint64(2 * count - 1 - turn if up else turn)
            own = i + np.uint64(middle)
            if not up:
                for m in range(lines):
                    rows[own, m] = bands[i, middle, 0 if shared else m] * given[own, m]
            for distance in range(0, reaches[i, 1 if up else 0], _TOGETHER):
                first = middle + distance + 1 if up else middle - distance - _TOGETHER
                j, k, n = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2)
                if shared:
                    a, b, c = bands[i, j, 0], bands[i, k, 0], bands[i, n, 0]
                    for m in range(lines):
                        rows[own, m] += a * given[i + j, m] + b * given[i + k, m] + c * given[i + n, m]
                else:
                    for m in range(lines):
                        near = bands[i, j, m] * given[i + j, m] + bands[i, k, m] * given[i + k, m]
                        rows[own, m] += near + bands[i, n, m] * given[i + n, m]
        for row in range(count):
            _copy(flat_rows, (middle + row) * lines, 1, out, place + row * stride, gap, lines)


@compiled
def _copy(source: Array, start: int, gap: int, target: Array, place: int, spacing: int, count: int) -> None:
    if gap == spacing == 1:  # which is vectorised
        for m in range(count):
            target[np.uint64(place + m)] = source[np.uint64(start + m)]
    else:
        for m in range(count):
            target[np.uint64(place + m * spacing)] = source[np.uint64(start + m * gap)]
