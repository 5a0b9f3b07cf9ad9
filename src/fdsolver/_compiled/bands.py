"""Matrices along the contiguous axis, cut into the pieces that the kernel can apply with vectors."""

import numpy as np

from .._arrays import Array
from .._sparse import Matrix, joined
from .kernels import BLOCK_ROWS, LANES


def split_bands(matrix: Matrix, constant_only: bool = False) -> tuple[Array, Array, Matrix]:
    """The offsets of the diagonals that run the matrix's length, those diagonals, and what is left over.

    The diagonals come as one number each if they are constant but for a few rows, and otherwise in full.
    """
    (height, width), offsets = matrix.shape, matrix.columns - matrix.rows
    places = np.where(np.abs(offsets) < LANES, offsets + LANES, 0)  # no further than the padding reaches
    running = np.bincount(places, minlength=2 * LANES) > max(height, width) // 2
    running[0] = False
    shifts, banded = np.flatnonzero(running) - LANES, running[places]
    if min(height, width) <= BLOCK_ROWS or not shifts.size:
        return shifts[:0], np.zeros(0), matrix
    bands = (np.cumsum(running) - 1)[places[banded]]
    diagonals = Matrix(bands, matrix.rows[banded], matrix.data[banded], (shifts.size, height)).toarray()
    rest = Matrix(matrix.rows[~banded], matrix.columns[~banded], matrix.data[~banded], matrix.shape)

    typical, columns = diagonals[:, height // 2, None], np.arange(height) + shifts[:, None]
    excess = diagonals - typical
    odd = (np.abs(excess) > 4e-16 * np.abs(typical).max()) & (columns >= 0) & (columns < width)
    if odd.any(axis=0).sum() > 2 * BLOCK_ROWS + height // 8 and not constant_only:
        return shifts, diagonals, rest
    oddities = Matrix(np.nonzero(odd)[1], columns[odd], excess[odd], matrix.shape)
    return shifts, typical[:, 0], joined([rest, oddities], matrix.shape)


def dense_blocks(matrix: Matrix) -> tuple[Array, Array, Array, Array]:
    """Cover the entries with dense blocks: the top row, first column and width of each, and all their columns."""
    starts = [-BLOCK_ROWS]
    for row in np.flatnonzero(np.bincount(matrix.rows)).tolist():
        if row >= starts[-1] + BLOCK_ROWS:
            starts.append(row)
    # A block stays within its own line.
    tops = np.minimum(starts, max(matrix.shape[0] - BLOCK_ROWS, 0))[np.searchsorted(starts, matrix.rows, "right") - 1]
    span = matrix.shape[1] + 1
    keys, column = np.unique(tops * span + matrix.columns, return_inverse=True)
    tables = Matrix(column, matrix.rows - tops, matrix.data, (keys.size, BLOCK_ROWS)).toarray()
    edges = np.flatnonzero(np.diff(keys, prepend=-2, append=-2) != 1)
    return keys[edges[:-1]] // span, keys[edges[:-1]] % span, np.diff(edges), tables
