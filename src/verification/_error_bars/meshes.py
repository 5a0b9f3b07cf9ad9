"""The grids of a search: the first, the coarser companions of each, and finer or graded successors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdsolver import Axis, Problem, with_breaks

from .grading import CELL_MULTIPLE, Focus, graded_axis
from .kinks import kinks

# The shares of the cells that a round's companions have. A quarter is seldom asymptotic, and would make bars
# several times too wide. The middle one only tests whether the other two tell a consistent story.
NEAR, MIDDLE, FAR = 3 / 4, 5 / 8, 1 / 2
# No cell is made narrower than this share of the axis's coordinates, or round-off in its position would show.
NARROWEST = 1e-10

# By order, the cells that a layer needs to keep that order when they are halved.
_FEWEST = {2: 8, 4: 16, 6: 24, 8: 24}
_FEWEST_ON_AN_AXIS = 16
# Cells for each factor e in distance from a new focus. More are more accurate; fewer leave a smaller grid.
_FOCUS_WEIGHT = 6.0
_MOST_FOCI = 8
# Up to this many layers, each gets the cells that the order needs. More are split as the cells of an array are.
_MOST_LAYERS, _MOST_LAYERS_ON_A_LINE = 16, 256
# Up to this many kinks get breaks. More would take too many cells, and are left to lower the order.
_MOST_KINKS, _MOST_KINKS_ON_A_LINE = 3, 32
# Cells that can only be split start in four parts, the fewest that give three grids, unless that makes more than this.
_MOST_SPLIT_CELLS = 250_000


class Spot(NamedTuple):
    """A place that wants smaller cells, within `reach` of it. No cells resolve one that is `singular`."""

    axis: str
    position: float
    reach: float
    singular: bool = False


@dataclass(frozen=True)
class Spacing:
    """How one axis is divided. If it has `whole` cells, those can be split evenly but not moved.

    It is `kinked` if the medium has kinks inside cells, and `singular` if it has been graded toward a hot spot.
    """

    given: Axis
    cells: int
    fewest: float
    whole: int = 0
    foci: tuple[Focus, ...] = ()
    kinked: bool = False
    singular: bool = False

    @cached_property
    def axis(self) -> Axis:
        if self.whole or not (self.foci or self.given.breaks):
            return self.given.with_cells(self.cells)
        return graded_axis(self.given, self.cells, self.fewest, self.foci)

    def refined(self, factor: float) -> "Spacing":
        cells = 2 * self.cells if self.whole else _rounded_up(self.cells * factor)
        ratio = cells / self.cells
        foci = tuple(replace(focus, weight=focus.weight * ratio) for focus in self.foci)
        return replace(self, cells=cells, fewest=self.fewest * ratio, foci=foci)

    def graded(self, spot: Spot) -> "Spacing":
        """With a focus there, in place of any that it sharpens. Unchanged if that is impossible or no gain."""
        given, position = self.given, spot.position
        reach = max(spot.reach, _FOCUS_WEIGHT * narrowest_cell(given) / 2)
        near = [focus for focus in self.foci if abs(focus.position - position) <= max(focus.reach, reach)]
        others = [focus for focus in self.foci if focus not in near]
        fixed = self.whole or (given.periodic and not given.breaks)
        if fixed or len(others) >= _MOST_FOCI or any(focus.reach < 1.5 * reach for focus in near):
            return self
        weight = max([_FOCUS_WEIGHT, *(focus.weight for focus in near)])
        return replace(self, foci=(*others, Focus(position, reach, weight)), singular=self.singular or spot.singular)


@dataclass(frozen=True)
class Mesh:
    spacings: Mapping[str, Spacing]

    @classmethod
    def first(cls, problem: Problem, order: int, for_probes: bool) -> "Mesh":
        """The problem's own cells, or more where those could not be halved, with a break at each jump of the medium."""
        axes, coarsest = problem.grid.axes, problem.coarsest_cells
        fewest = _FEWEST[order] if for_probes else _FEWEST[min(order, 4)]
        most_layers = _MOST_LAYERS_ON_A_LINE if len(axes) == 1 else _MOST_LAYERS
        whole = {
            name: axis.cells for name, axis in axes.items() if _is_irregular(axis) or len(axis.breaks) >= most_layers
        }
        whole |= {name: coarsest[name] for name in problem.array_axes}
        roomy = problem.with_cells({name: 2 * most_layers for name in axes if name not in whole})
        broken = with_breaks(roomy, order, [name for name in axes if name not in whole])
        cells = {name: _doubled_to(axis.cells, _FEWEST_ON_AN_AXIS) for name, axis in axes.items()}
        if for_probes:
            cells = {name: max(count, fewest) for name, count in cells.items()}
            if len(set(cells.values())) > 1 or whole:  # Rounding would coarsen the axes by different ratios.
                cells = {name: _rounded_up(count) for name, count in cells.items()}
        for parts in (4, 2):
            cells |= {name: unit * _doubled_to(parts, axes[name].cells // unit) for name, unit in whole.items()}
            if math.prod(cells.values()) <= _MOST_SPLIT_CELLS:
                break
        spacings = {}
        for name, axis in broken.grid.axes.items():
            bends = kinks(broken, name)
            if bends and name not in whole and len(bends) <= (_MOST_KINKS_ON_A_LINE if len(axes) == 1 else _MOST_KINKS):
                axis, bends = axis.with_cells(axis.cells + len(bends)).with_breaks(bends), []
            spacings[name] = Spacing(axis, cells[name], fewest, whole.get(name, 0), kinked=bool(bends))
        return cls(spacings)

    @property
    def cells(self) -> dict[str, int]:
        return {name: spacing.axis.cells for name, spacing in self.spacings.items()}

    @property
    def singular(self) -> bool:
        """Whether the order is in doubt, whatever a round may seem to show."""
        return self.first_order or any(spacing.singular for spacing in self.spacings.values())

    @property
    def first_order(self) -> bool:
        """Whether it has kinks inside cells, or breaks that cross at what may be a corner and are not graded."""
        broken = [name for name, spacing in self.spacings.items() if spacing.given.breaks]
        corner = len(broken) > 1 and not self.is_graded_along(broken)
        return corner or any(spacing.kinked for spacing in self.spacings.values())

    def is_graded_along(self, names: Iterable[str]) -> bool:
        return all(self.spacings[name].singular for name in names)

    @property
    def shares(self) -> tuple[float, ...]:
        """Those of the companions' shares that the axes allow."""
        parts = [spacing.cells // spacing.whole for spacing in self.spacings.values() if spacing.whole]
        return tuple(share for share in (NEAR, MIDDLE, FAR) if all(count * share % 1 == 0 for count in parts))

    def posed(self, problem: Problem, shares: Mapping[str, float] | None = None) -> Problem:
        """The problem as it was given, on this mesh or on `shares` of its cells."""
        cells = {name: round(count * (shares or {}).get(name, 1)) for name, count in self.cells.items()}
        moved = {name: each.axis.with_cells(cells[name]) for name, each in self.spacings.items() if not each.whole}
        split = {name: count for name, count in cells.items() if name not in moved}
        problem = problem.with_cells(split) if split else problem
        return replace(problem, grid=problem.grid.with_axes(moved))

    def refined(self, factors: Mapping[str, float]) -> "Mesh":
        return Mesh({**self.spacings, **{name: self.spacings[name].refined(factors[name]) for name in factors}})

    def graded(self, spots: Iterable[Spot]) -> "Mesh":
        spacings = dict(self.spacings)
        for spot in spots:
            spacings[spot.axis] = spacings[spot.axis].graded(spot)
        return Mesh(spacings)


def narrowest_cell(axis: Axis) -> float:
    return NARROWEST * max(abs(axis.start), abs(axis.stop))


def cell_at(axis: Axis, position: float) -> int:
    return int(np.clip(np.searchsorted(axis.faces, position) - 1, 0, axis.cells - 1))


def width_at(axis: Axis, position: float) -> float:
    """The width of the cell there, or of the wider of two that meet there."""
    first, last = (int(np.searchsorted(axis.faces, position, side)) for side in ("left", "right"))
    return float(np.diff(axis.faces[max(first - 1, 0) : last + 1]).max())


def cells_between(axis: Axis, one: float, other: float) -> float:
    return float(np.ptp(np.interp([one, other], axis.faces, np.arange(axis.cells + 1))))


def _is_irregular(axis: Axis) -> bool:
    """Whether the axis was given face by face, and follows no map."""
    widths = np.diff(axis.faces)
    uneven = np.abs(np.diff(widths)) > 1e-6 * widths[1:]
    return axis.map is None and not np.isin(axis.faces[1:-1][uneven], axis.breaks).all()


def _rounded_up(cells: float) -> int:
    return CELL_MULTIPLE * math.ceil(cells / CELL_MULTIPLE)


def _doubled_to(count: int, least: int) -> int:
    """Doubling keeps on a face whatever the user has put on one."""
    return count * 2 ** max(0, math.ceil(math.log2(least / count)))
