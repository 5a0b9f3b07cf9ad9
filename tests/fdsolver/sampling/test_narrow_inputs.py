"""Inputs that are finer than the grid keep their amounts, whether or not they have a formula to read."""

import math
import warnings

import numpy as np
import pytest
from scipy.special import erf
from scipy.stats import ncx2

from fdsolver import (
    AccuracyWarning,
    Axis,
    Flux,
    Function,
    Grid,
    Outflow,
    Problem,
    Source,
    Time,
    Value,
    Wall,
    find_jumps,
    solve,
    with_breaks,
)

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")


def of_x(function):
    return lambda x: function(np.asarray(x))


def of_xy(function):
    return lambda x, y: function(np.asarray(x), np.asarray(y))


@pytest.fixture(params=["formula", "opaque"])
def hidden(request):
    """Leaves a function as it is, or hides its formula."""
    if request.param == "formula":
        return lambda function: function
    return lambda function: (of_x if function.__code__.co_argcount == 1 else of_xy)(function)


def bell(x, centre, deviation):
    return np.exp(-0.5 * ((x - centre) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


def square(cells):
    return Grid(x=Axis(0, 1, cells), y=Axis(0, 1, cells))


def through(diffusivity, cells=20, **options):
    """The steady flux from x = 0, held at 1, to x = 1, held at 0."""
    ends = {"x_min": Value(1), "x_max": Value(0)}
    result = solve(Problem(Grid(x=Axis(0, 1, cells)), diffusivity=diffusivity, boundary=ends), **options)
    return result.budget.boundaries["x_min"], result


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("centre", [0.011, 0.3, 0.3125, 0.4371])
@pytest.mark.parametrize("deviation", [1e-2, 1e-3])
def test_a_narrow_source_keeps_its_strength_and_its_place(hidden, order, centre, deviation):
    centre = max(centre, 6 * deviation)
    source = hidden(lambda x: bell(x, centre, deviation))
    result = solve(Problem(Grid(x=Axis(0, 1, 40)), diffusivity=1, source=source, boundary=Value(0)), order=order)
    assert result.budget.sources == pytest.approx(1, rel=1e-5)
    assert result.interpolate(x=0.9) == pytest.approx(centre * 0.1, rel=1e-3)
    (found,) = result.unresolved
    assert (found.key, found.axis, found.kind, found.medium) == ("equation.source", "x", "narrow", False)
    assert found.position == pytest.approx(centre, abs=deviation)
    assert found.width == pytest.approx(2.5 * deviation, rel=0.2)


def test_a_faint_feature_on_a_strong_background_is_found_by_its_formula():
    grid, spike = Grid(x=Axis(0, 1, 48)), lambda x: 1e3 * np.cos(np.pi * x / 2) + 1e-3 * bell(x, 0.40123, 1e-8)
    amounts = [
        solve(Problem(grid, diffusivity=1, source=source, boundary=Value(0)), order=6).budget.sources
        for source in (spike, lambda x: 1e3 * np.cos(np.pi * x / 2))
    ]
    assert amounts[0] - amounts[1] == pytest.approx(1e-3, rel=1e-2)


@pytest.mark.parametrize("bounded", [False, True])
def test_a_disc_between_the_centres_spreads_as_it_should(hidden, bounded):
    disc = hidden(lambda x, y: np.where((x - 0.531) ** 2 + (y - 0.498) ** 2 < 0.005**2, 1.0, 0.0))
    result = solve(Problem(square(32), time=Time(0.004), diffusivity=1, initial=disc, boundary=Wall()), bounded=bounded)
    assert result.budget.initial == pytest.approx(math.pi * 0.005**2, rel=1e-4)
    exact = ncx2.cdf(0.005**2 / 0.008, 2, (0.069**2 + 0.002**2) / 0.008)
    assert result.interpolate(x=0.6, y=0.5) == pytest.approx(exact, rel=0.2 if bounded else 2e-3)
    assert {found.kind for found in result.unresolved} == {"narrow"}
    assert not result.warnings  # it has spread by the time that it is looked at


def test_a_box_written_with_if():
    def box(x, y):
        return 2 if 0.41 < x < 0.412 and 0.57 < y < 0.571 else 0

    result = solve(Problem(square(12), time=Time(0.1), diffusivity=1, initial=box, boundary=Wall()))
    assert result.budget.final == pytest.approx(2 * 0.002 * 0.001, rel=1e-9)


def test_a_ball_in_three_dimensions():
    grid = Grid(x=Axis(0, 1, 12), y=Axis(0, 1, 12), z=Axis(0, 1, 12))

    def ball(x, y, z):
        return np.sqrt((x - 0.3) ** 2 + (y - 0.52) ** 2 + (z - 0.05) ** 2) < 0.01

    result = solve(Problem(grid, time=Time(0.01), diffusivity=1, initial=ball, boundary=Wall()))
    assert result.budget.final == pytest.approx(4 / 3 * math.pi * 1e-6, rel=2e-3)


def test_a_ring_on_a_graded_radius():
    grid = Grid(r=Axis(0, 2, 24, map=lambda s: (s + s * s) / 2))
    result = solve(Problem(grid, diffusivity=1, source=lambda r: bell(r, 0.7, 1e-3), boundary=Value(0)))
    assert result.budget.sources == pytest.approx(2 * math.pi * 0.7, rel=1e-5)
    assert result.interpolate(r=1.6) == pytest.approx(0.7 * math.log(2 / 1.6), rel=1e-3)


def test_a_slanted_strip_that_is_switched_on_for_a_while(hidden):
    strip = hidden(lambda x, y: np.abs(y - 0.3 - 0.37 * x) < 0.004)
    problem = Problem(
        square(16),
        time=Time(10),
        diffusivity=1,
        source=lambda x, y, t: strip(x, y) * ((t > 2) & (t < 2.1)),
        boundary=Wall(),
    )
    assert solve(problem).budget.final == pytest.approx(0.008 * 0.1, rel=3e-3)


def test_a_narrow_inlet_and_a_narrow_line_source():
    problem = Problem(
        square(16),
        diffusivity=1,
        sources=[Source({"x": 0.5}, rate=lambda y: 2 * bell(y, 0.2, 1e-4))],
        boundary={"x_min": Flux(lambda y: bell(y, 0.77, 1e-4)), "x_max": Value(0), "default": Wall()},
    )
    budget = solve(problem).budget
    assert (budget.boundaries["x_min"], budget.sources) == pytest.approx((1, 2), rel=1e-6)


def test_a_moving_narrow_source_keeps_its_strength():
    problem = Problem(
        Grid(x=Axis(0, 1, 16)),
        time=Time(1),
        diffusivity=0.1,
        source=lambda x, t: bell(x, 0.4 + 0.1 * t, 0.01),
        boundary=Wall(),
    )
    assert solve(problem).budget.final == pytest.approx(1, rel=1e-4)


def test_a_moving_edge_is_named():
    source = lambda x, t: np.abs(x - 0.4 - 0.1 * t) < 0.01  # noqa: E731
    with pytest.warns(AccuracyWarning, match="equation.source .* (may miss|wrong amount)"):
        result = solve(Problem(Grid(x=Axis(0, 1, 16)), time=Time(1), diffusivity=0.1, source=source, boundary=Wall()))
    assert "unsearched" in {found.kind for found in result.unresolved}


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("start", [0.0, 0.004, 0.403, 0.449, 0.998])
def test_a_liner_inside_a_cell_keeps_its_resistance(hidden, start, bounded):
    flux, result = through(hidden(lambda x: np.where((x > start) & (x < start + 0.002), 1e-5, 1.0)), bounded=bounded)
    assert flux == pytest.approx(1 / (0.998 + 0.002 / 1e-5), rel=1e-7)
    assert result.orders == {"x": 2}


def test_a_smooth_barrier_keeps_its_resistance(hidden):
    flux, result = through(hidden(lambda x: 1 / (1 + 5 * bell(x, 0.617, 1e-3))))
    assert flux == pytest.approx(1 / 6, rel=1e-6)
    assert result.too_coarse


def test_a_dip_that_is_wide_in_diffusivity_but_narrow_in_resistance():
    flux, _ = through(lambda x: 1e-6 + (x - 0.512) ** 2)
    assert 1 / flux == pytest.approx(1e3 * (math.atan(512) + math.atan(488)), rel=1e-3)


@pytest.mark.parametrize("diffusivity", [0.0, 1e-7])
def test_a_slanted_wall_thinner_than_a_cell(diffusivity):
    def wall(x, y):
        return np.where(np.abs(x - 0.4 - 0.2 * y) < 5e-4, diffusivity, 1.0)

    sides = {"x_min": Value(1), "x_max": Value(0), "default": Wall()}
    flux = solve(Problem(square(20), diffusivity=wall, boundary=sides)).budget.boundaries["x_min"]
    assert flux == pytest.approx(diffusivity * 1.04 / 1e-3, rel=0.02, abs=1e-12)


def test_a_thin_fracture_conducts_along_itself(hidden):
    fracture = hidden(lambda x, y: np.where(np.abs(y - 0.52) < 0.003, 1e3, 1.0) + 0 * x)
    sides = {"x_min": Value(1), "x_max": Value(0), "default": Wall()}
    flux = solve(Problem(square(12), diffusivity=fracture, boundary=sides)).budget.boundaries["x_min"]
    assert flux == pytest.approx(0.994 + 6, rel=1e-6)


def test_thin_zones_of_decay_and_of_capacity(hidden):
    zone = hidden(lambda x: bell(x, 0.43, 1e-3))
    problem = Problem(
        Grid(x=Axis(0, 1, 20)),
        time=Time(1),
        diffusivity=1e4,
        decay=zone,
        capacity=lambda x: 1 + zone(x),
        initial=1,
        boundary=Wall(),
    )
    budget = solve(problem).budget
    assert (budget.initial, budget.final) == pytest.approx((2, 2 * math.exp(-0.5)), rel=1e-4)


def test_jumps_become_breaks_and_a_thin_layer_gets_cells():
    problem = Problem(
        Grid(x=Axis(0, 1, 32)),
        diffusivity=lambda x: np.where((x > 0.403) & (x < 0.405), 1e-4, 1.0),
        boundary={"x_min": Value(1), "x_max": Value(0)},
    )
    broken = with_breaks(problem)
    assert broken.grid.axes["x"].breaks == (0.403, 0.405)
    assert with_breaks(broken) is broken
    result = solve(broken)
    assert (result.orders, result.warnings, result.c.shape) == ({"x": 4}, (), (32,))
    assert result.interpolate(x=0.404) == pytest.approx((0.595 + 10) / 20.998, rel=1e-9)


@pytest.mark.parametrize(
    "coefficients",
    [
        {"diffusivity": lambda x: 0.4 * (x + 1e-6)},
        {"diffusivity": lambda x: x**0.3, "source": lambda x: np.sqrt(x)},
        {"diffusivity": lambda x: np.minimum(0.1 + 2 * x, 1), "source": lambda x: np.abs(x - 0.33)},
        {"diffusivity": lambda x: 2 + np.sin(20 * x), "source": lambda x: bell(x, 0.5, 0.04)},
        {"diffusivity": lambda x: 1 + erf(8 * x - 3) / 2, "source": lambda x: np.sin(3 * x) / x},
    ],
)
def test_ordinary_profiles_draw_no_warning(hidden, coefficients):
    sides = {"x_min": Wall(), "x_max": Value(0)}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem = Problem(Grid(x=Axis(0, 1, 32)), boundary=sides, **{k: hidden(f) for k, f in coefficients.items()})
        result = solve(problem)
    assert (result.orders, result.unresolved) == ({"x": 4}, ())


@pytest.mark.parametrize("bounded", [False, True])
def test_a_narrow_jet_keeps_its_discharge(bounded):
    sides = {"x_min": Value(1), "x_max": Outflow(), "default": Wall()}
    problem = Problem(square(12), velocity={"x": lambda y: 1 + bell(y, 0.4, 1e-3)}, diffusivity=1, boundary=sides)
    assert solve(problem, bounded=bounded).budget.boundaries["x_min"] == pytest.approx(2, rel=1e-6)


def test_an_amount_that_is_uncertain_is_named():
    noise = np.random.default_rng(0).exponential(size=(500, 500))
    raster = of_xy(lambda x, y: noise[((x + y) * 249.9).astype(int), ((1 + x - y) * 249.9).astype(int)])
    with pytest.warns(AccuracyWarning, match="equation.source has (so much detail|an edge .* too intricate)"):
        result = solve(Problem(square(16), diffusivity=1, source=raster, boundary=Value(0)))
    assert result.budget.sources == pytest.approx(noise.mean(), rel=0.03)


def test_a_liner_on_a_trend_is_found_in_a_function_with_no_formula():
    flux, _ = through(of_x(lambda x: np.where((x > 0.403) & (x < 0.40305), 1e-7, 1 + x)))
    assert flux == pytest.approx(1 / (math.log(2) + 500), rel=1e-4)


def test_the_sides_of_quadrants_become_breaks():
    problem = Problem(square(20), diffusivity=lambda x, y: 1 + ((x - 0.33) * (y - 0.61) > 0), boundary=Value(1))
    assert [axis.breaks for axis in with_breaks(problem).grid.axes.values()] == [(0.33,), (0.61,)]


def test_a_clipped_argument_that_only_touches_its_limit_is_not_a_host_of_kinks():
    def angle(x):
        return np.arccos(np.minimum(1, (x + 0.3) / math.sqrt(2) / np.sqrt(x**2 + 0.09)))

    found = find_jumps(Function(angle, ["x"]), {"x": (0, 1)})
    assert found.get("x", [0.3]) == pytest.approx([0.3], abs=1e-6)
    assert not solve(Problem(Grid(x=Axis(0, 1, 20)), time=Time(1), initial=angle, boundary=Wall())).unresolved


@pytest.mark.parametrize(("end", "at"), [(20.1, np.float32(20.1)), (np.float32(0.7), 0.7)])
def test_a_place_that_single_precision_puts_beyond_the_end_is_on_it(end, at):
    release = Source({"x": at}, mass=1)
    problem = Problem(Grid(x=Axis(0, end, 12)), time=Time(1e4), diffusivity=1, sources=[release], boundary=Wall())
    assert solve(problem).final == pytest.approx(1 / at, rel=1e-5)


def test_decay_in_a_film_at_a_wall_keeps_its_amount(hidden):
    ends = {"x_min": Wall(), "x_max": Value(1)}
    film = hidden(lambda x: 1e4 * np.exp(-x / 1e-4))
    result = solve(Problem(Grid(x=Axis(0, 1, 40)), diffusivity=1, decay=film, boundary=ends))
    assert result.budget.boundaries["x_max"] == pytest.approx(0.5, rel=1e-2)


@pytest.mark.parametrize(("ground", "speed", "warns"), [(Value(0), 0, True), (Flux(1), 0, False), (Value(0), 9, False)])
def test_resistance_that_lies_within_the_first_cell_is_named(ground, speed, warns):
    ends = {"x_min": ground, "x_max": Value(1)}
    result = solve(Problem(Grid(x=Axis(0, 1, 20)), velocity=speed, diffusivity=lambda x: x + 1e-6, boundary=ends))
    assert any("misses some of the resistance" in note for note in result.warnings) == warns
