"""More of the tuning set: arrays, fluxes and measures, and problems in two and three dimensions."""

from math import asin, exp, hypot, pi, sqrt

import numpy as np
from numpy.random import Generator
from scipy.special import erfcx, exp1, i1, k0

import fdsolver as fd

from .layered import Layer, from_inlet
from .posing import Posed, ask, axis, log_uniform, named, pose


def clay_in_an_array(rng: Generator) -> Posed:
    """A few cells of tight, sorbing clay in arrays of sand, seen from either."""
    cells = axis(rng, 0, 1, 40)["cells"]
    first, count, end = int(rng.integers(2, cells - 4)), int(rng.integers(1, 4)), log_uniform(rng, 0.2, 3)
    clay = Layer(count / cells, log_uniform(rng, 1e-7, 0.1), log_uniform(rng, 1, 1000))
    layers = [Layer(first / cells, 1), clay, Layer(1 - (first + count) / cells, 1)]
    inside = (np.arange(cells) >= first) & (np.arange(cells) < first + count)
    depth = min(sqrt(clay.diffusivity * end / clay.capacity), clay.thickness)
    problem = fd.Problem(
        fd.Grid(x=fd.Axis(0, 1, cells)),
        time=fd.Time(end),
        diffusivity=np.where(inside, clay.diffusivity, 1),
        capacity=np.where(inside, clay.capacity, 1),
        boundary={"x_min": fd.Value(1), "x_max": fd.Wall()},
        probes=named([{"x": first / cells + rng.choice([depth, -first / cells]) * rng.uniform(0.05, 0.9)}]),
    )
    return ask(rng, problem, lambda x: from_inlet(layers, x, end, False), 1e-5)


def flow_through_a_log(rng: Generator) -> Posed:
    """Steady flow through a lognormal array, in which c is exponential in the resistance."""
    cells, speed = axis(rng, 0, 1)["cells"], log_uniform(rng, 0.3, 5)
    mixing = np.exp(rng.uniform(0.3, 1.5) * rng.standard_normal(cells))
    problem = fd.Problem(
        fd.Grid(x=fd.Axis(0, 1, cells)),
        velocity=speed,
        diffusivity=mixing,
        boundary={"x_min": fd.Value(1), "x_max": fd.Value(0)},
        probes=named([{"x": rng.uniform(0.3, 0.95)}]),
    )
    faces, peclet = np.linspace(0, 1, cells + 1), speed * np.r_[0, np.cumsum(1 / mixing)] / cells
    return ask(rng, problem, lambda x: np.expm1(np.interp(x, faces, peclet) - peclet[-1]) / np.expm1(-peclet[-1]))


def dose_downstream(rng: Generator) -> Posed:
    """The dose, of c or of its flux, below an inlet that is briefly open."""
    mixing, decay, opened = log_uniform(rng, 3e-3, 0.05), rng.uniform(0, 1), log_uniform(rng, 1e-3, 0.5)
    slope = -2 * decay / (1 + sqrt(1 + 4 * mixing * decay))
    tables = {
        "domain": {"x": axis(rng, 0, 3)},
        "time": {"end": 9},
        "equation": {"velocity": 1, "diffusivity": mixing, "decay": decay},
        "boundary": {"x_min": {"value": f"where(0.1 < t < {0.1 + opened}, 1, 0)"}, "x_max": "outflow"},
    }
    place = {"x": rng.uniform(0.3, 1.5), "measure": "integral"} | ({"flux": "x"} if rng.random() < 0.5 else {})
    return pose(
        rng, tables, [place], lambda x, flux="", **_: opened * exp(slope * x) * (1 - bool(flux) * mixing * slope), 1e-5
    )


def depositing_plume(rng: Generator) -> Posed:
    """A plume over ground that takes it up (Ermak 1977, with no settling)."""
    reach, height, uptake = log_uniform(rng, 4, 30), log_uniform(rng, 0.3, 15), log_uniform(rng, 0.01, 3)
    mixing = reach**2 / 400
    tables = {
        "domain": {"z": axis(rng, 0, 250)},
        "march": {"end": 100},
        "equation": {"velocity": {"x": 1}, "diffusivity": mixing},
        "source": [{"at": {"x": 0, "z": height}, "rate": 1}],
        "boundary": {"z_min": {"transfer": uptake * mixing}, "z_max": "wall"},
    }

    def true(z: float) -> float:
        direct, image = (exp(-(((z - at) / reach) ** 2)) for at in (height, -height))
        return (direct + image) / (reach * sqrt(pi)) - uptake * image * erfcx((z + height) / reach + uptake * reach / 2)

    return pose(rng, tables, [{"z": max(height + reach * rng.uniform(-1.2, 1.5), 0)}], true)


def chequerboard(rng: Generator) -> Posed:
    """The flux through four blocks of two materials is the geometric mean of theirs (Dykhne 1971)."""
    contrast, half = log_uniform(rng, 1.5, 12), int(rng.choice([2, 4, 5]))
    blocks = np.kron([[contrast, 1], [1, contrast]], np.ones((half, half)))
    problem = fd.Problem(
        fd.Grid(x=fd.Axis(0, 1, 2 * half), y=fd.Axis(0, 1, 2 * half)),
        diffusivity=blocks if rng.random() < 0.5 else lambda x, y: np.where((x - 0.5) * (y - 0.5) > 0, contrast, 1),
        boundary={"x_min": fd.Value(1), "x_max": fd.Value(0), "default": fd.Wall()},
        probes=named([{"x": 0, "flux": "x"}]),
    )
    return ask(rng, problem, lambda **_: sqrt(contrast), 1e-2)


def held_disc(rng: Generator) -> Posed:
    """A disc held at 1 in a sealed plane, in r and z (Weber 1873)."""
    radius = log_uniform(rng, 0.03, 1.5)
    outside = f"2 / pi * asin(2 * {radius} / (sqrt((r - {radius})^2 + z^2) + sqrt((r + {radius})^2 + z^2)))"
    tables = {
        "domain": {"r": axis(rng, 0, 5, 32), "z": axis(rng, 0, 5, 32)},
        "equation": {"diffusivity": 1},
        "boundary": {"z_min": [{"value": 1, "where": f"r < {radius}"}, "wall"], "default": {"value": outside}},
    }
    places = [{"r": rng.uniform(0, 2), "z": log_uniform(rng, 0.05, 2)}]
    return pose(
        rng,
        tables,
        places,
        lambda r, z: 2 / pi * asin(2 * radius / (hypot(r - radius, z) + hypot(r + radius, z))),
        1e-3,
    )


def small_pond(rng: Generator) -> Posed:
    """A steady source over a small disc, with decay."""
    radius, (x0, y0) = log_uniform(rng, 0.02, 0.8), rng.uniform(-0.5, 0.5, 2)
    square = f"((x - {x0})^2 + (y - {y0})^2)"
    tables = {
        "domain": {"x": axis(rng, -14, 14, 40), "y": axis(rng, -14, 14, 40)},
        "equation": {"diffusivity": 1, "decay": 1, "source": f"where({square} < {radius}^2, 1, 0)"},
        "boundary": {"default": {"value": 0}},
    }
    places = [{"x": x0 + rng.uniform(1, 2.5), "y": y0 + rng.uniform(-1, 1)}]
    return pose(rng, tables, places, lambda x, y: radius * i1(radius) * k0(hypot(x - x0, y - y0)), 1e-3)


def running_well(rng: Generator) -> Posed:
    """A point source in the plane, some time after it starts (Theis 1935)."""
    x0, y0 = rng.uniform(-0.5, 0.5, 2)
    tables = {
        "domain": {"x": axis(rng, -6, 6, 40), "y": axis(rng, -6, 6, 40)},
        "time": {"end": 1},
        "equation": {"diffusivity": 0.25},
        "source": [{"at": {"x": x0, "y": y0}, "rate": 1}],
        "boundary": {"default": "wall"},
    }
    places = [{"x": x0 + rng.uniform(0.5, 1.3), "y": y0 + rng.uniform(-0.8, 0.8)}]
    return pose(rng, tables, places, lambda x, y: exp1((x - x0) ** 2 + (y - y0) ** 2) / pi, 1e-4)


def cloud_in_a_room(rng: Generator) -> Posed:
    """A smooth cloud that drifts and spreads in three dimensions, toward a floor."""
    first, height, u = rng.uniform(0.3, 0.5), rng.uniform(0, 0.8), rng.uniform(0, 0.5)
    variance, flat = first**2 + 0.2, f"exp(-(x^2 + y^2) / {2 * first**2})"
    upright = " + ".join(f"exp(-(z - {image})^2 / {2 * first**2})" for image in (height, -height))
    tables = {
        "domain": {"x": axis(rng, -3.5, 4, 24), "y": axis(rng, -3.5, 3.5, 24), "z": axis(rng, 0, 4, 16)},
        "time": {"end": 1},
        "equation": {"velocity": {"x": u}, "diffusivity": 0.1},
        "initial": {"value": f"{flat} * ({upright})"},
        "boundary": {"z_min": "wall", "default": {"value": 0}},
    }

    def true(x: float, y: float, z: float) -> float:
        squares = ((x - u) ** 2 + y**2 + (z - image) ** 2 for image in (height, -height))
        return (first**2 / variance) ** 1.5 * sum(exp(-square / (2 * variance)) for square in squares)

    return pose(rng, tables, [{"x": rng.uniform(-0.6, 1), "y": rng.uniform(-0.8, 0.8), "z": rng.random()}], true, 1e-3)


FAMILIES = (
    clay_in_an_array,
    flow_through_a_log,
    dose_downstream,
    depositing_plume,
    chequerboard,
    held_disc,
    small_pond,
    running_well,
    cloud_in_a_room,
)
