"""Terms turned into what the kernel interprets: for each line of cells, a short list of weighted reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from .._arrays import Array
from .._operator.terms import Term, collapsed, merged
from .._sparse import Matrix
from .bands import dense_blocks, split_bands
from .kernels import BOX, CHUNK, PLAIN, PRODUCT, STORED
from .memory import Memory, Stored, padded, strided
from .reads import Reads

_ABSENT = (-1, 0, 0)


@dataclass(frozen=True)
class _Factor:
    """A term's field: a number for each line, fixed or at an offset that varies, or else a line of values."""

    numbers: Array
    varying: Array | None = None
    values: Stored | None = None


_ONE = _Factor(np.ones((1, 1)))


@dataclass(frozen=True)
class _Target:
    """An array that the kernel computes: the result, or an intermediate."""

    lines: Array  # the number of each
    layout: list[int]  # the first columns of its row in `arrays`
    closures: list[tuple[Matrix, _Factor, Stored]]  # what shifted reads leave of the matrices along the lines


class Program:
    """Arrays are viewed with three axes, that of the lines last. Offsets into the first slot stand for any slot.

    A `capacity` that varies with time makes the state R·c instead of c.
    """

    def __init__(
        self, terms: Sequence[Term], capacity: Array, volumes: Sequence[Array], accounts: Sequence[str], slots: int
    ) -> None:
        self._ndim, self._volumes = len(volumes), [*[np.ones(1)] * (3 - len(volumes)), *volumes]
        sizes = [len(volume) for volume in self._volumes]
        self._order = _axis_order(sizes, [capacity, *(term.field for term in terms if not term.forcing)], self._ndim)
        self.shape = tuple(sizes[k] for k in self._order)
        self.memory, self._reads = Memory(self.shape, slots), Reads()
        self._targets: list[_Target] = []
        self._one = strided(self.memory.numbers(_ONE.numbers))
        self.couplings: tuple[list[Matrix], list[Matrix]] = ([], [])  # between lines of the state, along each axis
        self._factors: dict[int, tuple[Array, _Factor]] = {}

        swelling = capacity.ndim > self._ndim
        results = self._target(self.memory.state, None if swelling else capacity)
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
        tallies = [
            row
            for index, account in enumerate(accounts)
            for term in merged([term for term in terms if term.account == account], self._ndim)
            for row in self._tally(term, index)
        ]
        self._factors.clear()

        arrays, windows = [], list[list[int]]()
        for target in self._targets:
            first = len(windows)
            windows += self._blocks(target.closures, first)
            middle = len(windows)
            windows += tallies if target is results else []
            arrays.append([*target.layout, first, middle, middle, len(windows)])
        self.lines = [target.lines for target in self._targets]
        self._targets.clear()
        self.arrays, self.reads = np.array(arrays), self._reads.tables(sum(map(np.size, self.lines)), self.memory)
        self.windows = self.memory.placed(np.array(windows, np.int64).reshape(-1, BOX + 4))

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

    def _target(self, stored: Stored, capacity: Array | None = None) -> _Target:
        scale, line_scale = _ABSENT, self._one
        if capacity is not None and (inverse := 1 / self._viewed(capacity)).shape[2] > 1:
            scale = strided(self.memory.constant(inverse).offsets)
        elif capacity is not None:
            line_scale = strided(self.memory.numbers(inverse[..., 0]))
        first = sum(target.lines.size for target in self._targets)
        lines = first + np.arange(stored.offsets.size).reshape(stored.offsets.shape)
        self._targets.append(
            _Target(lines, [*strided(stored.offsets), *scale, *line_scale, *strided(lines), stored.length], [])
        )
        return self._targets[-1]

    def _intermediate(self, matrix: Matrix | None, axis: int, factor: _Factor) -> Stored:
        shape = list(self.shape)
        if matrix is not None:
            shape[axis], matrix = matrix.shape[0], matrix.summed()
        stored = self.memory.reserve(tuple(shape))
        self._add(self._target(stored), matrix, axis, factor, self.memory.state)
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

    def _add(self, target: _Target, matrix: Matrix | None, axis: int, factor: _Factor, operand: Stored) -> None:
        if matrix is not None and axis == 2:
            self._add_along(target, matrix, factor, operand)
            return

        def picked(lines: Array) -> Array:
            return lines if matrix is None or lines.shape[axis] == 1 else lines.take(matrix.columns, axis)

        lines, weights = target.lines, picked(factor.numbers)
        varying = -1 if factor.varying is None else picked(factor.varying)
        if matrix is not None:
            lines, weights = lines.take(matrix.rows, axis), weights * np.expand_dims(matrix.data, 1 - axis)
            self.couplings[axis].extend([matrix] if operand is self.memory.state else [])
        if factor.values is None:
            self._reads.add(self._kind(operand), lines, weights, varying, picked(operand.offsets))
        else:
            self._reads.add(PRODUCT, lines, weights, varying, picked(operand.offsets), picked(factor.values.offsets))

    def _kind(self, operand: Stored) -> int:
        return PLAIN if operand is self.memory.state else STORED

    def _add_along(self, target: _Target, matrix: Matrix, factor: _Factor, operand: Stored) -> None:
        """Shifted reads for the diagonals that run the length of the line, and dense blocks for what is left."""
        shifts, diagonals, rest = split_bands(matrix, constant_only=factor.values is not None)
        lines, numbers, sources = target.lines[..., None], factor.numbers[..., None], operand.offsets[..., None]
        varying = -1 if factor.varying is None else factor.varying[..., None]
        if diagonals.ndim > 1:
            stored = self.memory.constant(diagonals[None]).offsets[0]
            self._reads.add(PRODUCT, lines, numbers, varying, sources + shifts, stored)
        elif shifts.size and factor.values is not None:
            values = factor.values.offsets[..., None]
            self._reads.add(PRODUCT, lines, numbers * diagonals, varying, sources + shifts, values + shifts)
        elif shifts.size:
            self._reads.add(self._kind(operand), lines, numbers * diagonals, varying, sources + shifts)
        if rest.data.size:
            target.closures.append((rest, factor, operand))

    def _blocks(self, closures: list[tuple[Matrix, _Factor, Stored]], first: int) -> list[list[int]]:
        if not closures:
            return []
        windows, columns = dense_blocks([matrix for matrix, _, _ in closures])
        table, weights = self.memory.numbers(columns).item(0), [self.memory.numbers(f.numbers) for _, f, _ in closures]
        rows: list[list[int]] = []
        for (top, height), group in groupby(windows, lambda window: (window.top, window.height)):
            parts = list(group)
            block = top, height, first + len(rows) + len(parts), 0, 0
            for part in parts:
                _, factor, operand = closures[part.matrix]
                places = self._window(operand, factor, weights[part.matrix], part.left)
                rows.append([*places, table + CHUNK * part.first, part.width, *block])
        return rows

    def _tally(self, term: Term, account: int) -> list[list[int]]:
        """The term's contribution to the conserved total: dot products, done while their lines are in cache."""
        _, _, factor, operand = self._resolved(term)
        volumes = term.weights(self._volumes)
        weights = [volumes[k] for k in self._order]
        used = [np.flatnonzero(weight).tolist() for weight in weights]
        if not all(used):
            return []
        count = padded(used[2][-1] + 1 - used[2][0], CHUNK)
        left = min(used[2][0], max(len(weights[2]) - count, 0))
        table = self.memory.constant(weights[2][None, None, left : left + count]).offsets.item()
        numbers = self.memory.numbers(np.outer(*weights[:2]) * factor.numbers)
        box = used[0][0], used[0][-1] + 1, used[1][0], used[1][-1] + 1
        return [[*self._window(operand, factor, numbers, left), table, count, account, *box]]

    def _window(self, operand: Stored, factor: _Factor, weights: Array, left: int) -> list[int]:
        """Where each line has its operand and factor, from column `left` on, and the two numbers that weigh them."""
        values = _ABSENT if factor.values is None else strided(factor.values.offsets + left)
        varying = self._one if factor.varying is None else strided(factor.varying)
        return [*strided(operand.offsets + left), *values, *strided(weights), *varying]


def _axis_order(sizes: list[int], fields: list[Array], ndim: int) -> tuple[int, int, int]:
    """Lines should be long, and are far cheaper if the medium does not vary along them."""
    varying = [k >= 3 - ndim and any(field.shape[k - 3] > 1 for field in fields) for k in range(3)]
    along = max(range(3), key=lambda k: (min(sizes[k], 512) * (0.6 if varying[k] else 1), sizes[k], k))
    shorter, longer = sorted({0, 1, 2} - {along}, key=lambda k: (sizes[k], -k))
    return (longer, shorter, along) if sizes[shorter] > 1 else (shorter, longer, along)
