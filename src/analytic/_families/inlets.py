"""A half line or half space fed through its face x = 0 from t = 0 on."""

import numpy as np

from .._numerics.arrays import Array, Real, times
from .._numerics.kernels import hat, log_hat
from .._numerics.responses import Response, Stream, flux_inlet_step, inlet_step
from .._parameters import Finite, Increasing, ListOrFunction, Positive, on_arrays, require
from .._solution import HALF_LINE, Domain
from .releases import Carried


def log_inlet_impulse(stream: Stream, age: Array, x: Real) -> Array:
    """ln of the response to a unit impulse of concentration at x = 0."""
    return stream.log_puff(x, age) + np.log(x / age)


def inlet_response(stream: Stream, x: Real) -> Response:
    """The half line's answer to a unit concentration at x = 0."""
    return Response(
        stream,
        (x,),
        np.square(x),
        lambda age, x: log_inlet_impulse(stream, age, x),
        lambda t, x: inlet_step(stream, x, t),
    )


def check_history(starts: Increasing, name: str, strengths: ListOrFunction) -> None:
    """Refuse a table that does not give one strength for each start."""
    require(min(starts, default=0) >= 0, f"times must not be negative, but start at {min(starts, default=0):g}")
    if not callable(strengths):
        counts = f"they hold {len(starts)} and {len(strengths)}"
        require(len(starts) == len(strengths) >= 1, f"times and {name} need the same length, 1 or more; {counts}")


class _Inlet(Carried):
    def _domain(self) -> Domain:
        return {"x": HALF_LINE}


class OgataBanks(_Inlet):
    """A half line whose inlet is held at a concentration.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: x ≥ 0, clean at t = 0, with c = c0 at x = 0.
    Formula: c = c0·(Tm(x, x, t) + Tp(x, x, t))/2
    Source: Slides Problems 2-1, 5-4; Chapter (2.43) for u = k = 0.
    """

    id = "ogata-banks"
    c0: Finite

    def _field(self, x: Array, t: Array) -> Array:
        settled, passing = inlet_step(self._stream, x, t)
        return self.c0 * (settled + passing)


class FluxInlet1D(_Inlet):
    """A half line fed with water of a given concentration.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: x ≥ 0, clean at t = 0, with u·c − Dx·c_x = u·c0 at x = 0, and u > 0.
    Formula: T = exp(u·x/Dx − k·t)·erfc((x + u·t)/√(4·Dx·t))
        c = c0·(u/(u+Ω)·Tm(x, x, t) + u/(u−Ω)·Tp(x, x, t) + u²/(2·k·Dx)·T), or its limit as k → 0
    Source: Derived by Laplace transform; the third-type inlet of the groundwater literature.
    """

    id = "flux-inlet-1d"
    c0: Finite
    u: Positive

    def _field(self, x: Array, t: Array) -> Array:
        return self.c0 * flux_inlet_step(self._stream, x, t)


class InletHistory1D(_Inlet):
    """A half line whose inlet concentration varies in time.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: x ≥ 0, clean at t = 0, with c = f(t) at x = 0: levels[j] from times[j] until the next
        time. `levels` may instead be the function f; `times` then marks any short features it has.
    Formula: c = ∫[s=0..t] f(t−s)·(x/s)·G(x−u·s, Dx·s)·exp(−k·s)
    Source: Slides Problem 2-2.
    """

    id = "inlet-history-1d"
    times: Increasing = ()
    levels: ListOrFunction

    def _check(self) -> None:
        check_history(self.times, "levels", self.levels)

    def _field(self, x: Array, t: Array) -> Array:
        response = inlet_response(self._stream, x)
        if not callable(self.levels):
            return response.history(t, self.times, self.levels)
        level = on_arrays("levels", self.levels)
        return np.where(x == 0, level(t), response.history(t, self.times, level))


class _PartialInlet(_Inlet):
    c0: Finite
    Dy: Positive
    y0: Finite = 0.0
    width: Positive

    def _window(self, x: Array, t: Array, *across: tuple[Array, float, float]) -> Array:
        """The field, given the offset, inlet size and diffusivity of each direction across the flow."""

        def log_impulse(age: Array, x: Array, *offsets: Array) -> Array:
            total = log_inlet_impulse(self._stream, age, x)
            for offset, (_, size, diffusivity) in zip(offsets, across, strict=True):
                total += log_hat(offset, size, diffusivity * age)
            return total

        squared_distance, on_face = np.square(x), np.ones(())
        for offset, size, diffusivity in across:
            outside = np.maximum(np.abs(offset) - size / 2, 0.0)
            squared_distance = squared_distance + self.Dx / diffusivity * outside**2
            on_face = on_face * hat(offset, size, 0.0)
        response = Response(self._stream, (x, *(each[0] for each in across)), squared_distance, log_impulse)
        return times(self.c0, np.where(x == 0, on_face, response.pulse(np.where(x == 0, 0.0, t))))


class StripInlet2D(_PartialInlet):
    """A strip of the inflow face held at a concentration.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy − k·c
    Conditions: x ≥ 0, unbounded in y, clean at t = 0. At x = 0, c = c0 on |y−y0| < width/2 and 0 elsewhere.
    Formula: c = c0·∫[s=0..t] (x/s)·G(x−u·s, Dx·s)·S(y−y0, width, Dy·s)·exp(−k·s)
    Source: Derived from the kernel of inlet-history-1d; the strip source of the groundwater literature.
    """

    id = "strip-inlet-2d"

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        return self._window(x, t, (y - self.y0, self.width, self.Dy))


class PatchInlet3D(_PartialInlet):
    """A rectangle of the inflow face held at a concentration.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c
    Conditions: x ≥ 0, unbounded in y and z, clean at t = 0. At x = 0, c = c0 where |y−y0| < width/2 and
        |z−z0| < height/2, and 0 elsewhere.
    Formula: c = c0·∫[s=0..t] (x/s)·G(x−u·s, Dx·s)·S(y−y0, width, Dy·s)·S(z−z0, height, Dz·s)·exp(−k·s)
    Source: Derived from the kernel of inlet-history-1d; the patch source of the groundwater literature.
    """

    id = "patch-inlet-3d"
    Dz: Positive
    z0: Finite = 0.0
    height: Positive

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        return self._window(x, t, (y - self.y0, self.width, self.Dy), (z - self.z0, self.height, self.Dz))
