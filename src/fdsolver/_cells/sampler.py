"""Samples of coefficients that need be defined only where the domain is open."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress

import numpy as np

from .._arrays import Array, along, ratio
from .._errors import ProblemError
from .._geometry.neighbours import at_every_time
from .._geometry.outline import Quadrature
from .._problem.coefficients import Function, is_zero
from .._problem.statement import Named
from .._sampling.jumps import Jumps
from .._sampling.sampler import Sampler
from .._stopwatch import Stopwatch
from .cells import Cells


class CellSampler(Sampler):
    """A cut cell takes the mean over its open part. `capacity` and the source include the open fraction."""

    def __init__(self, cells: Cells, jumps: Jumps, watch: Stopwatch, positive: bool) -> None:
        super().__init__(cells.statement, cells.lines, jumps, watch, positive)
        self.cells = cells
        self._with_gaps: set[int] = set()
        self._capacity: Array | None = None
        self.derived: dict[str, tuple[bytes, object]] = {}  # what others make of the samples, and for which times

    def release(self) -> None:
        super().release()
        self.derived.clear()

    def trim(self) -> None:
        self.release()

    def varies(self, *named: Named) -> bool:
        porosity = self.statement.given.porosity
        if porosity is not None and any(one is self.statement.capacity for one in named):
            named = (*named, porosity)
        return super().varies(*named)

    def at(self, named: Named, times: Array, points: Mapping[str, Array] | None = None) -> Array:
        """A point at which the coefficient has a gap takes the value of its cell."""
        values = self._whole(named, times, points)
        if values is not None:
            return values
        fill = self.in_cells(named, times)
        for name, at in (points or {}).items():
            fill = np.take(fill, self.lines[name].cell_of(at), self.axis[name], mode="clip")
        if not isinstance(named.field, Function):
            return fill
        values = self.unchecked(named, times, points)
        return np.where(np.isfinite(values), values, fill)

    def in_cells(self, named: Named, times: Array) -> Array:
        if any(self.on_faces(named, name) for name in self.lines):
            named = Named(np.nan_to_num(np.asarray(named.field)), named.key)  # gaps are judged on the faces
            return self._from_cells(named, np.asarray(named.field), {})
        values = self._whole(named, times, None)
        values = self._with_cut_cells(self.unchecked(named, times) if values is None else values, named, times)
        if np.isfinite(values).all():
            return values
        self.require(np.isfinite(values), named.key, "has a gap or is not finite", values, times)
        return np.where(self.cells.active, values, 0.0)

    def data(self, named: Named, times: Array, points: Mapping[str, Array] | None = None, means: bool = False) -> Array:
        # Keeping a jump's higher moments spreads it over its neighbours, which may be solid or beyond a wall.
        values = super().data(named, times, points, means or not self.cells.all_free)
        if named is self.statement.source and not is_zero(named.field):
            return self._with_cut_cells(values, named, times) * self.cells.fraction
        return self._with_cut_cells(values, named, times) if named is self.statement.initial else values

    def porosity(self, times: Array) -> Array:
        named = self.statement.given.porosity or Named(1.0, "")
        values = self.in_cells(named, times)
        self.require(values > 0, named.key, "must be positive", values, times)
        return values

    def capacity(self, times: Array) -> Array:
        if self._capacity is not None:
            return self._capacity
        named, cells = self.statement.given.capacity, self.cells
        values = self.in_cells(named, times)
        complaint = "must blow toward larger x when marching" if self.statement.mode == "march" else "must be positive"
        self.require(values > 0, named.key, complaint, values, times)
        values = values * self.porosity(times) * cells.fraction
        if not cells.active.all():
            values = np.where(cells.active, values, 1.0)
        if values.ndim == self.ndim:
            self._capacity = values
        return values

    def require(
        self,
        holds: Array,
        key: str,
        complaint: str,
        values: Array,
        times: Array,
        points: Mapping[str, Array] | None = None,
    ) -> None:
        """Nothing is asked of values in solid cells."""
        fits = all(size in (1, cells) for size, cells in zip(holds.shape[::-1], self.cells.shape[::-1], strict=False))
        if fits and not points and not holds.all():
            holds = holds | ~self.cells.active
        super().require(holds, key, complaint, np.broadcast_to(values, holds.shape), times, points)

    def unchecked(self, named: Named, times: Array, points: Mapping[str, Array] | None = None) -> Array:
        """Like `at`, with gaps left in. An array comes as it is."""
        if not isinstance(named.field, Function):
            return np.asarray(named.field) * np.ones((1,) * self.ndim)
        at = [self.cells.along(name, (points or {}).get(name, line.centres)) for name, line in self.lines.items()]
        return self.at_points(named, times, at)

    def at_points(self, named: Named, times: Array, points: Sequence[Array]) -> Array:
        """A function or a number at points whose coordinates broadcast, after any axis of time."""
        function, ndim = named.field, points[0].ndim
        if not isinstance(function, Function):
            return np.full((1,) * ndim, function)
        at = dict(zip(self.lines, points, strict=True)) | {self.statement.clock: along(times, 0, ndim + 1)}
        shape = np.broadcast_shapes((1,) * ndim, *(at[name].shape for name in function.variables))
        with self.watch.paused(not function.timed):
            return np.broadcast_to(function(**at), shape).astype(float)

    def overwritten(self, values: Array, shape: tuple[int, ...], cut: Quadrature, new: Array) -> Array:
        values = np.array(np.broadcast_to(values, (*values.shape[: -self.ndim], *shape)))
        values[at_every_time(cut.boxes)] = new
        return values

    def _whole(self, named: Named, times: Array, points: Mapping[str, Array] | None) -> Array | None:
        """The ordinary sample, or None if it has gaps, which may yet prove to lie in the solid."""
        if id(named.field) not in self._with_gaps:
            with suppress(ProblemError) if self.statement.active or self.cells.aquifer else nullcontext():
                if np.isfinite(values := super().at(named, times, points)).all():
                    return values
            self._with_gaps.add(id(named.field))
        return None

    def _with_cut_cells(self, values: Array, named: Named, times: Array) -> Array:
        cut, field = self.cells.outline and self.cells.outline.cut_cells, named.field
        if not cut or not cut.weights.size or not isinstance(field, Function) or not {*field.variables} & {*self.lines}:
            return values
        means = ratio(cut.integrate(self.at_points(named, times, cut.points)), cut.fractions)
        return self.overwritten(values, self.cells.shape, cut, means)
