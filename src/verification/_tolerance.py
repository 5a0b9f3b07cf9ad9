"""Refine a problem until its estimated error is within a tolerance.

Each round solves the problem once as it stands, twice more for each axis with that axis alone coarsened, twice
with all coarsened, and once with shorter time steps. That splits the error into a part for each axis, any
excess that they show only together, and a part for time. The error bar is the sum of the parts, and the
next round refines those that dominate it.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import fdsolver
from fdsolver import AccuracyWarning, Problem, ProblemError, Result, SolveError

from ._bands import SAFETY, Band, Region, band, distance, probe_scale
from ._claim import scheme_order
from ._edges import felt_edges, open_faces
from ._errors import InputError

DEFAULT_BUDGET = 120.0
# The quantity that stands for the whole last field, with a value of 1 and errors relative to its L2 norm.
FIELD = None
Quantity = str | None
_TIME, _TOGETHER = "time", "together"

_FEWEST_CELLS = 16
# These two are shares of the solution's peak: no band is narrower than the first, and below the second a
# band that stops shrinking is put down to round-off.
_ROUND_OFF = 1e-13
_NOISY = 1e-9
# A band that is only a guess has to be this many times inside the tolerance.
_DISTRUST = 10.0
_TIGHTER = 30.0
_TIGHTEST = 1e-14


@dataclass(frozen=True)
class Probe:
    """A value, and the half-width of its error bar if one was estimated."""

    value: float
    uncertainty: float | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """The finest `result` of a search, with error bars for the discretisation.

    `relative_error` is what is held against `tolerance`: the largest uncertainty over value among the probes
    or, if there are none, the estimated relative L2 error of the last field. `reason` says why the search
    ended. Solving `result.problem` with the same scheme and this `time_tolerance` repeats the result.
    """

    result: Result
    probes: dict[str, Probe]
    tolerance: float
    relative_error: float
    reached: bool
    reason: str
    time_tolerance: float | None
    warnings: tuple[str, ...]


def solve_to_tolerance(
    problem: Problem,
    tolerance: float,
    *,
    order: int = 4,
    bounded: bool = False,
    budget: float = DEFAULT_BUDGET,
    open_edges: Iterable[str] | None = None,
    region: Region | None = None,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Estimate:
    """Refine in space and time, from the problem's own grid, to a relative `tolerance` on every probe.

    With no probes the tolerance is on the L2 norm of the last field, where `region(**coordinates)` holds.
    After `budget` seconds the best result so far is returned, with `reached` false and a warning.
    `open_edges` names the faces that stand for open space; by default they are guessed from their conditions.
    """
    solve = partial(fdsolver.solve, order=order, bounded=bounded, threads=threads)
    nominal = scheme_order(problem, order, bounded)
    search = Search(problem, tolerance, solve, solve, nominal, list(problem.probes), region, budget, progress)
    estimate = search.run(open_edges)
    if not estimate.reached:
        warnings.warn(estimate.reason, AccuracyWarning, stacklevel=2)
    return estimate


def check_tolerance(tolerance: float, budget: float) -> None:
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance is relative and must lie between 0 and 1, not {tolerance}")
    if not budget > 0:
        raise InputError(f"the budget must be a positive number of seconds, not {budget}")


class _OutOfTime(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Round:
    """A result, and for each quantity the part of its error that each axis and time contribute."""

    result: Result
    time_tolerance: float | None
    parts: dict[Quantity, dict[str, Band]]

    def value(self, quantity: Quantity) -> float:
        return 1.0 if quantity is FIELD else self.result.probes[quantity]

    def scale(self, quantity: Quantity) -> float:
        return 1.0 if quantity is FIELD else probe_scale(self.result, quantity)

    def width(self, quantity: Quantity) -> float:
        return sum(part.width for part in self.parts[quantity].values()) + _ROUND_OFF * self.scale(quantity)

    def relative(self, quantity: Quantity) -> float:
        width, value = self.width(quantity), abs(self.value(quantity))
        return width / value if value else math.inf if width else 0.0

    def doubts(self, quantity: Quantity) -> dict[str, float]:
        parts = self.parts[quantity].items()
        return {name: part.width * (1 if part.settled else _DISTRUST) for name, part in parts}


@dataclass
class Search:
    """The state of one search. `solve` gives the results that may be returned, `solve_aside` all others."""

    problem: Problem
    tolerance: float
    solve: Callable[..., Result]
    solve_aside: Callable[..., Result]
    order: float
    watched: list[str]
    region: Region | None
    budget: float
    progress: Callable[[str], None] | None

    def __post_init__(self) -> None:
        check_tolerance(self.tolerance, self.budget)
        if self.problem.time is not None:
            self.problem = replace(self.problem, time=replace(self.problem.time, step=None))
        _check_refinable(self.problem)
        self._targets: list[Quantity] = [*self.watched] or [FIELD]
        self._deadline = math.inf
        self._known: dict[tuple[object, ...], Result] = {}

    def run(self, open_edges: Iterable[str] | None) -> Estimate:
        faces = open_faces(self.problem, open_edges)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # Only those of the last grid matter.
            last, obstacle = self._refine()
            cautions = (*last.result.warnings, *self._edge_warnings(last, faces))
        for caution in cautions:
            warnings.warn(caution, AccuracyWarning, stacklevel=3)
        worst = max(self._targets, key=last.relative)
        reached = not self._unmet(last)
        state = f"{_name(worst)} is uncertain by {last.relative(worst):.2g} of its size"
        verdict = "reached" if reached else f"not reached, as {obstacle}"
        return Estimate(
            last.result,
            {name: Probe(last.value(name), last.width(name)) for name in self.problem.probes},
            self.tolerance,
            last.relative(worst),
            reached,
            f"the tolerance of {self.tolerance:g} was {verdict}: {state}",
            last.time_tolerance,
            cautions,
        )

    def _refine(self) -> tuple[_Round, str]:
        """The last round, and what stood in the way of another."""
        cells = {name: _doubled_to(n, _FEWEST_CELLS) for name, n in self.problem.grid.cells.items()}
        # Time steps are of high order, so accuracy in them is cheap, and their noise would blur the orders.
        first = max(min(self.tolerance / 300, 1e-6), _TIGHTER * _TIGHTEST)
        stepping = None if self.problem.time is None else first
        began = time.monotonic()
        previous, last = None, self._round(cells, stepping)
        self._deadline = began + self.budget
        while unmet := self._unmet(last):
            hopeful = [quantity for quantity in unmet if not _at_round_off(quantity, last, previous)]
            if not hopeful:
                return last, _round_off_obstacle(last, unmet[0])
            needs = {name for quantity in hopeful for name in self._dominant(last, quantity)}
            if stepping is not None and _TIME in needs:
                stepping = max(stepping / _TIGHTER, _TIGHTER * _TIGHTEST)
            if needs == {_TIME} and stepping == last.time_tolerance:
                return last, "time steps cannot be made more accurate"
            cells = {name: n * (2 if name in needs else 1) for name, n in cells.items()}
            try:
                previous, last = last, self._round(cells, stepping)
            except _OutOfTime:
                return last, f"the budget of {self.budget:g} s ran out{_unsettled(last, hopeful)}"
            except (ProblemError, SolveError, MemoryError) as error:
                return last, f"{_grid(cells)} cells could not be solved ({error or 'out of memory'})"
        return last, ""

    def _unmet(self, last: _Round) -> list[Quantity]:
        return [
            quantity
            for quantity in self._targets
            if last.relative(quantity) > self.tolerance
            or sum(last.doubts(quantity).values()) > self.tolerance * abs(last.value(quantity))
        ]

    def _dominant(self, last: _Round, quantity: Quantity) -> list[str]:
        """The parts that take more than their share of the tolerance and are not dwarfed by the largest."""
        doubts = last.doubts(quantity)
        share, largest = self.tolerance * abs(last.value(quantity)) / len(doubts), max(doubts.values())
        names = [name for name, doubt in doubts.items() if doubt >= min(max(share, largest / 4), largest)]
        if _TOGETHER not in names:
            return names
        axes = {axis: doubts[axis] for axis in last.result.grid.names}
        return names + [axis for axis in axes if axes[axis] >= max(axes.values()) / 100]

    def _round(self, cells: dict[str, int], stepping: float | None) -> _Round:
        self._check_affordable(cells)
        result = self._result(self.solve, cells, stepping)
        quantities = [*self.problem.probes, *([] if self.watched else [FIELD])]
        parts: dict[Quantity, dict[str, Band]] = {quantity: {} for quantity in quantities}
        for axis in cells:
            for quantity, part in self._bands(result, [axis], stepping).items():
                parts[quantity][axis] = part
        if len(cells) > 1:
            # Near a singularity each axis alone converges, smoothed by the others, while all together do not.
            for quantity, whole in self._bands(result, list(cells), stepping).items():
                excess = whole.width - sum(part.width for part in parts[quantity].values())
                parts[quantity][_TOGETHER] = replace(whole, width=max(excess, 0.0))
        if stepping is not None:
            shorter = self._result(self.solve_aside, cells, stepping / _TIGHTER)
            for quantity, (better, value) in self._series([shorter, result]).items():
                # Where stability limits the step, both runs take the same ones and only their promise is left.
                parts[quantity][_TIME] = Band(SAFETY * abs(value - better) + abs(value) * stepping / _TIGHTER)
        latest = _Round(result, stepping, parts)
        if self.progress:
            worst = max(map(latest.relative, self._targets))
            self.progress(f"{_grid(cells)} cells: estimated relative error {worst:.1e}")
        return latest

    def _bands(self, result: Result, axes: list[str], stepping: float | None) -> dict[Quantity, Band]:
        """The band that each quantity earns when `axes` have a half and a quarter of their cells."""
        cells = result.grid.cells
        grids = [cells | {axis: math.ceil(cells[axis] / share) for axis in axes} for share in (1, 2, 4)]
        ladder = [result, *(self._result(self.solve_aside, grid, stepping) for grid in grids[1:])]
        h = [math.prod(grid.values()) ** (-1 / len(axes)) for grid in grids]
        return {quantity: band(h, values, self.order) for quantity, values in self._series(ladder).items()}

    def _series(self, ladder: list[Result]) -> dict[Quantity, list[float]]:
        """Each quantity on every result, finest first. The field's values are its distances, added up."""
        series: dict[Quantity, list[float]] = {
            name: [result.probes[name] for result in ladder] for name in self.problem.probes
        }
        if not self.watched:
            series[FIELD] = values = [1.0]
            for fine, coarse in pairwise(ladder):
                values.append(values[-1] + distance(coarse, fine, self.region).l2)
        return series

    def _result(self, solve: Callable[..., Result], cells: dict[str, int], stepping: float | None) -> Result:
        key = (*cells.values(), stepping)
        if key not in self._known or solve is not self.solve_aside:
            problem = replace(self.problem, grid=self.problem.grid.with_cells(cells))
            self._known[key] = solve(problem, time_tolerance=stepping, progress=self._check_clock)
        return self._known[key]

    def _check_clock(self, _fraction: float = 0.0) -> None:
        if time.monotonic() > self._deadline:
            raise _OutOfTime

    def _check_affordable(self, cells: Mapping[str, int]) -> None:
        """Do not begin a round that could not finish even if the cost of a cell stayed as it is."""
        if self._known:
            largest = max(self._known.values(), key=lambda result: result.final.size)
            least = 2 * largest.seconds * math.prod(cells.values()) / largest.final.size
            if time.monotonic() + least > self._deadline:
                raise _OutOfTime

    def _edge_warnings(self, last: _Round, faces: list[str]) -> list[str]:
        self._deadline = math.inf
        solve = partial(self.solve_aside, time_tolerance=last.time_tolerance)
        # A change within the error bar may be the discretisation's doing rather than the edge's.
        limits = {quantity: max(self.tolerance, last.relative(quantity)) for quantity in self._targets}
        return felt_edges(last.result, faces, solve, limits, self.region)


def _check_refinable(problem: Problem) -> None:
    try:
        replace(
            problem, grid=problem.grid.with_cells({name: 2 * n for name, n in problem.grid.cells.items()})
        )
    except ProblemError as error:
        raise InputError(
            f"{error.key or 'the problem'} is an array, which fits one grid only; give it as a function "
            "of the coordinates so that the grid can be refined"
        ) from None


def _doubled_to(cells: int, least: int) -> int:
    """Doubling keeps on a face whatever the user has put on one."""
    return cells * 2 ** max(0, math.ceil(math.log2(least / cells)))


def _at_round_off(quantity: Quantity, last: _Round, previous: _Round | None) -> bool:
    share = last.width(quantity) / last.scale(quantity)
    stalled = previous is not None and last.width(quantity) > 0.8 * previous.width(quantity)
    return share < 3 * _ROUND_OFF or (stalled and share < _NOISY)


def _round_off_obstacle(last: _Round, quantity: Quantity) -> str:
    if last.relative(quantity) >= 1:
        return f"{_name(quantity)} cannot be told from zero, so no relative accuracy is possible"
    return "round-off error allows no better"


def _unsettled(last: _Round, quantities: list[Quantity]) -> str:
    for quantity in quantities:
        if not max(last.parts[quantity].values(), key=lambda part: part.width).settled:
            return f" before {_name(quantity)} began to converge (is it at a point source or a jump?)"
    return ""


def _name(quantity: Quantity) -> str:
    return "the field" if quantity is FIELD else f"probe {quantity}"


def _grid(cells: Mapping[str, int]) -> str:
    return "×".join(map(str, cells.values()))
