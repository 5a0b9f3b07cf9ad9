"""The kernel's work on parts of lines: dense blocks for the closures, and dot products for the accounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from .._arrays import Array
from .._sparse import Matrix
from .bands import dense_blocks
from .kernels import BOX, CHUNK
from .memory import ABSENT, Memory, Stored, strided
from .table import padded

_COLUMNS = BOX + 4


@dataclass(slots=True)
class Factor:
    """A term's field: a number for each line, fixed or at an offset that varies, or else a line of values."""

    numbers: Array
    varying: Array | None = None
    values: Stored | None = None


Closure = tuple[Matrix, Factor, Stored]  # what shifted reads leave of a matrix along the lines, and what it acts on
Tally = tuple[int, list[Array], Factor, Stored]  # an account, and each axis's weights for factor·operand in its total


class Windows:
    """Each `add` returns the range of rows that it has made."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._rows = memory, list[list[int]]()

    def table(self) -> Array:
        return self._memory.placed(np.array(self._rows, np.int64).reshape(-1, _COLUMNS))

    def add_blocks(self, closures: Sequence[Closure]) -> tuple[int, int]:
        first = len(self._rows)
        if not closures:
            return first, first
        windows, columns = dense_blocks([matrix for matrix, _, _ in closures])
        table = self._memory.numbers(columns)
        weights = [self._memory.for_each_line(factor.numbers) for _, factor, _ in closures]
        for (top, height), group in groupby(windows, lambda window: (window.top, window.height)):
            parts = list(group)
            block = top, height, len(self._rows) + len(parts), 0, 0
            for part in parts:
                _, factor, operand = closures[part.matrix]
                places = self._places(operand, factor, weights[part.matrix], part.left)
                self._rows.append([*places, table + CHUNK * part.first, part.width, *block])
        return first, len(self._rows)

    def add_tallies(self, tallies: Sequence[Tally]) -> tuple[int, int]:
        first = len(self._rows)
        for account, weights, factor, operand in tallies:
            used = [weight.nonzero()[0] for weight in weights]
            if all(map(len, used)):
                *box, low, high = (end for places in used for end in (places.item(0), places.item(-1) + 1))
                count = padded(high - low, CHUNK)
                left = min(low, max(len(weights[2]) - count, 0))
                table = self._memory.numbers(weights[2][left : left + count])
                numbers = self._memory.for_each_line(weights[0][:, None] * weights[1] * factor.numbers)
                self._rows.append([*self._places(operand, factor, numbers, left), table, count, account, *box])
        return first, len(self._rows)

    def _places(self, operand: Stored, factor: Factor, weights: tuple[int, int, int], left: int) -> list[int]:
        """Where each line has its operand and factor, from column `left` on, and the two numbers that weigh them."""
        values = ABSENT if factor.values is None else strided(factor.values.offsets, left)
        varying = self._memory.one if factor.varying is None else strided(factor.varying)
        return [*strided(operand.offsets, left), *values, *weights, *varying]
