"""A linear functional of the field, kept only on the cells that it touches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._arrays import Array


@dataclass(frozen=True)
class Functional:
    """Σ weights·c[box] + constant, where `box` indexes a block of the grid."""

    box: tuple[Any, ...]
    weights: Array
    constant: float = 0.0

    @classmethod
    def of(cls, weights: Array, constant: float = 0.0) -> "Functional":
        """From weights on the whole grid."""
        axes = range(weights.ndim)
        box = _box([np.flatnonzero(weights.any(tuple(k for k in axes if k != axis))) for axis in axes])
        return cls(box, weights[box].copy(), constant)

    @classmethod
    def product(cls, vectors: Sequence[Array]) -> "Functional":
        """From weights along each axis."""
        used = [np.flatnonzero(vector) for vector in vectors]
        factors = [vector[cells] for vector, cells in zip(vectors, used, strict=True)]
        return cls(_box(used), reduce(np.multiply.outer, factors))

    def __call__(self, field: Array) -> float:
        return float(np.vdot(self.weights, field[self.box])) + self.constant

    @cached_property
    def gain(self) -> float:
        """The most that it makes of a field no larger than 1."""
        return float(np.abs(self.weights).sum())

    def with_given(self, values: Array, where: Array) -> "Functional":
        """With these values in place of the field's, in the cells `where`, which has the shape of the grid."""
        given = where[self.box]
        constant = float((self.weights * np.broadcast_to(values, where.shape)[self.box])[given].sum())
        return Functional(self.box, self.weights * ~given, self.constant + constant)

    def on_grid(self, shape: tuple[int, ...]) -> Array:
        weights = np.zeros(shape)
        weights[self.box] = self.weights
        return weights


@dataclass(frozen=True, kw_only=True)
class LimitedFunctional(Functional):
    """Its weights are those of the unlimited interpolant, which `limit` corrects, given the field."""

    limit: Callable[[float, Array], float]

    def __call__(self, field: Array) -> float:
        return self.limit(super().__call__(field), field)


def _box(cells: Sequence[Array]) -> tuple[Any, ...]:
    """Slices where they will do, since they index without a copy."""
    if all(used.size and used[-1] - used[0] < used.size for used in cells):
        return tuple(slice(used[0], used[-1] + 1) for used in cells)
    return np.ix_(*cells)
