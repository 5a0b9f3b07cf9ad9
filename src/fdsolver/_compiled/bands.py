"""Matrices along the contiguous axis, cut into the pieces that the kernel can apply with vectors."""

import numpy as np

from .._arrays import Array
from .._sparse import Matrix
from .kernels import BLOCK_ROWS, LANES


def split_bands(matrix: Matrix, constant_only: bool = False) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """Split a matrix into the diagonals of its middle rows and the entries left over.

    The diagonals come as one number each if nearly constant, and otherwise in full.
    """
    height, width = matrix.shape
    rows, columns, data = matrix.rows, matrix.columns, matrix.data
    near = np.abs(columns - rows) < LANES
    counts = np.bincount((columns - rows)[near] + LANES, minlength=2 * LANES)
    shifts = np.flatnonzero(counts > max(height, width) // 2) - LANES
    if min(height, width) <= BLOCK_ROWS or not shifts.size:
        return shifts[:0], np.zeros(0), (rows, columns, data)
    place = np.full(2 * LANES, -1)
    place[shifts + LANES] = np.arange(shifts.size)
    band = np.where(near, place[np.clip(columns - rows + LANES, 0, 2 * LANES - 1)], -1)
    diagonals = np.zeros((shifts.size, height))
    diagonals[band[band >= 0], rows[band >= 0]] = data[band >= 0]
    rest = rows[band < 0], columns[band < 0], data[band < 0]
    typical = diagonals[:, height // 2]
    reach = np.arange(height) + shifts[:, None]
    excess = (diagonals - typical[:, None]) * ((reach >= 0) & (reach < width))
    excess *= np.abs(excess) > 4e-16 * np.abs(typical[:, None])
    odd_rows = excess.any(axis=0).sum()
    if odd_rows > 2 * BLOCK_ROWS + height // 8 and not constant_only:
        return shifts, diagonals, rest
    k, row = np.nonzero(excess)
    return (shifts, typical, (np.r_[rest[0], row], np.r_[rest[1], reach[k, row]], np.r_[rest[2], excess[k, row]]))


def dense_blocks(rows: Array, columns: Array, data: Array) -> tuple[Array, Array, Array, Array]:
    """Cover entries with dense blocks: the top row, first column and width of each, and all their columns."""
    tops = np.zeros(rows.size, int)
    used, top, starts = np.unique(rows), -BLOCK_ROWS, []
    for row in used.tolist():
        if row >= top + BLOCK_ROWS:
            top = row
            starts.append(top)
    if not starts:
        return tops, tops, tops, data
    tops = np.array(starts)[np.searchsorted(starts, rows, side="right") - 1]
    span = columns.max() + 2
    keys, position = np.unique(tops * span + columns, return_inverse=True)
    tables = np.zeros((keys.size, BLOCK_ROWS))
    tables[position, rows - tops] = data
    firsts = np.flatnonzero(np.r_[True, np.diff(keys) != 1])
    return keys[firsts] // span, keys[firsts] % span, np.diff(np.r_[firsts, keys.size]), tables
