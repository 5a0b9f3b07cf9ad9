"""c at points, integrated over the axes that they leave out: as values, and as weights on the cells.

Interpolation is Lagrange's, along one axis at a time, with two nodes more than the scheme's order. Integrals are
by the scheme's own quadrature, over true lengths on a sphere and over the open part of each cell.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, along
from .._axes.line import Line
from .._axes.transfer import interpolation, values_at
from .._limiting.high_order.interpolation import limited
from .._problem.grid import Grid
from .functional import Functional, LimitedFunctional
from .shore import shore_weights

_TOUCHED = 1e-12  # a smaller weight on solid cells is round-off
_POINTS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Interpolator:
    """`open_fraction` is the part of each cell that is not solid; None means all of every cell."""

    grid: Grid
    lines: Mapping[str, Line]
    bounded: bool
    open_fraction: Array | None = None

    def values(self, field: Array, points: Mapping[str, Array]) -> Array:
        """At points whose coordinates broadcast. One in a solid cell gives NaN."""
        if self.open_fraction is not None:
            field = np.where(self.open_fraction > 0, field, 0.0)
        density = self._density(points)
        field = field if density is None else field * density
        values = values_at(self.lines, field, points, self.bounded)
        if self._limits and points:
            return limited(self.lines, field, points, values_at(self.lines, field, points, False), values)
        if self.open_fraction is None or not points:
            return values
        for axis, (name, line) in reversed(list(enumerate(self.lines.items()))):
            field = field if name in points else np.tensordot(field, line.volume, (axis, 0))
        return self._mended(np.array(values), field, points)

    def functional(self, place: Mapping[str, float]) -> Functional:
        """The weights that give `values` at one place."""
        if not (self._limits and place):
            return self._weighted(place)
        full, linear = replace(self, bounded=False)._weighted(place), self._weighted(place)
        points, density = {name: np.array(at) for name, at in place.items()}, self._density(place)

        def limit(value: float, field: Array) -> float:
            dense = field if density is None else field * density
            return float(limited(self.lines, dense, points, np.array(value), np.array(linear(field))))

        return LimitedFunctional(full.box, full.weights, limit=limit)

    @property
    def _limits(self) -> bool:
        """At order 2 a bounded field is simply interpolated linearly."""
        return self.bounded and all(line.order > 2 for line in self.lines.values())

    def _weighted(self, place: Mapping[str, float]) -> Functional:
        points = {name: np.array([at]) for name, at in place.items()}
        if self.open_fraction is not None and points and self._beside_solid(points)[0]:
            functional = self._shore_functional(points)
        else:
            count = 2 if self.bounded else None
            functional = Functional.product(
                [
                    interpolation(line, points[name], count).toarray()[0] if name in place else line.volume
                    for name, line in self.lines.items()
                ]
            )
        if (density := self._density(place)) is None:
            return functional
        return replace(
            functional, weights=functional.weights * np.broadcast_to(density, self.grid.shape)[functional.box]
        )

    def _density(self, named: Collection[str]) -> Array | None:
        """What multiplies c in an integral over the other axes by the lines' own weights; None for 1."""
        density = self.open_fraction if len(named) < len(self.lines) else None
        spanned = [name for name in ("lon", "lat") if name in self.lines and name not in named]
        if len(spanned) != 1:
            return density
        line = self.lines[spanned[0]]
        lengths = self.grid.scale(line.name, self.latitudes)
        return lengths / self._spread(line.name, line.area(line.centres)) * (1.0 if density is None else density)

    @property
    def latitudes(self) -> Array:
        """Of the cells of a sphere, shaped to broadcast to the grid."""
        return self._spread("lat", self.lines["lat"].centres)

    def _spread(self, name: str, vector: Array) -> Array:
        return along(vector, list(self.lines).index(name), len(self.lines))

    def _is_open(self, named: Collection[str]) -> Array:
        assert self.open_fraction is not None
        spanned = tuple(axis for axis, name in enumerate(self.lines) if name not in named)
        return np.asarray(np.broadcast_to(self.open_fraction > 0, self.grid.shape).any(spanned))

    def _beside_solid(self, points: Mapping[str, Array]) -> Array:
        solid = ~self._is_open(points)
        marks = solid * np.geomspace(1, 2, solid.size).reshape(solid.shape)  # unequal, so that weights cannot cancel
        lines = {name: line for name, line in self.lines.items() if name in points}
        return np.abs(values_at(lines, -marks, points, self.bounded)) > _TOUCHED

    def _shore(self, points: Mapping[str, Array]) -> tuple[tuple[Array, ...], Array]:
        lines = [line for name, line in self.lines.items() if name in points]
        return shore_weights(lines, self._is_open(points), [points[line.name] for line in lines], not self.bounded)

    def _mended(self, values: Array, integrated: Array, points: Mapping[str, Array]) -> Array:
        touched = np.flatnonzero(self._beside_solid(points))
        for first in range(0, touched.size, _POINTS_AT_ONCE):
            part = touched[first : first + _POINTS_AT_ONCE]
            cells, weights = self._shore({k: np.broadcast_to(at, values.shape).flat[part] for k, at in points.items()})
            values.flat[part] = (weights * integrated[cells]).sum(axis=1)
        return values

    def _shore_functional(self, points: Mapping[str, Array]) -> Functional:
        cells, weights = self._shore(points)
        on_named = np.zeros([line.cells for name, line in self.lines.items() if name in points])
        np.add.at(on_named, cells, weights)
        on_grid = on_named.reshape([line.cells if name in points else 1 for name, line in self.lines.items()])
        for name, line in self.lines.items():
            on_grid = on_grid if name in points else on_grid * self._spread(name, line.volume)
        return Functional.of(on_grid)
