"""Problems on which coarse grids agree with each other and are all wrong."""

import math
import warnings

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.special import erfcx

import cases
from fdsolver import AccuracyWarning, Axis, Grid, March, Outflow, Problem, Source, Time, Transfer, Value, Wall
from verification import run, solve_to_tolerance

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")


def held_to(problem, tolerance, true, **options):
    """The estimate, once its one probe is seen to be within its bar of the truth, and the bar within the tolerance."""
    estimate = solve_to_tolerance(problem, tolerance, budget=3600, open_edges=[], **options)
    (probe,) = estimate.probes.values()
    assert estimate.reached, estimate.reason
    assert abs(probe.value - true) <= probe.uncertainty <= tolerance * abs(probe.value)
    assert not estimate.result.too_coarse
    return estimate


def channel(thickness, outlet, x, **more):
    boundary = {"x_min": Value(1), "x_max": outlet}
    return Problem(
        Grid(x=Axis(0, 1, 32)), velocity=1, diffusivity=thickness, boundary=boundary, probes={"p": {"x": x}}, **more
    )


@pytest.mark.parametrize("thickness", [1e-5, 1e-8])
def test_a_layer_at_a_held_outlet_is_found_and_graded_toward(thickness):
    estimate = held_to(channel(thickness, Value(0), 1 - thickness), 1e-2, 1 - math.exp(-1))
    assert estimate.result.grid.cells["x"] < 500


def test_an_edge_beyond_which_a_function_refuses_to_go_is_a_real_one():
    mixing = interp1d([0, 1], [1, 2])
    ends = {"x_min": Value(1), "x_max": Value(0)}
    problem = Problem(Grid(x=Axis(0, 1, 16)), diffusivity=lambda x: mixing(x), boundary=ends, probes={"p": {"x": 0.5}})
    estimate = solve_to_tolerance(problem, 1e-3)
    assert estimate.probes["p"].value == pytest.approx(1 - math.log2(1.5), rel=1e-3)
    assert not estimate.result.warnings


def test_a_source_within_a_cell_of_ground_that_takes_it_up():
    height, uptake, reach, z = 0.7919, 0.0541, 18.73, 12.56
    problem = Problem(
        Grid(z=Axis(0, 250, 24)),
        time=Time(1),
        diffusivity=reach**2 / 4,
        sources=[Source({"z": height}, mass=1)],
        boundary={"z_min": Transfer(uptake * reach**2 / 4), "z_max": Wall()},
        probes={"p": {"z": z}},
    )
    direct, image = (math.exp(-(((z - at) / reach) ** 2)) for at in (height, -height))
    lost = uptake * image * erfcx((z + height) / reach + uptake * reach / 2)
    held_to(problem, 1e-6, (direct + image) / (reach * math.sqrt(math.pi)) - lost, order=6)


def test_a_layer_at_a_free_outlet_is_felt_by_a_probe_on_it():
    # c = 1 + x, less thickness·exp((x − 1) / thickness), which levels it off.
    held_to(channel(1e-4, Outflow(), 1, source=1), 1e-5, 2 - 1e-4)


def test_a_layer_at_an_exchanging_outlet_is_felt_by_a_probe_on_it():
    # The flux is 1 throughout, and leaves as 4·c.
    held_to(channel(1e-7, Transfer(4), 1), 1e-2, 0.25)


def test_a_layer_that_no_probe_feels_and_that_causes_no_wiggles_costs_nothing():
    assert held_to(channel(1e-8, Outflow(), 0.5, decay=1), 1e-2, math.exp(-0.5)).result.grid.cells == {"x": 32}


def test_a_layer_too_thin_to_show_counts_in_an_integral():
    problem = Problem(
        Grid(x=Axis(0, 1, 16)),
        diffusivity=1e-8,
        decay=1,
        source=1e-3,
        boundary={"x_min": Value(1), "x_max": Wall()},
        probes={"total": {}},
    )
    held_to(problem, 1e-2, 1e-3 + (1 - 1e-3) * 1e-4)


def test_a_plume_one_cell_deep_is_not_believed():
    problem = Problem(
        Grid(z=Axis(0, 300, 16)),
        time=March(200),
        velocity={"x": 5},
        diffusivity=1,
        sources=[Source({"x": 0, "z": 8}, rate=1)],
        boundary=Wall(),
        probes={"receptor": {"z": 20}},
    )
    held_to(problem, 1e-2, (math.exp(-(12**2) / 160) + math.exp(-(28**2) / 160)) / (5 * math.sqrt(160 * math.pi)))


def test_a_release_on_a_break_is_shared_by_the_two_materials_as_their_effusivities():
    problem = Problem(
        Grid(x=Axis(-5, 20, 16, breaks=[0])),
        time=Time(50),
        diffusivity=lambda x: np.where(x < 0, 1e-4, 0.1),
        capacity=lambda x: np.where(x < 0, 20.0, 1.0),
        sources=[Source({"x": 0}, mass=1)],
        boundary=Wall(),
        probes={"near": {"x": 1}},
    )
    held_to(problem, 1e-2, math.exp(-1 / 20) / math.sqrt(50 * math.pi) / (math.sqrt(20e-4) + math.sqrt(0.1)))


def test_a_thermocline_is_graded_toward():
    problem = Problem(
        Grid(z=Axis(0, 20, 16)),
        diffusivity=lambda z: 1 / (1 + 500 / np.cosh(np.minimum(abs(z - 7.3) / 0.03, 99)) ** 2),
        boundary={"z_min": Value(0), "z_max": Value(1)},
        probes={"inside": {"z": 7.31}},
    )
    estimate = held_to(problem, 1e-4, (7.31 + 15 * (1 + math.tanh(1 / 3))) / 50)
    assert estimate.result.grid.cells["z"] < 800


def test_the_corner_where_a_held_face_meets_a_sealed_one():
    problem = Problem(
        Grid(x=Axis(-1, 1, 40), y=Axis(0, 1, 20)),
        diffusivity=1,
        boundary={
            "y_min": [Value(0, where=lambda x: x < 0), Wall()],
            "default": Value(lambda x, y: np.sqrt((np.hypot(x, y) + x) / 2)),
        },
        probes={"near": {"x": -0.1, "y": 0.1}},
    )
    held_to(problem, 1e-2, ((-0.1 + 0.1j) ** 0.5).real)


def test_a_slanted_contact():
    case = cases.from_text("""
        format = 1
        domain = { x = { from = 0, to = 1, cells = 24 }, y = { from = 0, to = 1, cells = 24 } }
        equation.diffusivity = "where(0.8*x + 0.6*y < 0.63, 1, 0.1)"
        boundary.default.value = "0.1 + where(0.8*x + 0.6*y < 0.63, 0.1, 1) * (0.8*x + 0.6*y - 0.63)"
        probes.inside = { x = 0.5, y = 0.8 }
    """)
    held_to(case.problem(), 5e-3, 0.35)


def test_a_liner_without_breaks_is_refined_inside_too():
    case = cases.from_text("""
        format = 1
        domain.z = { from = 0, to = 10, cells = 32 }
        equation = { diffusivity = "where(4 < z < 4.02, 1e-4, 1)", decay = "where(4 < z < 4.02, 1, 0)" }
        boundary = { z_min.value = 1, z_max = "wall" }
        probes.below = { z = 7 }
    """)
    # Below the liner nothing flows, so c is a cosh inside it, and linear above.
    held_to(case.problem(), 1e-5, 1 / (math.cosh(2) + 4 * 0.01 * math.sinh(2)))


def test_no_tolerance_is_claimed_while_the_solver_warns_of_the_grid():
    problem = Problem(
        Grid(x=Axis(0, 1, 32, periodic=True)),
        time=Time(0.01),
        velocity=1,
        initial=lambda x: 1.0 * (abs(x - 0.5) < 0.2),
        probes={"total": {}},
    )
    with pytest.warns(AccuracyWarning, match="not reached.*undershoots"):
        estimate = solve_to_tolerance(problem, 1e-2, budget=3600)
    assert not estimate.reached
    assert abs(estimate.probes["total"].value - 0.4) <= estimate.probes["total"].uncertainty < 1e-3


def test_a_field_that_is_zero_on_every_grid_is_not_called_exact():
    problem = Problem(
        Grid(x=Axis(0, 1, 16)), diffusivity=1, source=lambda x: 0 * x, boundary=Value(0), probes={"p": {"x": 0.5}}
    )
    assert "zero on every grid" in solve_to_tolerance(problem, 1e-2).reason


@pytest.mark.parametrize("name", ["graetz", "prairie-grass", "river-outfall"])
def test_a_smooth_case_is_accepted_on_its_own_grid_without_a_warning(name):
    with warnings.catch_warnings(action="error"):
        solved = run(name, tolerance=1e-3, budget=3600)
    assert solved.estimate.reached
    assert solved.result.grid.cells == cases.load(name).problem().grid.cells
