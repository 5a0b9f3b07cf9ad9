"""Gridded data as operations of an expression, whose operands are the coordinates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from fdsolver import Gridded

from ._expressions.curves import Curve
from ._expressions.tree import Expression, apply, variable

CELL_NUMBERS = ("layer", "row", "column")


class _Lookup(ABC):
    variables: tuple[str, ...]

    def __call__(self, *operands: Any) -> Any:
        if symbols := [operand for operand in operands if hasattr(operand, "through")]:
            return type(symbols[0])(self, operands)  # the solver is tracing the expression
        return self._values(*operands)

    @abstractmethod
    def _values(self, *operands: Any) -> np.ndarray: ...


class Field(_Lookup):
    """A `Gridded`, or where one is valid, under its key in the case."""

    def __init__(self, data: Any, key: str) -> None:
        self.data, self.key, self.variables = data, key, data.variables

    def __call__(self, *operands: Any) -> Any:
        if isinstance(self.data, Gridded):  # which the solver can trace by itself
            return self.data(**dict(zip(self.variables, operands, strict=True)))
        return super().__call__(*operands)

    def _values(self, *operands: Any) -> np.ndarray:
        return np.asarray(self.data(**dict(zip(self.variables, operands, strict=True))))


class CellValues(_Lookup):
    """An array [layer, row, column] over the cells of a flow model, which are counted from 1."""

    def __init__(self, values: np.ndarray) -> None:
        self._array = values.squeeze()
        self.variables = tuple(name for name, size in zip(CELL_NUMBERS, values.shape, strict=True) if size > 1)

    def _values(self, *operands: Any) -> np.ndarray:
        return np.asarray(self._array[tuple(np.asarray(number).astype(np.intp) - 1 for number in operands)])


def field_expression(lookup: _Lookup) -> Expression:
    return apply("field", *map(variable, lookup.variables), curve=cast(Curve, lookup))


@dataclass(frozen=True)
class Use:
    """A field in an expression, with the range over which each of its coordinates is needed."""

    field: Field
    spans: dict[str, tuple[float, float]]

    def gaps(self) -> dict[str, np.ndarray]:
        """The positions of its nodes that have no value at the start."""
        return self.field.data.gaps(self.spans) if isinstance(self.field.data, Gridded) else {}


def uses_fields(expression: Expression) -> bool:
    return any(step.operation == "field" for step in expression.steps) or bool(expression.variables & {*CELL_NUMBERS})


def field_uses(expression: Expression, spans: dict[str, tuple[float, float]]) -> list[Use]:
    uses: list[Use] = []

    def visit(node: Expression, _: list[None]) -> None:
        if isinstance(node.value, Field):
            operands = zip(node.value.variables, node.operands, strict=True)
            uses.append(
                Use(node.value, {name: spans[name] if at.variables else (at.value,) * 2 for name, at in operands})
            )

    expression.fold(visit)
    return uses
