"""Which thread works which lines, and in what order.

A sweep takes several stages, its levels, through the grid together, each a few lines behind the one before, so that
a large grid is fetched from memory once for all of them. A line is worked once the level before has finished with
all its neighbours. Lines that would have to wait for another thread are left to later phases, one for each level.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._sparse import Matrix, diagonal, joined
from .program import Program

_STRIP_CELLS, _LEAST_STRIP = 6000, 16  # in each plane; the second is in lines
_SLAB = 2  # planes
_LINE_COST = 8  # in reads


class Schedule(NamedTuple):
    tasks: Array  # runs of neighbouring lines
    phases: Array  # for each, the tasks at which one thread takes over from another; all meet when it ends


def schedule(program: Program, threads: int, levels: int) -> Schedule:
    """Intermediate arrays, if there are any, come in a phase of their own and rule out more than one level."""
    (results, *intermediates), length = program.lines, program.shape[2]
    work = program.reads.starts.sum(axis=0) + _LINE_COST * np.arange(program.reads.starts.shape[1])

    def owners(lines: Array, first: int, end: int) -> Array:
        return (work[lines] - work[first]) * threads // (work[end] - work[first])

    rows = [
        _rows(0, owners(lines, results.size, -1), _turns(lines, length), 0, array)
        for array, lines in enumerate(intermediates, 1)
    ]
    owner, turns = owners(results, 0, results.size), _turns(results, length)
    rows.append(_rows(1, owner, turns, 0, 0))
    if levels > 1:
        neighbours = [
            _symmetric(matrices, size) for matrices, size in zip(program.couplings, results.shape, strict=True)
        ]
        awaited = np.array([turns, owner, -owner])
        for level in range(1, levels):
            for axis, matrix in enumerate(neighbours, 1):
                firsts = np.searchsorted(matrix.rows, np.arange(matrix.shape[0]))
                awaited = np.maximum.reduceat(awaited.take(matrix.columns, axis), firsts, axis)
            rows.append(_rows(1 + level * (awaited[1] != -awaited[2]), owner, awaited[0], level, 0))

    table = np.concatenate(rows, axis=1)
    table = table[:, np.lexsort(table[2::-1])]
    steps = np.diff(table)
    firsts = np.flatnonzero(np.r_[True, steps[:-1].any(axis=0) | (steps[-1] != 1)])
    lengths = np.diff(firsts, append=table.shape[1])
    table = table[:, firsts]
    tasks = np.ascontiguousarray(np.vstack([table[3:], table[-1] + lengths]).T)
    shares = np.unique(table[0])[:, None] * threads + np.arange(threads + 1)
    return Schedule(tasks, np.searchsorted(table[0] * threads + table[1], shares))


def _turns(lines: Array, length: int) -> Array:
    """Strip by strip, and slab by slab in each, so that the planes a stencil spans stay in cache."""
    planes, width = lines.shape
    strips = -(-width // max(_STRIP_CELLS // length, _LEAST_STRIP))
    return np.arange(width) * strips // width * planes + np.arange(planes)[:, None] // _SLAB


def _rows(phase: Array | int, owner: Array, turn: Array, level: int, array: int) -> Array:
    """For each line of an array: these, then its plane and its place in that."""
    rows = np.empty((7, *turn.shape), np.int64)
    rows[0], rows[1], rows[2], rows[3], rows[4] = phase, owner, turn, level, array
    rows[5], rows[6] = np.arange(len(turn))[:, None], np.arange(turn.shape[1])
    return rows.reshape(7, -1)


def _symmetric(matrices: list[Matrix], size: int) -> Matrix:
    """A line must wait both for those that it reads and for those that read what it writes over."""
    return joined([diagonal(np.ones(size)), *matrices, *(matrix.T for matrix in matrices)], (size, size)).summed()
