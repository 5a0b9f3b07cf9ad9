"""Matrices along the contiguous axis, cut into the pieces that the kernel can apply with vectors."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._sparse import Matrix, joined
from .kernels import CHUNK
from .vectors import LANES


def split_bands(matrix: Matrix, constant_only: bool = False) -> tuple[Array, Array, Matrix]:
    """The offsets of the diagonals that run the matrix's length, those diagonals, and what is left over.

    The diagonals come as one number each if they are constant but for a few rows, and otherwise in full.
    """
    (height, width), offsets = matrix.shape, matrix.columns - matrix.rows
    if min(height, width) <= CHUNK:
        return offsets[:0], np.zeros(0), matrix
    places = (offsets + LANES) * (np.abs(offsets) < LANES)  # no further than the padding reaches
    running = np.bincount(places, minlength=2 * LANES) > max(height, width) // 2
    running[0] = False
    shifts = running.nonzero()[0] - LANES
    if not shifts.size:
        return shifts, np.zeros(0), matrix
    banded = running[places]
    others = (~banded).nonzero()[0]
    bands = (running.cumsum() - 1)[places[banded]]
    diagonals = Matrix(bands, matrix.rows[banded], matrix.data[banded], (shifts.size, height)).toarray()
    rest = Matrix(matrix.rows[others], matrix.columns[others], matrix.data[others], matrix.shape)

    typical, columns = diagonals[:, height // 2, None], np.arange(height) + shifts[:, None]
    excess = diagonals - typical
    odd = (np.abs(excess) > 4e-16 * np.abs(typical).max()) & (columns >= 0) & (columns < width)
    if not constant_only and np.count_nonzero(odd.any(axis=0)) > 2 * CHUNK + height // 8:
        return shifts, diagonals, rest
    oddities = Matrix(odd.nonzero()[1], columns[odd], excess[odd], matrix.shape)
    return shifts, typical[:, 0], joined([rest, oddities], matrix.shape)


class Window(NamedTuple):
    """Neighbouring columns of one matrix, within a dense block of rows, and no more than it has rows."""

    matrix: int
    left: int
    first: int  # among all the columns kept
    width: int
    top: int
    height: int


def dense_blocks(matrices: list[Matrix]) -> tuple[list[Window], Array]:
    """Cover matrices of one height with windows, in order of their rows. Also returns the columns of them all."""
    rows, columns, data = (
        np.concatenate(parts) for parts in zip(*((m.rows, m.columns, m.data) for m in matrices), strict=True)
    )
    starts, heights = [-CHUNK], [0]
    for row in np.bincount(rows).nonzero()[0].tolist():
        if row >= starts[-1] + CHUNK:
            starts.append(row)
            heights.append(LANES)
        elif row >= starts[-1] + LANES:
            heights[-1] = CHUNK
    # A block stays within its own line.
    tops = np.array(
        [min(start, max(matrices[0].shape[0] - rise, 0)) for start, rise in zip(starts, heights, strict=True)]
    )
    blocks, span = np.array(starts[1:]).searchsorted(rows, "right"), max(matrix.shape[1] for matrix in matrices) + 1
    owners = np.arange(len(matrices)).repeat([matrix.data.size for matrix in matrices])
    places = (blocks * len(matrices) + owners) * span + columns
    keys = np.sort(places)
    keys = keys[np.concatenate([[True], keys[1:] != keys[:-1]])]
    windows, edges = [], [0, *((keys[1:] != keys[:-1] + 1).nonzero()[0] + 1).tolist(), keys.size]
    for low, high in pairwise(edges):
        owner, left = divmod(keys.item(low), span)
        block, matrix = divmod(owner, len(matrices))
        top, height = tops.item(block), heights[block]
        for first in range(low, high, height):
            windows.append(Window(matrix, left + first - low, first, min(high - first, height), top, height))
    return windows, Matrix(keys.searchsorted(places), rows - tops[blocks], data, (keys.size, CHUNK)).toarray()
