"""A budget whose every account is zero is judged by the parts that cancel in it."""

import numpy as np

from fdsolver import Axis, Grid, Problem, Value, Wall, solve


def test_a_steady_field_of_both_signs_with_no_net_flux_has_no_imbalance():
    problem = Problem(
        Grid(x=Axis(0, 1, 20), y=Axis(0, 1, 16), z=Axis(0, 1, 24)),
        diffusivity=1,
        boundary={"z_max": Value(lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y)), "default": Wall()},
    )
    assert abs(solve(problem).budget.imbalance) < 1e-10
