"""A problem on its grid: the line along each axis, the samples of its coefficients, and the conserved total."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from .._arrays import Array
from .._axes.line import Line
from .._axes.second_order import SecondOrderLine
from .._cells.cells import Cells
from .._cells.medium import CellMedium
from .._problem.statement import Statement
from .._sampling.divergence import Divergence, spurious_divergence
from .._sampling.jumps import Jumps
from .._sampling.sampler import Sampler
from .._sampling.timeline import Timeline
from .._stopwatch import Stopwatch
from .checks import check_medium
from .orders import OrderSelection


class Space:
    """The lines of a problem, and its coefficients on them. `notes` say where the order falls short.

    `companions` are the other species, which must have the same lines. `medium` is None unless the problem needs
    finite volumes. `periods` are the times inside the run at which a given flow changes.
    """

    def __init__(
        self, statement: Statement, order: int, bounded: bool, watch: Stopwatch, companions: Sequence[Statement] = ()
    ) -> None:
        self.statement, self.bounded, self.watch = statement, bounded, watch
        self.shape, self.ndim = statement.grid.shape, len(statement.grid.axes)
        self.jumps = Jumps(statement, watch)
        self.timeline = Timeline(statement, self.jumps)
        self.accounts = ["sources", "decay", *statement.boundary, *_further_accounts(statement)]
        self._periods = statement.layering.periods if statement.layering else range(1)
        self.periods = np.array([statement.flow.periods[i].until for i in self._periods[:-1]] if statement.flow else [])
        self.medium: CellMedium | None = None
        self.lines: Mapping[str, Line]
        self.notes: list[str] = []
        if any(one.on_cells for one in (statement, *companions)):
            axes = statement.grid.axes.items()
            self.lines = self._plain_lines = {name: SecondOrderLine(name, one, [0, one.cells]) for name, one in axes}
            self.order = 2
            self._take_up(self._periods[0])
        else:
            selection = OrderSelection(statement, self.jumps, order, companions)
            self.lines, self.notes, self.order = selection.lines, selection.notes, order
            self.sample = Sampler(statement, self.lines, self.jumps, watch, bounded)
            check_medium(self.sample, self.timeline.survey_times)
            selection.lower_unstable(self.sample, self.timeline.survey_times)
        self.volumes = [line.volume for line in self.lines.values()]

    def _take_up(self, period: int) -> None:
        self.medium = CellMedium(self.statement, self._plain_lines, period, self.jumps, self.watch, self.bounded)
        self.sample, self._period = self.medium.sample, period
        check_medium(self.sample, self.timeline.survey_times)
        self.notes += [*self.medium.cells.notes, *self.medium.divergence_note(self.timeline.survey_times)]

    @property
    def monotone(self) -> bool:
        """Whether bounds are kept by a monotone operator with flux correction, which is the way at order 2."""
        return self.bounded and self.order == 2

    @property
    def cells(self) -> Cells | None:
        return None if self.medium is None else self.medium.cells

    @property
    def active(self) -> Array | None:
        """The cells that are not solid. None stands for all."""
        return None if self.cells is None or self.cells.active.all() else self.cells.active

    @property
    def free(self) -> Array | None:
        """The cells that are neither solid nor held. None stands for all."""
        return None if self.cells is None or self.cells.all_free else self.cells.free

    @property
    def open_fraction(self) -> Array | None:
        """Each cell's open volume over its `volume`. None stands for 1."""
        cells = self.cells
        return cells.fraction if cells is not None and (cells.outline or cells.aquifer) else None

    @property
    def velocity_change(self) -> float | None:
        """The relative size of the change that made the flow incompressible."""
        return None if self.medium is None else self.medium.faces.velocity_change

    @cached_property
    def divergence(self) -> Divergence | None:
        """That which the flow has on the grid but is not meant to have. Finite volumes have their own check."""
        times = self.timeline.survey_times
        return None if self.medium else spurious_divergence(self.sample, times[len(times) // 2 :][:1])

    def enter(self, time: float) -> None:
        """Take up the period of a given flow that follows this time. The operator must then be made anew."""
        if (period := self._periods[np.searchsorted(self.periods, time, "right")]) != self._period:
            self._take_up(period)

    def impose(self, field: Array, time: float) -> None:
        """Set held cells to their values and solid ones to zero, in place."""
        if self.medium is not None and self.free is not None:
            values = self.medium.holds.values(self.timeline.just_before(time) if self.statement.time else np.zeros(1))
            np.copyto(field, values.reshape(values.shape[-self.ndim :]), where=~self.free)

    def open_at(self, time: float) -> Array | None:
        """`open_fraction` in the period that leads up to this time."""
        return None if self.open_fraction is None else self._cells_at(time).fraction

    def open_area(self, name: str, time: float) -> Array | None:
        """The same for the faces across an axis, both ends included."""
        return None if self.open_fraction is None else self._cells_at(time).open_area(name)

    def _cells_at(self, time: float) -> Cells:
        assert self.cells is not None
        flow, period = self.statement.flow, self._periods[np.searchsorted(self.periods, time)]
        if flow is None or np.array_equal(flow.wet_thickness(period), flow.wet_thickness(self._period)):
            return self.cells
        return Cells(self.statement, self._plain_lines, period)

    @property
    def volume(self) -> Array:
        return reduce(np.multiply.outer, self.volumes)

    def total(self, amounts: Array) -> float:
        """The integral of an array that broadcasts to the grid."""
        for volume in self.volumes[::-1]:
            amounts = amounts @ volume if amounts.shape[-1] > 1 else amounts[..., 0] * volume.sum()
        return float(amounts)

    def capacity_at(self, time: float) -> Array:
        capacity = self.sample.capacity(self.timeline.just_before(time))
        return capacity.reshape(capacity.shape[-self.ndim :])


def _further_accounts(statement: Statement) -> list[str]:
    flow, held = statement.flow, ["held"] * bool(statement.holds)
    if flow is None:
        return held
    stores = len(flow.periods) > 1 or flow.periods[0].storage is not None
    return [*held, *flow.package_names, *["storage"] * stores, "residual"]
