"""Which thread works which lines, and in what order.

A sweep takes several stages, its levels, through the grid together, each a few lines behind the one before, so that
a large grid is fetched from memory once for all of them. A line is worked once the level before has finished with
all its neighbours. Lines that would have to wait for another thread are left to later phases, one for each level.

The grid is cut into bands, which threads share out: its planes, or groups of lines if it has but one. Planes are cut
into strips, so that those which a stencil spans stay in cache. A task is one level of one strip of one band.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._sparse import Matrix, diagonal, joined
from .kernels import ARRAY, LEVEL
from .program import Program
from .table import padded

_STRIP_CELLS, _LEAST_STRIP = 6000, 16  # in each plane; the second is in lines
_BAND_CELLS = 1600  # at least, so that a task is worth its fixed costs
_SLAB = 2  # bands that one level does before the next has its turn
_LINE_COST = 8  # in reads


class Shares(NamedTuple):
    order: Array  # of the tasks
    phases: Array  # for each, the places in that order at which one thread takes over from another


class Schedule:
    """The tasks are the same for any number of threads, and so are the sums that are made task by task.

    Intermediate arrays, if there are any, come in a phase of their own and rule out more than one level.
    """

    def __init__(self, program: Program, levels: int) -> None:
        self._program, self._levels = program, levels
        parts = [part for array in [*range(1, len(program.lines)), 0] for part in self._cut(array)]
        table = np.concatenate(parts, axis=1)
        self.tasks, (self._bands, self._strips, self._work) = table[:5].T.copy(), table[5:]

    def shares(self, threads: int) -> Shares:
        if self._levels == 1:
            edges = sorted({0, int(np.count_nonzero(self.tasks[:, ARRAY])), len(self.tasks)})
            return Shares(np.arange(len(self.tasks)), np.array(_even_shares(self._work, edges, threads)))
        level, bands = self.tasks[:, LEVEL], self._bands
        work = np.bincount(bands, self._work * (level == 0))
        owners = ((work.cumsum() - work / 2) * threads // work.sum()).astype(int)
        keys = np.array([np.arange(len(work)) // _SLAB, owners, -owners])
        turn, last, minus_first = self._awaited(keys, *_bands(self._program.shape))[level, :, bands].T
        phase = level * (last != -minus_first)
        order = np.lexsort([turn, self._strips, owners[bands], phase])
        edges = np.bincount(phase).cumsum().tolist()
        owned = np.searchsorted(owners[bands[order[: edges[0]]]], np.arange(threads + 1))
        return Shares(order, np.array([owned, *_even_shares(self._work[order], edges, threads)]))

    def _cut(self, array: int) -> Iterator[Array]:
        """An array's tasks at each level, as columns: those of the kernel's table, then band, strip and work."""
        lines, starts = self._program.lines[array], self._program.reads.starts
        (planes, width), (axis, bands) = lines.shape, _bands((*lines.shape, self._program.shape[2]))
        count = -(-width // max(_STRIP_CELLS // self._program.shape[2], _LEAST_STRIP))
        strips = self._awaited(np.arange(width)[None] * count // width, 1, np.arange(width))[:, 0] * (axis == 0)
        for level, keys in enumerate(strips):
            groups = np.concatenate([[-1], bands if axis else keys, [-1]])
            edges = (groups[1:] != groups[:-1]).nonzero()[0][:, None]
            plane, first, end = np.arange(planes), edges[:-1], edges[1:]
            line = lines[:, 0]
            work = (starts[:, line + end] - starts[:, line + first]).sum(axis=0) + _LINE_COST * (end - first)
            part = np.empty((8, *work.shape), np.int64)
            for row, values in enumerate((level, array, plane, first, end, bands[first if axis else plane])):
                part[row] = values
            part[6], part[7] = keys[first], work
            yield part.reshape(8, -1)

    def _awaited(self, keys: Array, axis: int, groups: Array) -> Array:
        """For each level, the largest of each row of keys among the groups of lines that it must wait for.

        Those are the lines that it reads, and those that read what it writes over, at all levels before.
        """
        awaited, size = [keys], keys.shape[1]
        if self._levels > 1:
            coupled = joined(self._program.couplings[axis], (len(groups),) * 2)
            links = Matrix(groups[coupled.rows], groups[coupled.columns], coupled.data, (size, size))
            links = joined([diagonal(np.ones(size)), links, links.T], links.shape).summed()
            firsts = np.searchsorted(links.rows, np.arange(size))
            while len(awaited) < self._levels:
                awaited.append(np.maximum.reduceat(awaited[-1][:, links.columns], firsts, axis=1))
        return np.array(awaited)


def _bands(shape: tuple[int, ...]) -> tuple[int, Array]:
    """The axis along which an array is cut into bands, and the band of each place on it."""
    planes, width, length = shape
    if planes > 1:
        return 0, np.arange(planes)
    # Closures are done a vector's worth of lines at a time.
    return 1, np.arange(width) // min(padded(-(-_BAND_CELLS // length)), -(-width // 2))


def _even_shares(work: Array, edges: list[int], threads: int) -> list[Array]:
    """For the tasks between each two edges, the places that divide their work equally."""
    done = np.concatenate([[0], work.cumsum()])
    parts = np.arange(threads + 1)
    return [done.searchsorted(done[low] + (done[high] - done[low]) * parts / threads) for low, high in pairwise(edges)]
