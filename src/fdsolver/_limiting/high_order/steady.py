"""Bounds on a steady state above order 2: the ordinary scheme's answer stands if it has no ripples to speak of."""

import math

import numpy as np

from ..._arrays import Array
from ..._discretise.operator import Operator
from ..bounds import Comparison
from .extremes import range_of_boundaries
from .ripples import largest_ripple, scale_of

# Of the range: the most that is clipped off a field with no ripples. That is less than its error, but the budget stays
# that of the field before.
_CLIPPED = 1e-3
_RIPPLES = 1e-4  # of the range; less gives up the order for fainter ones


def confine(field: Array, monotone: Operator, floor: float | None) -> bool:
    """Clip the field to its bounds, unless it has flaws that need a limiter. Returns whether it did.

    `floor` is the one bound that reactions leave, if there are any.
    """
    space, (lower, upper) = monotone.space, (floor or 0.0, math.inf)
    if floor is None:
        lower, upper = Comparison(monotone.terms(np.zeros(1)), space.shape).widened(*range_of_boundaries(space))
    least, most = float(field.min()), float(field.max())
    scale, periodic = scale_of(least, most), [line.periodic for line in space.lines.values()]
    if not max(lower - least, most - upper) <= _CLIPPED * scale:
        return False
    with space.watch.paused():
        largest_ripple(np.zeros(4), [False], 1)
    if largest_ripple(np.ascontiguousarray(field), periodic, 1) > _RIPPLES * scale:
        return False
    np.clip(field, lower, upper, out=field)
    return True
