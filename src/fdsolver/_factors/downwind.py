"""An order of the cells that follows the flow (downwind numbering; Bey and Wittum 1997).

Elimination fills in least where its front lies across the flow. So the cells are taken one region at a time, in each of
which no component of the flow changes sign, by fronts that are diagonal to the grid. A closed loop is cut once.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._arrays import Array
from .._kernels.caching import compiled

_STILL = 1e-9  # of the exchange between two cells, below which the flow between them is taken for round-off


class Downwind:
    """`exchange[i, j]` is what cell i gains from its neighbour j, for each unit of c there.

    `order` lists the cells, and `looping` is the share of them to which the flow comes back.
    """

    def __init__(self, exchange: csr_array, shape: tuple[int, ...]) -> None:
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        signs = np.array([_direction(exchange, stride, cells) for stride, cells in zip(strides, shape, strict=True)])
        graph, self.looping = _without_loops(_links(signs, strides, shape), signs)
        kinds = np.packbits(signs < 0, axis=0, bitorder="little")[0]
        regions = _regions(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), kinds, 1 << len(shape))
        places = np.indices(shape, np.int32).reshape(len(shape), -1)
        fronts = np.where(signs < 0, -places, places).sum(axis=0)
        self.order = np.argsort(regions * 2 * sum(shape) + fronts, kind="stable")
        self._shape, self._signs = np.array(shape), signs

    def cut(self, matrix: csr_array, periodic: Sequence[bool]) -> None:
        """Zero the entries by which a loop is closed. Each would leave a trail of fill all the way round."""
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        _cut(starts, columns, matrix.data, places, self._signs, self._shape, np.array(periodic))


def _direction(exchange: csr_array, stride: int, cells: int) -> Array:
    """The sign of the flow along one axis, in each cell."""
    flow = np.zeros(exchange.shape[0])
    if cells > 1:
        onward, back = exchange.diagonal(-stride), exchange.diagonal(stride)
        faces = np.where(np.abs(onward - back) > _STILL * np.abs(onward + back), onward - back, 0)
        flow[stride:] += faces
        flow[:-stride] += faces
    return np.sign(flow).astype(np.int8)


def _links(signs: Array, strides: list[int], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Each pair of neighbours that agree on the direction between them, upstream first."""
    cells, upstream, downstream = np.arange(math.prod(shape), dtype=np.int32), [], []
    for axis, (sign, stride) in enumerate(zip(signs, strides, strict=True)):
        low = np.delete(cells.reshape(shape), -1, axis).ravel()
        low = low[sign[low] * sign[low + stride] > 0]
        upstream.append(np.where(sign[low] > 0, low, low + stride))
        downstream.append(2 * low + stride - upstream[-1])
    return np.concatenate(upstream), np.concatenate(downstream)


def _without_loops(links: tuple[Array, Array], signs: Array) -> tuple[csr_array, float]:
    """A loop that moves along an axis must somewhere turn from going down it to going up, and is cut there."""
    (upstream, downstream), count, looping = links, len(signs[0]), 0.0
    for sign in signs[::-1]:
        graph = csr_array((np.ones(len(upstream)), (upstream, downstream)), shape=(count, count))
        parts, part = connected_components(graph, connection="strong")
        if parts == count:
            break
        looping = max(looping, 1 - parts / count)
        kept = (part[upstream] != part[downstream]) | (sign[upstream] >= 0) | (sign[downstream] < 0)
        upstream, downstream = upstream[kept], downstream[kept]
    return graph, looping


@compiled
def _regions(starts: Array, downstream: Array, kinds: Array, count: int) -> Array:
    """Kahn's topological sort, with a stack for each kind of cell. A region ends when its stack is empty."""
    waiting, regions = np.zeros(len(kinds), np.int32), np.zeros(len(kinds), np.int64)
    tops, beneath = np.full(count, -1), np.empty(len(kinds), np.int32)
    for cell in downstream:
        waiting[cell] += 1
    for cell in range(len(kinds)):
        if not waiting[cell]:
            beneath[cell], tops[kinds[cell]] = tops[kinds[cell]], cell
    region = 0
    while tops.max() >= 0:
        kind = region % count
        while tops[kind] >= 0:
            cell = tops[kind]
            regions[cell], tops[kind] = region, beneath[cell]
            for other in downstream[starts[cell] : starts[cell + 1]]:
                waiting[other] -= 1
                if not waiting[other]:
                    beneath[other], tops[kinds[other]] = tops[kinds[other]], other
        region += 1
    return regions


@compiled
def _cut(
    starts: Array, columns: Array, data: Array, places: Array, signs: Array, shape: Array, periodic: Array
) -> None:
    """Those are the entries that reach upstream, yet to a later cell."""
    for row in range(len(places)):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            mine, theirs, upstream = np.uint32(row), np.uint32(column), places[column] > places[row]
            for axis in range(len(shape) - 1, -1, -1):
                if not upstream:
                    break
                cells = np.uint32(shape[axis])
                steps = np.int64(theirs % cells) - np.int64(mine % cells)
                steps = -steps if periodic[axis] and 2 * abs(steps) > shape[axis] else steps
                upstream = steps == 0 or max(signs[axis, row] * steps, signs[axis, column] * steps) < 0
                mine, theirs = mine // cells, theirs // cells
            if upstream:
                data[entry] = 0
