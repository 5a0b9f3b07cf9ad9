"""Workloads whose time goes to linear solves: a grid graded toward the ground, and a steady flow that turns."""

import warnings
from dataclasses import replace

import numpy as np
import workloads as w

import cases
from fdsolver import AccuracyWarning, solve

warnings.simplefilter("ignore", AccuracyWarning)

TURNING_CELLS, TURNING_PECLETS = {"x": 600, "y": 300}, (10, 1e6)


def _seconds(problem, repeats, **options):
    return min(solve(problem, **options).seconds for _ in range(repeats))


def ground(power=3, repeats=2, threads=(1, 2), changing=False):
    """`bench-ground-3d`, whose z axis is even if `power` is 1. A `changing` wind swells, falls and veers."""
    case = cases.load("bench-ground-3d", parameters={"power": power})
    problem = case.problem()
    if changing:
        rate = 2 * np.pi / (problem.time.end - problem.time.start)
        wind = {
            "x": lambda z, t: 5 * z**0.25 * (1 + 0.4 * np.sin(rate * t)),
            "y": lambda z, t: z**0.25 * np.cos(rate * t),
        }
        problem = replace(problem, velocity=wind)
    return w.Measurement(min(_seconds(problem, repeats, order=case.order, threads=count) for count in threads))


def turning_flow(repeats=2):
    """`smith-hutton`, at the slower of two Péclet numbers."""
    problems = (cases.load("smith-hutton", parameters={"Pe": peclet}).problem() for peclet in TURNING_PECLETS)
    return w.Measurement(max(_seconds(problem.with_cells(TURNING_CELLS), repeats) for problem in problems))


def five_point_solve(repeats=2):
    """scipy's `spsolve` on the Laplacian of as many cells."""
    from scipy.sparse import diags_array, kronsum
    from scipy.sparse.linalg import spsolve

    lines = (diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) for n in TURNING_CELLS.values())
    matrix = kronsum(*lines, format="csc")
    return w.Measurement(w.best_of(repeats, lambda: spsolve(matrix, np.ones(matrix.shape[0])))[0])
