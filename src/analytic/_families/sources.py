"""Maintained sources in a uniform stream, with diffusion along it."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from .._numerics.arrays import Array, Real, times, times_exp
from .._numerics.kernels import log_gauss, log_reflecting_box
from .._numerics.quadrature import integrate, survey
from .._numerics.responses import Response, Step, Stream, felt_range, inlet_step, plane_step, spread_function
from .._parameters import (
    Extent,
    Finite,
    FiniteOrFunction,
    Increasing,
    ListOrFunction,
    Positive,
    on_arrays,
    require,
)
from .._solution import Domain
from .inlets import check_history
from .releases import Carried


def _plane_response(stream: Stream, x: Array) -> Response:
    return Response(
        stream,
        (x,),
        np.square(x),
        lambda age, x: stream.log_puff(x, age),
        lambda t, x: plane_step(stream, x, t),
    )


def _singular_pulse(response: Response, t: Real, duration: float | None) -> Array:
    """The pulse of a line or point source, which is infinite on the source for as long as that runs."""
    on_source = (response.squared_distance == 0) & (t <= (duration or math.inf))
    if not np.any(on_source):
        return response.pulse(t, duration)
    elsewhere = response.pulse(np.where(on_source, 0.0, t), duration)
    return np.where(on_source, np.where(t > 0, np.inf, 0.0), elsewhere)


class _Source(Carried):
    rate: Finite
    x0: Finite = 0.0

    def _require_steady_state(self) -> None:
        require(self._stream.omega > 0, "u and k are both 0, so there is no steady state; give either a value")


class PlaneSource1D(_Source):
    """A plane source, switched on and perhaps off.

    Equation: c_t + u·c_x = Dx·c_xx − k·c + rate·δ(x−x0)
    Conditions: The whole line, clean at t = 0. The source runs from then for `duration`, or for ever.
    Formula: X = x − x0, and F(s) = rate·(Tm(X, |X|, s) − Tp(X, |X|, s))/(2·Ω) for s > 0
        c = F(t) − F(t−duration)
    Source: Summary (6-1) to (6-4); Slides Problem 2-4.
    """

    id = "plane-source-1d"
    duration: Extent = None

    def _field(self, x: Array, t: Array) -> Array:
        return self.rate * _plane_response(self._stream, x - self.x0).pulse(t, self.duration)


class PlaneSource1DSteady(_Source):
    """The steady field of a plane source.

    Equation: u·c_x = Dx·c_xx − k·c + rate·δ(x−x0)
    Conditions: The whole line, with u or k not 0.
    Formula: c = rate/Ω·exp((u·(x−x0) − Ω·|x−x0|)/(2·Dx))
    Source: Summary (6-5) to (6-7).
    """

    id = "plane-source-1d-steady"

    def _check(self) -> None:
        self._require_steady_state()

    def _field(self, x: Array) -> Array:
        return times_exp(self.rate / self._stream.omega, self._stream.log_steady(x - self.x0))


class SourceHistory1D(Carried):
    """A plane source whose strength varies in time.

    Equation: c_t + u·c_x = Dx·c_xx − k·c + q(t)·δ(x−x0)
    Conditions: The whole line, clean at t = 0. q is rates[j] from times[j] until the next time. `rates`
        may instead be the function q; `times` then marks any short features it has.
    Formula: c = ∫[s=0..t] q(t−s)·G(x−x0−u·s, Dx·s)·exp(−k·s)
    Source: Slides Problem 2-3.
    """

    id = "source-history-1d"
    times: Increasing = ()
    rates: ListOrFunction
    x0: Finite = 0.0

    def _check(self) -> None:
        check_history(self.times, "rates", self.rates)

    def _field(self, x: Array, t: Array) -> Array:
        rates = on_arrays("rates", self.rates) if callable(self.rates) else self.rates
        return _plane_response(self._stream, x - self.x0).history(t, self.times, rates)


class DistributedSource1D(Carried):
    """A source spread over a stretch of the line.

    Equation: c_t + u·c_x = Dx·c_xx − k·c + q
    Conditions: The whole line, clean at t = 0. q = rate, per unit volume, on |x−x0| < length/2 and 0
        elsewhere. `rate` may be a function of (x, t), and only then may `length` be left out.
    Formula: c = ∫[s=0..t] exp(−k·s)·∫ q(ξ, t−s)·G(x−ξ−u·s, Dx·s) dξ
    Source: Slides Problem 2-5.
    """

    id = "distributed-source-1d"
    rate: FiniteOrFunction
    length: Extent = None
    x0: Finite = 0.0

    def _check(self) -> None:
        require(callable(self.rate) or self.length is not None, "length is needed unless rate is a function")

    def _field(self, x: Array, t: Array) -> Array:
        half = (self.length or math.inf) / 2
        if callable(self.rate):
            return self._varying(on_arrays("rate", self.rate), half, x, t)

        def plane(position: Array, offset: Array, t: Array) -> Array:
            return np.add(*plane_step(self._stream, offset - position, t))

        # A plane source's field falls away on both sides of it, so each panel peaks at an edge.
        offset = x - self.x0
        return self.rate * integrate(plane, [-half, offset, half], offset, t)

    def _varying(self, rate: Callable[..., Array], half: float, x: Array, t: Array) -> Array:
        def confined(x: Array, t: Array) -> Array:
            inside = np.clip(x, self.x0 - half, self.x0 + half)
            return np.where(inside == x, rate(inside, t), 0.0)

        def of_one_age(root: Array, x: Array, t: Array) -> Array:
            age = root * root
            spread = spread_function(confined, x - self.u * age, self.Dx * age, places, np.maximum(t - age, 0))
            return 2 * root * np.exp(-self.k * age) * spread

        low, high = felt_range(np.stack(np.broadcast_arrays(x, x - self.u * t)), self.Dx * t)
        low, high = np.clip([low, high], self.x0 - half, self.x0 + half)
        xs, ts = np.linspace(low, high, 33), np.linspace(0.0, t.max(), 33)
        places = [low, high, *survey(lambda x: np.square(confined(x[..., None], ts)).sum(axis=-1), low, high)]
        moments = survey(lambda t: np.square(confined(xs, t[..., None])).sum(axis=-1), 0.0, t.max())
        ages = [t - moment for moment in moments] + [(x - place) / self.u for place in places]
        return integrate(of_one_age, [0.0, *map(np.sqrt, ages), np.sqrt(t)], x, t, tolerance=1e-9)


class _LineSource(_Source):
    Dy: Positive
    y0: Finite = 0.0

    def _log_across(self, y: Array, s: Array) -> Array:
        return log_gauss(y - self.y0, s)

    def _aside(self, y: Array) -> Array:
        return self.Dx / self.Dy * (y - self.y0) ** 2

    def _running(self, x: Array, y: Array, t: Real, duration: float | None) -> Array:
        def log_impulse(age: Array, x: Array, y: Array) -> Array:
            return self._stream.log_puff(x, age) + self._log_across(y, self.Dy * age)

        response = Response(self._stream, (x - self.x0, y), (x - self.x0) ** 2 + self._aside(y), log_impulse)
        return times(self.rate, _singular_pulse(response, t, duration))


class LineSource2D(_LineSource):
    """A line source, switched on and perhaps off.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy − k·c + rate·δ(x−x0)·δ(y−y0)
    Conditions: The whole plane, clean at t = 0. The source runs from then for `duration`, or for ever.
    Formula: c = rate·∫[s=max(0, t−duration)..t] exp(−k·s)·G(x−x0−u·s, Dx·s)·G(y−y0, Dy·s)
    Source: Summary (5-1).
    """

    id = "line-source-2d"
    duration: Extent = None

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        return self._running(x, y, t, self.duration)


class LineSource2DSteady(_LineSource):
    """The steady field of a line source.

    Equation: u·c_x = Dx·c_xx + Dy·c_yy − k·c + rate·δ(x−x0)·δ(y−y0)
    Conditions: The whole plane, with u or k not 0.
    Formula: ρ = √((x−x0)² + Dx/Dy·(y−y0)²)
        c = rate/(2·π·√(Dx·Dy))·exp(u·(x−x0)/(2·Dx))·K(0, Ω·ρ/(2·Dx))
    Source: Summary (5-2).
    """

    id = "line-source-2d-steady"

    def _check(self) -> None:
        self._require_steady_state()

    def _field(self, x: Array, y: Array) -> Array:
        along, aside = x - self.x0, self._aside(y)
        bessel = scipy.special.k0e(self._stream.omega / (2 * self.Dx) * np.sqrt(along**2 + aside))
        strength = self.rate / (2 * math.pi * math.sqrt(self.Dx * self.Dy))
        return times_exp(strength, self._stream.log_steady(along, aside) + np.log(bessel))


class _ChannelSource(_LineSource):
    width: Positive

    def _domain(self) -> Domain:
        return {"y": (0.0, self.width)}

    def _log_across(self, y: Array, s: Array) -> Array:
        return log_reflecting_box(y, self.y0, s, self.width)


class ChannelSource2D(_ChannelSource):
    """An outfall in a channel, switched on and perhaps off.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy − k·c + rate·δ(x−x0)·δ(y−y0)
    Conditions: 0 ≤ y ≤ width, with c_y = 0 on both banks, clean at t = 0. The source, `rate` per unit
        depth, runs from then for `duration`, or for ever.
    Formula: c = rate·∫[s=max(0, t−duration)..t] exp(−k·s)·G(x−x0−u·s, Dx·s)·Nf(y, y0, Dy·s, width)
    Source: Derived, in place of the two continuous injections of Slides §2.3.10.
    """

    id = "channel-source-2d"
    duration: Extent = None

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        return self._running(x, y, t, self.duration)


class ChannelSource2DSteady(_ChannelSource):
    """The steady field of an outfall in a channel.

    Equation: u·c_x = Dx·c_xx + Dy·c_yy − k·c + rate·δ(x−x0)·δ(y−y0)
    Conditions: 0 ≤ y ≤ width, with c_y = 0 on both banks, and u or k not 0.
    Formula: c = rate·∫[s=0..∞] exp(−k·s)·G(x−x0−u·s, Dx·s)·Nf(y, y0, Dy·s, width)
    Source: Derived: channel-source-2d after a long time.
    """

    id = "channel-source-2d-steady"

    def _check(self) -> None:
        self._require_steady_state()

    def _field(self, x: Array, y: Array) -> Array:
        return self._running(x, y, math.inf, None)


class _PointSource(_Source):
    Dy: Positive
    Dz: Positive
    y0: Finite = 0.0
    z0: Finite = 0.0

    def _aside(self, y: Array, z: Array) -> Array:
        return self.Dx / self.Dy * (y - self.y0) ** 2 + self.Dx / self.Dz * (z - self.z0) ** 2

    def _dilution(self, along: Array, aside: Array) -> Array:
        return 4 * math.pi * math.sqrt(self.Dy * self.Dz) * np.sqrt(along**2 + aside)


class PointSource3D(_PointSource):
    """A point source, switched on and perhaps off.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c + rate·δ(x−x0)·δ(y−y0)·δ(z−z0)
    Conditions: All space, clean at t = 0. The source runs from then for `duration`, or for ever.
    Formula: ρ = √((x−x0)² + Dx/Dy·(y−y0)² + Dx/Dz·(z−z0)²)
        F(s) = rate·(Tm(x−x0, ρ, s) + Tp(x−x0, ρ, s))/(8·π·ρ·√(Dy·Dz)) for s > 0
        c = F(t) − F(t−duration)
    Source: Summary (4-1) to (4-3).
    """

    id = "point-source-3d"
    duration: Extent = None

    def _log_impulse(self, age: Array, along: Array, aside: Array) -> Array:
        across = -aside / (4 * self.Dx * age) - np.log(4 * math.pi * math.sqrt(self.Dy * self.Dz) * age)
        return self._stream.log_puff(along, age) + across

    def _step(self, t: Array, along: Array, aside: Array) -> Step:
        dilution = self._dilution(along, aside)
        return Step(*(part / dilution for part in inlet_step(self._stream, along, t, aside)))

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        along, aside = x - self.x0, self._aside(y, z)
        response = Response(self._stream, (along, aside), along**2 + aside, self._log_impulse, self._step)
        return times(self.rate, _singular_pulse(response, t, self.duration))


class PointSource3DSteady(_PointSource):
    """The steady field of a point source.

    Equation: u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c + rate·δ(x−x0)·δ(y−y0)·δ(z−z0)
    Conditions: All space.
    Formula: ρ = √((x−x0)² + Dx/Dy·(y−y0)² + Dx/Dz·(z−z0)²)
        c = rate/(4·π·ρ·√(Dy·Dz))·exp((u·(x−x0) − Ω·ρ)/(2·Dx))
    Source: Summary (4-4), (4-5).
    """

    id = "point-source-3d-steady"

    def _field(self, x: Array, y: Array, z: Array) -> Array:
        along, aside = x - self.x0, self._aside(y, z)
        return times_exp(self.rate, self._stream.log_steady(along, aside) - np.log(self._dilution(along, aside)))
