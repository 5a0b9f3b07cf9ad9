"""Small problems that expose faults reported against other transport solvers."""

import math
import warnings

import numpy as np
import pytest

from fdsolver import AccuracyWarning, Axis, Flux, Grid, Outflow, Problem, Time, Transfer, Value, Wall, solve

schemes = pytest.mark.parametrize(
    "scheme", [{"order": 2}, {"order": 4}, {"order": 6}, {"order": 8}, {"bounded": True}], ids=str
)


def rod(low, high, cells=40, span=(0, 1), **physics):
    return Problem(Grid(x=Axis(*span, cells)), boundary={"x_min": low, "x_max": high}, **physics)


@schemes
def test_mass_does_not_pile_up_at_an_outlet(scheme):
    result = solve(rod(Value(1), Outflow(), velocity={"x": 0.1}, diffusivity=0.1), **scheme)
    assert result.c == pytest.approx(1, abs=1e-11)


@schemes
def test_transfer_removes_substance_on_either_side(scheme):
    result = solve(rod(Value(1), Transfer(3), diffusivity=2), **scheme)
    mirrored = solve(rod(Transfer(3), Value(1), diffusivity=2), **scheme)
    assert result.c == pytest.approx(1 - 0.6 * result.centres["x"], abs=1e-11)
    assert mirrored.c[::-1] == pytest.approx(result.c, abs=1e-11)


@schemes
def test_a_flux_is_not_a_gradient(scheme):
    result = solve(rod(Flux(2), Value(0), diffusivity=0.25), **scheme)
    assert result.c == pytest.approx(8 * (1 - result.centres["x"]), abs=1e-10)


@schemes
def test_the_result_does_not_depend_on_units(scheme):
    middles = []
    for length, diffusivity, level in [(1, 1, 1), (1e-6, 1e-20, 1e-15), (1e5, 1e3, 1e12)]:
        time = Time(0.1 * length**2 / diffusivity)
        problem = rod(Value(level), Value(0), 100, (0, length), diffusivity=diffusivity, time=time)
        middles.append(solve(problem, **scheme).interpolate(x=length / 2) / level)
    assert middles[0] == pytest.approx(0.26275627, abs=1e-4 if scheme.get("order", 2) == 2 else 2e-8)
    assert middles == pytest.approx([middles[0]] * 3, rel=1e-9)


def test_coefficients_do_not_go_stale():
    for speed, middle in [(0, 0.5), (1, 0.00669285), (-1, 0.99330715)]:
        result = solve(rod(Value(0), Value(1), 400, velocity={"x": speed}, diffusivity=0.1))
        assert result.interpolate(x=0.5) == pytest.approx(middle, abs=2e-8)


def test_bounded_holds_in_two_dimensions():
    axis = Axis(0, 1, 47, periodic=True)
    problem = Problem(
        Grid(x=axis, y=axis),
        time=Time(1, outputs=np.linspace(0, 1, 201)),
        velocity={"x": 1, "y": 1},
        initial=lambda x, y: (abs(x - 0.3) < 0.1) & (abs(y - 0.3) < 0.1),
    )
    result = solve(problem, bounded=True)
    assert (result.c * result.volume).sum(axis=(1, 2)) == pytest.approx(0.04, rel=1e-11)
    assert 0 <= result.min < 0.7 < result.final.max() <= result.max <= 1


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("base", [0, 5])
def test_wiggles_are_warned_of_or_removed(order, base):
    problem = rod(Value(base), Value(base + 1), 10, velocity={"x": 1}, diffusivity=0.01)
    with pytest.warns(AccuracyWarning, match="Péclet number along x reaches 10"):
        solve(problem, order=order)
    assert np.diff(np.r_[base, solve(problem, bounded=True).c, base + 1]).min() >= -1e-14


@schemes
@pytest.mark.parametrize("outlet", [Value(0), Transfer(0.05)], ids=["value", "transfer"])
def test_a_free_inlet_keeps_its_value_or_the_run_warns(scheme, outlet):
    # The true layer at the outlet reaches the inlet as exp(−Péclet·cells), so c stays 1 there.
    for cells, peclet in [(12, 1.5), (12, 6), (24, 6), (32, 23), (64, 23)]:
        problem = rod(
            Outflow(), outlet, cells, velocity={"x": 1}, diffusivity=1 / (cells * peclet), initial=1, time=Time(4)
        )
        with warnings.catch_warnings(action="ignore"):
            result = solve(problem, **scheme)
        if any("may drift" in note for note in result.warnings):
            assert cells < 64
        else:
            assert result.final[0] == pytest.approx(1, abs=1e-3)


@schemes
def test_radial_geometry(scheme):
    tolerance = 2e-4 if scheme.get("order", 2) == 2 else 1e-6
    ring = Problem(Grid(r=Axis(1, 4, 100)), diffusivity=1, boundary={"r_min": Value(1), "r_max": Value(0)})
    assert solve(ring, **scheme).interpolate(r=2) == pytest.approx(0.5, abs=tolerance)
    disc = solve(Problem(Grid(r=Axis(0, 1, 50)), diffusivity=1, source=4, boundary=Value(0)), **scheme)
    assert disc.c == pytest.approx(1 - disc.centres["r"] ** 2, abs=tolerance)
    assert disc.budget.sources == pytest.approx(4 * math.pi)


def test_face_weights_on_an_irregular_grid():
    grid, boundary = Grid(x=Axis.from_faces([0, 0.1, 0.4, 1])), {"x_min": Value(0), "x_max": Value(1)}
    result = solve(Problem(grid, velocity={"x": 1}, diffusivity=0.1, source=1, boundary=boundary), order=2)
    assert result.c == pytest.approx([0.05, 0.25, 0.7], abs=1e-14)


@schemes
def test_pure_advection_takes_the_upwind_side(scheme):
    forward = solve(rod(Value(1), Outflow(), 400, (0, 10), velocity={"x": 1}, decay=1), **scheme)
    backward = solve(rod(Outflow(), Value(1), 400, (0, 10), velocity={"x": -1}, decay=1), **scheme)
    assert forward.interpolate(x=1) == pytest.approx(0.367879, abs=2e-4 if scheme.get("order", 2) == 2 else 1e-6)
    assert backward.c[::-1] == pytest.approx(forward.c, abs=1e-12)


@schemes
@pytest.mark.parametrize("given", ["break", "function", "array"])
def test_a_jump_in_diffusivity_keeps_the_flux_continuous(scheme, given):
    axis = Axis(0, 1, 40, breaks=[0.5] if given == "break" else [])

    def layers(x):
        return np.where(x < 0.5, 1, 0.01)

    diffusivity = layers(axis.centres) if given == "array" else layers
    problem = Problem(Grid(x=axis), diffusivity=diffusivity, boundary={"x_min": Value(1), "x_max": Value(0)})
    result = solve(problem, **scheme)
    assert result.budget.boundaries == pytest.approx({"x_min": 1 / 50.5, "x_max": -1 / 50.5}, rel=1e-9)
    assert result.interpolate(x=0.5) == pytest.approx(0.99009901, abs=1e-8)


@schemes
def test_the_budget_comes_from_the_schemes_own_fluxes(scheme):
    problem = rod(Flux(1), Outflow(), 400, (0, 4), velocity={"x": 1}, diffusivity=0.01, decay=0.5, time=Time(1))
    budget = solve(problem, **scheme).budget
    assert (budget.final, budget.decay) == pytest.approx((0.786939, 0.213061), abs=1e-6)
    assert budget.boundaries["x_min"] == pytest.approx(1, abs=1e-12)
    assert budget.imbalance < 1e-12


@schemes
@pytest.mark.parametrize("stepper", ["explicit", "implicit"])
def test_stiff_decay_stays_positive(scheme, stepper):
    problem = rod(Wall(), Wall(), initial=1, decay=100, time=Time(0.1, stepper=stepper))
    assert solve(problem, **scheme).final == pytest.approx(math.exp(-10), rel=1e-5)


@pytest.mark.parametrize("stepper", ["explicit", "implicit"])
def test_each_stage_sees_its_own_time(stepper):
    def run(step):
        return solve(rod(Wall(), Wall(), source=lambda t: math.cos(t), time=Time(2, step=step, stepper=stepper)))

    coarse, fine = (abs(run(step).final[0] - math.sin(2)) for step in (0.25, 0.125))
    assert math.log2(coarse / fine) == pytest.approx(run(0.25).time_order, abs=0.15)
    assert run(None).final == pytest.approx(math.sin(2), abs=1e-8)


@schemes
def test_outputs_are_hit_exactly(scheme):
    result = solve(rod(Wall(), Wall(), source=1, time=Time(1, step=0.3, outputs=[0.5, 1])), **scheme)
    assert result.times.tolist() == [0.5, 1]
    assert result.c == pytest.approx(np.array([[0.5] * 40, [1.0] * 40]), abs=1e-12)


@schemes
def test_an_implicit_step_does_not_ring_after_a_jump(scheme):
    result = solve(rod(Value(1), Value(0), 100, diffusivity=1, time=Time(0.1, step=0.01)), **scheme)
    assert 0 <= result.min <= result.max <= 1
    assert result.final[0] == pytest.approx(0.991079, abs=2e-6)


@pytest.mark.parametrize("cells", [21, 101, 501])
def test_a_steady_answer_does_not_worsen_on_finer_grids(cells):
    axis = Axis(0, 1, cells)
    problem = Problem(Grid(x=axis, y=axis), diffusivity=1, boundary={"default": Value(0), "y_max": Value(1)})
    result = solve(problem)
    assert result.c[cells // 2, cells // 2] == pytest.approx(0.25, abs=1e-9)
    assert result.budget.imbalance < 1e-11
