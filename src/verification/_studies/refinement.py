"""A refinement study of one case."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar, get_args

from fdsolver import Problem, ProblemError, Result, SolveError

from .._cases import Case
from .._errors import InputError, NoResult
from .._references.exact import CaseLike, as_case, require_exact
from .._references.field import Field, fields_of
from .._references.places import Coordinates
from .._references.posed import ExactSolution, Posed, PosedProblem
from .claim import OWN_ORDERS, Claim, foreign_claim, is_implicit, own_claim, with_limiter, with_stepper
from .compare import grade_foreign
from .grading import by_species, cell_sizes, failed_study, grade_in_time, grade_species, worst_of
from .self_convergence import grade_without_exact, probe_notes
from .study import Refine, Study
from .subjects import Solver, solve_foreign, solve_own

P = TypeVar("P", bound=Posed)

_MOST_LEVELS = 16
# A run with more than this multiple of the steps asked for has shortened them; a few more only meet its outputs.
_SHORTENED = 1.1


def verify(
    case: CaseLike | Problem,
    solver: Solver | None = None,
    *,
    order: float | None = None,
    levels: int | None = None,
    refine: Refine = "space",
    step: float | None = None,
    averages: bool = False,
    column: str | None = None,
    coordinates: Coordinates | None = None,
    exact: ExactSolution | Mapping[str, ExactSolution] | None = None,
    bounded: bool | None = None,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Study:
    """Solve a case on ever finer levels, starting from its own cells, and judge the order of convergence.

    `solver` is ours unless given: a `Program`, or a callable that takes the case of one level and returns
    a mapping of coordinates and `c`, or an array on the case's cell centres (`averages`: means over cells).
    `column` and `coordinates` name that code's values and axes where they are not found by themselves.
    `order` chooses our scheme, or is the order that another code claims.

    Each level halves the cells' size (`refine="space"`), the time step (`"time"`) or `"both"`.
    A case may set another `ratio` for its cells. `step` is the coarsest time step.
    A solve that fails gives a failed study; bad input raises.

    Our solver also takes a `Problem` for the case, with its `exact` solution (or one for each species) if
    that is known. The cells of its arrays or its flow are split. Every species is judged.
    """
    posed = _posed(case, exact, bounded)
    settings = _checked_levels(levels, posed), _checked_refine(refine, posed), step, progress
    if solver is not None:
        if not isinstance(posed, Case):
            raise InputError("another code is given a case, not a Problem; state it with cases.from_text")
        run = partial(solve_foreign, solver, averages=averages, column=column, coordinates=coordinates)
        return _foreign_study(_Plan(posed, *settings), run, order)
    plan = _Plan(posed, *settings)
    if averages:
        raise InputError("our solver gives point values; averages are for another code (--command)")
    if column or coordinates:
        raise InputError("column and coordinates describe the output of another code (--command)")
    if order is not None and order not in OWN_ORDERS:
        raise InputError(f"our solver has orders 2, 4, 6 and 8, not {order:g}")
    scheme = posed if order is None else posed.with_settings(order=int(order))
    claim = own_claim(scheme, plan.refine, order_is_cases=scheme.order == posed.order)
    try:
        return _own_study(replace(plan, case=scheme), claim, threads)
    except SolveError as error:
        return failed_study(posed, claim, f"the solve failed: {error}")


def _posed(
    case: CaseLike | Problem, exact: ExactSolution | Mapping[str, ExactSolution] | None, bounded: bool | None
) -> Posed:
    if exact is not None and not isinstance(case, Problem):
        raise InputError("exact goes with a Problem; a case states its own, under [exact]")
    posed: Posed = PosedProblem.of(case, exact) if isinstance(case, Problem) else as_case(case)
    return posed if bounded is None else posed.with_settings(bounded=bounded)


def _checked_levels(levels: int | None, case: Posed) -> int:
    if levels is not None and not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"levels must be from 2 to {_MOST_LEVELS}; got {levels}")
    return levels or case.verify.levels


def _checked_refine(refine: Refine, case: Posed) -> Refine:
    if refine not in get_args(Refine):
        raise InputError(f"refine must be space, time or both; got {refine!r}")
    if case.problem().mode == "steady" and refine == "time":
        raise InputError(f"case {case.name} is steady, so it has no time step to refine; use --refine space")
    return "space" if case.problem().mode == "steady" else refine


@dataclass(frozen=True)
class _Plan(Generic[P]):
    case: P
    levels: int
    refine: Refine
    step: float | None
    progress: Callable[[str], None] | None

    def __post_init__(self) -> None:
        if self.step is not None and (self.case.problem().mode == "steady" or not 0 < self.step < math.inf):
            raise InputError(f"step must be positive, and the case not steady; got {self.step}")

    @property
    def runs(self) -> int:
        """A difference between levels takes one run more than an error does."""
        return self.levels + (self.refine == "time")

    @property
    def span(self) -> float:
        time = self.case.problem().time
        assert time is not None
        return time.end - time.start

    @property
    def given_step(self) -> float | None:
        time = self.case.problem().time
        return self.step or (time.step if time else None)

    def steps(self, coarsest: float | None) -> list[float | None]:
        if coarsest is None or self.refine == "space":
            return [coarsest] * self.runs
        # A short last step would not shrink with the others.
        count = math.ceil(self.span / coarsest - 1e-9)
        return [self.span / math.ceil(count * self.ratio**level) for level in range(self.runs)]

    @property
    def ratio(self) -> float:
        if self.refine == "time":
            return 2
        # The cells of an array or a given flow can only be split evenly.
        return math.ceil(self.case.verify.ratio) if self.case.problem().array_axes else self.case.verify.ratio

    def begin(self, level: int) -> P:
        """The case of one level, announced."""
        factor = 1 if self.refine == "time" else self.ratio**level
        cells = {name: round(count * factor) for name, count in self.case.problem().grid.cells.items()}
        if self.progress:
            grid = "×".join(map(str, cells.values()))
            self.progress(f"{self.case.name}: level {level + 1} of {self.runs}, {grid} cells")
        return self.case.with_settings(cells=cells)

    def grade_in_time(self, claim: Claim, levels: list[dict[str, Field]], steps: list[float | None]) -> Study:
        sizes = [step or 0.5**level for level, step in enumerate(steps)]
        series = by_species(levels)
        return worst_of(self.case, {name: grade_in_time(self.case, claim, own, sizes) for name, own in series.items()})


def _grade_own(plan: _Plan[Posed], claim: Claim, results: list[Result], steps: list[float | None]) -> Study:
    """A species with no exact solution is judged by how it changes from level to level."""
    levels = list(map(fields_of, results))
    if plan.refine == "time":
        return plan.grade_in_time(claim, levels, steps)
    studies = {}
    for name, fields in by_species(levels).items():
        if name in plan.case.exacts:
            studies[name] = grade_species(plan.case, claim, fields, steps)
        elif plan.levels > 2:
            studies[name] = grade_without_exact(plan.case, claim, [own.species[name] for own in results], steps)
    study = worst_of(plan.case, studies)
    if studies.keys() <= plan.case.exacts.keys():
        return study
    return replace(study, notes=(*study.notes, *probe_notes(plan.case, claim, results)))


def _own_study(plan: _Plan[Posed], claim: Claim, threads: int | None) -> Study:
    if not plan.case.exacts and plan.refine != "time" and plan.levels < 3:
        raise InputError(f"case {plan.case.name} has no exact solution, so an order takes three levels or more")
    results, steps = _own_results(plan, threads)
    study = _grade_own(plan, with_stepper(with_limiter(claim, results), results[-1]), results, steps)
    too_accurate = study.verdict == "inconclusive" and study.diagnosis == "round-off floor"
    if too_accurate and plan.refine == "time" and plan.given_step is None and is_implicit(results[-1]):
        return _own_study(replace(plan, step=plan.span), claim, threads)
    notes = [*study.notes, *results[-1].warnings]
    if plan.given_step is not None and steps[0] is None:
        notes.append("the case's fixed step was set aside; --refine time or both tests it")
    return replace(study, notes=tuple(notes))


def _own_results(plan: _Plan[Posed], threads: int | None) -> tuple[list[Result], list[float | None]]:
    """Solve the most demanding level first: it settles the steps, or is refused before time is spent."""
    lead, *others = range(plan.runs) if plan.refine == "time" else reversed(range(plan.runs))
    case = plan.begin(lead)
    trials = _step_trials(plan)
    for trial in trials:
        steps = plan.steps(trial[0])
        try:
            results = {lead: solve_own(case, steps[lead], trial[1], threads)}
        except ProblemError as error:
            if trial == trials[-1] or not (error.key or "").endswith((".step", ".stepper")):
                raise
            continue
        # A bounded scheme shortens a step that is too long for its limiter, rather than refuse it.
        step = steps[lead]
        if not (case.bounded and step and results[lead].steps > _SHORTENED * plan.span / step):
            break
    # Left to itself, the solver would change to explicit steps, of another order, once they are stable.
    stepper = "implicit" if steps[lead] and is_implicit(results[lead]) else None
    results |= {level: solve_own(plan.begin(level), steps[level], stepper, threads) for level in others}
    return [results[level] for level in range(plan.runs)], steps


def _step_trials(plan: _Plan[Posed]) -> list[tuple[float | None, str | None]]:
    """Coarsest steps and steppers to try, until one is stable. Long steps keep the error above round-off."""
    time = plan.case.problem().time
    if time is None or plan.refine == "space":
        return [(plan.step, None)]
    if plan.given_step is not None:
        return [(plan.given_step, None)]
    steps = [plan.span / 2**doublings for doublings in range(3, 24)]
    # Explicit steps are preferred while they are few, as stiffness does not lower their order.
    explicit = [(step, "explicit") for step in steps[:5] if time.stepper == "auto"]
    return [*explicit, *((step, None) for step in steps[1:])]


def _foreign_study(plan: _Plan[Case], run: Callable[[Case, int], dict[str, Field]], order: float | None) -> Study:
    claim = foreign_claim(plan.case, order, plan.refine)
    if plan.refine != "time":
        require_exact(plan.case)
    steps = plan.steps(plan.given_step)
    levels = []
    for level, step in enumerate(steps):
        case = plan.begin(level)
        try:
            levels.append(run(case if step is None else case.with_settings(step=step), level))
        except NoResult as error:
            return failed_study(plan.case, claim, f"on level {level}, {error}", error.output)
    if plan.refine == "time":
        return plan.grade_in_time(claim, levels, steps)
    if len(set(cell_sizes(plan.case, [next(iter(level.values())) for level in levels]))) < len(levels):
        return failed_study(plan.case, claim, "the code gave the same grid on two levels; pass it the cells")
    return grade_foreign(plan.case, claim, levels, steps)
