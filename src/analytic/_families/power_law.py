"""Steady slender plumes over a ground, with wind a·z^m and vertical diffusivity b·z^n."""

import math

import numpy as np
import scipy

from .._numerics.arrays import TINY, Array, amend, times, times_exp
from .._numerics.bessel import log_radial, log_radial_box
from .._numerics.kernels import NEGLIGIBLE, hat, log_gauss
from .._numerics.quadrature import integrate, invert_laplace
from .._parameters import Exponent, Extent, Finite, NonNegative, Positive, require
from .._solution import HALF_LINE, Domain, Entry

# Nearer to r = 0 than this, the limiting formula is more accurate than the general one.
LOGARITHMIC = 1e-7

# The highest Bessel order at which the kernel under a lid has been checked against its series.
HIGHEST_ORDER = 20


def _check_exponents(m: float, n: float, z0: float) -> None:
    r = m - n + 2
    holds = r > LOGARITHMIC or (r >= -LOGARITHMIC and z0 > 0)
    require(holds, f"n must be below m + 2 = {m + 2:g} (or equal to it, for a raised source), not {n:g}")


def _log_line_source(x: Array, z: Array, a: float, m: float, b: float, n: float, z0: float) -> Array:
    """ln of the field of a crosswind line source of unit rate."""
    r = m - n + 2
    if r <= LOGARITHMIC:
        s = b / a * x
        return log_gauss(np.log(z / z0) + (m + 1) * s, s) - math.log(a) - (m + 1) * math.log(z0)
    kernel = log_radial(z ** (r / 2), z0 ** (r / 2), b * r * r / (4 * a) * x, (n - 1) / r)
    return kernel + math.log(r / (2 * a))


class _PowerLaw(Entry):
    _clock = "x"
    _starts_from_a_point = True
    rate: Finite
    a: Positive
    b: Positive

    def _domain(self) -> Domain:
        return {"z": HALF_LINE}


class YihLineSource(_PowerLaw):
    """A crosswind line source above the ground, in a power-law wind.

    Equation: a·z^m·c_x = (b·z^n·c_z)_z
    Conditions: z ≥ 0, with no flux through the ground. At x = 0, a·z^m·c = rate·δ(z−z0). m > −1, n ≤ m + 2.
    Formula: r = m − n + 2, A = a/(b·r²·x)
        c = rate·(z·z0)^((1−n)/2)/(b·r·x)·exp(−A·(z^r + z0^r))·I((n−1)/r, 2·A·(z·z0)^(r/2))
        c = rate/(a·z0^(m+1))·G(ln(z/z0) + (m+1)·b·x/a, b·x/a) if r = 0
    Source: Yih (10), repaired and then integrated in closed form.
    """

    id = "yih-line-source"
    m: Exponent
    n: Finite
    z0: Finite = 0.0

    def _check(self) -> None:
        _check_exponents(self.m, self.n, self.z0)

    def _field(self, x: Array, z: Array) -> Array:
        return times_exp(self.rate, _log_line_source(x, z, self.a, self.m, self.b, self.n, self.z0))


class RobertsGroundSource(_PowerLaw):
    """A crosswind line source on the ground, in a power-law wind.

    Equation: a·z^m·c_x = (b·z^n·c_z)_z
    Conditions: z ≥ 0, with no flux through the ground. `rate` enters at x = z = 0. m > −1, n < m + 2.
    Formula: r = m − n + 2, A = a/(b·r²·x)
        c = rate·r/(a·Γ((m+1)/r))·A^((m+1)/r)·exp(−A·z^r)
    Source: Derived, for the problem of Roberts (1923) named in Review §1.
    """

    id = "roberts-ground-source"
    m: Exponent
    n: Finite

    def _check(self) -> None:
        _check_exponents(self.m, self.n, 0.0)

    def _field(self, x: Array, z: Array) -> Array:
        return times_exp(self.rate, _log_line_source(x, z, self.a, self.m, self.b, self.n, 0.0))


class RoundsLineSource(_PowerLaw):
    """A crosswind line source, with a diffusivity proportional to height.

    Equation: a·z^m·c_x = (b·z·c_z)_z
    Conditions: z ≥ 0, with no flux through the ground. At x = 0, a·z^m·c = rate·δ(z−z0). m > −1.
    Formula: r = m + 1, A = a/(b·r²·x)
        c = rate/(b·r·x)·exp(−A·(z^r + z0^r))·I(0, 2·A·(z·z0)^(r/2))
    Source: Derived, for the problem of Rounds (1955) named in Review §1.
    """

    id = "rounds-line-source"
    m: Exponent
    z0: Finite = 0.0

    def _check(self) -> None:
        require(self.m + 1 > LOGARITHMIC, f"m must be above -1 by more than rounding, not {self.m!r}")

    def _field(self, x: Array, z: Array) -> Array:
        return times_exp(self.rate, _log_line_source(x, z, self.a, self.m, self.b, 1.0, self.z0))


class SmithConjugateLineSource(_PowerLaw):
    """A crosswind line source under conjugate power laws, which make the shear stress uniform.

    Equation: a·z^m·c_x = (b·z^(1−m)·c_z)_z
    Conditions: z ≥ 0, with no flux through the ground. At x = 0, a·z^m·c = rate·δ(z−z0). m > −1/2.
    Formula: r = 2·m + 1, A = a/(b·r²·x)
        c = rate·(z·z0)^(m/2)/(b·r·x)·exp(−A·(z^r + z0^r))·I(−m/r, 2·A·(z·z0)^(r/2))
    Source: Derived, for the problem of Smith (1957) named in Review §1.
    """

    id = "smith-conjugate-line-source"
    m: Finite
    z0: Finite = 0.0

    def _check(self) -> None:
        require(2 * self.m + 1 > LOGARITHMIC, f"m must be above -1/2, not {self.m:g}")

    def _field(self, x: Array, z: Array) -> Array:
        return times_exp(self.rate, _log_line_source(x, z, self.a, self.m, self.b, 1 - self.m, self.z0))


class YihPointSource(_PowerLaw):
    """A point source above the ground, in a power-law wind.

    Equation: a·z^m·c_x = (b·z^n·c_z)_z + by·z^m·c_yy
    Conditions: z ≥ 0, with no flux through the ground. At x = 0, a·z^m·c = rate·δ(y)·δ(z−z0).
        m > −1, n ≤ m + 2.
    Formula: c = (yih-line-source)·G(y, by·x/a)
    Source: Yih (17), (18), repaired.
    """

    id = "yih-point-source"
    m: Exponent
    n: Finite
    by: Positive
    z0: Finite = 0.0

    def _check(self) -> None:
        _check_exponents(self.m, self.n, self.z0)

    def _field(self, x: Array, y: Array, z: Array) -> Array:
        vertical = _log_line_source(x, z, self.a, self.m, self.b, self.n, self.z0)
        return times_exp(self.rate, vertical + log_gauss(y, self.by / self.a * x))


class SmithPointSource(_PowerLaw):
    """A point source on the ground, with wind and diffusivities that grow as √z.

    Equation: a·√z·c_x = (b·√z·c_z)_z + b·√z·c_yy
    Conditions: z ≥ 0, with no flux through the ground. `rate` enters at the origin.
    Formula: c = rate·a^(1/4)/(√(8·π)·Γ(3/4)·(b·x)^(5/4))·exp(−a·(y² + z²)/(4·b·x))
    Source: Summary (4-12), whose constant is 0.05% out.
    """

    id = "smith-point-source"

    def _field(self, x: Array, y: Array, z: Array) -> Array:
        vertical = _log_line_source(x, z, self.a, 0.5, self.b, 0.5, 0.0)
        return times_exp(self.rate, vertical + log_gauss(y, self.b / self.a * x))


class PowerLawLidPlume(_PowerLaw):
    """A crosswind line source under a lid, in a power-law wind.

    Equation: a·z^m·c_x = (b·z^n·c_z)_z
    Conditions: 0 ≤ z ≤ lid, with no flux at either. At x = 0, a·z^m·c = rate·δ(z−z0). m > −1, and n
        short of m + 2 by enough that ν ≤ 20.
    Formula: r = m − n + 2, ν = (n−1)/r, s = b·r²·x/(4·a·lid^r)
        λ runs over the positive zeros of J(ν+1, ·)
        φ(h) = (h/lid)^((1−n)/2)·J(ν, λ·(h/lid)^(r/2))
        c = rate/(a·lid^(m+1))·(m + 1 + r·Σ φ(z)·φ(z0)/J(ν, λ)²·exp(−λ²·s))
    Source: Derived, in place of Review (6.3).
    """

    id = "power-law-lid-plume"
    m: Exponent
    n: Finite
    z0: Finite = 0.0
    lid: Positive

    def _domain(self) -> Domain:
        return {"z": (0.0, self.lid)}

    def _check(self) -> None:
        highest = (HIGHEST_ORDER * (self.m + 2) + 1) / (HIGHEST_ORDER + 1)
        require(self.n <= highest, f"n must be at most {highest:.4g} when m = {self.m:g}, not {self.n:g}")

    def _field(self, x: Array, z: Array) -> Array:
        r = self.m - self.n + 2
        s = self.b * r * r / (4 * self.a * self.lid**r) * x
        height, source = (np.power(each / self.lid, r / 2) for each in (z, self.z0))
        kernel = log_radial_box(height, float(source), s, (self.n - 1) / r)
        return times_exp(self.rate * r / (2 * self.a * self.lid ** (self.m + 1)), kernel)


class ChrysikopoulosAreaSource(_PowerLaw):
    """An emitting rectangle on a ground that also takes up mass, in a power-law wind.

    Equation: a·z^m·c_x = (b·z^n·c_z)_z + by·z^m·c_yy
    Conditions: z ≥ 0, clean at x = 0, n < 1. On the ground, −b·z^n·c_z + vd·c = rate where 0 < x < length
        and |y| < width/2, and 0 elsewhere. Without a `width` the source is infinitely wide, and neither
        `by` nor the coordinate y is needed.
    Formula: r = m − n + 2, μ = (1−n)/r, B = b·r·Γ(1−μ)/Γ(μ)·(a/(b·r²))^μ, e = 2·√(p·a·z^r/(b·r²))
        g(s) has the Laplace transform 2·(e/2)^μ·K(μ, e)/(Γ(μ)·(B·p^μ + vd))
        c = rate·∫[s=max(0, x−length)..x] g(s)·S(y, width, by·s/a)
    Source: Derived, for the problem of Chrysikopoulos, Hildemann and Roberts (1992) named in Review §1.
        The lateral law by·z^m is our choice: it makes the problem separable.
    """

    id = "chrysikopoulos-area-source"
    _starts_from_a_point = False
    m: Exponent
    n: Finite
    by: Extent = None
    vd: NonNegative = 0.0
    length: Positive
    width: Extent = None

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names that a call needs: y only if the source has a width."""
        return self._axes if self.width else ("x", "z")

    def _check(self) -> None:
        require(self.n < 1, f"n must be below 1, or the value on the ground is infinite; it is {self.n:g}")
        require(self.by is not None or self.width is None, "by is needed when the source has a width")

    def _ground_response(self, s: Array, reach: Array, integrals: int) -> Array:
        """s·g(s), or with `integrals` = 1 the integral of g from 0 to s. `reach` is a·z^r/(b·r²)."""
        r = self.m - self.n + 2
        mu = (1 - self.n) / r
        conductance = self.b * r * math.gamma(1 - mu) / math.gamma(mu) * (self.a / (self.b * r * r)) ** mu
        # Beyond 30 the response underflows.
        s, saddle = np.broadcast_arrays(s, np.fmin(np.sqrt(reach / s), 30.0))

        def transform(v: Array) -> Array:
            half = v * saddle[..., None]
            aloft = np.where(half == 0, 1, 2 / math.gamma(mu) * half**mu * scipy.special.kve(mu, 2 * half))
            return aloft / (v ** (2 * integrals) * (conductance * v ** (2 * mu) / s[..., None] ** mu + self.vd))

        return invert_laplace(transform, saddle) * np.exp(-(saddle**2))

    def _lateral(self, y: Array, s: Array) -> Array:
        return hat(y, self.width, self.by / self.a * s) if self.width and self.by else np.ones(())

    def _integrand(self, v: Array, x: Array, y: Array, reach: Array) -> Array:
        # Points that differ only in y share their panels, and the response is the costly factor.
        s = x * np.exp(v)
        keys = np.column_stack([s[:, 0], s[:, -1], reach])
        _, first, repeat = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self._ground_response(s[first], reach[first], 0)[repeat.ravel()] * self._lateral(y, s)

    def _field(self, x: Array, y: Array, z: Array) -> Array:
        r = self.m - self.n + 2
        reach = self.a * z**r / (self.b * r * r)
        over_source, behind = (x <= self.length) & (x > 0), np.maximum(x, TINY)
        # Distances shorter than x·exp(start) either do not reach this height or do not spread sideways.
        start = np.maximum(-np.log1p(NEGLIGIBLE * behind / reach), -64.0)
        start = np.where(over_source, start if self.width else 0.0, np.fmax(start, np.log1p(-self.length / x)))
        start = np.where(x > 0, start, 0.0)
        nearest = behind * np.exp(start)
        head = amend(0.0, over_source, lambda s, reach: self._ground_response(s, reach, 1), nearest, reach)
        return times(self.rate, head * self._lateral(y, nearest) + self._behind(start, behind, y, reach))

    def _behind(self, *arrays: Array) -> Array:
        """The integral over distances behind the source, taking points of equal x and z together."""
        start, x, y, reach = np.broadcast_arrays(*arrays)
        order = np.lexsort((x.ravel(), reach.ravel()))
        start_sorted, *arguments = (each.ravel()[order] for each in (start, x, y, reach))
        result = np.empty(x.size)
        result[order] = integrate(self._integrand, [start_sorted, -16.0, -8.0, -4.0, -2.0, 0.0], *arguments)
        return result.reshape(x.shape)
