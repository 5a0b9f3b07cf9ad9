"""Refine a problem where it needs it, in space and time, until its estimated error is within a tolerance."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import fdsolver
from fdsolver import AccuracyWarning, Problem, ProblemError, Result, SolveError

from .._errors import InputError
from .assessment import FIELD, Assessment, Assessor, Error, Quantity
from .bands import Region
from .contacts import with_arrays_as_functions
from .edges import open_faces, with_felt_edges
from .meshes import Mesh
from .planning import TIGHTEST_STEPPING, Planner, at_round_off
from .scheme import scheme_order

DEFAULT_BUDGET = 120.0

# Time steps are of high order, so accuracy in them is cheap: they start this far inside the tolerance.
_STEPPING_MARGIN, _LOOSEST_STEPPING = 300.0, 1e-7
# The rounds for which a warning of the solver's may alone keep a search going.
_MOST_WARNED_ROUNDS = 8
# A smaller grid costs about as much as one of this many cells, since setting up takes most of its time.
_SET_UP_CELLS = 2000


@dataclass(frozen=True)
class Probe:
    """A value, and the half-width of its error bar if one was estimated."""

    value: float
    uncertainty: float | None = None

    def __repr__(self) -> str:
        return f"Probe({self.value:.10g}{'' if self.uncertainty is None else f' ± {self.uncertainty:.2g}'})"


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

    def __repr__(self) -> str:
        return f"<Estimate on {_grid(self.result.grid.cells)} cells: {self.reason}>"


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
    return search.run(open_edges)


def check_tolerance(tolerance: float, budget: float) -> None:
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance is relative and must lie between 0 and 1, not {tolerance}")
    if not budget > 0:
        raise InputError(f"the budget must be a positive number of seconds, not {budget}")


class _OutOfTime(Exception):
    pass


@dataclass
class Search:
    """One search, for the `watched` probes or else for the field. `Assessor` explains the two solvers."""

    problem: Problem
    tolerance: float
    solve: Callable[..., Result]
    solve_aside: Callable[..., Result]
    order: int
    watched: list[str]
    region: Region | None
    budget: float
    progress: Callable[[str], None] | None

    def __post_init__(self) -> None:
        check_tolerance(self.tolerance, self.budget)
        if self.problem.time is not None:
            self.problem = replace(self.problem, time=replace(self.problem.time, step=None))
        self._targets: list[Quantity] = [*self.watched] or [FIELD]
        self._planner = Planner(self.tolerance, self._targets, self.order)
        self._deadline, self._round_seconds = math.inf, 0.0

    def run(self, open_edges: Iterable[str] | None) -> Estimate:
        faces = open_faces(self.problem, open_edges)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # Only those of the last grid matter.
            last, obstacle = self._refine()
        obstacle = obstacle or _unseen(last.result)
        for caution in last.result.warnings:
            warnings.warn(caution, AccuracyWarning, stacklevel=3)
        result = self._with_felt_edges(last, faces)
        worst = self._worst(last)
        relative = last.errors[worst].relative
        verdict = f"not reached, as {obstacle}" if obstacle else "reached"
        state = f"{_name(worst)} is uncertain by {relative:.2g} of its size"
        reason = f"the tolerance of {self.tolerance:g} was {verdict}: {state}"
        if obstacle:
            warnings.warn(reason, AccuracyWarning, stacklevel=3)
        probes = {name: Probe(last.errors[name].value, last.errors[name].width) for name in self.problem.probes}
        return Estimate(result, probes, self.tolerance, relative, not obstacle, reason, last.time_tolerance)

    def _refine(self) -> tuple[Assessment, str]:
        """The best round, and what kept it from the tolerance if anything did."""
        first = max(min(self.tolerance / _STEPPING_MARGIN, _LOOSEST_STEPPING), TIGHTEST_STEPPING)
        began, planner, warned_rounds = time.monotonic(), self._planner, 0
        previous, last = None, self._first_round(None if self.problem.time is None else first)
        self._deadline = began + self.budget
        while (unmet := planner.unmet(last)) or last.objections:
            earlier: Mapping[Quantity, Error] = previous.errors if previous else {}
            hopeful = [each for each in unmet if not at_round_off(last.errors[each], earlier.get(each))]
            errors = [last.errors[quantity] for quantity in hopeful]
            warned_rounds += not hopeful
            if warned_rounds > _MOST_WARNED_ROUNDS:
                return last, f"finer grids do not help{_hindrance(last, hopeful)}"
            mesh, stepping = planner.mesh(last, errors), planner.stepping(last, errors)
            if (mesh, stepping) == (last.mesh, last.time_tolerance):
                return _less_noisy(last, previous, self._targets), _floor_obstacle(last, unmet[0])
            try:
                # Not worth starting if it would overrun even with the cost of a cell unchanged.
                self._check_clock(self._round_seconds * _size(mesh) / max(_size(last.mesh), _SET_UP_CELLS))
                previous, last = last, self._round(mesh, stepping)
            except _OutOfTime:
                return last, f"the budget of {self.budget:g} s ran out{_hindrance(last, hopeful)}"
            except (ProblemError, SolveError, MemoryError) as error:
                return last, f"{_grid(mesh.cells)} cells could not be solved ({str(error) or 'out of memory'})"
        return last, ""

    def _first_round(self, stepping: float | None) -> Assessment:
        """On the problem as it stands, or with its arrays as functions if splitting would not reach a layer."""
        found = self._round(Mesh.first(self.problem, self.order, for_probes=bool(self.watched)), stepping)
        stuck = {spot.axis for spot in self._planner.layers(found.errors.values())} & set(self.problem.array_axes)
        if stuck and (restated := with_arrays_as_functions(self.problem)):
            self.problem = restated
            return self._first_round(stepping)
        return found

    def _round(self, mesh: Mesh, stepping: float | None) -> Assessment:
        solve, aside = (
            partial(each, progress=lambda _: self._check_clock()) for each in (self.solve, self.solve_aside)
        )
        began = time.monotonic()
        latest = Assessor(self.problem, solve, aside, self.watched, self.region).assess(mesh, stepping)
        # The first round may include compiling, which the solves' own clocks leave out.
        solving = sum(each.seconds for each in (latest.result, *latest.ladder))
        self._round_seconds = min(time.monotonic() - began, solving)
        if self.progress:
            relative = latest.errors[self._worst(latest)].relative
            graded = [name for name, spacing in mesh.spacings.items() if spacing.foci]
            note = f", graded in {' and '.join(graded)}" if graded else ""
            self.progress(f"{_grid(mesh.cells)} cells{note}: estimated relative error {relative:.1e}")
        return latest

    def _worst(self, last: Assessment) -> Quantity:
        return max(self._targets, key=lambda quantity: last.errors[quantity].relative)

    def _check_clock(self, seconds_needed: float = 0.0) -> None:
        if time.monotonic() + seconds_needed > self._deadline:
            raise _OutOfTime

    def _with_felt_edges(self, last: Assessment, faces: list[str]) -> Result:
        solve = partial(self.solve_aside, time_tolerance=last.time_tolerance)
        # A change within the error bar may be the discretisation's doing rather than the edge's.
        limits = {quantity: max(self.tolerance, last.errors[quantity].relative) for quantity in self._targets}
        return with_felt_edges(last.result, faces, solve, limits, self.region, self.problem.grid)


def _less_noisy(last: Assessment, previous: Assessment | None, targets: list[Quantity]) -> Assessment:
    """Past the point where round-off takes over, a finer grid is a worse one."""
    if previous and all(previous.errors[quantity].width < last.errors[quantity].width for quantity in targets):
        return previous
    return last


def _unseen(result: Result) -> str:
    """Why grids that agree may all have missed something."""
    for feature in result.unresolved:
        if feature.kind == "unsearched":
            return f"{feature.key} could not be searched for all its detail along {feature.axis}"
    inputs = (result.problem.initial, result.problem.source)
    if any(map(callable, inputs)) and not any(each.min or each.max for each in result.species.values()):
        return "c is zero on every grid, which is also how an input that is too narrow to be found would look"
    return ""


def _floor_obstacle(last: Assessment, quantity: Quantity) -> str:
    if math.isnan(last.errors[quantity].value):
        return f"{_name(quantity)} has no value (is it in a solid part?)"
    if last.errors[quantity].relative >= 1:
        return f"{_name(quantity)} cannot be told from zero, so no relative accuracy is possible"
    misread = max(last.result.unresolved, key=lambda feature: feature.error, default=None)
    if misread and misread.error > last.errors[quantity].relative / 10:
        return f"the amount of {misread.key} is known only to {misread.error:.1g} on any grid"
    return "round-off error allows no better"


def _hindrance(last: Assessment, quantities: list[Quantity]) -> str:
    for quantity in quantities:
        if not last.errors[quantity].space.settled:
            return f" before {_name(quantity)} began to converge (is it at a source or a jump?)"
    return next((f" and the solver still warns ({caution})" for caution in last.objections), "")


def _name(quantity: Quantity) -> str:
    return "the field" if quantity is FIELD else f"probe {quantity}"


def _size(mesh: Mesh) -> int:
    return math.prod(mesh.cells.values())


def _grid(cells: Mapping[str, int]) -> str:
    return "×".join(map(str, cells.values()))
