"""Explicit steps of order 6 for coefficients that change, whose error is estimated from their own stages.

With D₄ and D₅ the sizes of h⁴·d⁴c/dt⁴ and h⁵·d⁵c/dt⁵, the error of a step is taken as a constant times D₅·(D₅/D₄)²,
much as in DOP853 (Hairer, Nørsett and Wanner 1993). A leg of equal steps runs without leaving the registers, which
note the peak of D₅ in each step. The estimate for its last step, scaled by those peaks, stands for the leg.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from .._arrays import Array, inside
from .._system.registers import Stages
from .._system.system import System
from .._system.varying import VaryingData
from .._tableau import ALPHA, BETA, NULL_RULES, RADIUS, STAGES, TIME_OF_STAGE, TIMES
from .stepper import UNDERFLOW, Stepper, even_steps
from .tolerance import Tolerance

# That constant is 3e-7 to 3e-6 for waves, and up to 2e-5 under forcing. The larger serves a given tolerance.
_TYPICAL_ERROR, _LARGEST_ERROR = 2e-6, 2e-5
_STANDS_OUT, _SUDDEN_ERROR = 4.0, 3e-4  # D₅ over that of the steps beside it; and the error then, over D₅
_GAINING_LEG = 4  # steps, for as long as they lengthen quickly
_FIRST_LEG, _LONGEST_LEG, _LEG_GROWTH = 2, 30, 12  # steps; longer legs save calls, but lose more when they fail
_LEG_WORK = 2e7  # cell-steps, which delay progress and checkpoints
_LEG_LEVELS = 2**20  # cells times intervals between stops, since gridded data have a level to be held for each
_ALIKE = 1.5  # the most by which the steps of a leg differ from its first, so that the last can stand for all
_KEPT = 2.0  # times the allowed error, below which the estimate is too rough a reason to shorten the step
_TOLERATED = 3.0  # times the allowed error, above which a leg is done again rather than the next one shortened,
_SHARE_OF_RUN = 0.2  # unless its error is still under this part of what the whole run is allowed
_GROWTH = 0.1  # the power of the error by which a step grows; more would carry slack water's steps into the flood
_MOST_CHANGE = 0.1, 4.0  # of the step from one leg to the next
_UNSTABLE, _RETREAT = 30.0, 0.8  # the rise of D₅ over a failed leg that suggests instability, and the answer to it
_BOUND_PER_STEP = 2.4  # the bound on the spectrum, times its `stable_step`
_FIT_MARGIN = 30.0  # how far the bound on what a series' error does, in its worst element, exceeds what it does
_LOOSEST_FIT = 1e-4  # of a coefficient's series, however large the error in space
_ROUND_OFF = 1e-15
_OVERFLOWING = 1e140  # values whose norm would soon be infinite
_FOURTH, _FIFTH = 1, STAGES + 1  # the slots for h⁴·d⁴c/dt⁴ and h⁵·d⁵c/dt⁵


def _rows() -> tuple[Array, Array]:
    """Stage i leaves Yᵢ₊₁ in slot i + 1, and in the next slot all that the next stage takes from earlier ones.

    The last stage forms the fifth derivative instead. One more row, for the end of a leg, forms the fourth.
    """
    slots, numbers = np.full((STAGES + 1, 5 + STAGES), -1), np.zeros((STAGES + 1, 7 + STAGES))
    for i in range(STAGES):
        slots[i, :5], numbers[i, :3] = (i, i + 1, i + 1, i, i + 2), (BETA[i], ALPHA[i, i], i > 0)
    slots[-1, :5], numbers[-1, :3] = (STAGES, _FOURTH, _FOURTH, STAGES, _FOURTH), (0, 0, 1)
    for row, numbers_row, weights in zip(slots, numbers, [*np.tril(ALPHA, -1)[1:], *NULL_RULES[::-1]], strict=True):
        x, _, result = row[:3].tolist()
        others = [slot for slot in np.flatnonzero(weights).tolist() if slot not in (x, result)]
        numbers_row[4:6] = weights[result], weights[x]
        row[5 : 5 + len(others)], numbers_row[7 : 7 + len(others)] = others, weights[others]
    numbers[STAGES - 1, 6] = math.inf  # which asks for its peaks
    return slots, numbers


class Embedded(Stepper):
    order = 4  # of the classical method, which takes over when the step is fixed

    def __init__(self, system: System, tolerance: Tolerance) -> None:
        super().__init__(system)
        self._tolerance, self._registers = tolerance, system.registers(_FIFTH + 1)
        self._data = VaryingData(system, self._registers)
        # Steps go from slot 0 to the last stage's slot and back again, so every other one has those two exchanged.
        slots, self._numbers = _rows()
        self._slots = np.array([slots, np.where(slots == 0, STAGES, np.where(slots == STAGES, 0, slots))])
        self._slot, self._leg_steps, self._last_peak = 0, float(_FIRST_LEG), 0.0
        self._most_steps = int(np.clip(_LEG_WORK // math.prod(system.shape), _FIRST_LEG, _LONGEST_LEG))
        # A series cannot be fitted across a stop, and M·c would have to be found anew at one.
        self._stops, self.finds_stops = system.timeline.smooth_stops, not system.mass_varies
        several = self.finds_stops and not self._data.has_large_arrays
        self._most_intervals = max(_LEG_LEVELS // math.prod(system.shape), 1) if several else 1
        # The spectral radius is only an estimate. Should steps prove unstable, they retreat toward its bound.
        radius = system.spectrum.radius
        self._longest = RADIUS / radius if radius else math.inf
        self._surely_stable = RADIUS / _BOUND_PER_STEP * system.spectrum.stable_step
        # A relative error in the coefficients changes c by at most about as much in each of the longest steps.
        self._fit_tolerance = tolerance.value * min(system.spectrum.stable_step / system.span, 1)

    @property
    def description(self) -> str:
        return "explicit, Runge-Kutta of order 6 with error control"

    @property
    def field(self) -> Array:
        return self._registers.state(self._slot)

    @property
    def memory(self) -> list[float]:
        return [self.hint, self._leg_steps, self._longest, self._fit_tolerance, self._last_peak]

    @memory.setter
    def memory(self, values: list[float]) -> None:
        self.hint, self._leg_steps, self._longest, self._fit_tolerance, self._last_peak = values

    def finish(self) -> None:
        self._registers.keep_only(self._slot)
        self._slot = 0

    def advance(self, start: float, end: float) -> float:
        with self.without_drift(start):
            return self._advance(start, end)

    def _advance(self, start: float, end: float) -> float:
        if self.hint == math.inf and self._tolerance.order:  # until a step has shown what it may be
            shares = map(self._tolerance.share_of, self.system.by_species(self.field))
            self._fit_tolerance = max(min(shares), self._fit_tolerance)
        before = self._registers.storage(self._slot).copy()
        most_growth = _MOST_CHANGE[1]
        while True:
            edges = self._edges(start, end)
            stop, steps, step = float(edges[-1]), len(edges) - 1, float(np.diff(edges).max())
            self.to_amounts(start)
            amounts, peaks = self._leg(edges)
            lasting, ahead, sudden = self._excesses(edges, peaks)
            self.from_amounts(stop)
            tolerated = max(_TOLERATED, min(_SHARE_OF_RUN * self.system.span / (stop - start), _TOLERATED**2))
            if lasting <= tolerated and sudden <= 1:
                self.ledger.post(amounts)
                self.steps, self._last_peak = self.steps + steps, float(peaks[-1])
                change = min(_change(min(lasting, ahead)), most_growth)
                cut_short = stop == end or stop in self._stops
                self.hint = max(self.hint, step * change) if cut_short and change >= 1 else step * change
                gaining = _ALIKE * step < self.hint < self._longest and not cut_short
                longer = min(max(_LEG_GROWTH * steps, self._leg_steps), self._most_steps)
                self._leg_steps = min(_GAINING_LEG, self._most_steps) if gaining else longer
                return stop
            self._data.check(self.field)
            if step < self.shortest_step(start) or np.abs(before).max() > _OVERFLOWING:
                self.blow_up(stop)
            if step > self._surely_stable and not peaks[-1] < _UNSTABLE * peaks.min():
                self._longest = max(_RETREAT * step, self._surely_stable)
            self._registers.storage(self._slot)[...] = before
            # The error of a sudden change falls only as the square of the step, at best.
            self.hint = step * _change(float(np.maximum(lasting, np.float64(2 * sudden) ** 3)))
            self._leg_steps = max(steps // 2, _FIRST_LEG)
            most_growth = most_growth if start in self._stops else 1.0  # what follows a stop soon passes

    def _edges(self, start: float, end: float) -> Array:
        """Of the next leg's steps. It goes on past the timeline's stops for as long as its steps are much alike."""
        edges, left = [np.array([start])], int(self._leg_steps)
        first = self._stops.searchsorted(start, side="right")
        ahead = self._stops[first : first + self._most_intervals].tolist()
        for goal in [*(at for at in ahead if at < end), end][: self._most_intervals]:
            steps, stop = even_steps(start, goal, min(self.hint, self._longest), left + left // 4)
            if stop < goal:  # a leg is stretched only to finish an interval
                steps, stop = even_steps(start, goal, min(self.hint, self._longest), left)
            if len(edges) > 1 and (stop < goal or not _alike((stop - start) / steps, edges[1][0] - edges[0][0])):
                break
            edges.append(np.append(start + (stop - start) * np.arange(1, steps) / steps, stop))
            start, left = stop, left - steps
            if left <= 0:
                break
        return np.concatenate(edges)

    def _leg(self, edges: Array) -> tuple[Array, Array]:
        """Returns what went onto each account, and the peak of h⁵·d⁵c/dt⁵ in each step."""
        lengths, steps = np.diff(edges), len(edges) - 1
        # A step's end serves as the next one's start, unless something may jump there.
        apart = np.append(np.isin(edges[1:-1], self._stops), True)
        times = edges[:-1, None] + lengths[:, None] * np.append(TIMES, 1)
        hair = inside(edges[:1], edges[0], edges[-1]) - edges[0]
        times = np.clip(times, edges[:-1, None] + hair, edges[1:, None] - hair)
        self._data.prepare(times[np.column_stack([np.ones((steps, len(TIMES)), bool), apart])], self._fit_tolerance)
        firsts = len(TIMES) * np.arange(steps) + np.cumsum(apart) - apart
        count, rows = STAGES * steps + 1, np.append(np.tile(np.arange(STAGES), steps), STAGES)
        steps_before = np.minimum(np.arange(count) // STAGES, steps - 1)
        places = firsts[steps_before] + TIME_OF_STAGE[rows]
        slots, numbers = self._slots[(steps_before + (self._slot > 0)) % 2, rows], self._numbers[rows]
        numbers[:, 0] *= lengths[steps_before]
        peaks = np.zeros((count, 2))
        loads = np.searchsorted(places, np.arange(0, places[-1] + 1, self._data.room)).tolist()
        with nullcontext() if apart[:-1].any() else self._data.sampling():
            for part in map(slice, loads, [*loads[1:], None]):
                self._registers.run(Stages(slots[part], numbers[part], self._data.mixes(places[part]), peaks[part]))
        self._slot = int(slots[-1, 0])
        return self._registers.take_amounts()[self._slot], peaks[STAGES - 1 :: STAGES, 1]

    def _excesses(self, edges: Array, peaks: Array) -> tuple[float, float, float]:
        """Errors over what is allowed: the mean of the leg, that of its later half, and the worst of a sudden change.

        A step whose fifth derivative stands out from its neighbours' has met something that is not smooth, and its
        error is not made smaller by the order of the method.
        """
        last, allowed = self._excess(float(edges[-1] - edges[-2]))
        scaled = last * (peaks / peaks[-1]) ** (7 / 5) if peaks[-1] > 0 else np.full(len(peaks), last)
        beside = np.maximum(np.append(self._last_peak, peaks[:-1]), np.append(peaks[1:], 0))
        errors, limits = _SUDDEN_ERROR * np.maximum(peaks - _STANDS_OUT * beside, 0), np.full(len(peaks), allowed)
        if errors[0] and edges[0] in self._stops:
            # A coefficient may start as a power of the time. What that gets wrong outlasts the roughness of a release.
            limits[0] = _SHARE_OF_RUN * self._tolerance.suited_to(self.field) * _peak(self.field) + UNDERFLOW
        return float(scaled.mean()), float(scaled[len(peaks) // 2 :].mean()), float((errors / limits).max())

    def _excess(self, step: float) -> tuple[float, float]:
        """The error of the last step over what is allowed, in the species where that is largest.

        Also returns the largest error that a single step may have in one cell.
        """
        system, tolerance = self.system, self._tolerance
        # Very short steps get more than their share, but so that all of those shares sum to less than the whole.
        floor = max(tolerance.value * max(step / system.span, 0.1 / (10 + self.steps)), _ROUND_OFF)
        excess, finest, single = [0.0], math.inf, UNDERFLOW
        slots = STAGES - self._slot, self._slot, _FOURTH, _FIFTH
        for then, now, fourth, fifth in zip(*(system.by_species(self._registers.state(k)) for k in slots), strict=True):
            peak = _peak(now)
            single = max(single, _SHARE_OF_RUN * tolerance.value * peak)
            if not tolerance.order:
                excess.append(_LARGEST_ERROR * _seventh(fourth, fifth, _peak) / max(floor * peak, UNDERFLOW))
                continue
            change, size = now - then, _norm(now)
            share = tolerance.share_of(change)
            allowed = max(floor * size, share * _norm(change), UNDERFLOW)
            excess.append(_TYPICAL_ERROR * _seventh(fourth, fifth, _norm) / allowed)
            finest = min(finest, allowed / size) if 0 < size < math.inf else finest
            # Boundaries act as stiff forcing, on too few cells to show in a norm of them all.
            allowed = max(floor * peak, share * _peak(change), UNDERFLOW)
            excess.append(_LARGEST_ERROR * _seventh(fourth, fifth, _peak_at_ends) / allowed)
            single = max(single, allowed * system.span / step)
        if finest < 1:
            self._fit_tolerance = min(_FIT_MARGIN * finest * self._surely_stable / step, _LOOSEST_FIT)
        return float(np.max(excess)), single


def _alike(step: float, other: float) -> bool:
    return other / _ALIKE <= step <= other * _ALIKE


def _seventh(fourth: Array, fifth: Array, norm: Callable[[Array], float]) -> float:
    """The size of h⁷·d⁷c/dt⁷, if the derivatives go on growing as they have."""
    size = norm(fifth)
    return size * min(size / (norm(fourth) + UNDERFLOW), RADIUS) ** 2


def _change(excess: float) -> float:
    """The factor on the step: down to the allowed error at once, but up only by degrees."""
    if not math.isfinite(excess):
        return _MOST_CHANGE[0]
    if excess > 1:
        return max(excess ** (-1 / 6), _MOST_CHANGE[0]) if excess > _KEPT else 1.0
    return min(max(excess, 1e-10) ** -_GROWTH, _MOST_CHANGE[1])


def _norm(values: Array) -> float:
    return float(np.linalg.norm(values.ravel("K")))


def _peak(values: Array) -> float:
    return float(np.maximum(values.max(), -values.min()))


def _peak_at_ends(values: Array) -> float:
    ends = (values.swapaxes(axis, 0)[:: cells - 1] for axis, cells in enumerate(values.shape) if cells > 1)
    return max(map(_peak, ends), default=0.0)
