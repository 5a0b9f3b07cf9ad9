"""Exact stepping for coefficients that do not change: exp(τL) as a Chebyshev series.

The series is in the Faber polynomials of an ellipse round the spectrum. It costs about one evaluation of L per
cell crossed by the flow, and only the square root of what diffusion costs a Runge-Kutta method. It runs until its
terms are negligible, so the error is controlled without a second solution. Forcing is fitted by polynomials in
time, which join the state as further components.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ._coefficients import Array
from ._machine import Machine, Stages
from ._operator import Operator
from ._stepper import Stepper, even_steps
from ._terms import Term

_NODES = 12  # of the polynomial through the forcing
_ANGLES = np.pi / 2 * np.r_[1e-3, 0.01, 0.03, np.linspace(0.07, 0.93, 13), 0.97, 0.99, 0.999]
_RADII = 1 + np.geomspace(1e-3, 1e3, 40)[:, None]
# The ellipse reaches into the right half-plane, and terms may cancel by e to the power of τ times that reach.
_CANCELLATION = 8.0
_LONGEST_ADVECTION, _LONGEST_DISSIPATION = 500.0, 5e4  # τ times each rate; these bound the terms in a step
_RETRY_CELLS = 2**22  # above this, no copy is kept from which to repeat a step


@dataclass(frozen=True)
class _Ellipse:
    """The image of the unit circle under centre + radius·(w + squeeze/w)."""

    centre: float
    radius: float
    squeeze: float


@lru_cache(maxsize=64)
def _plan(
    real: float, imaginary: float, growth: float, span: float, digits: float
) -> tuple[_Ellipse, float, int]:
    """The ellipse through the corners of the spectrum's box that crosses `span` soonest: with its step and terms."""
    wide, tall = (real + growth) / 2 / np.cos(_ANGLES), imaginary / np.sin(_ANGLES)
    centre, radius, squeeze = (growth - real) / 2, (wide + tall) / 2, (wide - tall) / (wide + tall)
    slowest = np.maximum(
        (centre + wide) / _CANCELLATION, max(imaginary / _LONGEST_ADVECTION, real / _LONGEST_DISSIPATION)
    )
    steps = np.ceil(span * slowest)
    # Cauchy's bound on the coefficients, taken on the best circle.
    terms = ((span / steps * (centre + radius * (_RADII + squeeze / _RADII)) + digits) / np.log(_RADII)).min(
        axis=0
    )
    best = int(np.argmin(steps * (terms + 2)))
    return (
        _Ellipse(centre, float(radius[best]), float(squeeze[best])),
        span / steps[best],
        math.ceil(terms[best]),
    )


@lru_cache(maxsize=8)
def _at_origin(ellipse: _Ellipse, count: int, depth: int) -> Array:
    """The first Taylor coefficients, at 0 and in units of the radius, of each Faber polynomial."""
    shift, columns, lower = -ellipse.centre / ellipse.radius, [], [0.0] * count
    for power in range(depth):
        column = [float(power == 0), shift if power == 0 else float(power == 1)]
        for k in range(2, count):
            column.append(
                shift * column[-1] + lower[k - 1] - ellipse.squeeze * column[-2] * (2 if k == 2 else 1)
            )
        columns.append(lower := column)
    return np.array(columns).T


@lru_cache(maxsize=8)
def _coefficients(ellipse: _Ellipse, step: float, count: int) -> Array:
    """Those of exp(step·z), up to a factor. They are Bessel functions, found from the ratios of neighbours."""
    x, ratio, ratios = step * ellipse.radius, 0.0, []
    for k in range(count + 20, 0, -1):
        ratio = x / (k + ellipse.squeeze * x * ratio or 1e-30)
        ratios.append(ratio)
    ratios_up = np.array([1.0, *ratios[:-count:-1]])
    logs = np.cumsum(np.log(np.abs(ratios_up)))
    return np.cumprod(np.sign(ratios_up)) * np.exp(logs - logs.max())


@cache
def _fitting() -> tuple[Array, Array, Array]:
    """Nodes on [−1, 1]; values there → Chebyshev coefficients; and the Chebyshev polynomials → their derivatives."""
    nodes = chebyshev.chebpts1(_NODES)
    derivative = np.pad(chebyshev.chebder(np.eye(_NODES)), ((0, 1), (0, 0))).T
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)), derivative


@dataclass(frozen=True)
class _Piece:
    """The forcing between two times, as Chebyshev coefficients."""

    start: float
    end: float
    table: Array
    sizes: Array  # of each coefficient, relative to the forcing


class Exponential(Stepper):
    order = 4  # of the Runge-Kutta method that takes over when the step is fixed
    description = "explicit, Chebyshev series for the exponential"

    def __init__(self, operator: Operator, terms: list[Term], tolerance: float, threads: int | None) -> None:
        space = operator.space
        super().__init__(space)
        self._operator, self._tolerance, self._slot = operator, tolerance, 0
        self._span = float(space.stops[-1] - space.stops[0])
        # What a source or an inlet supplies is wanted to round-off, whatever the tolerance on the field.
        forced = [term for term in terms if term.forcing]
        self._origin_tolerance = 1e-16 if forced else tolerance / 100
        timed_source = any(term.account == "sources" and term.field.ndim > space.ndim for term in forced)
        self._fit_tolerance = 1e-12 if timed_source else max(tolerance, 1e-11)
        self._scales = [float(np.abs(term.field).max()) for term in terms if term.field.ndim > space.ndim]
        if self._scales:
            self._scales = [
                float(np.abs(term.field).max()) for term in operator.varying_terms(space.survey_times)
            ]
        self.machine = Machine(space, terms, space.sample.capacity(space.survey_times), 3, threads)
        table = self.machine.program.varying_table([], 1) if not self._scales else np.zeros((1, 0))
        self._piece = _Piece(space.stops[0], space.stops[0 if self._scales else -1], table, np.ones(1))
        self._errors: dict[tuple[float, float], float] = {}
        self.hint = 1.0  # the factor by which the spectrum's box has had to grow

    @property
    def field(self) -> Array:
        return self.machine.program.state(self._slot)

    def advance(self, start: float, end: float) -> float:
        if not self._piece.start <= start < self._piece.end:
            self._piece = self._piece_at(start)
        end, rates = min(end, self._piece.end), self._operator.rates
        saved = self.field.copy() if self.field.size <= _RETRY_CELLS else None
        while True:
            real = self.hint * max(rates.dissipation, 1 / self._span)
            span, digits = (
                float(f"{end - start:.6g}"),
                -math.log(min(self._tolerance / 10, 100 * self._origin_tolerance)),
            )
            ellipse, longest, terms = _plan(real, self.hint * rates.advection, rates.growth, span, digits)
            stop = even_steps(start, end, longest * (1 + 1e-5), 1)[1]
            if self._step(ellipse, start, stop, terms):
                self.steps += 1
                return stop
            if saved is None or self.hint > 1e3 or np.abs(saved).max() > 1e250:
                self.blow_up(stop)
            self.field[...], self.hint = saved, 2 * self.hint

    def _step(self, ellipse: _Ellipse, start: float, stop: float, terms: int) -> bool:
        piece, depth = self._piece, len(self._piece.sizes)
        count = 16 * ((terms * (5 + 3 * (depth > 1)) // 4 + 2 * depth + 30) // 16)
        origin = _at_origin(ellipse, count, depth)
        coefficients = _coefficients(ellipse, float(f"{stop - start:.15g}"), count)
        coefficients = coefficients / (coefficients @ origin[:, 0])

        length = piece.end - piece.start
        powers = [
            chebyshev.chebvander(2 * (start - piece.start) / length - 1, depth - 1)[0]
            if depth > 1
            else np.ones(1)
        ]
        for _ in range(depth - 1):
            powers.append(_fitting()[2][:depth, :depth] @ powers[-1] * (2 / length / ellipse.radius))
        mixes = origin @ np.array(powers)

        # The series may end only where it has converged for the forcing and for what is conserved.
        tails = np.abs(coefficients) / (self._tolerance * max((stop - start) / self._span, 0.01))
        unsettled = np.flatnonzero(
            np.abs(coefficients) * (np.abs(mixes) @ piece.sizes) > self._origin_tolerance
        )
        tails = np.where(np.arange(count) > unsettled.max(initial=0), np.maximum(tails, 1e-300), 0)

        k = np.arange(1, count)
        first, second, total = self._slot, (self._slot + 1) % 3, (self._slot + 2) % 3
        slots, numbers = np.full((count - 1, 5), total), np.empty((count - 1, 6))
        slots[:, 0] = np.where(k % 2, first, second)
        slots[:, 1] = slots[:, 2] = np.where(k % 2, second, first)
        numbers[:, :4] = 1 / ellipse.radius, -ellipse.centre / ellipse.radius, -ellipse.squeeze, 1
        numbers[:, 4], numbers[:, 5] = coefficients[1:], tails[1:]
        slots[0, 1], slots[0, 3], numbers[0, 2], numbers[0, 3] = first, first, 0, coefficients[0]
        numbers[1, 2] *= 2
        used = self.machine.run(Stages(slots, numbers, np.c_[np.zeros(count - 1), mixes[:-1]]), piece.table)

        # Cutting the series short leaves it a little off 1 at the origin, where it decides conservation.
        correction = 1 / (coefficients[: used + 1] @ origin[: used + 1, 0]) if used else math.nan
        amounts, self._slot = self.machine.take_amounts()[total], total
        values = self.machine.program.flat(total)
        if not (used and np.isfinite(values.sum() + amounts.sum())):
            return False
        values *= correction
        self.amounts += amounts * correction
        return True

    def _piece_at(self, time: float) -> _Piece:
        """Halve the smooth stretch round this time until a polynomial fits the forcing."""
        stops = self.space.smooth_stops
        index = int(np.searchsorted(stops, time, side="right"))
        start, end, parent = float(stops[index - 1]), float(stops[index]), math.inf
        wanted = self._fit_tolerance
        while True:
            fit = None if (start, end) in self._errors else self._fit(start, end)
            error = self._errors[start, end]
            noise = parent / 3 < error < 1e-7
            shortest = end - start < max(1e-13 * self._span, 1e3 * math.ulp(max(abs(start), abs(end))))
            if error * math.sqrt((end - start) / self._span) <= wanted or noise or shortest:
                break
            middle, parent = (start + end) / 2, error
            start, end = (start, middle) if time < middle else (middle, end)
        table, sizes = fit or self._fit(start, end)
        depth = int(np.flatnonzero(sizes > wanted / 100).max(initial=0)) + 1
        return _Piece(start, end, table[:depth], np.r_[1.0, sizes[1:depth]])

    def _fit(self, start: float, end: float) -> tuple[Array, Array]:
        nodes, analysis, _ = _fitting()
        fields = [
            term.field for term in self._operator.varying_terms(start + (end - start) * (nodes + 1) / 2)
        ]
        sizes = np.zeros(_NODES)
        for field, scale in zip(fields, self._scales, strict=True):
            parts = np.abs(analysis @ field.reshape(_NODES, -1)).max(axis=1)
            sizes = np.maximum(sizes, parts / max(scale, parts.max(), 1e-200))
        self._errors[start, end] = float(sizes[-2:].max())
        return analysis @ self.machine.program.varying_table(fields, _NODES), sizes
