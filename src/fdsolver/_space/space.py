"""The choice of a discretisation for each axis, from the order asked for and what the medium allows."""

from functools import cached_property, reduce

import numpy as np

from .._arrays import Array
from .._problem.coefficients import depends_on
from .._problem.grid import Axis, layout
from .._problem.statement import Named, Statement
from .._stopwatch import Stopwatch
from .closure import BLOCK, prepare
from .ends import closure_is_stable
from .high_order import HighOrderLine
from .line import Line
from .sampling import Jumps, Sampler
from .second_order import SecondOrderLine

_SURVEY_TIMES = 9


class Space:
    """The lines of a problem, and its coefficients on them. `notes` say where the order falls short."""

    def __init__(self, statement: Statement, order: int, bounded: bool, watch: Stopwatch) -> None:
        self.statement, self.bounded, self.watch = statement, bounded, watch
        self.shape, self.ndim = statement.grid.shape, len(statement.grid.axes)
        self.notes: list[str] = []
        self.jumps = Jumps(statement, watch)
        self.lines = {name: self._line(name, axis, order) for name, axis in statement.grid.axes.items()}
        self.sample = Sampler(statement, self.lines, self.jumps, watch, bounded)
        for name, axis in statement.grid.axes.items():
            while not closure_is_stable(self.sample, name, self.survey_times):
                self.lines[name] = self._line(name, axis, self.lines[name].order - 2)
                self.sample.release()
                self.notes.append(
                    f"{name} uses order {self.lines[name].order}: the medium varies too abruptly near an end of it "
                    "for more; grade the grid more gently, or put `breaks` where the medium jumps"
                )
        self.volumes = [line.volume for line in self.lines.values()]
        self.accounts = ["sources", "decay", *statement.boundary]

    @property
    def volume(self) -> Array:
        return reduce(np.multiply.outer, self.volumes)

    def total(self, amounts: Array) -> float:
        """The integral of an array that broadcasts to the grid."""
        for volume in self.volumes[::-1]:
            amounts = amounts @ volume if amounts.shape[-1] > 1 else amounts[..., 0] * volume.sum()
        return float(amounts)

    @cached_property
    def stops(self) -> Array:
        """The start, the end, and each time between at which something jumps."""
        statement, time = self.statement, self.statement.time
        if time is None:
            return np.zeros(1)
        switches = [at for s in statement.sources for at in (s.time, s.start, s.until) if at is not None]
        stops = np.concatenate([switches, *(self.jumps.of(one, statement.clock) for one in self._inputs())])
        return np.unique(np.clip(np.r_[time.start, stops, time.end], time.start, time.end))

    @cached_property
    def smooth_stops(self) -> Array:
        """The same, and enough more that no smooth pulse hides between the samples that a step takes."""
        clock = self.statement.clock
        return np.unique(
            np.concatenate([self.stops, *(self.jumps.features(one, clock, self.stops) for one in self._inputs())])
        )

    def just_before(self, time: float) -> Array:
        """When to sample the capacity that goes with the field at this time, since it may jump then."""
        hair = 4 * np.spacing(abs(time))
        return np.array([time - hair if time > self.stops[0] else time + max(hair, 1e-14 * (self.stops[-1] - time))])

    def capacity_at(self, time: float) -> Array:
        capacity = self.sample.capacity(self.just_before(time))
        return capacity.reshape(capacity.shape[-self.ndim :])

    def _inputs(self) -> list[Named]:
        statement = self.statement
        rates = [source.rate for source in statement.sources if source.time is None]
        return [*statement.medium(), statement.source, *statement.boundary_data(), *rates]

    @cached_property
    def survey_times(self) -> Array:
        """Times that stand for the whole run when the size of the coefficients is judged."""
        if self.statement.time is None:
            return self.stops
        start, end = self.stops[0], self.stops[-1]
        changes = [self.jumps.of(one, self.statement.clock) for one in self.statement.medium()]
        edges = np.unique(np.concatenate([[start, end], *changes]))
        pieces = ((edges[:-1] + edges[1:]) / 2)[:: 1 + len(edges) // 64]
        # Uneven fractions, which no periodic coefficient can keep in step with.
        fractions = np.r_[1e-3, (np.arange(1, _SURVEY_TIMES) * 0.6180339887) % 1, 1 - 1e-9]
        return np.unique(np.r_[pieces, start + fractions * (end - start)])

    def _line(self, name: str, axis: Axis, order: int) -> Line:
        jumps, rough = self._jump_faces(name, axis)
        axis_map, _, grid_seams = layout(axis)
        seams, wanted = sorted({*grid_seams.tolist(), *jumps}), order
        thinnest = int(np.diff(seams).min())
        ring = axis.periodic and len(seams) == 2 and axis_map.shape is None
        while order > 2 and (rough or (not ring and thinnest < BLOCK[order])):
            order -= 2
        if order < wanted:
            cause = f"order {wanted} needs {BLOCK[wanted]} smoothly spaced cells in each layer, but one has {thinnest}"
            self.notes.append(f"{name} uses order {order}: {'the medium is rough on this grid' if rough else cause}")
        if order > 2:
            with self.watch.paused():
                prepare(order, axis_map.shape is not None)
            return HighOrderLine(name, axis, order, seams, self._diffuses_uniformly(name))
        breaks = np.searchsorted(axis.faces, axis.breaks).tolist()
        return SecondOrderLine(name, axis, sorted({0, axis.cells, *breaks, *jumps}))

    def _diffuses_uniformly(self, name: str) -> bool:
        field = self.statement.diffusivity[name].field if name in self.statement.diffusivity else 0.0
        if isinstance(field, np.ndarray):
            return field.shape[self.statement.grid.names.index(name)] == 1
        return not depends_on(field, name)

    def _jump_faces(self, name: str, axis: Axis) -> tuple[list[int], bool]:
        """Faces on which the medium jumps, which act as breaks, and whether it is too rough to say."""
        faces, rough = set[int](), False
        for named in {id(one.field): one for one in self.statement.medium()}.values():
            if isinstance(named.field, np.ndarray):
                found, noisy = _array_jumps(named.field, self.statement.grid.names.index(name))
                faces, rough = faces | set(found), rough or noisy
            for place in self.jumps.discontinuities(named, name):
                face = int(np.argmin(np.abs(axis.faces - place)))
                if abs(axis.faces[face] - place) <= 4e-15 * max(abs(axis.start), abs(axis.stop)):
                    faces.add(face)
                else:
                    self.notes.append(
                        f"{named.key} jumps at {name} = {place:.6g}, inside a cell, which costs all but first order; "
                        f"add that position to the `breaks` of {name}"
                    )
        return sorted(faces), rough


def _array_jumps(values: Array, axis: int) -> tuple[list[int], bool]:
    """Faces where cell values take an isolated step, and whether they zigzag from cell to cell."""
    if values.shape[axis] < 4:
        return [], False
    values = np.moveaxis(values, axis, 0)
    changes = np.diff(values, axis=0)
    steps = np.abs(changes)
    large = steps > 0.01 * np.abs(values[1:]) + 1e-9 * steps.max()
    beside = np.maximum(np.concatenate([steps[2:3], steps[:-1]]), np.concatenate([steps[1:], steps[-3:-2]]))
    isolated = (large & (steps > 20 * beside)).reshape(len(steps), -1).any(axis=1)
    turns = (changes[1:] * changes[:-1] < 0) & large[1:] & large[:-1]
    return (np.flatnonzero(isolated) + 1).tolist(), bool((turns[1:] & turns[:-1]).any())
