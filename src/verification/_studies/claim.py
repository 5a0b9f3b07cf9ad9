"""The order against which a code is judged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass, replace

from fdsolver import Function, Problem, Result

from .._convergence.series import check_order
from .._error_bars.scheme import scheme_order
from .._references.exact import time_name
from .._references.posed import Posed
from .study import Refine

OWN_ORDERS = (2, 4, 6, 8)
_LIMITED_ORDER = 2


@dataclass(frozen=True)
class Claim:
    """The order that a code should show, and the highest that its scheme could."""

    expected: float
    highest: float
    refine: Refine = "space"
    notes: tuple[str, ...] = ()


def own_claim(case: Posed, refine: Refine = "space", *, order_is_cases: bool = True) -> Claim:
    """The order in space of our solver, if no limiter acts. A declared order holds as it stands for the case's own
    scheme."""
    order = scheme_order(case.problem(), case.order, False)
    limit, notes = _limit_of_medium(case.problem())
    declared, order = case.verify.expected_order, min(order, limit)
    if declared is not None and (declared < order or (order_is_cases and declared >= case.order)):
        return Claim(declared, max(declared, case.order), refine, _declaration(case))
    return Claim(order, case.order, refine, notes)


def _limit_of_medium(problem: Problem) -> tuple[int, tuple[str, ...]]:
    """The most that the kind of medium lets us promise, with the reason."""
    if len(problem.array_axes) > 1:
        return 1, ("the data are constant on each cell, and the corners between cells allow an order from 1 to 2",)
    if problem.array_axes:
        return 2, ("the data are constant on each cell, which allows order 2",)
    if problem.holds:
        return 1, ("c has a kink at the edge of a held region, which allows an order from 1 to 2",)
    if problem.active is not None or problem.incompressible:
        return 2, ("outlines and incompressible = true are solved at order 2",)
    return max(OWN_ORDERS), ()


def with_limiter(claim: Claim, results: Sequence[Result]) -> Claim:
    """The claim for these levels, coarsest first, given what keeping their bounds took."""
    if results[-1].limited and claim.expected > _LIMITED_ORDER:
        note = "the data or the solution are too rough for `bounded` to keep more than order 2"
        claim = replace(claim, expected=_LIMITED_ORDER, notes=(*claim.notes, note))
    if results[-2].order < results[-1].order:
        claim = replace(claim, highest=math.inf, notes=(*claim.notes, "the coarser grids were bounded at order 2"))
    return claim


def with_stepper(claim: Claim, result: Result) -> Claim:
    """The claim of a study in which fixed steps, like those of `result`, are refined."""
    if claim.refine == "space":
        return claim
    order, notes = result.time_order, [f"stepper: {result.stepper}"]
    if is_implicit(result) and not result.limited and _driven(result.problem):
        # Radau IIA falls to its stage order plus one where stiff modes follow a moving equilibrium.
        order -= 1
        notes.append("with data that vary in time, a stiff problem may cost this stepper one order")
    if claim.refine == "time" and result.limited:
        notes.append("the limiter acts once a step; its error, of order h·dt, is first order on a fixed grid")
        return Claim(1, result.time_order + 1, "time", tuple(notes))
    if claim.refine == "time":
        return Claim(order, result.time_order, "time", tuple(notes))
    highest = max(claim.highest, result.time_order)
    return Claim(min(claim.expected, order), highest, "both", (*claim.notes, *notes))


def is_implicit(result: Result) -> bool:
    return result.stepper.startswith("implicit")


def _driven(problem: Problem) -> bool:
    """Whether any coefficient, source or boundary value varies along the run."""

    def varies(part: object) -> bool:
        if isinstance(part, Function):
            return time_name(problem) in part.variables
        if isinstance(part, Mapping | list | tuple):
            return any(map(varies, part.values() if isinstance(part, Mapping) else part))
        return is_dataclass(part) and varies(vars(part))

    return varies({name: part for name, part in vars(problem).items() if name != "initial"})


def foreign_claim(case: Posed, order: float | None, refine: Refine) -> Claim:
    """No code can beat the order that the roughness of a case allows in space."""
    notes: tuple[str, ...] = ()
    if order is None:
        order = min(own_claim(case).expected, _LIMITED_ORDER if case.bounded else math.inf)
        notes = (f"no order was claimed (--order), so the case's own, {order:g}, is expected",)
    check_order(order)
    if order in OWN_ORDERS:  # The declared order may be an expression of the scheme's.
        case = case.with_settings(order=int(order))
    declared = case.verify.expected_order
    if refine != "time" and declared is not None and declared < order:
        return Claim(declared, order, refine, _declaration(case))
    return Claim(order, order, refine, notes)


def _declaration(case: Posed) -> tuple[str, ...]:
    return (f"the case declares order {case.verify.expected_order:g}: {case.verify.reason}",)
