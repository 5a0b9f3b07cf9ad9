"""Terms laid out for the kernel: one block of memory, and a list of reads for each line of cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._operator.terms import Term, collapsed, merged
from .._sparse import Matrix
from .bands import dense_blocks, split_bands
from .kernels import BLOCK, BLOCK_ROWS, LANES, LENGTH, PLAIN, PRODUCT, STORED, TALLY

_VARYING = 1 << 50  # marks an offset into the varying region until the size of all that precedes it is known


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


@dataclass(frozen=True)
class _Stored:
    """An array in memory, as the offset of each of its lines."""

    offsets: Array  # two outer axes, of length 1 where it is the same for all
    length: int

    def lines(self, shape: tuple[int, int]) -> Array:
        return np.broadcast_to(self.offsets, shape)


@dataclass(frozen=True)
class _Factor:
    """A term's field: a number for each line, fixed or at an offset that varies, or else a line of values."""

    numbers: Array
    varying: Array | None = None
    values: _Stored | None = None


class Program:
    """Arrays are viewed with three axes, the longest last. Lines along it are padded with zeros.

    Memory holds, in order: `slots` copies of the state, constants and intermediate arrays, and the region that
    varies with time. Offsets below `state_size` refer to whichever slot a stage reads.
    """

    def __init__(
        self, terms: Sequence[Term], capacity: Array, volumes: Sequence[Array], accounts: Sequence[str], slots: int
    ) -> None:
        self.ndim, self.accounts, self._slots = len(volumes), accounts, slots
        sizes = [1] * (3 - self.ndim) + [len(volume) for volume in volumes]
        self._order = tuple(sorted(range(3), key=lambda k: (sizes[k] > 1, k == int(np.argmax(sizes)), sizes[k])))
        self._order = (*sorted(self._order[:2], key=lambda k: (sizes[k] == 1, -sizes[k])), self._order[2])
        self.shape = tuple(sizes[k] for k in self._order)
        self._volumes = [([np.ones(1)] * (3 - self.ndim) + list(volumes))[k] for k in self._order]
        stride = _padded(self.shape[2] + LANES)
        self._state = _Stored(
            LANES + stride * np.arange(math.prod(self.shape[:2])).reshape(self.shape[:2]), self.shape[2]
        )
        self.state_size, self._stride = LANES + stride * math.prod(self.shape[:2]), stride
        self._end, self._constants = slots * self.state_size, list[tuple[int, Array, int]]()
        self.varying_size, self._varying_fields = 0, list[tuple[int, int]]()
        self._reads: list[list[Array]] = [[] for _ in range(5)]
        self._lines: list[Array] = []
        self._line_count, self._stored = 0, dict[int, tuple[Array, _Factor]]()

        swelling = capacity.ndim > self.ndim
        final = self._new_lines(self._state, np.ones((1,) * self.ndim) if swelling else capacity)
        self._ones = _Stored(np.full((1, 1), self._constant(np.ones((1, 1, self.shape[2] + 1))).offsets[0, 0]), 1)
        # Steady forcing acts on a line that varies, since a series weighs it differently in each stage.
        steady_forcing = any(term.forcing and term.field.ndim == self.ndim for term in terms)
        self._unit = self._varying_array((1, 1, self.shape[2])) if steady_forcing else None
        for term in terms:
            if term.field.ndim > self.ndim:
                self._factor(term.field)
        self._reading = self._factor(capacity) if swelling else _Factor(np.ones((1, 1)))
        self._concentration = self._intermediate(None, 0, self._reading) if swelling else self._state
        for term in merged(terms, self.ndim):
            self._add(final, *self._resolved(term))
        for term in terms:
            if term.account is not None:
                self._add_tally(final, collapsed(term, self.ndim), accounts.index(term.account))
        self._finish()

    # Layout

    def _viewed(self, values: Array) -> Array:
        """With the axes in the kernel's order, after any leading axis of time."""
        lead = values.ndim - self.ndim
        values = values.reshape(*values.shape[:lead], *[1] * (3 - self.ndim), *values.shape[lead:])
        return values.transpose(*range(lead), *(lead + k for k in self._order))

    def _axis(self, axis: int) -> int:
        return self._order.index(axis % 3)

    def state(self, slot: int) -> Array:
        """A slot as a view in the grid's own order of axes."""
        lines = self.flat(slot)[LANES:].reshape(*self.shape[:2], self._stride)[..., : self.shape[2]]
        return lines.transpose(np.argsort(self._order))[(0,) * (3 - self.ndim)]

    def flat(self, slot: int) -> Array:
        return self.memory[slot * self.state_size : (slot + 1) * self.state_size]

    def _reserve(self, shape: tuple[int, ...]) -> _Stored:
        stride = _padded(shape[2] + LANES)
        offsets = self._end + LANES + stride * np.arange(shape[0] * shape[1]).reshape(shape[:2])
        self._end += 2 * LANES + stride * offsets.size
        return _Stored(offsets, shape[2])

    def _constant(self, values: Array) -> _Stored:
        stored = self._reserve(values.shape)
        self._constants.append((int(stored.offsets[0, 0]), values, _padded(values.shape[2] + LANES)))
        return stored

    def _varying_array(self, shape: tuple[int, ...]) -> _Stored:
        stride = 1 if shape[2] == 1 < self.shape[2] else _padded(shape[2])
        offsets = _VARYING + self.varying_size + stride * np.arange(shape[0] * shape[1]).reshape(shape[:2])
        self._varying_fields.append((self.varying_size, stride))
        self.varying_size += _padded(stride * offsets.size)
        return _Stored(offsets, shape[2])

    def varying_table(self, fields: Sequence[Array], steady: Array) -> Array:
        """Rows for the varying region, from the fields of the terms that vary, in their order, then 1/R if it does.

        `steady` is the weight of steady forcing in each row.
        """
        rows = len(steady)
        table = np.zeros((rows, self.varying_size))
        unit = [] if self._unit is None else [np.multiply.outer(steady, np.ones((1, 1, self.shape[2])))]
        for values, (start, stride) in zip([*unit, *map(self._viewed, fields)], self._varying_fields, strict=True):
            lines = table[:, start : start + stride * values.shape[1] * values.shape[2]]
            lines.reshape(rows, *values.shape[1:3], stride, copy=False)[..., : values.shape[3]] = values
        return table

    def _factor(self, field: Array) -> _Factor:
        if id(field) not in self._stored:
            values, ones = self._viewed(field), np.ones((1, 1))
            if field.ndim > self.ndim:
                stored = self._varying_array(values.shape[1:])
                factor = _Factor(ones, varying=stored.offsets) if stored.length == 1 else _Factor(ones, values=stored)
            else:
                factor = (
                    _Factor(values[..., 0]) if values.shape[2] == 1 else _Factor(ones, values=self._constant(values))
                )
            self._stored[id(field)] = field, factor
        return self._stored[id(field)][1]

    def _new_lines(self, stored: _Stored, capacity: Array | None = None) -> Array:
        """Register an array's lines as results, and return their numbers."""
        inverse = np.ones((1, 1, 1)) if capacity is None else 1 / self._viewed(capacity)
        per_line = inverse.shape[2] == 1
        # The scale is zero in the padding, which keeps the padding of every result zero.
        scale = self._constant(np.ones((1, 1, stored.length)) if per_line else inverse)
        shape = stored.offsets.shape
        columns = [stored.offsets, _padded(stored.length), scale.offsets]
        self._lines.append(np.stack([np.broadcast_to(column, shape).ravel() for column in columns], axis=1))
        if capacity is not None:
            self._final_scales = np.broadcast_to(inverse[..., 0] if per_line else 1.0, shape).ravel()
        self._line_count += stored.offsets.size
        return np.arange(self._line_count - stored.offsets.size, self._line_count).reshape(shape)

    # Reads

    def _intermediate(self, matrix: Matrix | None, axis: int, factor: _Factor) -> _Stored:
        shape = list(self.shape)
        if matrix is not None:
            shape[axis] = matrix.shape[0]
        stored = self._reserve(tuple(shape))
        self._add(self._new_lines(stored), matrix and matrix.summed(), axis, factor, self._state)
        return stored

    def _resolved(self, term: Term) -> tuple[Matrix | None, int, _Factor, _Stored]:
        """The term as one matrix acting on a factor times a stored operand."""
        axis, factor, plain = self._axis(term.axis), self._factor(term.field), _Factor(np.ones((1, 1)))
        if term.forcing:
            varies = term.field.ndim > self.ndim or self._unit is None
            return term.outer, axis, factor, self._ones if varies or self._unit is None else self._unit
        if term.inner is not None:
            return (
                term.outer,
                axis,
                factor,
                self._intermediate(term.inner, self._axis(term.inner_axis), self._reading),
            )
        if (
            term.outer is not None
            and self._concentration is self._state
            and axis == 2
            and factor.values is not None
            and split_bands(term.outer)[1].ndim > 1
        ):
            return term.outer, axis, plain, self._intermediate(None, 0, factor)
        return term.outer, axis, factor, self._concentration

    def _add(self, targets: Array, matrix: Matrix | None, axis: int, factor: _Factor, operand: _Stored) -> None:
        if matrix is not None and axis == 2:
            self._add_along(targets, matrix, factor, operand)
            return
        shape = list(targets.shape)
        pick, weights = (lambda lines: lines), np.ones((1, 1))
        if matrix is not None:
            shape[axis], weights = matrix.shape[1], np.expand_dims(matrix.data, 1 - axis)
            targets = np.take(targets, matrix.rows, axis)

            def pick(lines: Array) -> Array:
                return lines if lines.shape[axis] == 1 else np.take(lines, matrix.columns, axis)

        weights, varying = (weights * pick(factor.numbers), -1 if factor.varying is None else pick(factor.varying))
        if factor.values is None:
            self._record(PLAIN if operand is self._state else STORED, targets, weights, varying, pick(operand.offsets))
        else:
            self._record(PRODUCT, targets, weights, varying, pick(operand.offsets), pick(factor.values.offsets))

    def _add_along(self, targets: Array, matrix: Matrix, factor: _Factor, operand: _Stored) -> None:
        """Shifted reads for the diagonals that run the length of the line, and dense blocks for what is left."""
        shifts, diagonals, rest = split_bands(matrix, constant_only=factor.values is not None)
        targets, numbers, sources = targets[..., None], factor.numbers[..., None], operand.offsets[..., None]
        varying = -1 if factor.varying is None else factor.varying[..., None]
        values = None if factor.values is None else factor.values.offsets[..., None]
        if diagonals.ndim > 1:
            stored = self._constant(diagonals[None]).offsets[0]
            self._record(PRODUCT, targets, numbers, varying, sources + shifts, stored)
        elif values is not None:
            self._record(PRODUCT, targets, numbers * diagonals, varying, sources + shifts, values + shifts)
        else:
            self._record(
                PLAIN if operand is self._state else STORED, targets, numbers * diagonals, varying, sources + shifts
            )
        tops, lefts, counts, tables = dense_blocks(*rest)
        if tops.size:
            table = self._constant(tables.reshape(1, 1, -1)).offsets[0, 0] + BLOCK_ROWS * (np.cumsum(counts) - counts)
            scale = -1 if values is None else values + lefts
            self._record(BLOCK, targets, numbers, varying, sources + lefts, scale, table, counts, tops)

    def _add_tally(self, final: Array, term: Term, account: int) -> None:
        """The term's contribution to the conserved total: dot products, done while their lines are in cache."""
        matrix, axis, factor, operand = self._resolved(term)
        weights = list(self._volumes)
        if matrix is not None:
            weights[axis] = matrix.T @ weights[axis]
        used = np.flatnonzero(weights[2])
        if not used.size:
            return
        first, count = used[0], _padded(used[-1] + 1 - used[0])
        table = self._constant(weights[2][None, None, first : used[-1] + 1]).offsets
        numbers = np.outer(weights[0], weights[1]) * factor.numbers
        hosts = final[np.minimum(np.arange(len(weights[0])), final.shape[0] - 1)][
            :, np.minimum(np.arange(len(weights[1])), final.shape[1] - 1)
        ]
        varying = -1 if factor.varying is None else factor.varying
        scale = -1 if factor.values is None else factor.values.offsets + first
        self._record(TALLY, hosts, numbers, varying, operand.offsets + first, scale, table, count, account)

    def _record(
        self, kind: int, lines: Array, weights: Array, varying: Array | int, sources: Array, *details: Array | int
    ) -> None:
        columns = np.broadcast_arrays(
            lines, weights, varying, sources, *details, *[0] * (4 - len(details) if kind > STORED else 0)
        )
        used = columns[1] != 0
        self._reads[kind].append([column[used] for column in columns])

    def _finish(self) -> None:
        self.varying_start = self._end
        self.scratch_size = int(max(lines[:, LENGTH].max() for lines in self._lines)) + 2 * BLOCK_ROWS
        self.scratch_start = self.varying_start + self.varying_size + LANES
        final = math.prod(self.shape[:2])
        self.parts = np.array([[final, self._line_count], [0, final]])
        self.lines = np.concatenate(self._lines)
        self.line_scales = np.r_[self._final_scales, np.ones(self._line_count - final)]

        def placed(offsets: Array) -> Array:
            return np.where(offsets >= _VARYING // 2, offsets + (self.varying_start - _VARYING), offsets)

        starts, sorted_reads, total = [], [], 0
        for kind, records in enumerate(self._reads):
            empty = [np.zeros(0, float if k == 1 else int) for k in range(4 if kind <= STORED else 8)]
            lines, *columns = (np.concatenate(column) for column in zip(empty, *records, strict=True))
            records.clear()
            order = np.argsort(lines, kind="stable")
            if kind == PLAIN:
                order, columns[0] = _combined(lines, *columns, self.state_size)
            starts.append(total + np.r_[0, np.cumsum(np.bincount(lines[order], minlength=self._line_count))])
            sorted_reads.append([column[order] for column in columns])
            total += order.size
        self.starts = np.array(starts)
        self.weights, varying, self.sources = (np.concatenate([reads[k] for reads in sorted_reads]) for k in range(3))
        self.sources = placed(self.sources)
        self.details = placed(np.concatenate([np.stack(reads[3:], axis=1) for reads in sorted_reads[PRODUCT:]]))
        entries = np.flatnonzero(varying >= 0)
        self.refreshed = np.stack([entries, placed(varying[entries])], axis=1)
        self.refreshed_bases = self.weights[entries]

    def allocate(self, threads: int) -> None:
        """Make the memory, aligned to a cache line, and move the constants into it."""
        spare = np.zeros(self.scratch_start + threads * self.scratch_size + LANES)
        self.memory = spare[-(spare.ctypes.data // 8) % LANES :]
        self._stored.clear()
        while self._constants:
            start, values, stride = self._constants.pop()
            lines = self.memory[start : start + stride * values.shape[0] * values.shape[1]]
            lines.reshape(*values.shape[:2], stride)[..., : values.shape[2]] = values


def _combined(lines: Array, weights: Array, varying: Array, sources: Array, state_size: int) -> tuple[Array, Array]:
    """The order of the plain reads by line, with fixed reads of one place in the state added into the first."""
    fixed = (varying < 0) & (sources < state_size)
    keys = lines * (state_size + 1) + np.where(fixed, sources, state_size)
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.r_[True, np.diff(keys[order]) != 0][: order.size] | ~fixed[order])
    weights = weights.copy()
    if order.size:
        weights[order[firsts]] = np.add.reduceat(weights[order], firsts)
    return order[firsts], weights
