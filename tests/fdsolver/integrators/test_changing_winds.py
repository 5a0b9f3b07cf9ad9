"""On a large grid the error in time is only sampled, and coefficients are series. Neither may cost accuracy."""

import numpy as np
import pytest

from fdsolver import Axis, Grid, Problem, Time, Value, solve
from fdsolver._driver.checkpoint import Checkpoint
from fdsolver._system.varying import fitted

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")

X = np.linspace(0, 1, 50)


def series_of(function):
    series = fitted(lambda times: [function(X, times[:, None])], 2, 2.1, 1e-8, (9, 17))
    return series and series[0]


@pytest.mark.parametrize(
    "function", [lambda x, t: 2 + np.sin(5 * x + 30 * t), lambda x, t: 10.0 ** (-5 * x) * (2 + np.sin(40 * x * t))]
)
def test_a_series_meets_its_tolerance_in_every_element(function):
    times = np.linspace(2, 2.1, 97)
    values = np.polynomial.chebyshev.chebval((times - 2.05) / 0.05, series_of(function)).T
    assert values == pytest.approx(function(X, times[:, None]), rel=3e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: np.sin(x + 300 * t),
        lambda x, t: np.abs(x - 10 * (t - 2)),
        lambda x, t: np.where(x < 0.5, 1, 1e-9 * (2 + np.sin(300 * t))),
    ],
)
def test_what_is_fast_or_has_a_kink_gets_no_series(function):
    assert series_of(function) is None


def ripple(x, y):
    return 1 + 0.2 * np.sin(2 * np.pi * (x + y))


CHANGES = {
    "reversing tide": {"velocity": {"x": lambda y, t: np.sin(25 * t) ** 3 * (1 + y)}},
    "gust": {"velocity": {"x": lambda x, y, t: ripple(x, y) * (0.1 + 3 * np.exp(-(((t - 0.31) / 0.01) ** 2)))}},
    "drifting eddy": {
        "velocity": {"x": lambda x, y, t: 0.6 * ripple(x - t, y), "y": lambda x, t: np.sin(6 * x - t) / 4}
    },
    "moving front": {"velocity": {"x": lambda x, y, t: 0.3 + 0.2 * np.tanh((y + 0.1 * x - 2 * t) / 0.04)}},
    "moving source": {
        "velocity": {"x": lambda x, y, t: 0.5 * ripple(x - t, y)},
        "source": lambda x, y, t: 5 * np.exp(-300 * ((x - 0.3) ** 2 + (y - 0.3 - t) ** 2)),
    },
    "swelling": {"velocity": {"x": 0.5}, "capacity": lambda x, y, t: ripple(x, y - 3 * t)},
}


def problem(change, cells=104, step=None):
    return Problem(
        Grid(x=Axis(0, 1, cells), y=Axis(0, 1, cells)),
        time=Time(0.5, step=step),
        diffusivity=2e-4,
        initial=lambda x, y: np.exp(-200 * ((x - 0.35) ** 2 + (y - 0.5) ** 2)),
        boundary=Value(0),
        **CHANGES[change],
    )


@pytest.mark.parametrize("change", CHANGES)
def test_the_error_in_time_stays_below_that_in_space(change):
    automatic = solve(problem(change), order=6)
    fine, better = (solve(problem(change, step=0.5 / 400), order=order).final for order in (6, 8))
    in_time, in_space = np.linalg.norm(automatic.final - fine), np.linalg.norm(better - fine)
    # A flow that reverses undoes most of its own error in space, but not that in time.
    assert in_time < in_space * (1 if change == "reversing tide" else 0.1)
    assert abs(automatic.budget.imbalance) < 1e-12


def test_a_run_that_is_resumed_takes_the_same_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(Checkpoint, "due", True)

    def interrupt(fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    options = {"order": 6, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(KeyboardInterrupt):
        solve(problem("drifting eddy"), progress=interrupt, **options)
    assert np.array_equal(
        solve(problem("drifting eddy"), **options).final, solve(problem("drifting eddy"), order=6).final
    )
