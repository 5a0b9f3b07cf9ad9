"""A refinement study of one case."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import get_args

from fdsolver import Result, SolveError

from ._cases import Case
from ._claim import OWN_ORDERS, Claim, foreign_claim, own_claim
from ._errors import InputError, NoResult
from ._exact import CaseLike, as_case, require_exact
from ._field import Field
from ._grading import cell_sizes, failed_study, grade_in_space, grade_in_time
from ._self_convergence import grade_without_exact
from ._study import Refine, Study
from ._subjects import Solver, solve_foreign, solve_own

_MOST_LEVELS = 16


def verify(
    case: CaseLike,
    solver: Solver | None = None,
    *,
    order: float | None = None,
    levels: int | None = None,
    refine: Refine = "space",
    step: float | None = None,
    averages: bool = False,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Study:
    """Solve a case on ever finer levels, starting from its own cells, and judge the order of convergence.

    `solver` is ours unless given: a `Program`, or a callable that takes the case of one level and returns
    a mapping of coordinates and `c`, or an array on the case's cell centres (`averages`: means over cells).
    `order` chooses our scheme, or is the order that another code claims.

    Each level halves the cells' size (`refine="space"`), the time step (`"time"`) or `"both"`.
    A case may set another `ratio` for its cells. `step` is the coarsest time step.
    A solve that fails gives a failed study; bad input raises.
    """
    case = as_case(case)
    plan = _Plan(case, _checked_levels(levels, case), _checked_refine(refine, case), step, progress)
    if solver is not None:
        return _foreign_study(plan, solver, foreign_claim(case, order, plan.refine), averages)
    if averages:
        raise InputError("our solver gives point values; averages are for another code (--command)")
    if order is not None and order not in OWN_ORDERS:
        raise InputError(f"our solver has orders 2, 4, 6 and 8, not {order:g}")
    scheme = case if order is None else case.with_settings(order=int(order))
    claim = own_claim(scheme, plan.refine, order_is_cases=scheme.order == case.order)
    try:
        return _own_study(replace(plan, case=scheme), claim, threads)
    except SolveError as error:
        return failed_study(case, claim, f"the solve failed: {error}")


def _checked_levels(levels: int | None, case: Case) -> int:
    if levels is not None and not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"levels must be from 2 to {_MOST_LEVELS}; got {levels}")
    return levels or case.verify.levels


def _checked_refine(refine: Refine, case: Case) -> Refine:
    if refine not in get_args(Refine):
        raise InputError(f"refine must be space, time or both; got {refine!r}")
    if case.mode == "steady" and refine == "time":
        raise InputError(f"case {case.name} is steady, so it has no time step to refine; use --refine space")
    return "space" if case.mode == "steady" else refine


@dataclass(frozen=True)
class _Plan:
    case: Case
    levels: int
    refine: Refine
    step: float | None
    progress: Callable[[str], None] | None

    def __post_init__(self) -> None:
        if self.step is not None and (self.case.mode == "steady" or not 0 < self.step < math.inf):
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
        return 2 if self.refine == "time" else self.case.verify.ratio

    def begin(self, level: int) -> Case:
        """The case of one level, announced."""
        factor = 1 if self.refine == "time" else self.ratio**level
        cells = {name: round(count * factor) for name, count in self.case.cells.items()}
        if self.progress:
            grid = "×".join(map(str, cells.values()))
            self.progress(f"{self.case.name}: level {level + 1} of {self.runs}, {grid} cells")
        return self.case.with_settings(cells=cells)

    def grade(self, claim: Claim, fields: list[Field], steps: list[float | None]) -> Study:
        if self.refine != "time":
            return grade_in_space(self.case, claim, fields, steps)
        return grade_in_time(self.case, claim, fields, [s or 0.5**level for level, s in enumerate(steps)])


def _own_study(plan: _Plan, claim: Claim, threads: int | None) -> Study:
    unaided = plan.case.exact is None and plan.refine != "time"
    if unaided and plan.levels < 3:
        raise InputError(f"case {plan.case.name} has no exact solution, so an order takes three levels or more")
    steps = plan.steps(
        plan.step if plan.refine == "space" else plan.given_step or _stable_step(plan, threads)
    )
    # The finest first, so that a level too large for the machine is refused before any time is spent.
    results = [solve_own(plan.begin(level), steps[level], threads) for level in reversed(range(plan.runs))]
    claim = _with_stepper(claim, results)
    if unaided:
        study = grade_without_exact(plan.case, claim, results[::-1], steps)
    else:
        study = plan.grade(claim, list(map(Field.of_result, results[::-1])), steps)
    notes = [*study.notes, *results[0].warnings]
    if plan.given_step is not None and steps[0] is None:
        notes.append("the case's fixed step was set aside; --refine time or both tests it")
    return replace(study, notes=tuple(notes))


def _stable_step(plan: _Plan, threads: int | None) -> float:
    """A coarsest step such that the finest grid steps no further than it does when left to itself."""
    finest = 0 if plan.refine == "time" else plan.levels - 1
    automatic = solve_own(plan.begin(finest), None, threads)
    return plan.span / max(math.ceil(1.1 * automatic.steps / plan.ratio**finest), 8)


def _with_stepper(claim: Claim, results: list[Result]) -> Claim:
    if claim.refine == "space":
        return claim
    orders = [result.time_order for result in results]
    if claim.refine == "time":
        return Claim(min(orders), max(orders), "time", (f"stepper: {results[0].stepper}",))
    return replace(claim, expected=min(claim.expected, *orders), highest=max(claim.highest, *orders))


def _foreign_study(plan: _Plan, solver: Solver, claim: Claim, averages: bool) -> Study:
    if plan.refine != "time":
        require_exact(plan.case)
    steps = plan.steps(plan.given_step)
    fields = []
    for level, step in enumerate(steps):
        case = plan.begin(level)
        try:
            case = case if step is None else case.with_settings(step=step)
            fields.append(solve_foreign(solver, case, level, averages=averages))
        except NoResult as error:
            return failed_study(plan.case, claim, f"on level {level}, {error}", error.output)
    if plan.refine != "time" and len(set(cell_sizes(plan.case, fields))) < len(fields):
        return failed_study(plan.case, claim, "the code gave the same grid on two levels; pass it the cells")
    return plan.grade(claim, fields, steps)
