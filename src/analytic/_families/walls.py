"""Instantaneous releases beside and between walls."""

import math

import numpy as np

from .._numerics.arrays import Array, times_exp
from .._numerics.bessel import log_radial_box
from .._numerics.kernels import log_absorbing_box, log_gauss, log_reflected, log_reflecting_box, log_robin
from .._parameters import Finite, NonNegative, Positive
from .._solution import HALF_LINE, Domain, Entry
from .releases import Release


class _StillRelease(Entry):
    """An amount `mass` let go at t = 0 from x0, in fluid at rest."""

    _starts_from_a_point = True
    mass: Finite
    Dx: Positive
    k: NonNegative = 0.0
    x0: Finite = 0.0

    def _domain(self) -> Domain:
        return {"x": HALF_LINE}

    def _decayed(self, t: Array, log_kernel: Array) -> Array:
        return times_exp(self.mass, log_kernel - self.k * t)


class WallRelease1D(_StillRelease):
    """Plane release beside a wall, in still fluid.

    Equation: c_t = Dx·c_xx − k·c
    Conditions: x ≥ 0, with c_x = 0 at x = 0. At t = 0, `mass` per unit area sits at x0.
    Formula: c = mass·exp(−k·t)·(G(x−x0, Dx·t) + G(x+x0, Dx·t))
    Source: Slides Problems 3-1, 3-4; Chapter (2.46).
    """

    id = "wall-release-1d"

    def _field(self, x: Array, t: Array) -> Array:
        return self._decayed(t, log_reflected(x, self.x0, self.Dx * t))


class RobinWallRelease1D(Release):
    """Plane release in a flow towards or away from a wall that takes up mass.

    Equation: c_t + u·c_x = Dx·c_xx − k·c
    Conditions: x ≥ 0, with Dx·c_x − u·c = vd·c at x = 0: vd = 0 seals the wall, and vd = −u lets solute
        leave with the water. At t = 0, `mass` per unit area sits at x0.
    Formula: c = mass·exp(−k·t)·Rb(x, x0, t, Dx, u, (vd + u/2)/Dx)
    Source: Derived, for the dam of Chapter §2.4 and the third boundary kind of Slides §2.3.1.1.
    """

    id = "robin-wall-release-1d"
    vd: NonNegative = 0.0

    def _domain(self) -> Domain:
        return {"x": HALF_LINE}

    def _field(self, x: Array, t: Array) -> Array:
        return times_exp(self.mass, log_robin(x, self.x0, t, self.Dx, self.u, self.vd) - self.k * t)


class ReflectingBoxRelease1D(_StillRelease):
    """Plane release between two no-flux walls.

    Equation: c_t = Dx·c_xx − k·c
    Conditions: 0 ≤ x ≤ width, with c_x = 0 at both ends. At t = 0, `mass` per unit area sits at x0.
    Formula: c = mass·exp(−k·t)·Nf(x, x0, Dx·t, width)
    Source: Slides Problem 3-2; the problem that Chapter (2.47) states.
    """

    id = "reflecting-box-release-1d"
    width: Positive

    def _domain(self) -> Domain:
        return {"x": (0.0, self.width)}

    def _field(self, x: Array, t: Array) -> Array:
        return self._decayed(t, log_reflecting_box(x, self.x0, self.Dx * t, self.width))


class AbsorbingBoxRelease1D(_StillRelease):
    """Plane release between two absorbing walls.

    Equation: c_t = Dx·c_xx − k·c
    Conditions: 0 ≤ x ≤ width, with c = 0 at both ends. At t = 0, `mass` per unit area sits at x0.
    Formula: c = mass·exp(−k·t)·Ab(x, x0, Dx·t, width)
    Source: Slides Problem 3-3; the formula that Chapter (2.47) prints.
    """

    id = "absorbing-box-release-1d"
    x0: Finite
    width: Positive

    def _domain(self) -> Domain:
        return {"x": (0.0, self.width)}

    def _field(self, x: Array, t: Array) -> Array:
        return self._decayed(t, log_absorbing_box(x, self.x0, self.Dx * t, self.width))


class BasinRelease2D(_StillRelease):
    """Release in a basin with three walls.

    Equation: c_t = Dx·c_xx + Dy·c_yy − k·c
    Conditions: x ≥ 0 and 0 ≤ y ≤ width, with no flux through any wall. At t = 0, `mass` per unit depth
        sits at (x0, y0).
    Formula: c = mass·exp(−k·t)·(G(x−x0, Dx·t) + G(x+x0, Dx·t))·Nf(y, y0, Dy·t, width)
    Source: Derived, for Chapter Exercise 2.9.
    """

    id = "basin-release-2d"
    Dy: Positive
    y0: Finite = 0.0
    width: Positive

    def _domain(self) -> Domain:
        return {"x": HALF_LINE, "y": (0.0, self.width)}

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        across = log_reflecting_box(y, self.y0, self.Dy * t, self.width)
        return self._decayed(t, log_reflected(x, self.x0, self.Dx * t) + across)


class PointRelease3DWall(Release):
    """Point release above a reflecting ground.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c
    Conditions: z ≥ 0, with c_z = 0 at z = 0. At t = 0, `mass` sits at (x0, y0, z0).
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·G(y−y0, Dy·t)·(G(z−z0, Dz·t) + G(z+z0, Dz·t))
    Source: Summary (1-3), for u = k = 0; Chapter Exercise 2.6.
    """

    id = "point-release-3d-wall"
    Dy: Positive
    Dz: Positive
    y0: Finite = 0.0
    z0: Finite = 0.0

    def _domain(self) -> Domain:
        return {"z": HALF_LINE}

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        return self._puff(x, t, log_gauss(y - self.y0, self.Dy * t), log_reflected(z, self.z0, self.Dz * t))


class ChannelRelease2D(Release):
    """Release in a channel, mixed over its depth.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy − k·c
    Conditions: 0 ≤ y ≤ width, with c_y = 0 on both banks. At t = 0, `mass` per unit depth sits at (x0, y0).
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·Nf(y, y0, Dy·t, width)
    Source: Slides §2.3.10 (1).
    """

    id = "channel-release-2d"
    Dy: Positive
    y0: Finite = 0.0
    width: Positive

    def _domain(self) -> Domain:
        return {"y": (0.0, self.width)}

    def _field(self, x: Array, y: Array, t: Array) -> Array:
        return self._puff(x, t, log_reflecting_box(y, self.y0, self.Dy * t, self.width))


class ChannelRelease3D(Release):
    """Point release in a rectangular channel.

    Equation: c_t + u·c_x = Dx·c_xx + Dy·c_yy + Dz·c_zz − k·c
    Conditions: 0 ≤ y ≤ width and 0 ≤ z ≤ depth, with no flux through the four sides. At t = 0, `mass`
        sits at (x0, y0, z0).
    Formula: c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·Nf(y, y0, Dy·t, width)·Nf(z, z0, Dz·t, depth)
    Source: Slides §2.3.10 (2), whose image sums lose mass.
    """

    id = "channel-release-3d"
    Dy: Positive
    Dz: Positive
    y0: Finite = 0.0
    z0: Finite = 0.0
    width: Positive
    depth: Positive

    def _domain(self) -> Domain:
        return {"y": (0.0, self.width), "z": (0.0, self.depth)}

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        across = log_reflecting_box(y, self.y0, self.Dy * t, self.width)
        return self._puff(x, t, across, log_reflecting_box(z, self.z0, self.Dz * t, self.depth))


class PipeRelease3D(Release):
    """Point release on the axis of a round pipe, in plug flow.

    Equation: c_t + u·c_x = Dx·c_xx + Dr·(c_yy + c_zz) − k·c
    Conditions: y² + z² ≤ radius², with no flux through the wall. At t = 0, `mass` sits on the axis at x0.
    Formula: e = √(y² + z²)/radius, and λ runs over the positive zeros of J(1, ·)
        disc = 1 + Σ J(0, λ·e)/J(0, λ)²·exp(−λ²·Dr·t/radius²)
        c = mass·exp(−k·t)·G(x−x0−u·t, Dx·t)·disc/(π·radius²)
    Source: Derived, for Chapter Exercise 2.10.
    """

    id = "pipe-release-3d"
    Dr: Positive
    radius: Positive

    def _field(self, x: Array, y: Array, z: Array, t: Array) -> Array:
        distance = self._confine("√(y² + z²)", np.hypot(y, z), 0.0, self.radius)
        disc = log_radial_box(distance / self.radius, 0.0, self.Dr * t / self.radius**2, 0.0)
        return self._puff(x, t, disc - math.log(2 * math.pi * self.radius**2))
