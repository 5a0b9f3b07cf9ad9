"""Terms turned into what the kernel interprets: for each line of cells, a short list of weighted reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._operator.terms import Term, collapsed, merged
from .._sparse import Matrix
from .bands import dense_blocks, split_bands
from .kernels import BLOCK, BLOCK_ROWS, LANES, PLAIN, PRODUCT, STORED, TALLY, TALLY_LANES
from .memory import Memory, Stored, padded, worked_length
from .reads import Reads

# In 3-D, lines are taken in strips this wide, so that the planes a stencil spans stay in the second-level cache.
_STRIP = 16
_CACHED = 2**20  # cells


@dataclass(frozen=True)
class _Factor:
    """A term's field: a number for each line, fixed or at an offset that varies, or else a line of values."""

    numbers: Array
    varying: Array | None = None
    values: Stored | None = None


_ONE = _Factor(np.ones((1, 1)))


class Program:
    """Arrays are viewed with three axes, that of the lines last. Offsets into the first slot stand for any slot.

    A `capacity` that varies with time makes the state R·c instead of c.
    """

    def __init__(
        self, terms: Sequence[Term], capacity: Array, volumes: Sequence[Array], accounts: Sequence[str], slots: int
    ) -> None:
        self._ndim, all_volumes = len(volumes), [*[np.ones(1)] * (3 - len(volumes)), *volumes]
        self._order = _axis_order(
            [len(volume) for volume in all_volumes], [capacity, *(t.field for t in terms if not t.forcing)], self._ndim
        )
        self._volumes = [all_volumes[k] for k in self._order]
        self.shape = tuple(len(volume) for volume in self._volumes)
        self.memory, self._reads = Memory(self.shape, slots), Reads()
        self._lines: list[Array] = []
        self._line_scales: list[Array] = []
        self._factors: dict[int, tuple[Array, _Factor]] = {}

        swelling = capacity.ndim > self._ndim
        results = self._new_lines(self.memory.state, None if swelling else capacity)
        self._ones = self.memory.constant(np.ones((1, 1, self.shape[2])))
        # Steady forcing acts on a line that varies, since a series weighs it differently in each stage.
        steady_forcing = any(term.forcing and term.field.ndim == self._ndim for term in terms)
        self._unit = self.memory.varying((1, 1, self.shape[2] + 1)) if steady_forcing else None
        for term in terms:
            if term.field.ndim > self._ndim:
                self._factor(term.field, anew=True)
        self._reading = self._factor(capacity, anew=True) if swelling else _ONE
        self._concentration = self._intermediate(None, 0, self._reading) if swelling else self.memory.state

        terms = [collapsed(term, self._ndim) for term in terms]
        for term in merged(terms, self._ndim):
            self._add(results, *self._resolved(term))
        for index, account in enumerate(accounts):
            for term in merged([term for term in terms if term.account == account], self._ndim):
                self._add_tally(results, term, index)
        self._factors.clear()

        self.lines, self.line_scales = np.concatenate(self._lines), np.concatenate(self._line_scales)
        self.passes = [(results.size, len(self.lines)), (0, results.size)]  # intermediate lines come first
        self.reads = self._reads.tables(len(self.lines), self.memory)

    def lead(self, reach: int) -> int:
        """How far ahead of a line the state is first read, by a stencil of this reach; 0 if it all fits in cache."""
        offsets = self.memory.state.offsets
        return int(offsets[min(reach, len(offsets) - 1), 0] - offsets[0, 0]) * (self.memory.state_size > _CACHED)

    def state(self, slot: int) -> Array:
        """A slot as a view in the grid's own order of axes."""
        axes = [self._order.index(k) for k in range(3)]
        return self.memory.slot(slot).transpose(axes)[(0,) * (3 - self._ndim)]

    def varying_table(self, fields: Sequence[Array], steady: Array) -> Array:
        """Rows for the varying region, from the fields of the terms that vary, in their order, then 1/R if it does.

        `steady` is the weight of steady forcing in each row.
        """
        unit = [] if self._unit is None else [np.multiply.outer(steady, np.ones((1, 1, self._unit.length)))]
        return self.memory.table([*unit, *map(self._viewed, fields)], len(steady))

    def _viewed(self, values: Array) -> Array:
        """With the axes in the kernel's order, after any leading axis of time."""
        lead = values.ndim - self._ndim
        values = values.reshape(*values.shape[:lead], *[1] * (3 - self._ndim), *values.shape[lead:])
        return values.transpose(*range(lead), *(lead + k for k in self._order))

    def _factor(self, field: Array, anew: bool = False) -> _Factor:
        """Each array is stored once, unless it varies: those must keep step with the fields handed in later."""
        if anew or id(field) not in self._factors:
            values = self._viewed(field)
            if field.ndim > self._ndim:
                stored = self.memory.varying(values.shape[1:])
                factor = (
                    _Factor(_ONE.numbers, stored.offsets) if stored.length == 1 else _Factor(_ONE.numbers, None, stored)
                )
            elif values.shape[2] == 1:
                factor = _Factor(values[..., 0])
            else:
                factor = _Factor(_ONE.numbers, values=self.memory.constant(values))
            self._factors[id(field)] = field, factor
        return self._factors[id(field)][1]

    def _new_lines(self, stored: Stored, capacity: Array | None = None) -> Array:
        """Register an array's lines as results, and return their numbers."""
        inverse = np.ones((1, 1, 1)) if capacity is None else 1 / self._viewed(capacity)
        per_line, (planes, width) = inverse.shape[2] == 1, stored.offsets.shape
        # The scale is zero in the padding, which keeps the padding of every result zero.
        scale = self.memory.constant(np.ones((1, 1, stored.length)) if per_line else inverse)
        strips = np.arange(width) * -(-width // _STRIP) // width
        numbers = np.argsort(np.argsort(np.tile(strips, planes), kind="stable")).reshape(planes, width)
        lines, scales = np.empty((numbers.size, 3), np.int64), np.empty(numbers.size)
        lines[numbers, 0], lines[:, 1], lines[numbers, 2] = stored.offsets, worked_length(stored.length), scale.offsets
        scales[numbers] = inverse[..., 0] if per_line else 1.0
        numbers += sum(len(earlier) for earlier in self._lines)
        self._lines.append(lines)
        self._line_scales.append(scales)
        return numbers

    def _intermediate(self, matrix: Matrix | None, axis: int, factor: _Factor) -> Stored:
        shape = list(self.shape)
        if matrix is not None:
            shape[axis], matrix = matrix.shape[0], matrix.summed()
        stored = self.memory.reserve(tuple(shape))
        self._add(self._new_lines(stored), matrix, axis, factor, self.memory.state)
        return stored

    def _resolved(self, term: Term) -> tuple[Matrix | None, int, _Factor, Stored]:
        """The term as one matrix along an axis, acting on a factor times a stored operand."""
        axis, factor = self._order.index(term.axis % 3), self._factor(term.field)
        if term.forcing:
            return term.outer, axis, factor, self._unit if self._unit and term.field.ndim == self._ndim else self._ones
        if term.inner is not None:
            inner_axis = self._order.index(term.inner_axis % 3)
            return term.outer, axis, factor, self._intermediate(term.inner, inner_axis, self._reading)
        # A read has room for one line of factors, which diagonals that vary would need as well.
        crowded = term.outer and axis == 2 and factor.values and split_bands(term.outer)[1].ndim > 1
        if crowded and self._reading is _ONE:
            return term.outer, axis, _ONE, self._intermediate(None, 0, factor)
        return term.outer, axis, factor, self._concentration

    def _add(self, targets: Array, matrix: Matrix | None, axis: int, factor: _Factor, operand: Stored) -> None:
        if matrix is not None and axis == 2:
            self._add_along(targets, matrix, factor, operand)
            return

        def picked(lines: Array) -> Array:
            return lines if matrix is None or lines.shape[axis] == 1 else lines.take(matrix.columns, axis)

        weights, varying = picked(factor.numbers), -1 if factor.varying is None else picked(factor.varying)
        if matrix is not None:
            targets, weights = targets.take(matrix.rows, axis), weights * np.expand_dims(matrix.data, 1 - axis)
        if factor.values is None:
            self._reads.add(self._kind(operand), targets, weights, varying, picked(operand.offsets))
        else:
            leads = self._leads(
                factor.values, True if matrix is None else np.expand_dims(_last_in_row(matrix), 1 - axis)
            )
            self._reads.add(
                PRODUCT, targets, weights, varying, picked(operand.offsets), picked(factor.values.offsets), leads
            )

    def _leads(self, values: Stored, first: Array | bool) -> Array:
        """The reads that reach a factor's line first fetch its later lines, if it is laid out like the state."""
        return np.logical_and(first, values.offsets.shape == self.shape[:2])

    def _kind(self, operand: Stored) -> int:
        return PLAIN if operand is self.memory.state else STORED

    def _add_along(self, targets: Array, matrix: Matrix, factor: _Factor, operand: Stored) -> None:
        """Shifted reads for the diagonals that run the length of the line, and dense blocks for what is left."""
        shifts, diagonals, rest = split_bands(matrix, constant_only=factor.values is not None)
        targets, numbers, sources = targets[..., None], factor.numbers[..., None], operand.offsets[..., None]
        varying = -1 if factor.varying is None else factor.varying[..., None]
        values = None if factor.values is None else factor.values.offsets[..., None]
        if diagonals.ndim > 1:
            stored = self.memory.constant(diagonals[None]).offsets[0]
            self._reads.add(PRODUCT, targets, numbers, varying, sources + shifts, stored)
        elif shifts.size and factor.values is not None and values is not None:
            leads = self._leads(factor.values, shifts == shifts[0])
            self._reads.add(PRODUCT, targets, numbers * diagonals, varying, sources + shifts, values + shifts, leads)
        elif shifts.size:
            self._reads.add(self._kind(operand), targets, numbers * diagonals, varying, sources + shifts)
        if rest.data.size:
            tops, lefts, counts, tables = dense_blocks(rest)
            table = self.memory.constant(tables.reshape(1, 1, -1)).offsets + BLOCK_ROWS * (np.cumsum(counts) - counts)
            scale = -1 if values is None else values + lefts
            self._reads.add(BLOCK, targets, numbers, varying, sources + lefts, scale, table, counts, tops)

    def _add_tally(self, results: Array, term: Term, account: int) -> None:
        """The term's contribution to the conserved total: dot products, done while their lines are in cache."""
        matrix, axis, factor, operand = self._resolved(term)
        weights = list(self._volumes)
        if matrix is not None:
            weights[axis] = matrix.T @ weights[axis]
        used = np.flatnonzero(weights[2])
        if not used.size:
            return
        first = used[0] // LANES * LANES
        vector = weights[2][first : used[-1] + 1]
        table, count = self.memory.constant(vector[None, None]).offsets, padded(vector.size, TALLY_LANES)
        hosts, numbers = results[: len(weights[0]), : len(weights[1])], np.outer(*weights[:2]) * factor.numbers
        varying = -1 if factor.varying is None else factor.varying
        scale = -1 if factor.values is None else factor.values.offsets + first
        self._reads.add(TALLY, hosts, numbers, varying, operand.offsets + first, scale, table, count, account)


def _axis_order(sizes: list[int], fields: list[Array], ndim: int) -> tuple[int, int, int]:
    """Lines should be long, and are far cheaper if the medium does not vary along them."""
    varying = [k >= 3 - ndim and any(field.shape[k - 3] > 1 for field in fields) for k in range(3)]
    along = max(range(3), key=lambda k: (min(sizes[k], 512) * (0.6 if varying[k] else 1), sizes[k], k))
    shorter, longer = sorted({0, 1, 2} - {along}, key=lambda k: (sizes[k], -k))
    return longer, shorter, along


def _last_in_row(matrix: Matrix) -> Array:
    last = np.zeros(matrix.shape[0], int)
    np.maximum.at(last, matrix.rows, matrix.columns)
    return matrix.columns == last[matrix.rows]
