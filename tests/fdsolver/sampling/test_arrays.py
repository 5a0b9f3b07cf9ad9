"""Coefficients given as arrays: rough cells, values on faces, masks, divergence, and splitting."""

import numpy as np
import pytest

from fdsolver import AccuracyWarning, Axis, Grid, Outflow, Problem, ProblemError, Time, Transfer, Value, Wall, solve

ENDS = {"x_min": Value(1), "x_max": Value(0)}
quietly = pytest.mark.filterwarnings("ignore:. uses order 2")


def column(diffusivity, cells=None, **given):
    grid = Grid(x=Axis(0, 1, cells or len(diffusivity)))
    return Problem(grid, diffusivity=diffusivity, **{"boundary": ENDS} | given)


def with_cells_set(indices, value, cells=40):
    values = np.ones(cells)
    values[indices] = value
    return values


@quietly
@pytest.mark.parametrize("scheme", [{"order": 2}, {"order": 4}, {"order": 8}, {"bounded": True}])
@pytest.mark.parametrize(
    "diffusivity",
    [
        *(with_cells_set(cells, 1e-6) for cells in ([17], [0], [1], [39], [38], [17, 18], [5, 6, 7], [9, 11], [0, 1])),
        with_cells_set([17], 1e6),
        with_cells_set(slice(20, None), 1e-6),
        with_cells_set(slice(3, None, 3), 1e-3),
        10 ** np.random.default_rng(1).normal(size=40),
    ],
)
def test_the_cells_of_a_rough_array_resist_in_series(diffusivity, scheme):
    result = solve(column(diffusivity), **scheme)
    assert -result.budget.boundaries["x_max"] == pytest.approx(1 / np.mean(1 / diffusivity), rel=1e-6)


def test_the_result_says_which_order_each_axis_used():
    diffusivity = np.ones((20, 16))
    diffusivity[7] = 1e-3
    problem = Problem(
        Grid(x=Axis(0, 1, 20), y=Axis(0, 1, 16)), diffusivity=diffusivity, boundary=ENDS | {"default": Wall()}
    )
    with pytest.warns(AccuracyWarning, match="x uses order 2: the medium is rough"):
        result = solve(problem)
    assert (result.order, result.orders) == (4, {"x": 2, "y": 4})


@pytest.mark.parametrize("profile", [np.exp, np.sqrt, np.square, lambda x: x, lambda x: 2 + np.sin(9 * x)])
def test_a_smooth_array_keeps_the_order(profile):
    sides = {"x_min": Wall(), "x_max": Value(0)}
    assert solve(column(profile(Axis(0, 1, 32).centres), source=1, boundary=sides)).orders == {"x": 4}


@quietly
def test_an_exchange_through_a_clay_cell_at_the_end():
    diffusivity = with_cells_set([0, 2], 1e-3)
    result = solve(column(diffusivity, boundary={"x_min": Transfer(0.1, 1), "x_max": Value(0)}))
    assert result.budget.boundaries["x_min"] == pytest.approx(1 / (10 + np.mean(1 / diffusivity)), rel=1e-9)


@quietly
@pytest.mark.parametrize("time", [None, Time(50)])
@pytest.mark.parametrize("wall", ["straight", "stepped", "thick"])
def test_a_wall_of_no_diffusivity_is_tight(wall, time):
    diffusivity = np.ones((24, 12))
    if wall == "stepped":
        diffusivity[6 + np.arange(12), np.arange(12)] = 0
    else:
        diffusivity[8 : 9 if wall == "straight" else 16] = 0
    grid = Grid(x=Axis(0, 1, 24), y=Axis(0, 1, 12))
    c = solve(Problem(grid, time=time, diffusivity=diffusivity, boundary=ENDS | {"default": Wall()})).final
    assert np.abs(c[18:]).max() < 1e-9
    assert c[:6] == pytest.approx(1, abs=1e-6)


@quietly
def test_diffusivity_on_faces_holds_from_centre_to_centre_and_when_split():
    faces = 10 ** np.random.default_rng(2).normal(size=11)
    expected = 1 / np.trapezoid(1 / faces, dx=0.1)
    for cells in (10, 20, 30):
        result = solve(column({"x": faces}, 10).with_cells({"x": cells}))
        assert result.budget.boundaries["x_min"] == pytest.approx(expected, rel=1e-9)


def eddies(roughness):
    """Face velocities with no divergence, from a stream function that is constant along both banks."""
    x, y = np.ix_(np.arange(25.0), np.arange(13.0))
    noise = np.random.default_rng(3).normal(size=(25, 13))
    stream = y + np.sin(np.pi * y / 12) * (np.sin(x / 4) + roughness * noise * (x > 0) * (x < 24))
    return {"x": np.diff(stream, axis=1), "y": -np.diff(stream, axis=0)}


def river(velocity):
    sides = {"x_min": Value(1), "x_max": Outflow(), "default": Wall()}
    grid = Grid(x=Axis(0, 24, 24), y=Axis(0, 12, 12))
    return Problem(grid, time=Time(30), velocity=velocity, diffusivity=0.5, initial=1, boundary=sides)


def centred(faces):
    return {"x": (faces["x"][1:] + faces["x"][:-1]) / 2, "y": (faces["y"][:, 1:] + faces["y"][:, :-1]) / 2}


@quietly
@pytest.mark.parametrize("bounded", [False, True])
def test_face_velocities_keep_a_uniform_field_and_still_do_when_split(bounded):
    for problem in (river(eddies(0.3)), river(eddies(0.3)).with_cells({"x": 48, "y": 36})):
        result = solve(problem, bounded=bounded)
        assert result.final == pytest.approx(1, abs=1e-7)
        assert not any("diverg" in note for note in result.warnings)


@pytest.mark.filterwarnings("ignore:. uses order 2", "ignore:c wiggles")
@pytest.mark.parametrize("bounded", [False, True])
def test_the_same_velocities_at_the_centres_draw_a_warning(bounded):
    with pytest.warns(AccuracyWarning, match="divergence on the grid.*on the faces"):
        result = solve(river(centred(eddies(0.3))), bounded=bounded)
    assert np.ptp(result.final) > 0.01


@pytest.mark.parametrize("velocity", [lambda x: 1 + x / 10, 1 + np.arange(24.0)[:, None] / 10])
def test_a_divergence_that_is_meant_draws_none(velocity):
    assert not solve(river({"x": velocity})).warnings


def test_bounded_says_when_a_converging_flow_takes_its_bound_away():
    with pytest.warns(AccuracyWarning, match="above the 1 of its initial.*negative divergence"):
        assert solve(river({"x": lambda x: 1 - x / 50}), bounded=True).max > 1.5


def test_the_edge_of_a_zone_of_very_fast_decay_is_named():
    problem = column(np.ones(1), 30, decay=lambda x: 1e9 * (x > 0.5))
    with pytest.warns(AccuracyWarning, match=r"decay is so fast near x = 0\.51"):
        solve(problem)


@quietly
def test_splitting_cells_converges_to_the_solution_for_constant_cells():
    """The flux at x is x, so c falls by the integral of x/K."""
    diffusivity = np.array([1.0, 0.01, 3.0, 0.2, 1.0])
    problem = column(diffusivity, source=1, boundary={"x_min": Wall(), "x_max": Value(0)})
    exact = np.sum(np.diff(np.linspace(0, 1, 6) ** 2) / (2 * diffusivity)) - 0.1**2 / 2
    errors = [solve(problem.with_cells({"x": n}), order=2).interpolate(x=0.1) - exact for n in (15, 45)]
    assert errors[0] / errors[1] == pytest.approx(9, rel=0.05)


def test_arrays_are_split_wherever_they_stand_and_only_into_multiples():
    values = np.arange(1.0, 5)
    grid = Grid(x=Axis(0, 1, 3), y=Axis(0, 1, 4))
    problem = Problem(
        grid, diffusivity={"x": 1, "y": [values.tolist()]}, boundary={"x_min": Value(values), "default": Wall()}
    )
    assert problem.array_axes == ("y",)
    finer = problem.with_cells({"x": 7, "y": 8})
    assert finer.boundary["x_min"].value.tolist() == finer.diffusivity["y"][0].tolist() == values.repeat(2).tolist()
    with pytest.raises(ProblemError, match=r"diffusivity.y: is an array on 4 cells along y"):
        problem.with_cells({"y": 6})


@pytest.mark.parametrize("key", ["initial", "diffusivity", "decay"])
def test_the_fill_values_of_a_masked_array_are_never_solved(key):
    def run(values):
        return solve(Problem(Grid(x=Axis(0, 1, 8)), time=Time(1), boundary=Wall(), **{key: values}))

    assert run(np.ma.array(np.ones(8), mask=False)).budget.imbalance < 1e-12
    with pytest.raises(ProblemError, match=f"{key}.*masked.*x = 0.9375"):
        run(np.ma.masked_greater(np.r_[np.ones(7), 9e36], 2))


def test_single_precision_arrays_and_functions():
    def smooth(x):
        return np.exp(np.asarray(x, np.float32))

    for diffusivity in (smooth, smooth(Axis(0, 1, 32).centres)):
        result = solve(column(diffusivity, 32, decay=np.float32(0)))
        assert result.budget.boundaries["x_min"] == pytest.approx(1 / (1 - np.exp(-1)), rel=1e-5)
        assert (result.orders, result.warnings) == ({"x": 4}, ())


@pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")
@pytest.mark.parametrize("key", ["initial", "source"])
@pytest.mark.parametrize(("cell", "order"), [(0, 2), (1, 2), (4, 2), (20, 4), (38, 2)])
def test_one_loaded_cell_holds_its_amount_wherever_it_is(key, cell, order):
    result = solve(column(np.ones(1), 40, time=Time(1), boundary=Wall(), **{key: with_cells_set([cell], 41)}))
    assert (result.budget.final, result.orders) == (pytest.approx(2, rel=1e-9), {"x": order})


@pytest.mark.filterwarnings("ignore:.*(order 2|jumps inside|wiggles)")
def test_a_pumping_zone_that_the_grid_does_not_balance_is_named():
    def inward(x, y):
        return -0.1 * x / np.maximum(x * x + y * y, 0.0025)

    problem = Problem(
        Grid(x=Axis(-0.5, 0.5, 30), y=Axis(-0.5, 0.5, 30)),
        velocity={"x": inward, "y": lambda x, y: inward(y, x)},
        decay=lambda x, y: 80 * (x * x + y * y < 0.0025),
        diffusivity=0.02,
        boundary=Value(1),
    )
    with pytest.warns(AccuracyWarning, match="divergence on the grid.*refine"):
        assert np.ptp(solve(problem).final) > 0.01


def test_a_function_that_returns_a_masked_array_is_refused():
    def gappy(x):
        return np.ma.masked_equal(np.where(np.asarray(x) > 0.9, -999.0, 1.0), -999)

    with pytest.raises(ProblemError, match=r"initial.* not finite"):
        solve(Problem(Grid(x=Axis(0, 1, 16)), time=Time(1), diffusivity=1, initial=gappy, boundary=Wall()))


def test_a_column_of_a_data_frame_is_an_array():
    column = pytest.importorskip("pandas").Series([1.0, 4.0] * 4)
    problem = Problem(Grid(x=Axis(0, 1, 8)), diffusivity=column, boundary={"x_min": Value(1), "x_max": Value(0)})
    with pytest.warns(AccuracyWarning, match="order 2"):
        assert solve(problem.with_cells({"x": 16})).budget.boundaries["x_min"] == pytest.approx(1.6)
