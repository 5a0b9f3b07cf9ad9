"""Devito: classical Runge-Kutta in Horner form, x contiguous, zero beyond the edges, the best block size found.

Only the generated C is timed, not the Python that calls it.
"""

import itertools
import os
import platform

import numpy as np
import workloads as w
from devito import Eq, Function, Grid, Operator, TimeFunction, configuration, switchconfig

if platform.machine() == "x86_64":
    os.environ["CFLAGS"] = "-mprefer-vector-width=512"
    configuration["compiler"] = "custom"
configuration["log-level"] = "ERROR"
configuration["language"] = "openmp"


def _operator(spans, cells, order, step, rate_of):
    """Axes come in the order z, y, x."""
    extent = tuple((high - low) * (n - 1) / n for (low, high), n in zip(spans, cells, strict=True))
    grid = Grid(shape=cells, extent=extent, dtype=np.float64)
    c = TimeFunction(name="c", grid=grid, space_order=order, time_order=1)
    a, b = (Function(name=name, grid=grid, space_order=order) for name in "ab")
    rate = rate_of(grid)
    stages = [(a, c, 4), (b, a, 3), (a, b, 2), (c.forward, a, 1)]
    equations = [Eq(out, c + step / divisor * rate(source)) for out, source, divisor in stages]
    return c, Operator(equations, subs=grid.spacing_map)


def _run(operator, c, initial, steps, **options):
    c.data[0] = initial
    with switchconfig(log_level="ERROR"):
        summary = operator.apply(time_m=0, time_M=steps - 1, **options)
    return sum(entry.time for entry in summary.values())


def _blockings(operator, sizes):
    names = [
        parameter.name
        for parameter in operator.parameters
        if parameter.name.endswith("_size") and "blk" in parameter.name
    ]
    outer = sorted({name[0] for name in names})
    return [
        {name: choice[outer.index(name[0])] for name in names} for choice in itertools.product(sizes, repeat=len(outer))
    ]


def puff(cells, order, steps):
    names = "xyz"[: len(cells)][::-1]
    cells, spans = tuple(cells[::-1]), [w.PUFF_SPANS[name] for name in names]
    lines = [w.centres(*span, n) for span, n in zip(spans, cells, strict=True)]
    at = dict(zip(names, np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))

    def rate_of(grid):
        u = Function(name="u", grid=grid, dimensions=grid.dimensions[:-1], shape=cells[:-1], space_order=0)
        u.data[:] = (1 + 0.5 * at["y"] + 0.25 * at.get("z", 0))[..., 0]
        along = f"d{grid.dimensions[-1].name}c"
        return lambda f: w.K * f.laplace - u * getattr(f, along) - w.DECAY * f

    c, operator = _operator(spans, cells, order, (w.PUFF_END - w.PUFF_START) / steps, rate_of)
    initial = w.puff(w.PUFF_START, **at)
    trials = [dict(blocks, nthreads=threads) for blocks in _blockings(operator, (4, 8, 20)) for threads in (1, 2)]
    best = min(trials, key=lambda options: min(_run(operator, c, initial, steps, **options) for _ in range(2)))
    seconds, _ = w.quickest(15, lambda: (_run(operator, c, initial, steps, **best), None))
    return w.Measurement(seconds, w.relative_error(c.data[steps % 2], w.puff(w.PUFF_END, **at)))


def cube(order, conservative=False):
    cells = (w.CUBE_CELLS,) * 3
    z, y, x = np.meshgrid(*[w.centres(0, 1, w.CUBE_CELLS)] * 3, indexing="ij", sparse=True)

    def rate_of(grid):
        flow = {}
        for name, dimension in zip("zyx", grid.dimensions, strict=True):
            flow[f"d{dimension.name}c"] = component = Function(
                name=f"u{name}", grid=grid, space_order=order * conservative
            )
            component.data[:] = w.CUBE_FLOW[name](x, y, z)
        if conservative:
            return lambda f: w.CUBE_K * f.laplace - sum(getattr(u * f, along) for along, u in flow.items())
        return lambda f: w.CUBE_K * f.laplace - sum(u * getattr(f, along) for along, u in flow.items())

    c, operator = _operator([(0, 1)] * 3, cells, order, w.CUBE_STEP, rate_of)
    initial = w.cube_initial(x, y, z)
    trials = [dict(blocks, nthreads=2) for blocks in _blockings(operator, (8, 32, 128))]
    _run(operator, c, initial, 1)
    best = min(trials, key=lambda options: _run(operator, c, initial, 3, **options))
    return w.Measurement(min(_run(operator, c, initial, w.CUBE_STEPS, **best) for _ in range(2)))
