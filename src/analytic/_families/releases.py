"""Instantaneous releases with no walls."""

import numpy as np

from .._numerics.arrays import Array, Real, times_exp
from .._numerics.kernels import log_gauss, log_hat, log_step, ramp
from .._numerics.quadrature import ROUGH, integrate, survey
from .._numerics.responses import Stream, felt_range, spread_function
from .._parameters import (
    Finite,
    FiniteOrFunction,
    Increasing,
    ListOrFunction,
    NonNegative,
    Positive,
    Sign,
    on_arrays,
    require,
)
from .._solution import Entry


class Carried(Entry):
    """A solution in a uniform stream along x."""

    u: Finite = 0.0
    Dx: Positive
    k: NonNegative = 0.0

    @property
    def _stream(self) -> Stream:
        return Stream(self.u, self.Dx, self.k)


class Release(Carried):
    """An amount `mass` let go at t = 0 from x0, in a uniform stream."""

    _starts_from_a_point = True
    mass: Finite
    x0: Finite = 0.0

    def _puff(self, x: Array, t: Array, *log_across: Array) -> Array:
        return times_exp(self.mass, sum(log_across, self._stream.log_puff(x - self.x0, t)))


class PlaneRelease1D(Release):
    """Plane release in a uniform stream.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: The whole line. At t = 0, `mass` per unit area sits at x0.
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)
    Source: Summary (3-1); Slides Problems 1-1, 1-2, 5-1; Chapter (2.2), Table 2.1.
    """

    id = "plane-release-1d"

    def _field(self, x: Array, t: Array) -> Array:
        return self._puff(x, t)


class LineRelease2D(Release):
    """Line release in a uniform stream.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy − k·c
    Conditions: The whole plane. At t = 0, `mass` per unit length sits at (x0, y0).
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·G(y−y0, Dy·t)
    Source: Summary (2-1); Slides Problem 4-1; Chapter Table 2.1.
    """

    id = "line-release-2d"
    Dy: Positive
    y0: Finite = 0.0

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        return self._puff(x, t, log_gauss(y - self.y0, self.Dy * t))


class PointRelease3D(Release):
    """Point release in a uniform stream.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c
    Conditions: All space. At t = 0, `mass` sits at (x0, y0, z0).
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·G(y−y0, Dy·t)·G(z−z0, Dz·t)
    Source: Summary (1-1), (1-2); Slides Problem 4-2; Chapter Table 2.1.
    """

    id = "point-release-3d"
    Dy: Positive
    Dz: Positive
    y0: Finite = 0.0
    z0: Finite = 0.0

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        return self._puff(x, t, log_gauss(y - self.y0, self.Dy * t), log_gauss(z - self.z0, self.Dz * t))


class FiniteLineRelease3D(Release):
    """Release along a vertical segment.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c
    Conditions: All space. At t = 0, `mass` per unit length sits at (x0, y0) on |z−z0| < length/2.
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·G(y−y0, Dy·t)·S(z−z0, length, Dz·t)
    Source: Summary (2-2), which prints Dx where Dy belongs.
    """

    id = "finite-line-release-3d"
    length: Positive
    Dy: Positive
    Dz: Positive
    y0: Finite = 0.0
    z0: Finite = 0.0

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        segment = log_hat(z - self.z0, self.length, self.Dz * t)
        return self._puff(x, t, log_gauss(y - self.y0, self.Dy * t), segment)


class _ShearRelease(Entry):
    _starts_from_a_point = True
    mass: Finite
    u: FiniteOrFunction = 0.0
    accel: Finite = 0.0
    shear_y: Finite = 0.0
    Dx: Positive
    Dy: Positive
    k: NonNegative = 0.0

    def _travel(self, t: Array) -> Array:
        """How far the centre line has moved."""
        if not callable(self.u):
            return (self.u + self.accel * t / 2) * t
        speed = on_arrays("u", self.u)
        edges: list[Real] = [0.0, *survey(speed, 0.0, t.max()), t]
        return integrate(speed, edges, tolerance=ROUGH) + self.accel * t * t / 2

    def _sheared(self, x: Array, t: Array, *across: tuple[Array, float, float]) -> Array:
        """The puff, given the coordinate, shear and diffusivity of each direction across the flow."""
        offset, s, exponent = x - self._travel(t), self.Dx * t, -self.k * t
        for position, shear, diffusivity in across:
            offset = offset - shear * t / 2 * position
            s = s + (shear * t) ** 2 * diffusivity * t / 12
            exponent = exponent + log_gauss(position, diffusivity * t)
        return times_exp(self.mass, exponent + log_gauss(offset, s))


class ShearRelease2D(_ShearRelease):
    """Line release in a linear shear flow.

    Equation: c_t + (u + accel·t + shear_y·y)·c_x = Dx·c_xx + Dy·c_yy − k·c
    Conditions: The whole plane. At t = 0, `mass` per unit length sits at the origin. `u` may be a
        function of t; its integral then replaces u·t.
    Formula: s = Dx·t + shear_y²·Dy·t³/12
        ξ = x − u·t − accel·t²/2 − shear_y·y·t/2
        c = mass·exp(−k·t)·G(ξ, s)·G(y, Dy·t)
    Source: shear-release-3d with shear_z = 0, integrated over z.
    """

    id = "shear-release-2d"

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        return self._sheared(x, t, (y, self.shear_y, self.Dy))


class ShearRelease3D(_ShearRelease):
    """Point release in a flow sheared in two directions.

    Equation: c_t + (u + accel·t + shear_y·y + shear_z·z)·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c
    Conditions: All space. At t = 0, `mass` sits at the origin. `u` may be a function of t; its
        integral then replaces u·t.
    Formula: s = Dx·t + (shear_y²·Dy + shear_z²·Dz)·t³/12
        ξ = x − u·t − accel·t²/2 − (shear_y·y + shear_z·z)·t/2
        c = mass·exp(−k·t)·G(ξ, s)·G(y, Dy·t)·G(z, Dz·t)
    Source: Summary (1-4), which credits Okubo and Karweit (1969).
    """

    id = "shear-release-3d"
    shear_z: Finite = 0.0
    Dz: Positive

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        return self._sheared(x, t, (y, self.shear_y, self.Dy), (z, self.shear_z, self.Dz))


class SlabRelease1D(Carried):
    """A slab of uniform concentration.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: The whole line. At t = 0, c = c0 on |x−x0| < length/2 and 0 elsewhere.
    Formula: c = c0·exp(−k·t)·S(x−x0−u·t, length, Dx·t)
    Source: Summary (8-1); Chapter Box 2.1.
    """

    id = "slab-release-1d"
    c0: Finite
    length: Positive
    x0: Finite = 0.0

    def _field(self, x: Array, t: Array) -> Array:
        return times_exp(self.c0, log_hat(x - self.x0 - self.u * t, self.length, self.Dx * t) - self.k * t)


class StepRelease1D(Carried):
    """A step in concentration.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: The whole line. At t = 0, c = c0 below x0 (side = −1) or above it (side = +1), and 0
        on the other side.
    Formula: c = c0·exp(−k·t)·erfc(−side·(x−x0−u·t)/√(4·Dx·t))/2
    Source: Summary (8-2), which omits the decay; Slides Problems 1-4, 1-5, 5-2; Chapter (2.40).
    """

    id = "step-release-1d"
    c0: Finite
    side: Sign = -1.0
    x0: Finite = 0.0

    def _field(self, x: Array, t: Array) -> Array:
        return times_exp(self.c0, log_step(-self.side * (x - self.x0 - self.u * t), self.Dx * t) - self.k * t)


class InitialProfile1D(Carried):
    """Any initial profile.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: The whole line. At t = 0, c = f(x): straight lines through the points (xs, cs), and 0
        beyond them. `cs` may instead be the function f; `xs` then marks any narrow features it has.
    Formula: c = exp(−k·t)·∫ f(ξ)·G(x−ξ−u·t, Dx·t) dξ
    Source: Slides Problem 1-3; Chapter (2.33).
    """

    id = "initial-profile-1d"
    xs: Increasing = ()
    cs: ListOrFunction

    def _check(self) -> None:
        if not callable(self.cs):
            counts = f"they hold {len(self.xs)} and {len(self.cs)}"
            require(len(self.xs) == len(self.cs) >= 2, f"xs and cs need the same length, 2 or more; {counts}")

    def _field(self, x: Array, t: Array) -> Array:
        centre, s = x - self.u * t, self.Dx * t
        if callable(self.cs):
            profile = on_arrays("cs", self.cs)
            marks = [*self.xs, *survey(profile, *felt_range(centre, s))]
            return np.exp(-self.k * t) * spread_function(profile, centre, s, marks)
        segments = zip(self.xs, self.xs[1:], self.cs, self.cs[1:], strict=False)
        total = sum(ramp(centre - (a + b) / 2, b - a, left, right, s) for a, b, left, right in segments)
        return np.exp(-self.k * t) * total
