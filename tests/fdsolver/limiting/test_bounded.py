"""At order 2, the bounded scheme keeps that order where the solution is smooth."""

import numpy as np
import pytest
from solver_tools import l2_error, mesh

from fdsolver import Axis, Flux, Grid, March, Outflow, Problem, Time, Value, Wall, solve


def order_of(make, exact, cells):
    results = [solve(make(count), order=2, bounded=True) for count in (cells, 2 * cells)]
    assert all(result.min >= 0 and result.budget.imbalance < 1e-11 for result in results)
    coarse, fine = (l2_error(result, exact(*mesh(result))) for result in results)
    return np.log2(coarse / fine)


def puff(offset, spread):
    return np.exp(-(offset**2) / (4 * spread)) / np.sqrt(spread)


@pytest.mark.parametrize("diffusivity", [0, 1e-4, 1e-3, 2e-2])
def test_a_puff_that_leaves_through_an_outlet(diffusivity):
    def make(cells):
        boundary = {
            "x_min": Value(lambda t: exact(0, t)),
            "x_max": Value(lambda t: exact(2, t)) if diffusivity else Outflow(),
        }
        physics = {"velocity": {"x": 1}, "diffusivity": diffusivity, "decay": 0.3, "initial": lambda x: exact(x, 0)}
        return Problem(Grid(x=Axis(0, 2, cells)), time=Time(1.3), boundary=boundary, **physics)

    def exact(x, t=1.3):
        return puff(x - 0.5 - t, 0.005 + diffusivity * t) * np.exp(-0.3 * t)

    assert order_of(make, exact, 240) > 1.9


def test_a_wave_between_its_bounds_in_two_dimensions():
    def exact(x, y):
        return 1 + np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)

    def make(cells):
        axis = Axis(0, 1, cells, periodic=True)
        return Problem(Grid(x=axis, y=axis), time=Time(1), velocity={"x": 1, "y": -1}, initial=exact)

    assert order_of(make, exact, 40) > 1.9


def test_a_skewed_tensor():
    def exact(x, y, t=1.5):
        return np.exp(-(x * x - 1.6 * x * y + y * y) / (4 * 0.36 * 0.02 * t)) / t

    def make(cells):
        grid, diffusivity = (
            Grid(x=Axis(-1.2, 1.2, cells), y=Axis(-1.2, 1.2, cells)),
            {"x": 0.02, "y": 0.02, "xy": 0.016},
        )
        return Problem(
            grid, time=Time(1.5, start=1), diffusivity=diffusivity, initial=lambda x, y: exact(x, y, 1), boundary=Wall()
        )

    assert order_of(make, exact, 80) > 1.9


def test_a_march_with_a_crosswind_on_a_graded_grid():
    def make(cells):
        return Problem(
            Grid(y=Axis(-1, 2, cells, map=lambda s: (s + s * s) / 2)),
            time=March(2),
            velocity={"x": 2, "y": 1},
            diffusivity=2e-4,
            initial=lambda y: puff(y, 0.01),
            boundary=Value(0),
        )

    assert order_of(make, lambda y: puff(y - 1, 0.0102), 240) > 1.9


@pytest.mark.parametrize("diffusivity", [0, 1e-6])
def test_a_steady_oblique_stream(diffusivity):
    def exact(x, y):
        return (1.2 + np.sin(5 * (y - x / 2))) * np.exp(-x)

    def make(cells):
        grid, boundary = (Grid(x=Axis(0, 1, cells), y=Axis(0, 1, cells)), {"x_max": Outflow(), "y_max": Outflow()})
        physics = {"velocity": {"x": 1, "y": 0.5}, "diffusivity": diffusivity, "decay": 1}
        return Problem(grid, boundary={"default": Value(exact), **boundary}, **physics)

    assert order_of(make, exact, 30) > 1.9


def test_a_steady_oblique_step_stays_between_its_levels_and_sharp():
    boundary = {"default": Outflow(), "x_min": Value(3), "y_min": Value(2)}
    problem = Problem(Grid(x=Axis(0, 1, 60), y=Axis(0, 1, 60)), velocity={"x": 1, "y": 0.6}, boundary=boundary)
    result = solve(problem, order=2, bounded=True)
    assert 2 <= result.min <= result.max <= 3
    assert result.budget.imbalance < 1e-11
    assert result.interpolate(x=0.8, y=[0.2, 0.76]) == pytest.approx([2, 3], abs=0.01)


def test_a_flux_inlet_never_exceeds_the_concentration_that_it_brings():
    boundary = {"x_min": Flux(2 * 0.7), "x_max": Outflow()}
    time = Time(0.4, outputs=np.linspace(0, 0.4, 41))
    result = solve(
        Problem(Grid(x=Axis(0, 1, 80)), time=time, velocity={"x": 2}, boundary=boundary), order=2, bounded=True
    )
    assert 0 <= result.min < 0.7 - 1e-6 < result.max <= 0.7 + 1e-15
    assert np.diff(result.c).max() < 1e-12


@pytest.mark.parametrize(("cells", "diffusivity"), [(79, 1e-4), (133, 0)])
def test_a_front_of_two_steps_stays_monotone_until_it_has_left(cells, diffusivity):
    problem = Problem(
        Grid(x=Axis(0, 1, cells)),
        time=Time(1, outputs=np.linspace(0, 1, 11)),
        velocity={"x": 1},
        diffusivity=diffusivity,
        initial=lambda x: 0.3 + 0.5 * (x < 0.3) + (x < 0.15),
        boundary={"x_min": Value(1.8), "x_max": Outflow()},
    )
    assert np.diff(solve(problem, order=2, bounded=True).c).max() < 1e-12
