"""The weighted reads that make up each line, collected in any order and then sorted for the kernel."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .kernels import BLOCK, PLAIN, PRODUCT, TALLY, TARGET
from .memory import Memory


class ReadTables(NamedTuple):
    """In the order in which the kernel takes them."""

    starts: Array  # for each kind, where each line's reads begin
    weights: Array
    sources: Array
    details: Array  # for products, blocks and tallies
    addends: Array  # for products, the weight of a plain read of the same place, which is done with it
    refreshed: Array  # the reads whose weights vary with time, and the offset of the number that each follows
    refreshed_bases: Array


class Reads:
    def __init__(self) -> None:
        self._records: list[list[tuple[Array, Array]]] = [[] for _ in range(TALLY + 1)]

    def add(
        self, kind: int, lines: Array, weights: Array, varying: Array | int, sources: Array, *details: Array | int
    ) -> None:
        """The arguments broadcast. `varying` is the offset of a number that multiplies the weight, or −1."""
        shape = np.broadcast(lines, weights, varying, sources, *details).shape
        numbers, factors = (
            np.zeros((3 if kind < PRODUCT else 7, *shape), np.int64),
            np.broadcast_to(weights, shape).ravel(),
        )
        for row, column in enumerate((lines, varying, sources, *details)):
            numbers[row] = column
        used = slice(None) if factors.all() else factors != 0
        self._records[kind].append((numbers.reshape(len(numbers), -1)[:, used], factors[used]))

    def tables(self, line_count: int, memory: Memory) -> ReadTables:
        kinds = [self._sorted(kind, memory.state_size) for kind in range(len(self._records))]
        addends = _fuse(kinds, memory.state_size)
        counts = np.array([np.bincount(numbers[0] + 1, minlength=line_count + 1) for numbers, _ in kinds])
        weights = np.concatenate([factors for _, factors in kinds])
        varying, sources = (np.concatenate([numbers[row] for numbers, _ in kinds]) for row in (1, 2))
        details = np.ascontiguousarray(np.concatenate([numbers[3:].T for numbers, _ in kinds[PRODUCT:]]))
        changing = np.flatnonzero(varying >= 0)
        refreshed = np.stack([changing, memory.placed(varying[changing])], axis=1)
        starts = counts.cumsum().reshape(counts.shape)
        return ReadTables(
            starts, weights, memory.placed(sources), memory.placed(details), addends, refreshed, weights[changing]
        )

    def _sorted(self, kind: int, state_size: int) -> tuple[Array, Array]:
        records = self._records[kind]
        if not records:
            return np.zeros((3 if kind < PRODUCT else 7, 0), np.int64), np.zeros(0)
        numbers, factors = (np.concatenate(parts, axis=-1) for parts in zip(*records, strict=True))
        records.clear()
        lines, varying = numbers[:2]
        if kind == BLOCK:
            keys = lines * (state_size + 1) + numbers[3 + TARGET]
        else:
            keys = _places(numbers, state_size) if kind in (PLAIN, PRODUCT) else lines
        order = np.argsort(keys, kind="stable")
        factors = factors[order]
        if kind == PLAIN and order.size:
            # Several terms read the same neighbour, and one read will do for those whose weights are fixed.
            keys = keys[order]
            firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]] | (varying[order] >= 0))
            order, factors = order[firsts], np.add.reduceat(factors, firsts)
        return numbers.take(order, axis=1), factors


def _places(numbers: Array, state_size: int) -> Array:
    """Keys that order reads by line, and are equal for those of one place in the state. Others come last."""
    lines, varying, sources = numbers[:3]
    return lines * (state_size + 1) + np.where(varying < 0, np.minimum(sources, state_size), state_size)


def _fuse(kinds: list[tuple[Array, Array]], state_size: int) -> Array:
    """Move each plain read into a product that reads the same place, if there is one, and return what was moved."""
    (plain, weights), (products, _) = kinds[PLAIN], kinds[PRODUCT]
    addends = np.zeros(products.shape[1])
    if addends.size and weights.size:
        wanted, offered = _places(plain, state_size), _places(products, state_size)
        match = np.minimum(np.searchsorted(offered, wanted), offered.size - 1)
        fused = (offered[match] == wanted) & (plain[1] < 0)
        addends[match[fused]] = weights[fused]
        kinds[PLAIN] = plain[:, ~fused], weights[~fused]
    return addends
