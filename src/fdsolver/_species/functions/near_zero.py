"""Rates and isotherms where a species runs out.

Zero-order uptake jumps at c = 0 and a Freundlich isotherm has no finite slope there, so Newton's method cannot follow
them. Such a function is replaced between 0 and a tiny floor by its chord. Schemes also undershoot a little, and below
zero a formula may be undefined, meet a pole or run away, as A·B does when both are negative. So where no
concentration can truly be negative, a function is continued below zero along its slope at zero.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._arrays import Array
from .laws import Law

FLOOR = 1e-11  # of a species' scale. Results move by about as much; less would drown the chord in round-off.
# A chord this much longer, with less than half the slope, shows that a function is singular at zero. A smooth one is
# continued along that longer chord, whose slope is not lost in round-off.
WIDER = 1e4
_JUST_BELOW = -1e-300


class NearZero:
    """`scales` are the least sizes that the species' data imply, and `signed` says which may truly be negative."""

    def __init__(self, scales: Array, signed: Array) -> None:
        self.scales, self.signed, self.floors = scales, signed, FLOOR * scales

    def of(self, species: int) -> "NearZero":
        """For a function of this species alone. It shares its numbers with the whole."""
        own = NearZero(self.scales[species : species + 1], self.signed[species : species + 1])
        own.floors = self.floors[species : species + 1]
        return own

    def singular(self, law: Law, uses: Sequence[int], cells: int) -> dict[int, float]:
        """The species at whose zero the function jumps, turns vertical or ends, each with what stands for zero."""
        found, typical = {}, {k: np.full(cells, self.scales[k]) for k in uses}
        for species in uses:
            floor = FLOOR * self.scales[species]
            along = partial(_along, law, typical, species)
            below, near, far = (along(at * floor) for at in (-1, 1, WIDER))
            zero = at_zero(along)
            with np.errstate(all="ignore"):
                steep = np.abs(near - zero) > 2 * np.abs(far - zero) / WIDER + 1e-14 * np.abs(zero)
            if ((defined := np.isfinite(zero)) & (steep | ~np.isfinite(below))).any():
                found[species] = _JUST_BELOW if np.isfinite(along(_JUST_BELOW)[defined]).all() else 0.0
                self.signed[species] &= bool(np.isfinite(below[defined]).all())
        return found


def _along(law: Law, c: dict[int, Array], species: int, at: float) -> Array:
    return law(c | {species: np.full_like(c[species], at)})


def at_zero(function: Callable[[float], Array]) -> Array:
    """From just below, so that a switch may test c > 0 or c ≥ 0, unless the function is undefined there."""
    below = function(_JUST_BELOW)
    return below if np.isfinite(below).all() else np.where(np.isfinite(below), below, function(0.0))
