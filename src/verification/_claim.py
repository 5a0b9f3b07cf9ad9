"""The order against which a code is judged."""

from dataclasses import dataclass

from fdsolver import Problem

from ._cases import Case
from ._series import check_order
from ._study import Refine

OWN_ORDERS = (2, 4, 6, 8)
_BOUNDED_ORDER = 2
_HIGHEST_AT_BOUNDARIES = 6


@dataclass(frozen=True)
class Claim:
    """The order that a code should show, and the highest that its scheme could."""

    expected: float
    highest: float
    refine: Refine = "space"
    notes: tuple[str, ...] = ()


def scheme_order(problem: Problem, order: int, bounded: bool) -> int:
    """The order in space that our solver promises for a smooth solution."""
    if bounded:
        return _BOUNDED_ORDER
    periodic = all(axis.periodic for axis in problem.grid.axes.values())
    return order if periodic else min(order, _HIGHEST_AT_BOUNDARIES)


def own_claim(case: Case, refine: Refine = "space", *, order_is_cases: bool = True) -> Claim:
    """The order in space of our solver. A declared order holds as it stands for the case's own scheme."""
    order = scheme_order(case.problem(), case.order, case.bounded)
    declared = case.verify.expected_order
    if declared is not None and (declared < order or (order_is_cases and declared >= case.order)):
        return Claim(declared, max(declared, case.order), refine, _declaration(case))
    return Claim(order, case.order, refine)


def foreign_claim(case: Case, order: float | None, refine: Refine) -> Claim:
    """No code can beat the order that the roughness of a case allows in space."""
    notes: tuple[str, ...] = ()
    if order is None:
        order = own_claim(case).expected
        notes = (f"no order was claimed (--order), so the case's own, {order:g}, is expected",)
    check_order(order)
    if order in OWN_ORDERS:  # The declared order may be an expression of the scheme's.
        case = case.with_settings(order=int(order))
    declared = case.verify.expected_order
    if refine != "time" and declared is not None and declared < order:
        return Claim(declared, order, refine, _declaration(case))
    return Claim(order, order, refine, notes)


def _declaration(case: Case) -> tuple[str, ...]:
    return (f"the case declares order {case.verify.expected_order:g}: {case.verify.reason}",)
