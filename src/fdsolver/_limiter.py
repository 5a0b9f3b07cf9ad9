"""Zalesak's limiter: as much of a corrective flux as leaves every cell within the range of its neighbours."""

import math
from typing import Any

import numpy as np

from ._coefficients import Array
from ._kernels import compiled
from ._second_order import SecondOrderLine


class Limiter:
    def __init__(self, lines: list[SecondOrderLine]) -> None:
        shape = [line.cells for line in lines]
        self._views = [
            (math.prod(shape[:k]), size, math.prod(shape[k + 1 :])) for k, size in enumerate(shape)
        ]
        self._lines = lines
        self._sides = [_sides(line) for line in lines]
        self._neighbours = [_neighbours(line) for line in lines]

    def correct(
        self,
        field: Array,
        before: Array,
        capacity: Array,
        fluxes: dict[int, Array],
        lower: float,
        upper: float,
    ) -> dict[int, Array]:
        """Add the fluxes (per area, over the step) to the contiguous field, and return the parts let through."""
        ceiling, floor = np.maximum(field, before), np.minimum(field, before)
        gains, losses = np.empty(field.shape), np.empty(field.shape)
        for view, neighbours in zip(self._views, self._neighbours, strict=True):
            _widen(neighbours, *(array.reshape(view) for array in (field, ceiling, floor, gains, losses)))
            ceiling, floor, gains, losses = gains, losses, ceiling, floor
        gains[...] = losses[...] = 0
        faces = {axis: self._on_faces(axis, flux) for axis, flux in fluxes.items()}
        for axis, flux in faces.items():
            view, (sides, weights) = self._views[axis], self._sides[axis]
            _gather(sides, weights, flux, *(array.reshape(view) for array in (gains, losses, ceiling, floor)))
        _allow(
            lower, upper, *(array.reshape(-1) for array in (field, capacity, ceiling, floor, gains, losses))
        )
        for axis, flux in faces.items():
            view, (sides, weights) = self._views[axis], self._sides[axis]
            _exchange(
                sides, weights, flux, *(array.reshape(view) for array in (gains, losses, capacity, field))
            )
        return {axis: flux.reshape(fluxes[axis].shape) for axis, flux in faces.items()}

    def _on_faces(self, axis: int, flux: Array) -> Array:
        return np.ascontiguousarray(flux).reshape(self._views[axis][0], -1, self._views[axis][2])


def _sides(line: SecondOrderLine) -> tuple[Array, Array]:
    """For each face, the cells below and above it (−1 for none), and its area over the volume of each."""
    sides = line.pairs.copy()
    if not line.ring:
        sides[0, 0] = sides[-1, 1] = -1
    return sides, line.area(line.faces[line.node_faces])[:, None] / line.volume[line.pairs]


def _neighbours(line: SecondOrderLine) -> Array:
    cells = np.arange(line.cells)[:, None] + np.arange(-2, 3)
    return (
        cells % line.cells
        if line.ring
        else np.where(cells < 0, -1 - cells, np.minimum(cells, 2 * line.cells - 1 - cells)).clip(
            0, line.cells - 1
        )
    )


def prepare() -> None:
    if not _exchange.signatures:
        from ._grid import Axis

        one = np.ones(1)
        Limiter([SecondOrderLine("x", Axis(0, 1, 1), [0, 1])]).correct(
            one.copy(), one, one, {0: np.zeros(2)}, 0.0, 1.0
        )


@compiled
def _widen(neighbours: Any, c: Any, highest: Any, lowest: Any, ceiling: Any, floor: Any) -> None:
    """Take in the neighbours along the middle axis. A smooth peak may rise between cells, so it gets some room."""
    for a in range(c.shape[0]):
        for i in range(c.shape[1]):
            far_below, below = np.uint64(neighbours[i, 0]), np.uint64(neighbours[i, 1])
            above, far_above = np.uint64(neighbours[i, 3]), np.uint64(neighbours[i, 4])
            for b in range(c.shape[2]):
                left, here, right = c[a, below, b], c[a, i, b], c[a, above, b]
                bends = (
                    c[a, far_below, b] - 2 * left + here,
                    left - 2 * here + right,
                    here - 2 * right + c[a, far_above, b],
                )
                least, most = min(bends), max(bends)
                peak = -most if least > 2 * most else 0.0
                trough = least if most < 2 * least else 0.0
                ceiling[a, i, b] = max(highest[a, below, b], highest[a, above, b], highest[a, i, b] + peak)
                floor[a, i, b] = min(lowest[a, below, b], lowest[a, above, b], lowest[a, i, b] - trough)


@compiled
def _gather(sides: Any, weights: Any, flux: Any, gains: Any, losses: Any, ceiling: Any, floor: Any) -> None:
    for a in range(flux.shape[0]):
        for face in range(flux.shape[1]):
            for side in range(2):
                if sides[face, side] >= 0:
                    i, weight = np.uint64(sides[face, side]), weights[face, side] * (2 * side - 1)
                    for b in range(flux.shape[2]):
                        change = weight * flux[a, face, b]
                        gains[a, i, b] += max(change, 0.0)
                        losses[a, i, b] -= min(change, 0.0)
                    if sides[face, 1 - side] < 0:
                        # The last cell before an open end is an extreme of any sloping profile.
                        for b in range(flux.shape[2]):
                            if flux[a, face, b] != 0:
                                ceiling[a, i, b], floor[a, i, b] = np.inf, -np.inf


@compiled
def _allow(
    lower: float, upper: float, c: Any, capacity: Any, ceiling: Any, floor: Any, gains: Any, losses: Any
) -> None:
    """Turn each cell's gains and losses into the fractions of them that it can take."""
    for i in range(len(c)):
        up, down = (
            max(min(ceiling[i], upper) - c[i], 0.0) * capacity[i],
            max(c[i] - max(floor[i], lower), 0.0) * capacity[i],
        )
        gains[i] = up / gains[i] if gains[i] > up else 1.0
        losses[i] = down / losses[i] if losses[i] > down else 1.0


@compiled
def _exchange(sides: Any, weights: Any, flux: Any, gains: Any, losses: Any, capacity: Any, c: Any) -> None:
    for a in range(flux.shape[0]):
        for face in range(flux.shape[1]):
            has_below, has_above = sides[face, 0] >= 0, sides[face, 1] >= 0
            below, above = np.uint64(max(sides[face, 0], 0)), np.uint64(max(sides[face, 1], 0))
            from_below, to_above = weights[face, 0] * has_below, weights[face, 1] * has_above
            for b in range(flux.shape[2]):
                upward = flux[a, face, b] > 0
                below_takes = (losses[a, below, b] if upward else gains[a, below, b]) if has_below else 1.0
                above_takes = (gains[a, above, b] if upward else losses[a, above, b]) if has_above else 1.0
                passed = flux[a, face, b] * min(below_takes, above_takes)
                flux[a, face, b] = passed
                c[a, below, b] -= from_below * passed / capacity[a, below, b]
                c[a, above, b] += to_above * passed / capacity[a, above, b]
