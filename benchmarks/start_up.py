"""The wall time of whole processes and of a solve's set-up, and the machine's memory bandwidth."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import workloads as w

BARE_NUMBA = """
import numba, numpy

@numba.njit(cache=True)
def smooth(c):
    for i in range(1, len(c) - 1):
        c[i] += 0.1 * (c[i - 1] - 2 * c[i] + c[i + 1])

smooth(numpy.ones(100))
"""
PY_PDE = """
import pde

field = pde.ScalarField.from_expression(pde.CartesianGrid([(-5, 5)], 100), "exp(-x**2)")
equation = pde.PDE({"c": "0.1 * laplace(c) - d_dx(c)"}, bc={"value": 0})
equation.solve(field, t_range=1, dt=0.01, solver="runge-kutta", tracker=None)
"""


def launch(program, warm):
    with tempfile.TemporaryDirectory() as folder:
        command = [str(Path(sys.executable).with_name("fdsolver")), "run", "plane-release-1d"]
        if program != "fdsolver":
            script = Path(folder, "first.py")
            script.write_text({"numba": BARE_NUMBA, "py-pde": PY_PDE}[program])
            command = [sys.executable, str(script)]

        def run():
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True)

        cold = w.best_of(1, run)[0]
        return w.Measurement(w.best_of(9, run)[0] if warm else cold)


def triad():
    """Seconds to move a gigabyte on two threads, counting the read that a write causes."""
    import numba

    @numba.njit(parallel=True)
    def kernel(a, b, c):
        for i in numba.prange(len(a)):
            a[i] = b[i] + 2 * c[i]

    a, b, c = np.ones((3, w.CUBE_CELLS**3))
    return w.Measurement(w.best_of(10, lambda: kernel(a, b, c))[0] / (4 * a.nbytes / 1e9))


def set_up():
    """A whole solve of a problem so small that stepping takes next to none of it."""
    from fdsolver import Axis, Grid, Problem, Time, Value, solve

    problem = Problem(
        Grid(x=Axis(0, 1, 32)),
        time=Time(0.1),
        velocity=1,
        diffusivity=0.01,
        initial=lambda x: np.exp(-50 * (x - 0.4) ** 2),
        boundary=Value(0),
    )
    return w.Measurement(w.quickest(15, lambda: (solve(problem).seconds, None))[0])
