"""A large array that changes with time, as plain arithmetic on arrays that are small or do not change.

A drifting vortex 1/(1 + (x − t)² + y²) is a sum and a quotient of 1 + (x − t)² and y², and f(t)·g(x, y) is one product.
NumPy makes those ingredients, whatever functions they hold, and compiled code can do the rest at every stage. Gridded
data are an ingredient too, as the levels that the times draw on.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, along
from .levels import Blend, is_lookup
from .tracing import Formula, as_float

OPERATIONS = (np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.sqrt)
_SMALL = 8  # times fewer values than the whole array; a larger ingredient would cost as much to sample
_WORTH_COMPUTING = 2**12  # values at one time; fewer are cheap to sample
_MOST_STEPS = 24  # beyond this, a series in time is quicker to sum
_HIGHEST_POWER = 4


@dataclass(frozen=True)
class Recipe:
    """Each step applies one of `OPERATIONS` to two values, counted through the ingredients and then earlier steps."""

    ingredients: list[Array | Blend]  # each with a leading axis over the times, of length 1 if it does not change
    steps: list[tuple[int, int, int]]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(values.shape for values in self.ingredients))

    @property
    def changing_size(self) -> int:
        """Of the ingredients that are needed anew for each time."""
        return sum(one[0].size for one in self.ingredients if isinstance(one, np.ndarray) and len(one) > 1)

    def rearranged(self, view: Callable[[Array], Array]) -> "Recipe":
        viewed = [one.rearranged(view) if isinstance(one, Blend) else view(one) for one in self.ingredients]
        return replace(self, ingredients=viewed)

    def at(self, row: int) -> Array:
        values = [one[row if one.shape[0] > 1 else 0] for one in self.ingredients]
        for code, *operands in self.steps:
            values.append(OPERATIONS[code](*[values[k] for k in operands[: OPERATIONS[code].nin]]))
        return values[-1]


class _UnsuitedError(Exception):
    pass


class Recipes:
    """Makes a formula's recipe for any times. `places` are the coordinates, shaped to broadcast."""

    def __init__(self, formula: Formula, places: Mapping[str, Array], clock: str) -> None:
        self._places, self._clock, self._ndim = places, clock, next(iter(places.values())).ndim
        self._whole = self._size(formula)
        self._ingredients: list[Formula] = []
        self._steps: list[tuple[int, int, int]] = []  # in which ingredient k is −1 − k, until their number is known
        self._entered: dict[int, int] = {}
        if self._whole < _WORTH_COMPUTING:
            raise _UnsuitedError
        self._enter(formula)
        self._lasting: dict[int, Array] = {}

    @classmethod
    def of(cls, formula: Formula, places: Mapping[str, Array], clock: str) -> "Recipes | None":
        """None if the array is small, or the formula applies anything but arithmetic to the whole of it."""
        try:
            recipes = cls(formula, places, clock)
        except (_UnsuitedError, RecursionError):
            return None
        return recipes if len(recipes._steps) <= _MOST_STEPS else None

    def __call__(self, times: Array) -> Recipe:
        at, count = {**self._places, self._clock: along(times, 0, self._ndim + 1)}, len(self._ingredients)
        values: list[Array | Blend] = []
        for index, node in enumerate(self._ingredients):
            if not self._is_small(node):
                values.append(node.operation.blend(self._places, times))
                continue
            if (sample := self._lasting.get(index)) is None:
                sample = np.array(node.evaluate(**at), float, copy=None, ndmin=self._ndim + 1)
            values.append(sample if self._clock in node.variables else self._lasting.setdefault(index, sample))

        def placed(operand: int) -> int:
            return -1 - operand if operand < 0 else count + operand

        return Recipe(values, [(code, placed(one), placed(other)) for code, one, other in self._steps])

    def _size(self, node: Formula) -> int:
        return math.prod(at.size for name, at in self._places.items() if name in node.variables)

    def _is_small(self, node: Formula) -> bool:
        """Beside the whole array at all times."""
        return self._clock not in node.variables or _SMALL * self._size(node) <= self._whole

    def _enter(self, node: Formula) -> int:
        if id(node) not in self._entered:
            given = self._is_small(node) or (is_lookup(node) and self._clock == "t")
            self._entered[id(node)] = self._ingredient(node) if given else self._arithmetic(node)
        return self._entered[id(node)]

    def _ingredient(self, node: Formula) -> int:
        self._ingredients.append(node)
        return -len(self._ingredients)

    def _step(self, operation: np.ufunc, *operands: int) -> int:
        self._steps.append((OPERATIONS.index(operation), operands[0], operands[-1]))
        return len(self._steps) - 1

    def _arithmetic(self, node: Formula) -> int:
        operation = node.operation
        if operation in OPERATIONS:
            return self._step(operation, *map(self._enter, node.operands))
        if operation in (as_float, np.positive):
            return self._enter(node.operands[0])
        if operation in (np.negative, np.absolute, np.fabs):
            value = self._enter(node.operands[0])
            negated = self._step(np.multiply, value, self._ingredient(Formula(value=-1.0)))
            return negated if operation is np.negative else self._step(np.maximum, value, negated)
        if operation is np.square:
            return self._power(self._enter(node.operands[0]), 2)
        if operation is np.power and not node.operands[1].variables:
            return self._power(self._enter(node.operands[0]), float(node.operands[1].evaluate()))
        raise _UnsuitedError

    def _power(self, base: int, exponent: float) -> int:
        if 2 * exponent % 1 or not 0 < abs(exponent) <= _HIGHEST_POWER:
            raise _UnsuitedError
        if exponent < 0:
            return self._step(np.divide, self._ingredient(Formula(value=1.0)), self._power(base, -exponent))
        if exponent <= 1:
            return base if exponent == 1 else self._step(np.sqrt, base)
        return self._step(np.multiply, base, self._power(base, exponent - 1))
