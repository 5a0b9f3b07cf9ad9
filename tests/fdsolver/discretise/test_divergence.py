"""The check of a flow's divergence finds the same however the grid is cut into slabs."""

import warnings

import numpy as np
import pytest

from fdsolver import Axis, Grid, Problem, Time, Value, solve
from fdsolver._sampling import divergence

GRID = Grid(x=Axis(0, 1, 30, breaks=[0.5]), y=Axis(0, 1, 26, map=lambda s: s * (1 + s) / 2))
CENTRES = np.meshgrid(*(axis.centres for axis in GRID.axes.values()), indexing="ij")


def eddies(waves):
    return {
        "x": lambda x, y: 1.7 * np.sin(waves * x) * np.cos(1.7 * waves * y),
        "y": lambda x, y: -np.cos(waves * x) * np.sin(1.7 * waves * y),
    }


FLOWS = {
    "unresolved eddies": (eddies(30), True),
    "resolved eddies": (eddies(3), False),
    "eddies as arrays": ({name: part(*CENTRES) for name, part in eddies(9).items()}, True),
    "a flow that is meant to converge": ({"x": lambda x: np.cos(20 * x)}, False),
}


def findings(velocity):
    problem = Problem(GRID, time=Time(0.1), velocity=velocity, diffusivity=1e-4, boundary=Value(0))
    with warnings.catch_warnings(action="ignore"):
        return [note for note in solve(problem).warnings if "divergence on the grid" in note]


@pytest.mark.parametrize("name", FLOWS)
def test_slabs_find_what_the_whole_grid_does(name, monkeypatch):
    velocity, is_spurious = FLOWS[name]
    whole = findings(velocity)
    assert len(whole) == is_spurious
    monkeypatch.setattr(divergence, "_SLAB_CELLS", 4 * 26)
    assert findings(velocity) == whole
