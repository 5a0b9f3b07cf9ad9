"""Refine a problem until its estimated error is within a tolerance.

Each round solves the problem as it stands, with three quarters and half of its cells, and with more accurate
time steps. That gives the error bar. One more solve for each axis, with that axis alone coarsened, shows
which of them the next round should refine. The grids are this close because a quarter of the cells is seldom
asymptotic, and would make the bar several times too wide.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import fdsolver
from fdsolver import AccuracyWarning, Axis, Problem, ProblemError, Result, SolveError

from ._bands import Band, Region, band, distance, is_on_source, nominal_error, probe_scale
from ._claim import scheme_order
from ._edges import felt_edges, open_faces
from ._errors import InputError
from ._gci import SAFETY

DEFAULT_BUDGET = 120.0
# The quantity that stands for the whole last field, with a value of 1 and errors relative to its L2 norm.
FIELD = None
Quantity = str | None

_FEWEST_CELLS = 16
_NEAR, _FAR = 0.75, 0.5
# These two are shares of the solution's peak: no band is narrower than the first, and below the second a
# band that stops shrinking is put down to round-off.
_ROUND_OFF = 1e-13
_NOISY = 1e-9
# A band that is only a guess has to be this many times inside the tolerance.
_DISTRUST = 10.0
_TIGHTER = 30.0
_TIGHTEST = 1e-12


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


@dataclass(frozen=True)
class _Error:
    """The estimated error of one quantity. `axes` is what each axis alone would account for."""

    value: float
    scale: float
    space: Band
    axes: dict[str, float]
    time: float

    @property
    def width(self) -> float:
        return self.space.width + self.time + _ROUND_OFF * self.scale

    @property
    def relative(self) -> float:
        return self.width / abs(self.value) if self.value else math.inf if self.width else 0.0

    def exceeds(self, tolerance: float) -> bool:
        doubt = 0.0 if self.space.settled else (_DISTRUST - 1) * self.space.width
        return self.width + doubt > tolerance * abs(self.value)

    def needs_time(self, tolerance: float) -> bool:
        """Time must stay far inside the tolerance, or its noise would pass for an error in space."""
        return self.time > max(tolerance * abs(self.value) / (3 * _DISTRUST), _ROUND_OFF * self.scale)

    def needy_axes(self) -> list[str]:
        if self.time > self.space.width:
            return []
        return [axis for axis, error in self.axes.items() if error >= max(self.axes.values()) / 4]


@dataclass(frozen=True, eq=False)
class _Round:
    result: Result
    time_tolerance: float | None
    errors: dict[Quantity, _Error]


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
        worst = max(self._targets, key=lambda quantity: last.errors[quantity].relative)
        relative, reached = last.errors[worst].relative, not self._unmet(last)
        verdict = "reached" if reached else f"not reached, as {obstacle}"
        state = f"{_name(worst)} is uncertain by {relative:.2g} of its size"
        reason = f"the tolerance of {self.tolerance:g} was {verdict}: {state}"
        probes = {
            name: Probe(last.errors[name].value, last.errors[name].width) for name in self.problem.probes
        }
        return Estimate(
            last.result, probes, self.tolerance, relative, reached, reason, last.time_tolerance, cautions
        )

    def _refine(self) -> tuple[_Round, str]:
        """The last round, and what stood in the way of another."""
        cells = {name: _first_cells(axis) for name, axis in self.problem.grid.axes.items()}
        # Time steps are of high order, so accuracy in them is cheap.
        stepping = None if self.problem.time is None else max(min(self.tolerance / 300, 1e-7), _TIGHTEST)
        began = time.monotonic()
        previous, last = None, self._round(cells, stepping)
        self._deadline = began + self.budget
        while unmet := self._unmet(last):
            hopeful = [quantity for quantity in unmet if not _at_round_off(quantity, last, previous)]
            needs = {axis for quantity in hopeful for axis in last.errors[quantity].needy_axes()}
            if stepping is not None and any(last.errors[q].needs_time(self.tolerance) for q in hopeful):
                stepping = max(stepping / _TIGHTER, _TIGHTEST)
            if not needs and stepping == last.time_tolerance:
                return last, _round_off_obstacle(last, unmet[0])
            cells = {name: n * (2 if name in needs else 1) for name, n in cells.items()}
            try:
                previous, last = last, self._round(cells, stepping)
            except _OutOfTime:
                return last, f"the budget of {self.budget:g} s ran out{_unsettled(last, hopeful)}"
            except (ProblemError, SolveError, MemoryError) as error:
                return last, f"{_grid(cells)} cells could not be solved ({str(error) or 'out of memory'})"
        return last, ""

    def _unmet(self, last: _Round) -> list[Quantity]:
        return [quantity for quantity in self._targets if last.errors[quantity].exceeds(self.tolerance)]

    def _round(self, cells: dict[str, int], stepping: float | None) -> _Round:
        self._check_affordable(cells)
        result = self._result(self.solve, cells, stepping)
        h, together = self._coarsened(result, list(cells), (_NEAR, _FAR), stepping)
        alone = {axis: self._coarsened(result, [axis], (_NEAR,), stepping) for axis in cells}
        better = result if stepping is None else self._result(self.solve_aside, cells, stepping / _TIGHTER)
        errors = {}
        for quantity, (value, improved) in self._series(result, [better]).items():
            axes = {
                axis: nominal_error(sizes, values[quantity], self.order)
                for axis, (sizes, values) in alone.items()
            }
            space = band(h, together[quantity], self.order)
            # Errors along different axes may cancel on these grids and not on others.
            space = replace(space, width=max(space.width, SAFETY * sum(axes.values())))
            if quantity is not FIELD and is_on_source(result, quantity):
                space, axes = Band(max(space.width, abs(value)), settled=False), dict.fromkeys(axes, 1.0)
            scale = 1.0 if quantity is FIELD else probe_scale(result, quantity)
            errors[quantity] = _Error(value, scale, space, axes, 2 * abs(value - improved))
        if self.progress:
            worst = max(errors[quantity].relative for quantity in self._targets)
            self.progress(f"{_grid(cells)} cells: estimated relative error {worst:.1e}")
        return _Round(result, stepping, errors)

    def _coarsened(
        self, result: Result, axes: list[str], shares: tuple[float, ...], stepping: float | None
    ) -> tuple[list[float], dict[Quantity, list[float]]]:
        """Grid sizes and each quantity's values: of `result`, then with `shares` of the cells on `axes`."""
        cells = result.grid.cells
        grids = [cells | {axis: round(cells[axis] * share) for axis in axes} for share in shares]
        h = [math.prod(grid.values()) ** (-1 / len(axes)) for grid in (cells, *grids)]
        return h, self._series(result, [self._result(self.solve_aside, grid, stepping) for grid in grids])

    def _series(self, result: Result, others: list[Result]) -> dict[Quantity, list[float]]:
        series: dict[Quantity, list[float]] = {
            name: [each.probes[name] for each in (result, *others)] for name in self.problem.probes
        }
        if not self.watched:
            series[FIELD] = [1.0, *(1 + distance(other, result, self.region).l2 for other in others)]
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
        limits = {quantity: max(self.tolerance, last.errors[quantity].relative) for quantity in self._targets}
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


def _first_cells(axis: Axis) -> int:
    """Enough to be halved. Doubling keeps on a face whatever the user has put on one."""
    cells = axis.cells * 2 ** max(0, math.ceil(math.log2(_FEWEST_CELLS / axis.cells)))
    try:
        axis.with_cells(round(_FAR * cells))
    except ProblemError:  # Half the cells would be fewer than the layers.
        return 4 * cells
    return cells


def _at_round_off(quantity: Quantity, last: _Round, previous: _Round | None) -> bool:
    error = last.errors[quantity]
    stalled = previous is not None and error.width > 0.8 * previous.errors[quantity].width
    return error.width < (_NOISY if stalled else 3 * _ROUND_OFF) * error.scale


def _round_off_obstacle(last: _Round, quantity: Quantity) -> str:
    if last.errors[quantity].relative >= 1:
        return f"{_name(quantity)} cannot be told from zero, so no relative accuracy is possible"
    return "round-off error allows no better"


def _unsettled(last: _Round, quantities: list[Quantity]) -> str:
    restless = [quantity for quantity in quantities if not last.errors[quantity].space.settled]
    return (
        f" before {_name(restless[0])} began to converge (is it at a source or a jump?)" if restless else ""
    )


def _name(quantity: Quantity) -> str:
    return "the field" if quantity is FIELD else f"probe {quantity}"


def _grid(cells: Mapping[str, int]) -> str:
    return "×".join(map(str, cells.values()))
