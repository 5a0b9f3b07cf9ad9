"""The weighted reads that make up each line, collected in any order and then sorted for the kernel."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .kernels import PLAIN, PRODUCT
from .memory import Memory


class ReadTables(NamedTuple):
    """In the order in which the kernel takes them."""

    starts: Array  # for each kind, where each line's reads begin
    weights: Array
    sources: Array
    factors: Array  # for products, the line that multiplies the source
    addends: Array  # for products, the weight of a plain read of the same place, which is done with it
    refreshed: Array  # the reads whose weights vary with time, and the offset of the number that each follows
    refreshed_bases: Array  # what each multiplies that number by, and what it adds


class Reads:
    def __init__(self) -> None:
        self._records: list[list[tuple[Array, Array]]] = [[] for _ in range(PRODUCT + 1)]

    def add(
        self, kind: int, lines: Array, weights: Array, varying: Array | int, sources: Array, *factors: Array
    ) -> None:
        """The arguments broadcast. `varying` is the offset of a number that multiplies the weight, or −1."""
        shape = np.broadcast(lines, weights, varying, sources, *factors).shape
        numbers, spread = np.empty((3 + len(factors), *shape), np.int64), np.empty(shape)
        for row, column in enumerate((lines, varying, sources, *factors)):
            numbers[row] = column
        spread[...] = weights
        places, flat = numbers.reshape(len(numbers), -1), spread.ravel()
        if np.count_nonzero(weights) < weights.size:
            places, flat = places.compress(flat != 0, axis=1), flat[flat != 0]
        self._records[kind].append((places, flat))

    def tables(self, line_count: int, memory: Memory) -> ReadTables:
        kinds = [self._sorted(kind, memory.state_size) for kind in range(len(self._records))]
        addends = _fuse(kinds, memory.state_size)
        fixed_parts = _join_fixed(kinds, memory.state_size)
        counts = np.array([np.bincount(numbers[0] + 1, minlength=line_count + 1) for numbers, _ in kinds])
        weights = np.concatenate([weights for _, weights in kinds])
        varying, sources = (np.concatenate([numbers[row] for numbers, _ in kinds]) for row in (1, 2))
        factors = memory.placed(kinds[PRODUCT][0][3].copy())
        changing = (varying >= 0).nonzero()[0]
        refreshed = np.array([changing, memory.placed(varying[changing])]).T.copy()
        starts = counts.cumsum().reshape(counts.shape)
        bases = np.zeros((len(changing), 2))
        bases[:, 0], bases[: len(fixed_parts), 1] = weights[changing], fixed_parts
        return ReadTables(starts, weights, memory.placed(sources), factors, addends, refreshed, bases)

    def _sorted(self, kind: int, state_size: int) -> tuple[Array, Array]:
        records = self._records[kind]
        if not records:
            return np.zeros((3 + (kind == PRODUCT), 0), np.int64), np.zeros(0)
        numbers, weights = (np.concatenate(parts, axis=-1) for parts in zip(*records, strict=True))
        records.clear()
        keys = _places(numbers, state_size)
        order = np.argsort(keys, kind="stable")
        weights = weights[order]
        if kind == PLAIN and order.size:
            # Several terms read the same neighbour, and one read will do for those whose weights are fixed.
            keys = keys[order]
            firsts = (np.concatenate([[True], keys[1:] != keys[:-1]]) | (numbers[1].take(order) >= 0)).nonzero()[0]
            order, weights = order[firsts], np.add.reduceat(weights, firsts)
        return numbers.take(order, axis=1), weights


def _places(numbers: Array, state_size: int) -> Array:
    """Keys that order reads by line, and are equal for those of one place in the state. Others come last."""
    lines, varying, sources = numbers[:3]
    return lines * (state_size + 1) + np.where(varying < 0, np.minimum(sources, state_size), state_size)


def _join_fixed(kinds: list[tuple[Array, Array]], state_size: int) -> Array:
    """Move fixed plain reads into changing ones of the same place, and return what each changing one took."""
    plain, weights = kinds[PLAIN]
    changing = plain[1] >= 0
    taken = np.zeros(np.count_nonzero(changing))
    if taken.size:
        places, fixed = plain[0] * state_size + plain[2], np.flatnonzero(~changing)
        _, takers, moved = np.intersect1d(places[changing], places[fixed], return_indices=True)
        taken[takers] = weights[fixed[moved]]
        kinds[PLAIN] = np.delete(plain, fixed[moved], axis=1), np.delete(weights, fixed[moved])
    return taken


def _fuse(kinds: list[tuple[Array, Array]], state_size: int) -> Array:
    """Move each plain read into a product that reads the same place, if there is one, and return what was moved."""
    (plain, weights), (products, _) = kinds[PLAIN], kinds[PRODUCT]
    addends = np.zeros(products.shape[1])
    if addends.size and weights.size:
        wanted, offered = _places(plain, state_size), _places(products, state_size)
        match = np.minimum(np.searchsorted(offered, wanted), offered.size - 1)
        fused = (offered[match] == wanted) & (plain[1] < 0)
        addends[match[fused]] = weights[fused]
        kinds[PLAIN] = plain.compress(~fused, axis=1), weights[~fused]
    return addends
