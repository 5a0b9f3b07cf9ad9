import numpy as np
import pytest
from scipy.sparse import diags_array

from fdsolver import Axis, Flux, Grid, Outflow, Problem, Time, Transfer, Value, Wall, solve
from fdsolver._factors.incomplete import incomplete_solver
from fdsolver._factors.lines import BandedLines, multiply
from fdsolver._integrators import choice
from fdsolver._linalg.inverse import SingularError
from fdsolver._semidiscrete import resolvent

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")


@pytest.mark.parametrize("lines", [1, 700])
def test_banded_lines_invert_their_product(lines):
    random = np.random.default_rng(0)
    bands, x = random.uniform(-1, 1, (12, 5, lines)), random.random((12, 700))
    bands[:, 2] += 5
    right = np.empty_like(x)
    multiply(bands, x, right)
    assert right[4] == pytest.approx((bands[4] * x[2:7]).sum(axis=0))
    assert BandedLines(bands).solve(right, np.empty_like(x)) == pytest.approx(x, abs=1e-13)


def test_incomplete_factors_are_complete_where_there_is_no_fill():
    matrix = diags_array([-3.0, 5.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200)).tocsr()
    x = np.sin(np.arange(200.0))
    assert incomplete_solver(matrix, np.arange(200)[::-1], 1e-3)(matrix @ x) == pytest.approx(x, abs=1e-6)
    with pytest.raises(SingularError):
        incomplete_solver(diags_array([1.0, 0.0, 1.0]).tocsr(), np.arange(3), 1e-3)


@pytest.mark.parametrize(("sense", "options"), [(1, {}), (-1, {"order": 6}), (1, {"order": 2, "bounded": True})])
def test_a_fast_turning_flow_iterates_to_the_answer_of_exact_factors(sense, options, monkeypatch):
    problem = Problem(
        Grid(x=Axis(-1, 1, 48), y=Axis(0, 1, 24)),
        velocity={"x": lambda x, y: sense * 2 * y * (1 - x**2), "y": lambda x, y: -sense * 2 * x * (1 - y**2)},
        diffusivity=1e-4,
        source=lambda x, y: np.exp(-30 * (x**2 + (y - 0.5) ** 2)),
        boundary=Value(0),
    )
    direct = solve(problem, **options)
    monkeypatch.setattr(resolvent, "CHEAP_FACTORS", 0)
    iterated = solve(problem, **options)
    assert "sparse direct" in direct.stepper
    assert "incomplete factors" in iterated.stepper
    assert iterated.final == pytest.approx(direct.final, abs=1e-7 * direct.final.max())
    assert iterated.budget.imbalance < 1e-11


GROUNDS = {
    "a wall": {},
    "a changing wind": {"velocity": {"x": lambda z, t: (1 + z) * np.cos(2 * t)}},
    "deposition": {"boundary": {"default": Wall(), "x_max": Outflow(), "x_min": Value(0), "z_min": Transfer(2)}},
    "a held ground": {"boundary": {"default": Value(0), "x_max": Outflow(), "z_min": Value(lambda x: np.exp(-x * x))}},
    "an emitting ground": {"boundary": {"default": Value(0), "x_max": Outflow(), "z_min": Flux(0.1)}, "initial": 0},
    "an uneven medium": {"diffusivity": lambda x, z: 0.05 + 0.02 * np.sin(x + z), "capacity": lambda x: 2 + np.cos(x)},
    "settling and decay": {"velocity": {"x": 1, "z": lambda z: -0.1 * z}, "decay": 0.5, "source": lambda t: np.sin(t)},
}


@pytest.mark.parametrize("ground", GROUNDS)
def test_steps_implicit_along_one_axis_agree_with_fully_implicit_ones(ground, monkeypatch):
    monkeypatch.setattr(choice, "_FEWEST_CELLS_SPLIT", 0)
    physics = {
        "velocity": {"x": lambda z: 1 + z},
        "diffusivity": 0.05,
        "initial": lambda x, z: np.exp(-2 * x**2 - 10 * (z - 0.3) ** 2),
        "boundary": {"default": Wall(), "x_min": Value(0), "x_max": Outflow()},
    }
    grid = Grid(x=Axis(-3, 5, 48), z=Axis(0, 1, 24, map=lambda s: np.expm1(6 * s) / np.expm1(6)))
    problem = Problem(grid, time=Time(1), **(physics | GROUNDS[ground]))
    split, whole = solve(problem), solve(problem, time_tolerance=1e-7)
    assert "along z only" in split.stepper
    assert "along z only" not in whole.stepper
    assert split.final == pytest.approx(whole.final, abs=2e-5 * whole.final.max())
    assert split.budget.imbalance < 1e-11
