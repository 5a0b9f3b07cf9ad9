"""Steady slender plumes in a uniform wind: no diffusion along x, and the source at x = 0."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from .._numerics.arrays import Array, Real, bisect, piecewise, times_exp
from .._numerics.kernels import (
    EARLY,
    log_gauss,
    log_hat,
    log_reflected,
    log_reflecting_box,
    log_robin,
    log_step,
)
from .._parameters import Exponent, Finite, NonNegative, Positive, require
from .._solution import HALF_LINE, Domain, Entry
from .columns import robin_wave_numbers


def _log_difference(larger: Array, smaller: Array) -> Array:
    return larger + np.log(np.fmax(-np.expm1(smaller - larger), 0.0))


class _Slender(Entry):
    _clock = "x"
    u: Positive
    k: NonNegative = 0.0


class _Plume(_Slender):
    _starts_from_a_point = True
    rate: Finite

    def _carried(self, x: Array, *log_across: Array) -> Array:
        return times_exp(self.rate / self.u, sum(log_across, -self.k / self.u * x))


class SlenderPlume2D(_Plume):
    """The slender plume of a line source.

    Equation: u·c_x = Dy·c_yy − k·c
    Conditions: Unbounded in y. At x = 0, u·c = rate·δ(y−y0).
    Formula: c = rate/u·exp(−k·x/u)·G(y−y0, Dy·x/u)
    Source: Summary (5-3); Slides Problem 6-2.
    """

    id = "slender-plume-2d"
    Dy: Positive
    y0: Finite = 0.0

    def _field(self, x: Array, y: Array) -> Array:
        return self._carried(x, log_gauss(y - self.y0, self.Dy / self.u * x))


class _PointPlume(_Plume):
    Dy: Positive
    Dz: Positive
    y0: Finite = 0.0
    z0: Finite = 0.0

    @abstractmethod
    def _log_vertical(self, z: Array, t: Array) -> Array:
        """ln of the kernel in z after a travel time t."""

    def _field(self, x: Array, y: Array, z: Array) -> Array:
        t = x / self.u
        return self._carried(x, log_gauss(y - self.y0, self.Dy * t), self._log_vertical(z, t))


class SlenderPlume3D(_PointPlume):
    """The slender plume of a point source.

    Equation: u·c_x = Dy·c_yy + Dz·c_zz − k·c
    Conditions: Unbounded in y and z. At x = 0, u·c = rate·δ(y−y0)·δ(z−z0).
    Formula: c = rate/u·exp(−k·x/u)·G(y−y0, Dy·x/u)·G(z−z0, Dz·x/u)
    Source: Summary (4-7); Slides Problem 6-1.
    """

    id = "slender-plume-3d"

    def _log_vertical(self, z: Array, t: Array) -> Array:
        return log_gauss(z - self.z0, self.Dz * t)


class GaussianPlume(_PointPlume):
    """A stack above a reflecting ground.

    Equation: u·c_x = Dy·c_yy + Dz·c_zz − k·c
    Conditions: z ≥ 0, with c_z = 0 on the ground. At x = 0, u·c = rate·δ(y−y0)·δ(z−z0).
    Formula: c = rate/u·exp(−k·x/u)·G(y−y0, Dy·x/u)·(G(z−z0, Dz·x/u) + G(z+z0, Dz·x/u))
    Source: Review (4.6), which squares the whole exponent; Chapter Exercises 2.7, 2.8.
    """

    id = "gaussian-plume"

    def _domain(self) -> Domain:
        return {"z": HALF_LINE}

    def _log_vertical(self, z: Array, t: Array) -> Array:
        return log_reflected(z, self.z0, self.Dz * t)


class ErmakPlume(_PointPlume):
    """A stack with settling and deposition.

    Equation: u·c_x − vs·c_z = Dy·c_yy + Dz·c_zz − k·c
    Conditions: z ≥ 0, with Dz·c_z + vs·c = vd·c on the ground. At x = 0, u·c = rate·δ(y−y0)·δ(z−z0).
    Formula: c = rate/u·exp(−k·x/u)·G(y−y0, Dy·x/u)·Rb(z, z0, x/u, Dz, −vs, (vd − vs/2)/Dz)
    Source: Derived, for the problem of Ermak (1977) that underlies Review §4.
    """

    id = "ermak-plume"
    vs: Finite = 0.0
    vd: NonNegative = 0.0

    def _domain(self) -> Domain:
        return {"z": HALF_LINE}

    def _log_vertical(self, z: Array, t: Array) -> Array:
        return log_robin(z, self.z0, t, self.Dz, -self.vs, self.vd)


class RobinLidPlume(_PointPlume):
    """A stack between an absorbing ground and a lid that takes up mass.

    Equation: u·c_x = Dy·c_yy + Dz·c_zz − k·c
    Conditions: 0 ≤ z ≤ lid, with c = 0 on the ground and −Dz·c_z = vd·c at the lid; a negative vd adds
        mass. At x = 0, u·c = rate·δ(y−y0)·δ(z−z0).
    Formula: s = Dz·x/(u·lid²), and θ runs over the roots of θ·cos θ + (vd·lid/Dz)·sin θ; the first is
        imaginary if vd·lid/Dz < −1
        Z = Σ sin(θ·z/lid)·sin(θ·z0/lid)·exp(−θ²·s)/(1/2 − sin(2·θ)/(4·θ))
        c = rate/(u·lid)·exp(−k·x/u)·G(y−y0, Dy·x/u)·Z
    Source: Derived, for Review (3.1) to (3.6), whose condition at the lid has the opposite sign.
    """

    id = "robin-lid-plume"
    z0: Finite
    lid: Positive
    vd: Finite = 0.0

    def _domain(self) -> Domain:
        return {"z": (0.0, self.lid)}

    @cached_property
    def _waves(self) -> tuple[float, Array]:
        """θ² of the first mode, negative if it grows, and θ of the others."""
        biot = self.vd * self.lid / self.Dz
        waves = robin_wave_numbers(biot)
        if biot >= -1:
            return waves[0] ** 2, waves[1:]
        return -(float(bisect(lambda growth: growth + biot * np.tanh(growth), 1e-9, -biot)) ** 2), waves[1:]

    def _log_first_mode(self, height: Array, source: float) -> Array:
        squared, _ = self._waves
        root = math.sqrt(abs(squared))
        if squared < -1:
            shapes = np.expm1(-2 * root * height) * math.expm1(-2 * root * source)
            norm = -math.expm1(-4 * root) / (2 * root) - 2 * math.exp(-2 * root)
            return np.log(shapes / norm) + root * (height + source - 2)
        # The closed form of the norm cancels as θ → 0; this is its series, divided by θ².
        norm = sum(2 * (-4 * squared) ** j / math.factorial(2 * j + 3) for j in range(24))
        shape = np.sin if squared > 0 else np.sinh
        return np.log(shape(root * height) * shape(root * source) / (root * root * norm))

    def _log_modes(self, z: Array, t: Array) -> Array:
        height, source, s = z / self.lid, self.z0 / self.lid, self.Dz * t / self.lid**2
        squared, waves = self._waves
        rest = np.zeros(())
        for wave in waves:
            weight = math.sin(wave * source) / (0.5 - math.sin(2 * wave) / (4 * wave))
            rest = rest + weight * np.exp(-wave * wave * s) * np.sin(wave * height)
        first = self._log_first_mode(height, source) - squared * s
        larger = np.fmax(first, np.log(np.abs(rest)))
        total = np.exp(first - larger) + np.sign(rest) * np.exp(np.log(np.abs(rest)) - larger)
        return np.log(np.fmax(total, 0.0)) + larger - math.log(self.lid)

    def _log_images(self, z: Array, t: Array) -> Array:
        """The lid's own kernel, made odd about the ground."""
        low, high = np.minimum(z, self.z0), np.maximum(z, self.z0)

        def odd(first: Real, second: Real) -> Array:
            near, far = (log_robin(first, second + side, t, self.Dz, 0.0, self.vd) for side in (-low, low))
            return _log_difference(near, far)

        kernel = odd(self.lid - high, self.lid)
        # A lid that adds mass can make the next pair of images count, far away though they are.
        return _log_difference(kernel, odd(0.0, 2 * self.lid + high)) if self.vd < 0 else kernel

    def _log_vertical(self, z: Array, t: Array) -> Array:
        return piecewise(self.Dz * t < EARLY * self.lid**2, self._log_images, self._log_modes, z, t)


class MixingLidPlume(_Plume):
    """A crosswind line source between the ground and a lid.

    Equation: u·c_x = Dz·c_zz − k·c
    Conditions: 0 ≤ z ≤ lid, with c_z = 0 at both. At x = 0, u·c = rate·δ(z−z0).
    Formula: c = rate/u·exp(−k·x/u)·Nf(z, z0, Dz·x/u, lid)
    Source: Derived, in place of the single mode of Review (5.1); Chapter Exercise 2.11.
    """

    id = "mixing-lid-plume"
    Dz: Positive
    z0: Finite = 0.0
    lid: Positive

    def _domain(self) -> Domain:
        return {"z": (0.0, self.lid)}

    def _field(self, x: Array, z: Array) -> Array:
        return self._carried(x, log_reflecting_box(z, self.z0, self.Dz / self.u * x, self.lid))


class WaltersPlume(Entry):
    """A point source with diffusivities that grow as powers of the distance downwind.

    Equation: u·c_x = ay·x^alpha·c_yy + az·x^beta·c_zz
    Conditions: Unbounded in y and z. At x = 0, u·c = rate·δ(y)·δ(z). Double it for a source on a ground.
    Formula: c = rate/u·G(y, ay·x^(1+alpha)/((1+alpha)·u))·G(z, az·x^(1+beta)/((1+beta)·u))
    Source: Summary (4-10), which prints the doubled value.
    """

    id = "walters-plume"
    _clock = "x"
    _starts_from_a_point = True
    rate: Finite
    u: Positive
    ay: Positive
    az: Positive
    alpha: Exponent
    beta: Exponent

    def _field(self, x: Array, y: Array, z: Array) -> Array:
        lateral = log_gauss(y, self.ay * x ** (1 + self.alpha) / ((1 + self.alpha) * self.u))
        vertical = log_gauss(z, self.az * x ** (1 + self.beta) / ((1 + self.beta) * self.u))
        return times_exp(self.rate / self.u, lateral + vertical)


class TwoStreamMixing(_Slender):
    """Two streams that meet side by side.

    Equation: u·c_x = Dy·c_yy − k·c
    Conditions: Unbounded in y. At x = 0, c = c0 below y0 and 0 above it.
    Formula: c = c0·exp(−k·x/u)·erfc((y−y0)/√(4·Dy·x/u))/2
    Source: Summary (7-2); Slides Problem 5-3.
    """

    id = "two-stream-mixing"
    c0: Finite
    Dy: Positive
    y0: Finite = 0.0

    def _field(self, x: Array, y: Array) -> Array:
        return times_exp(self.c0, log_step(y - self.y0, self.Dy / self.u * x) - self.k / self.u * x)


class BrooksStrip(_Slender):
    """A sewage field whose diffusivity grows with its breadth.

    Equation: u·c_x = Dy·(L/width)^power·c_yy − k·c
    Conditions: Unbounded in y. At x = 0, c = c0 on |y| < width/2. L is √12 standard deviations of the
        plume, and power < 2; the usual values are 0, 1 and 4/3.
    Formula: L = width·(1 + (2−power)·12·Dy·x/(u·width²))^(1/(2−power))
        c = c0·exp(−k·x/u)·S(y, width, (L² − width²)/24)
    Source: Summary (7-3) to (7-9).
    """

    id = "brooks-strip"
    c0: Finite
    Dy: Positive
    width: Positive
    power: Finite = 0.0

    def _check(self) -> None:
        require(self.power < 2, f"power must be below 2, not {self.power:g}")

    def _field(self, x: Array, y: Array) -> Array:
        distance, rest = 12 * self.Dy * x / (self.u * self.width**2), 2 - self.power
        s = self.width**2 / 24 * np.expm1(2 / rest * np.log1p(rest * distance))
        return times_exp(self.c0, log_hat(y, self.width, s) - self.k / self.u * x)
