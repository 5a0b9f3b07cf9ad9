"""Zalesak's limiter: as much of a corrective flux as leaves every cell within the range of its neighbours.

Arrays have two ghost cells at each end of each axis and are handled flat, so every loop is a plain vectorisable
pass with a fixed stride. A cell holds the flux through its lower face.
"""

from typing import Any

import numpy as np

from .._arrays import Array, along
from .._compiled.kernels import compiled
from .._problem.grid import Axis
from .._space.second_order import SecondOrderLine

_GHOSTS = 2


class Limiter:
    def __init__(self, lines: list[SecondOrderLine]) -> None:
        self._lines, shape = lines, tuple(line.cells + 2 * _GHOSTS for line in lines)
        self._cells = (slice(_GHOSTS, -_GHOSTS),) * len(lines)
        self._work = np.zeros((9, *shape))
        self._fluxes = np.zeros((len(lines), *shape))
        self._strides = [stride // 8 for stride in self._work[0].strides]
        # The area of each cell's lower and upper face over its volume.
        self._weights = np.zeros((len(lines), 2, *shape))
        for axis, line in enumerate(lines):
            for side, faces in enumerate((line.faces[:-1], line.faces[1:])):
                self._weights[axis, side][self._cells] = along(line.area(faces) / line.volume, axis, len(lines))
        self._ghosts = [_ghosts(line) for line in lines]

    def correct(
        self, field: Array, before: Array, capacity: Array, fluxes: dict[int, Array], lower: float, upper: float
    ) -> dict[int, Array]:
        """Add the fluxes (per area, over the step) to the field, and return the parts let through."""
        c, holding, ceiling, floor, gains, losses, peaks, troughs, spare = self._work
        c[self._cells], holding[self._cells] = field, capacity
        np.maximum(field, before, out=ceiling[self._cells])
        np.minimum(field, before, out=floor[self._cells])
        self._fill(c, ceiling, floor)
        peaks[...] = troughs[...] = 0
        for stride in self._strides:
            _widen(stride, *_flat(ceiling, floor, gains, losses))
            ceiling, floor, gains, losses = gains, losses, ceiling, floor
            _make_room(stride, *_flat(c, peaks, troughs))

        gains[...] = losses[...] = 0
        for axis, flux in fluxes.items():
            self._load(axis, flux, peaks, troughs)
            _gather(self._strides[axis], *_flat(self._fluxes[axis], *self._weights[axis], gains, losses))
        _allow(lower, upper, *_flat(c, holding, ceiling, floor, peaks, troughs, gains, losses))
        self._fill(gains, losses, beyond_ends=1.0)
        spare[...] = 0
        for axis in fluxes:
            _exchange(self._strides[axis], *_flat(self._fluxes[axis], *self._weights[axis], gains, losses, spare))
        field += spare[self._cells] / capacity
        return {axis: self._faces(axis, len(self._lines[axis].links)) for axis in fluxes}

    def _faces(self, axis: int, count: int) -> Array:
        return self._fluxes[axis][(*self._cells[:axis], slice(_GHOSTS, _GHOSTS + count), *self._cells[axis + 1 :])]

    def _load(self, axis: int, flux: Array, peaks: Array, troughs: Array) -> None:
        line, faces = self._lines[axis], self._faces(axis, self._lines[axis].cells + 1).swapaxes(axis, 0)
        faces[: flux.shape[axis]] = flux.swapaxes(axis, 0)
        if line.ring:
            faces[-1] = faces[0]
            return
        # The last cell before an open end is an extreme of any sloping profile, so only the global bounds hold it.
        for end in (slice(1), slice(-1, None)):
            if faces[end].any():
                for room in (peaks, troughs):
                    room[self._cells].swapaxes(axis, 0)[end][faces[end] != 0] = np.inf

    def _fill(self, *arrays: Array, beyond_ends: float | None = None) -> None:
        for axis, (ghosts, images) in enumerate(self._ghosts):
            copied = beyond_ends is None or self._lines[axis].ring
            for array in (array.swapaxes(axis, 0) for array in arrays):
                array[ghosts] = array[images] if copied else beyond_ends


def _flat(*arrays: Array) -> list[Array]:
    return [array.ravel() for array in arrays]


def _ghosts(line: SecondOrderLine) -> tuple[Array, Array]:
    """The ghost cells, and the cells that they copy: round a ring, or mirrored in an end."""
    images = _GHOSTS + np.pad(np.arange(line.cells), _GHOSTS, mode="wrap" if line.ring else "symmetric")
    ghosts = np.r_[:_GHOSTS, line.cells + _GHOSTS : line.cells + 2 * _GHOSTS]
    return ghosts, images[ghosts]


def prepare() -> None:
    if not _exchange.signatures:
        one = np.ones(1)
        Limiter([SecondOrderLine("x", Axis(0, 1, 1), [0, 1])]).correct(one.copy(), one, one, {0: np.zeros(2)}, 0.0, 1.0)


# Loops run from zero over shifted views, so that no index can be negative and need a check.


@compiled
def _widen(stride: int, highest: Any, lowest: Any, ceiling: Any, floor: Any) -> None:
    here, above, out = highest[stride:], highest[2 * stride :], ceiling[stride:]
    for i in range(len(above)):
        out[i] = max(highest[i], here[i], above[i])
    here, above, out = lowest[stride:], lowest[2 * stride :], floor[stride:]
    for i in range(len(above)):
        out[i] = min(lowest[i], here[i], above[i])


@compiled
def _make_room(stride: int, c: Any, peaks: Any, troughs: Any) -> None:
    """A smooth peak, one with much the same curvature in three cells, may rise between them by as much."""
    below, here, above, far = c[stride:], c[2 * stride :], c[3 * stride :], c[4 * stride :]
    up, down = peaks[2 * stride :], troughs[2 * stride :]
    for i in range(len(far)):
        left, middle = c[i] + here[i] - 2 * below[i], below[i] + above[i] - 2 * here[i]
        right = here[i] + far[i] - 2 * above[i]
        least, most = min(left, middle, right), max(left, middle, right)
        up[i] = max(up[i], -most if least > 2 * most else 0.0)
        down[i] = max(down[i], least if most < 2 * least else 0.0)


@compiled
def _gather(stride: int, flux: Any, lower_weight: Any, upper_weight: Any, gains: Any, losses: Any) -> None:
    upper_flux = flux[stride:]
    for i in range(len(upper_flux)):
        from_below, from_above = lower_weight[i] * flux[i], -upper_weight[i] * upper_flux[i]
        gains[i] += max(from_below, 0.0) + max(from_above, 0.0)
        losses[i] -= min(from_below, 0.0) + min(from_above, 0.0)


@compiled
def _allow(
    lower: float,
    upper: float,
    c: Any,
    capacity: Any,
    ceiling: Any,
    floor: Any,
    peaks: Any,
    troughs: Any,
    gains: Any,
    losses: Any,
) -> None:
    """Turn each cell's gains and losses into the fractions of them that it can take."""
    for i in range(len(c)):
        room = max(min(ceiling[i] + peaks[i], upper) - c[i], 0.0) * capacity[i]
        gains[i] = room / gains[i] if gains[i] > room else 1.0
    for i in range(len(c)):
        room = max(c[i] - max(floor[i] - troughs[i], lower), 0.0) * capacity[i]
        losses[i] = room / losses[i] if losses[i] > room else 1.0


@compiled
def _exchange(
    stride: int, flux: Any, lower_weight: Any, upper_weight: Any, gains: Any, losses: Any, change: Any
) -> None:
    upper_flux, gains_above, losses_above = flux[stride:], gains[stride:], losses[stride:]
    for i in range(len(upper_flux)):
        upward, downward = min(losses[i], gains_above[i]), min(gains[i], losses_above[i])
        upper_flux[i] *= upward if upper_flux[i] > 0 else downward
    for i in range(len(upper_flux)):
        change[i] += lower_weight[i] * flux[i] - upper_weight[i] * upper_flux[i]
