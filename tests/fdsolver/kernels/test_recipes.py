"""Winds that the kernel computes at each stage give what sampling them gives."""

import numpy as np
import pytest

from fdsolver import Axis, Grid, Gridded, Problem, ProblemError, Time, Value, solve
from fdsolver._formulas.recipe import Recipes
from fdsolver._formulas.tracing import traced
from fdsolver._semidiscrete.grid_system import GridSystem

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")

WINDS = {
    "vortex": lambda x, y, t: 1 - 3 * y / (1 + (x - t) ** 2 + y**2),
    "product": lambda x, y, t: np.cos(9 * t) * np.sin(3 * x + y),
    "roots": lambda x, y, t: -np.sqrt(1 + x * t + y) + (2 + x * y * t) ** -1.5 + np.square(x - y * t),
    "kinks": lambda x, y, t: np.maximum(0.4, np.minimum(abs(x + y - 9 * t), 0.9)),
}
PLACES = {"x": np.linspace(0, 1, 70)[:, None], "y": np.linspace(0, 1, 65)[None]}


def recipes_of(wind):
    return Recipes.of(traced(wind, ("x", "y", "t")), PLACES, "t")


@pytest.mark.parametrize("name", WINDS)
def test_a_recipe_gives_its_formula(name):
    recipe = recipes_of(WINDS[name])(np.array([0.1, 0.3]))
    assert recipe.changing_size < 200
    assert recipe.at(1) == pytest.approx(WINDS[name](t=0.3, **PLACES), rel=1e-13, abs=1e-15)


@pytest.mark.parametrize("wind", [lambda x, y, t: np.exp(x * y * t), lambda x, y, t: (x + y + t) ** 0.3])
def test_other_functions_of_the_whole_array_have_no_recipe(wind):
    assert recipes_of(wind) is None


def cloud(wind, cells, **time):
    return Problem(
        Grid(**{name: Axis(0, 1, count) for name, count in zip("xyz", cells, strict=False)}),
        time=Time(0.02, **time),
        velocity={"x": wind},
        diffusivity=1e-3,
        initial=lambda x, y: np.exp(-50 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        boundary=Value(0),
    )


def computed_and_sampled(problem, monkeypatch):
    offered, offer = [], GridSystem.varying_recipes
    monkeypatch.setattr(GridSystem, "varying_recipes", lambda system: offered.append(offer(system)) or offered[-1])
    computed = solve(problem, threads=2, time_tolerance=1e-10).final
    assert any(offered)
    monkeypatch.setattr(GridSystem, "varying_recipes", lambda system: {})
    return computed, solve(problem, time_tolerance=1e-10).final


@pytest.mark.parametrize(
    ("name", "cells"), [*((name, (67, 70)) for name in WINDS), ("vortex", (99, 90)), ("roots", (67, 65, 120))]
)
def test_the_kernel_follows_a_recipe(name, cells, monkeypatch):
    computed, sampled = computed_and_sampled(cloud(WINDS[name], cells, step=0.002), monkeypatch)
    assert np.abs(computed - sampled).max() < 1e-13


@pytest.mark.parametrize("interpolation", ["linear", "cubic", "step"])
def test_the_kernel_blends_the_levels_of_gridded_data(interpolation, monkeypatch):
    xarray = pytest.importorskip("xarray")
    t, x, y = np.linspace(0.03, -0.01, 23), np.array([-0.1, 1.1]), np.array([-0.1, 1.1])
    values = 1 + np.sin(200 * t)[:, None, None] * (1 + (interpolation != "step") * (x[:, None] + y / 2))
    wind = Gridded(xarray.DataArray(values, coords={"t": t, "x": x, "y": y}), interpolation=interpolation)
    computed, sampled = computed_and_sampled(cloud(wind, (80, 70)), monkeypatch)
    assert np.abs(computed - sampled).max() < 1e-9


@pytest.mark.parametrize("step", [None, 1e-4])
def test_a_wind_that_is_undefined_for_a_moment_is_named(step):
    def wind(x, y, t):
        return 0.1 * np.sqrt(3 * (x * y + 1) * np.abs(t - 0.0105) - 1e-3 * x * y)

    with pytest.raises(ProblemError, match=r"velocity\.x.*is not finite"):
        solve(cloud(wind, (80, 70), step=step))
