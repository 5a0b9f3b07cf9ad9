"""py-pde: compiled classical Runge-Kutta with a fixed step."""

import numpy as np
import pde
import workloads as w


def puff(cells, steps):
    grid = pde.CartesianGrid([w.PUFF_SPANS["x"], w.PUFF_SPANS["y"]], cells)
    at = dict(zip("xy", np.meshgrid(*grid.axes_coords, indexing="ij", sparse=True), strict=True))
    u = pde.ScalarField.from_expression(grid, "1 + 0.5 * y")
    equation = pde.PDE({"c": f"{w.K} * laplace(c) - u * d_dx(c) - {w.DECAY} * c"}, bc={"value": 0}, consts={"u": u})
    state, step = pde.ScalarField(grid, w.puff(w.PUFF_START, **at)), (w.PUFF_END - w.PUFF_START) / steps
    stepper = pde.RungeKuttaSolver(equation, backend="numba", adaptive=False).make_stepper(state, step)
    stepper(state.copy(), 0.0, step)  # compiles
    seconds, _ = w.best_of(1, lambda: stepper(state, w.PUFF_START, w.PUFF_END))
    return w.Measurement(seconds, w.relative_error(state.data, w.puff(w.PUFF_END, **at)))
