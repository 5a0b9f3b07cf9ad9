"""Properties that hold for any problem, tried on seeded random ones."""

import numpy as np
import pytest
from solver_tools import RandomProblem

from fdsolver import Axis, Grid, Outflow, Problem, Time, Value, Wall, solve

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")
modes = pytest.mark.parametrize("mode", ["transient", "march", "steady"])
ORDERS = [4, 2, 6, 4, 8]


def close(a, b, tolerance):
    return np.abs(a - b).max() <= tolerance * np.abs(b).max()


@modes
@pytest.mark.parametrize("seed", range(10))
def test_the_budget_closes(seed, mode):
    result = solve(RandomProblem(seed, mode).build(), order=ORDERS[seed % 5], time_tolerance=1e-4)
    budget = result.budget
    terms = [budget.initial, budget.sources, -budget.decay, *budget.boundaries.values(), -budget.final]
    assert abs(sum(terms)) < 1e-11 * np.abs(terms).max()
    assert budget.imbalance < 1e-11
    if mode != "steady":
        assert result.moments(result.grid.names[0]).mass == pytest.approx(budget.final, rel=1e-11)


@modes
@pytest.mark.parametrize("seed", range(10, 16))
def test_a_bounded_solution_is_conservative_and_not_negative(seed, mode):
    result = solve(RandomProblem(seed, mode).build(outside=seed % 2), bounded=True)
    assert result.min >= 0
    assert result.budget.imbalance < 1e-11


@modes
@pytest.mark.parametrize("seed", range(20, 23))
def test_solutions_superpose(seed, mode):
    random, options = RandomProblem(seed, mode), {"order": ORDERS[seed % 5], "time_tolerance": 1e-9}
    parts = [solve(random.build(inside=a, outside=b), **options).c for a, b in [(1, 0), (0, 1), (2, -3)]]
    assert close(2 * parts[0] - 3 * parts[1], parts[2], 1e-7)


@modes
@pytest.mark.parametrize("seed", range(30, 35))
def test_mirroring_swapping_and_rescaling_do_the_same_to_the_answer(seed, mode):
    random = RandomProblem(seed, mode)
    options = {"order": ORDERS[seed % 5], "bounded": seed % 5 == 3, "time_tolerance": 1e-9}
    plain = solve(random.build(), **options).final
    assert close(solve(random.build(mirror=True, swap=True), **options).final.T[::-1], plain, 1e-7)
    rescaled = solve(random.build(length=3e-7, duration=2e9, amount=1e-18), **options).final
    assert close(rescaled / 1e-18, plain, 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_in_a_swirling_flow(seed):
    rng = np.random.default_rng(seed)
    low, high, (a, b) = *sorted(rng.uniform(-1, 2, 2)), rng.uniform(0.3, 0.7, 2)
    reverses = seed % 2
    problem = Problem(
        Grid(x=Axis(0, 1, 40), y=Axis(0, 1, 33, map=lambda s: s + 0.3 * s * (1 - s))),
        time=Time(0.6, outputs=np.linspace(0, 0.6, 13)),
        velocity={
            "x": lambda x, y, t: np.sin(np.pi * x) * np.cos(np.pi * y) * np.cos(4 * t * reverses),
            "y": lambda x, y, t: -np.cos(np.pi * x) * np.sin(np.pi * y) * np.cos(4 * t * reverses),
        },
        diffusivity=[0, 1e-4, {"x": 1e-3, "y": 1e-3, "xy": 9e-4}][seed % 3],
        initial=lambda x, y: np.where((x < a) & (y < b), high, low),
        boundary=Wall(),
    )
    result = solve(problem, bounded=True)
    assert low - 1e-15 <= result.min <= result.max <= high + 1e-15
    assert result.budget.imbalance < 1e-11


@pytest.mark.parametrize("step", [None, 0.002])
def test_one_thread_and_two_agree(step):
    problem = Problem(
        Grid(x=Axis(0, 1, 140), y=Axis(0, 1, 90)),
        time=Time(0.3, step=step),
        velocity={"x": lambda y: 1 + y, "y": lambda x, y: 0.2 * np.sin(x + y)},
        diffusivity=lambda x, y: 0.001 * (1 + x * y),
        decay=0.5,
        boundary={"default": Outflow(), "x_min": Value(lambda y, t: np.sin(3 * y) * t)},
    )
    one, two = (solve(problem, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.c, two.c)
    assert one.budget == two.budget
