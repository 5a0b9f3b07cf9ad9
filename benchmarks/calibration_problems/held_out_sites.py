"""More families behind the published figures, most in two or three dimensions. No rule may be chosen on these."""

from math import cos, cosh, erf, exp, expm1, hypot, log, pi, sin, sinh, sqrt

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.integrate import quad

import fdsolver as fd

from .posing import Posed, ask, axis, log_uniform, named, pose


def well_skin(rng: Generator) -> Posed:
    """Steady injection from a narrow well through a thin, tight ring: c is exponential in the resistance."""
    bore, ring, thin = log_uniform(rng, 0.005, 0.3), rng.uniform(0.5, 3), log_uniform(rng, 2e-3, 0.2)
    tight, rate = thin / log_uniform(rng, 0.5, 10), rng.uniform(0.05, 0.5)
    tables = {
        "domain": {"r": axis(rng, bore, 10)},
        "equation": {"velocity": f"{rate} / r", "diffusivity": f"where({ring} < r < {ring + thin}, {tight}, 1)"},
        "boundary": {"r_min": {"value": 0}, "r_max": {"value": 1}},
    }

    def resistance(r: float) -> float:
        return log(r / bore) + (1 / tight - 1) * log(min(max(r, ring), ring + thin) / ring)

    places = [{"r": log_uniform(rng, 0.4, 9)}]
    return pose(rng, tables, places, lambda r: expm1(rate * resistance(r)) / expm1(rate * resistance(10)))


def tidal_skin(rng: Generator) -> Posed:
    """A surface value that swings, and reaches only a little way into a sediment."""
    depth, end = log_uniform(rng, 3e-4, 0.03), rng.uniform(1, 3)

    def wave(z: float, t: float = end) -> float:
        return 1.5 + np.exp(-z / depth) * np.cos(2 * pi * t - z / depth)

    problem = fd.Problem(
        fd.Grid(z=fd.Axis(0, 1, axis(rng, 0, 1)["cells"])),
        time=fd.Time(end),
        diffusivity=pi * depth**2,
        initial=lambda z: wave(z, 0),
        boundary={"z_min": fd.Value(lambda t: wave(0, t)), "z_max": fd.Wall()},
        probes=named([{"z": depth * rng.uniform(0.2, 3)}]),
    )
    return ask(rng, problem, wave, 1e-5)


def draining_tanker(rng: Generator) -> Posed:
    """A release into a river whose rate is a gamma density from SciPy, so that it has no formula to read."""
    lasts, shape, mixing = log_uniform(rng, 1e-4, 0.03), int(rng.integers(1, 4)), log_uniform(rng, 3e-3, 0.05)
    problem = fd.Problem(
        fd.Grid(x=fd.Axis(-2, 4, axis(rng, -2, 4)["cells"])),
        time=fd.Time(1.5),
        velocity=1,
        diffusivity=mixing,
        sources=[fd.Source({"x": 0}, rate=lambda t: stats.gamma.pdf(t, shape, scale=lasts))],
        boundary={"x_min": fd.Value(0), "x_max": fd.Outflow()},
        probes=named([{"x": 1.5 - shape * lasts + sqrt(3 * mixing) * rng.uniform(-2, 2)}]),
    )

    def true(x: float) -> float:
        def response(s: float) -> float:
            age = 1.5 - s * lasts
            return stats.gamma.pdf(s, shape) * exp(-((x - age) ** 2) / (4 * mixing * age)) / sqrt(4 * pi * mixing * age)

        return quad(response, 0, 45, epsabs=0, epsrel=1e-12)[0]

    return ask(rng, problem, true, 1e-5)


def spill_by_a_drain(rng: Generator) -> Posed:
    """A release close to an end that is held at 0, by its image."""
    reach = log_uniform(rng, 0.2, 1.2)
    at = reach * log_uniform(rng, 0.02, 1.5)
    tables = {
        "domain": {"x": axis(rng, 0, 10)},
        "time": {"end": 1},
        "equation": {"diffusivity": reach**2 / 4},
        "source": [{"at": {"x": at}, "mass": 1}],
        "boundary": {"x_min": {"value": 0}, "x_max": "wall"},
    }

    def true(x: float) -> float:
        return -exp(-(((x - at) / reach) ** 2)) * expm1(-4 * x * at / reach**2) / (reach * sqrt(pi))

    return pose(rng, tables, [{"x": reach * rng.uniform(0.2, 2)}], true)


def sheared_spill(rng: Generator) -> Posed:
    """A release in a linear shear, which leaves it a tilted Gaussian."""
    shear, mixing, (x0, y0) = rng.uniform(0.5, 2), log_uniform(rng, 0.02, 0.1), rng.uniform(-0.2, 0.2, 2)
    spread = stats.multivariate_normal(
        [x0 + shear * y0, y0], 2 * mixing * np.array([[1 + shear**2 / 3, shear / 2], [shear / 2, 1]])
    )
    tables = {
        "domain": {"x": axis(rng, -5, 5, 40), "y": axis(rng, -3.2, 3.2, 40)},
        "time": {"end": 1},
        "equation": {"velocity": {"x": f"{shear} * y"}, "diffusivity": mixing},
        "source": [{"at": {"x": x0, "y": y0}, "mass": 1}],
        "boundary": {"default": {"value": 0}},
    }
    x, y = spread.mean + sqrt(2 * mixing) * rng.uniform(-1.3, 1.3, 2)
    return pose(rng, tables, [{"x": x, "y": y}], lambda x, y: spread.pdf([x, y]), 1e-4)


def _slab(place: float, half: float, reach: float) -> float:
    return (erf((place + half) / reach) - erf((place - half) / reach)) / 2


def trench(rng: Generator) -> Posed:
    """A long, thin rectangle of solute at an angle to the grid, given as a Python function."""
    length, width, angle, u = rng.uniform(0.3, 1.5), log_uniform(rng, 0.01, 0.3), rng.uniform(0, pi), rng.random()
    along, across = cos(angle), sin(angle)
    problem = fd.Problem(
        fd.Grid(**{name: fd.Axis(-7, 7, axis(rng, -7, 7, 40)["cells"]) for name in "xy"}),
        time=fd.Time(1),
        velocity={"x": u},
        diffusivity=0.25,
        initial=lambda x, y: (abs(along * x + across * y) < length) & (abs(along * y - across * x) < width),
        boundary=fd.Value(0),
        probes=named([{"x": u + rng.uniform(-1, 1), "y": rng.uniform(-1, 1)}]),
    )

    def true(x: float, y: float) -> float:
        return _slab(along * (x - u) + across * y, length, 1) * _slab(along * y - across * (x - u), width, 1)

    return ask(rng, problem, true, 1e-3)


def chimney(rng: Generator) -> Posed:
    """A Gaussian plume in y and z, a few cells across on the first grid."""
    wide, deep, height = log_uniform(rng, 15, 45), log_uniform(rng, 8, 30), rng.uniform(0, 50)
    tables = {
        "domain": {"y": axis(rng, -300, 300, 40), "z": axis(rng, 0, 250, 40)},
        "march": {"end": 500},
        "equation": {"velocity": {"x": 4}, "diffusivity": {"y": wide**2 / 250, "z": deep**2 / 250}},
        "source": [{"at": {"x": 0, "y": 0, "z": height}, "rate": 1}],
        "boundary": {"default": "wall"},
    }

    def true(y: float, z: float) -> float:
        return stats.norm.pdf(y, 0, wide) * stats.norm.pdf(z, [height, -height], deep).sum() / 4

    places = [{"y": wide * rng.uniform(-1.5, 1.5), "z": max(height + deep * rng.uniform(-2, 1.5), 0)}]
    return pose(rng, tables, places, true, 1e-4)


def _under_a_liner(z: float, wave: float, base: float, thickness: float, tight: float) -> float:
    """The amplitude of a cosine of this wavenumber, which is sealed at z = 0 and passes through one layer."""
    c, flux = 1.0, 0.0
    for low, high, mixing in ((0, base, 1), (base, base + thickness, tight), (base + thickness, np.inf, 1)):
        turn = wave * max(min(z, high) - low, 0)
        c, flux = c * cosh(turn) + flux * sinh(turn) / mixing, flux * cosh(turn) + c * mixing * sinh(turn)
    return c


def _lined_ground(rng: Generator, names: str, most: int, tightest: float) -> Posed:
    base, thickness = rng.uniform(0.3, 0.7), log_uniform(rng, 1e-3, 0.1)
    liner = (pi * sqrt(len(names)), base, thickness, thickness / log_uniform(rng, 0.1, 3))
    tables = {
        "domain": {name: axis(rng, 0, 1, most) for name in (*names, "z")},
        "equation": {"diffusivity": f"where({base} < z < {base + thickness}, {liner[-1]}, 1)"},
        "boundary": {"z_max": {"value": " * ".join(f"cos(pi * {name})" for name in names)}, "default": "wall"},
    }

    def true(z: float, **plan: float) -> float:
        return np.cos(pi * np.array([*plan.values()])).prod() * _under_a_liner(z, *liner) / _under_a_liner(1, *liner)

    places = [{name: rng.uniform(0, 0.35) for name in names} | {"z": rng.uniform(0.1, 0.95)}]
    return pose(rng, tables, places, true, tightest)


def lined_section(rng: Generator) -> Posed:
    """A surface value that varies as a cosine, over a thin liner that is written without breaks."""
    return _lined_ground(rng, "x", 32, 1e-5)


def bank_outfall(rng: Generator) -> Posed:
    """Steady flow from an inlet that is held at 1 beside one bank and at 0 elsewhere, as a cosine series."""
    share, mixing, waves = rng.uniform(0.08, 0.5), log_uniform(rng, 0.01, 0.1), pi * np.arange(1, 4000)
    rates = (1 - np.sqrt(1 + (2 * mixing * waves) ** 2)) / (2 * mixing)
    tables = {
        "domain": {"x": axis(rng, 0, 4, 40), "y": axis(rng, 0, 1, 24)},
        "equation": {"velocity": {"x": 1}, "diffusivity": mixing},
        "boundary": {"x_min": {"value": f"where(y < {share}, 1, 0)"}, "x_max": "outflow", "default": "wall"},
    }

    def true(x: float, y: float) -> float:
        return share + np.sum(2 * np.sin(waves * share) / waves * np.cos(waves * y) * np.exp(rates * x))

    return pose(rng, tables, [{"x": log_uniform(rng, 0.1, 1.2), "y": share * rng.uniform(0, 1.2)}], true, 1e-4)


def oblique_aquifer(rng: Generator) -> Posed:
    """A cloud in a flow at an angle to the grid, with Bear's tensor of dispersion."""
    angle, first, lengthwise = rng.uniform(0.2, 1.3), rng.uniform(0.15, 0.3), log_uniform(rng, 0.02, 0.1)
    sideways, u, v = lengthwise * rng.uniform(0.1, 0.5), cos(angle), sin(angle)
    along, across = first**2 + 2 * lengthwise, first**2 + 2 * sideways
    tables = {
        "domain": {"x": axis(rng, -3, 4.5, 40), "y": axis(rng, -3, 4.5, 40)},
        "time": {"end": 1},
        "equation": {
            "velocity": {"x": u, "y": v},
            "dispersivity": {"longitudinal": lengthwise, "transverse": sideways},
        },
        "initial": {"value": f"exp(-(x^2 + y^2) / {2 * first**2})"},
        "boundary": {"default": {"value": 0}},
    }

    def true(x: float, y: float) -> float:
        square = (u * x + v * y - 1) ** 2 / along + (u * y - v * x) ** 2 / across
        return first**2 / sqrt(along * across) * exp(-square / 2)

    return pose(rng, tables, [{"x": u + rng.uniform(-0.3, 0.3), "y": v + rng.uniform(-0.3, 0.3)}], true, 1e-4)


def island(rng: Generator) -> Posed:
    """A solid disc in a uniform gradient, whose outline cuts the cells."""
    radius, (x0, y0) = rng.uniform(0.15, 0.4), rng.uniform(-0.15, 0.15, 2)
    square = f"((x - {x0})^2 + (y - {y0})^2)"
    tables = {
        "domain": {"x": axis(rng, -1, 1, 32), "y": axis(rng, -1, 1, 32), "active": f"{square} > {radius}^2"},
        "equation": {"diffusivity": 1},
        "boundary": {"default": {"value": f"2 + (x - {x0}) * (1 + {radius**2} / {square})"}},
    }
    away, turn = radius + rng.uniform(0.08, 0.4), rng.uniform(0, 2 * pi)
    places = [{"x": x0 + away * cos(turn), "y": y0 + away * sin(turn)}]
    return pose(rng, tables, places, lambda x, y: 2 + (x - x0) * (1 + (radius / hypot(x - x0, y - y0)) ** 2), 1e-3)


def buried_drum(rng: Generator) -> Posed:
    """A small box of solute spreads in three dimensions."""
    halves, centre = np.exp(rng.uniform(log(0.03), log(0.5), 3)), rng.uniform(-0.3, 0.3, 3)
    inside = " and ".join(f"abs({name} - {at}) < {half}" for name, at, half in zip("xyz", centre, halves, strict=True))
    tables = {
        "domain": {name: axis(rng, -4.5, 4.5, 24) for name in "xyz"},
        "time": {"end": 1},
        "equation": {"diffusivity": 0.25},
        "initial": {"value": f"where({inside}, 1, 0)"},
        "boundary": {"default": "wall"},
    }

    def true(x: float, y: float, z: float) -> float:
        return np.prod([_slab(place, half, 1) for place, half in zip([x, y, z] - centre, halves, strict=True)])

    return pose(rng, tables, [dict(zip("xyz", centre + rng.uniform(-0.8, 0.8, 3), strict=True))], true, 1e-3)


def leak_in_a_current(rng: Generator) -> Posed:
    """A steady point source in three dimensions, with the exact values on the faces."""
    u, (x0, y0, z0) = rng.uniform(0, 2), rng.uniform(-0.2, 0.2, 3)
    distance = f"sqrt((x - {x0})^2 + (y - {y0})^2 + (z - {z0})^2)"
    tables = {
        "domain": {name: axis(rng, -2, 2, 24) for name in "xyz"},
        "equation": {"velocity": {"x": u}, "diffusivity": 1},
        "source": [{"at": {"x": x0, "y": y0, "z": z0}, "rate": 1}],
        "boundary": {"default": {"value": f"exp({u / 2} * (x - {x0} - {distance})) / (4 * pi * {distance})"}},
    }

    def true(x: float, y: float, z: float) -> float:
        away = hypot(x - x0, y - y0, z - z0)
        return exp(u / 2 * (x - x0 - away)) / (4 * pi * away)

    places = [{"x": rng.uniform(0.9, 1.6), "y": rng.uniform(-0.8, 0.8), "z": rng.uniform(-0.8, 0.8)}]
    return pose(rng, tables, places, true, 1e-3)


def lined_block(rng: Generator) -> Posed:
    """The same as `lined_section`, in three dimensions."""
    return _lined_ground(rng, "xy", 16, 1e-3)


FAMILIES = (
    well_skin,
    tidal_skin,
    draining_tanker,
    spill_by_a_drain,
    sheared_spill,
    trench,
    chimney,
    lined_section,
    bank_outfall,
    oblique_aquifer,
    island,
    buried_drum,
    leak_in_a_current,
    lined_block,
)
