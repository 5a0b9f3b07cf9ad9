"""py-pde: classical Runge-Kutta with a fixed step, on a right-hand side compiled as one fused loop."""

import numba
import numpy as np
import pde
import workloads as w


class ShearedPuff(pde.PDEBase):
    def evolution_rate(self, state, t=0):
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, None)(state.data, t))

    def make_evolution_rate(self, state, backend):
        (dx, dy), u = state.grid.discretization, 1 + 0.5 * state.grid.axes_coords[1]
        along, across, decay = w.K / dx**2, w.K / dy**2, w.DECAY
        carried = u[1:-1] / (2 * dx)

        @numba.njit(fastmath=True)
        def rate(c, t):
            out = np.zeros_like(c)  # the puff never reaches the edges, which stay as they are
            for i in range(len(c) - 2):
                before, here, after, below, above = c[i, 1:], c[i + 1, 1:], c[i + 2, 1:], c[i + 1], c[i + 1, 2:]
                row = out[i + 1, 1:]
                for j in range(len(above)):
                    spread = along * (before[j] + after[j] - 2 * here[j]) + across * (below[j] + above[j] - 2 * here[j])
                    row[j] = spread - carried[j] * (after[j] - before[j]) - decay * here[j]
            return out

        return rate


def puff(cells, steps):
    grid = pde.CartesianGrid([w.PUFF_SPANS["x"], w.PUFF_SPANS["y"]], cells)
    at = dict(zip("xy", np.meshgrid(*grid.axes_coords, indexing="ij", sparse=True), strict=True))
    state, step = pde.ScalarField(grid, w.puff(w.PUFF_START, **at)), (w.PUFF_END - w.PUFF_START) / steps
    stepper = pde.RungeKuttaSolver(ShearedPuff(), backend="numba", adaptive=False).make_stepper(state, step)
    stepper(state.copy(), 0.0, step)  # compiles
    seconds, _ = w.best_of(1, lambda: stepper(state, w.PUFF_START, w.PUFF_END))
    return w.Measurement(seconds, w.relative_error(state.data, w.puff(w.PUFF_END, **at)))
