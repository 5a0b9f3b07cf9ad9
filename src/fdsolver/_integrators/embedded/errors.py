"""The error of a leg, over what it is allowed.

With D₄ and D₅ the sizes of h⁴·d⁴c/dt⁴ and h⁵·d⁵c/dt⁵, the error of a smooth step is taken as a constant times
D₅·(D₅/D₄)², much as in DOP853 (Hairer, Nørsett and Wanner 1993). That of a leg's last step, scaled by the peak of D₅ in
each of the others, stands for them all. A step that is not smooth gains nothing from the order of the method. It is
known by a D₅ that stands out from its neighbours', or by its coefficients, and is judged by itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._system.system import System
from ..stepper import UNDERFLOW
from ..tolerance import Tolerance
from .legs import Leg
from .tableau import RADIUS

# That constant is 3e-7 to 3e-6 for waves, and up to 2e-5 under forcing. The larger serves a given tolerance.
_TYPICAL_ERROR, _LARGEST_ERROR = 1e-6, 2e-5
_STANDS_OUT, _SUDDEN_ERROR = 4.0, 3e-4  # D₅ over that of the steps beside it; and the error then, over D₅
SHARE_OF_RUN = 0.2  # of all that the run is allowed, which one step or leg may use
_SHARE_OF_ONE = 0.02  # of the tolerance, for each step that is not smooth; a flow that keeps reversing has many
_RESOLVED = 1 / 8  # of the peak: with a larger error, a trial says nothing of the field's size
_ROUND_OFF = 1e-15
_BLUR = 0.03  # of a step's change times the spacing of floating-point times over the step: what their rounding does


class Excess(NamedTuple):
    lasting: float  # the mean over the steps
    ahead: float  # the same, or that of the later steps if it is less
    sudden: float  # the worst of a step that is not smooth
    allowed: float  # not an excess, but the error allowed to a step over the size of the field


class _Allowance(NamedTuple):
    """For the last step of one species."""

    excess: float
    single: float  # the largest error in one cell that a single step of the run may have
    relative: float
    change: float


class Judge:
    def __init__(self, system: System, tolerance: Tolerance) -> None:
        self._system, self._tolerance = system, tolerance
        self.last_peak = 0.0  # of D₅, in the step before the leg
        self._reached = np.zeros(system.species)

    def accept(self, leg: Leg) -> None:
        self.last_peak, self._reached[:] = float(leg.peaks[-1]), 0

    def reject(self, leg: Leg) -> None:
        """A field that grows from nothing looks the same in any shorter step, so it is judged by what it will reach."""
        sizes = np.array([_peak(now) for now in self._system.by_species(leg.states[1])])
        if _SUDDEN_ERROR * leg.peaks.max() < _RESOLVED * sizes.max() < math.inf:
            self._reached = np.maximum(self._reached, sizes)

    def excess(self, leg: Leg, steps_so_far: int, after_stop: bool) -> Excess:
        system, peaks, step = self._system, leg.peaks, float(leg.edges[-1] - leg.edges[-2])
        # Very short steps get more than their share, but so that all of those shares sum to less than the whole.
        floor = max(self._tolerance.value * max(step / system.span, 0.1 / (10 + steps_so_far)), _ROUND_OFF)
        blur = _BLUR * math.ulp(np.abs(leg.edges).max()) / step
        species = zip(self._reached.tolist(), *map(system.by_species, leg.states), strict=True)
        own = np.array([self._allowance(step, floor, blur, *one) for one in species])
        last, single, _, change = own.max(axis=0).tolist()
        lasting = last * (peaks / peaks[-1]) ** (7 / 5) if peaks[-1] > 0 else np.full(len(peaks), last)

        beside = np.maximum(np.append(self.last_peak, peaks[:-1]), np.append(peaks[1:], 0))
        outliers, limits = np.maximum(peaks - _STANDS_OUT * beside, 0), np.full(len(peaks), single)
        if outliers[0] and after_stop:
            # A coefficient may start as a power of the time. What that gets wrong outlasts the roughness of a release.
            size = max(_peak(leg.states[1]), self._reached.max())
            limits[0] = SHARE_OF_RUN * self._tolerance.suited_to(leg.states[1]) * size + blur * change + UNDERFLOW
        sudden = np.maximum(_SUDDEN_ERROR * outliers, leg.roughness * change) / limits
        ahead = min(lasting.mean(), lasting[len(peaks) // 2 :].mean())
        return Excess(float(lasting.mean()), float(ahead), float(sudden.max()), float(own[:, 2].min()))

    def _allowance(self, step: float, floor: float, blur: float, reached: float, *states: Array) -> _Allowance:
        (then, now, *derivatives), tolerance = states, self._tolerance
        change, peak = now - then, max(_peak(now), reached)
        share, most = max(tolerance.share_of(change) if tolerance.order else 0.0, blur), _peak(change)
        in_a_cell = max(floor * peak, share * most, UNDERFLOW)
        steps = self._system.span / step if share > blur else 1.0
        single = max(_SHARE_OF_ONE * tolerance.value * peak, SHARE_OF_RUN * share * most * steps, in_a_cell)
        if not tolerance.order:
            return _Allowance(_LARGEST_ERROR * _seventh(derivatives, _peak) / in_a_cell, single, math.inf, most)
        size = _norm(now)
        allowed = max(floor * max(size, reached), share * _norm(change), UNDERFLOW)
        everywhere = _TYPICAL_ERROR * _seventh(derivatives, _norm) / allowed
        # Boundaries act as stiff forcing, on too few cells to show in a norm of them all.
        at_ends = _LARGEST_ERROR * _seventh(derivatives, _peak_at_ends) / in_a_cell
        return _Allowance(float(np.maximum(everywhere, at_ends)), single, allowed / size if size else math.inf, most)


def _seventh(derivatives: list[Array], norm: Callable[[Array], float]) -> float:
    """The size of h⁷·d⁷c/dt⁷, if the derivatives go on growing as they have from the fourth to the fifth."""
    fourth, fifth = map(norm, derivatives)
    return fifth * min(fifth / (fourth + UNDERFLOW), RADIUS) ** 2


def _norm(values: Array) -> float:
    return float(np.linalg.norm(values.ravel("K")))


def _peak(values: Array) -> float:
    return float(np.maximum(values.max(), -values.min()))


def _peak_at_ends(values: Array) -> float:
    ends = (values.swapaxes(axis, 0)[:: cells - 1] for axis, cells in enumerate(values.shape) if cells > 1)
    return max(map(_peak, ends), default=0.0)
