"""Layers that no splitting of an array's cells would show, and corners that need every axis graded."""

import math

import numpy as np
import pytest

from fdsolver import Axis, Grid, Problem, Value, Wall
from verification import solve_to_tolerance

pytestmark = pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")


def reactive_clay(diffusivity):
    """Sand up to x = 0.4, and then a clay that takes up √(K·k) = 0.3 times the c at its surface."""
    clay = np.arange(len(diffusivity)) >= 0.4 * len(diffusivity)
    return Problem(
        Grid(x=Axis(0, 1, len(clay))),
        diffusivity=np.where(clay, 1e-6 * diffusivity, 1),
        decay=np.where(clay, 9e4 / diffusivity, 0),
        boundary={"x_min": Value(1), "x_max": Wall()},
        probes={"p": {"x": 0.3}},
    )


IN_THE_SAND = 1 - 0.3 * 0.3 / (1 + 0.4 * 0.3)


def test_the_skin_of_a_clay_in_an_array_is_graded_toward():
    estimate = solve_to_tolerance(reactive_clay(np.ones(20)), 1e-3, budget=3600)
    assert estimate.reached and estimate.result.grid.cells["x"] < 400
    assert abs(estimate.probes["p"].value - IN_THE_SAND) <= estimate.probes["p"].uncertainty


def test_with_too_many_contacts_to_grade_the_skin_is_still_counted():
    estimate = solve_to_tolerance(reactive_clay(np.linspace(1, 2, 120)), 1e-2, budget=1e-9)
    assert not estimate.reached
    assert 0.05 < abs(estimate.probes["p"].value - IN_THE_SAND) <= estimate.probes["p"].uncertainty


def test_both_axes_are_graded_at_once_toward_the_edge_of_a_small_held_patch():
    def strip(x, y):
        return np.arccosh((np.hypot(x - 0.01, y) + np.hypot(x + 0.01, y)) / 0.02)

    problem = Problem(
        Grid(x=Axis(0, 1, 16), y=Axis(0, 1, 16)),
        diffusivity=1,
        boundary={"x_min": Wall(), "y_min": [Value(0, where=lambda x: x < 0.01), Wall()], "default": Value(strip)},
        probes={"p": {"x": 0, "y": 0.3}},
    )
    rounds = []
    estimate = solve_to_tolerance(problem, 3e-2, budget=3600, progress=rounds.append)
    assert "graded in x and y" in rounds[1] and estimate.reached
    assert abs(estimate.probes["p"].value - math.asinh(30)) <= estimate.probes["p"].uncertainty


def test_the_undershoot_at_the_edge_of_a_held_strip_is_no_bar_to_a_claim():
    def strip(x, y):
        return (np.arctan2(y + 0.29, x) - np.arctan2(y - 0.131, x)) / np.pi

    problem = Problem(
        Grid(x=Axis(0, 1, 48, map=lambda s: s**2), y=Axis(-1, 1, 24)),
        diffusivity=1,
        boundary={"x_min": Value(lambda y: (y > -0.29) & (y < 0.131)), "default": Value(strip)},
        probes={"p": {"x": 0.6, "y": 0}},
    )
    estimate = solve_to_tolerance(problem, 0.1, budget=1e-9)
    assert estimate.reached and "which no grid resolves" in estimate.result.warnings[0]
    assert abs(estimate.probes["p"].value - strip(0.6, 0)) <= estimate.probes["p"].uncertainty
