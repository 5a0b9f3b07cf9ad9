"""Whether a flow has a divergence on the grid that it is not meant to have.

The conservative scheme changes a uniform field at the rate −c ∇·u / R. A flow that conserves water in its own model
need not do so in the scheme's differences, as when velocities at faces have been averaged to the centres.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, along
from .._problem.coefficients import Function
from .._problem.statement import Named
from .._sparse import apply_along
from .sampler import Sampler

# The change in a uniform field, while the water stays in one cell, that draws a warning. The errors of an array
# add up along the flow, whereas those of a function mostly cancel and vanish as the grid is refined.
_VISIBLE = {"array": 3e-4, "function": 3e-2}
# An array is taken to be meant free of divergence if its terms ∂uᵢ/∂xᵢ cancel to this share of what unrelated ones
# would give; a function, if its true divergence is this share of that on the grid.
_CANCELLED = {"array": 0.8, "function": 0.2}
_STEP = 1e-4  # of a cell, for the derivative of a function


class Divergence(NamedTuple):
    change: float  # relative, in a uniform field, while the water crosses the worst cell
    place: str
    of_arrays: bool


def spurious_divergence(sample: Sampler, times: Array) -> Divergence | None:
    statement = sample.statement
    varying = {name: named for name, named in statement.velocity.items() if _varies_along(sample, named, name)}
    if not varying or sample.varies(statement.capacity) or any(sample.on_faces(one, k) for k, one in varying.items()):
        return None
    kind = "array" if any(isinstance(named.field, np.ndarray) for named in varying.values()) else "function"
    if kind == "function" and sample.positive:  # the bounded scheme takes exact means on the faces
        return None
    # On a large grid each whole array counts, so the terms are summed as they come and no large samples are kept.
    changes = np.zeros((1,) * sample.ndim)
    for name, named in varying.items():
        changes = changes + _on_grid(sample, named, name, times)
        sample.trim()
    drawn, stay = sample.at(statement.decay, times), _residence(sample, times)
    changes = changes * stay
    # A sink may stand for water that is drawn off, and so balance a convergence.
    if drawn.any() and _size(balanced := changes + drawn * stay) < _size(changes):
        changes = balanced
    else:
        drawn = 0 * drawn
    worst = float(np.abs(changes).max())
    if worst < _VISIBLE[kind]:
        return None
    if kind == "array":
        terms = (_on_grid(sample, named, name, times) for name, named in varying.items())
        unmeant = _size(changes) < _CANCELLED[kind] * np.hypot.reduce([_size(one * stay) for one in (*terms, drawn)])
    else:
        centres = {name: line.centres for name, line in sample.lines.items()}
        drawn = sample.at(statement.decay, times, centres) * drawn.any()  # not its means, to match the derivatives
        true = sum((_derivative(sample, named, name, times) for name, named in varying.items()), drawn)
        unmeant = _size(true * stay) < _CANCELLED[kind] * _size(changes)
    place = sample.place(np.unravel_index(np.abs(changes).argmax(), changes.shape), changes.shape, times)
    return Divergence(worst, place, kind == "array") if unmeant else None


def converges(sample: Sampler) -> bool:
    """Whether the flow can have any divergence at all."""
    return any(_varies_along(sample, named, name) for name, named in sample.statement.velocity.items())


def _varies_along(sample: Sampler, named: Named, name: str) -> bool:
    if name in ("r", "lat"):
        return True
    if isinstance(named.field, Function):
        return name in named.field.variables
    return isinstance(named.field, np.ndarray) and named.field.shape[sample.axis[name]] > 1


def _on_grid(sample: Sampler, named: Named, name: str, times: Array) -> Array:
    """∂u/∂x as the scheme takes it: what leaves each cell, with the flow through the ends of layers."""
    line, axis = sample.lines[name], sample.axis[name]
    rates = apply_along(line.advect, sample.at(named, times), axis)
    for end in line.ends:
        inflow = end.inward * sample.at(named, times, {name: np.array([end.inside])})
        for cell in np.flatnonzero(end.flux_response).tolist():
            rates.swapaxes(axis, 0)[cell : cell + 1] += (inflow * end.flux_response[cell]).swapaxes(axis, 0)
    return np.negative(rates, out=rates)


def _derivative(sample: Sampler, named: Named, name: str, times: Array) -> Array:
    line, axis = sample.lines[name], sample.axis[name]
    step = _STEP * line.widths
    above, below = (
        sample.at(named, times, {name: at}) * along(line.area(at), axis, sample.ndim)
        for at in (line.centres + step, line.centres - step)
    )
    return (above - below) / along(2 * step * line.area(line.centres), axis, sample.ndim)


def _residence(sample: Sampler, times: Array) -> Array:
    """How long a change in a cell has to build up before flow, diffusion or the end of the run stops it, over R."""
    statement = sample.statement
    span = np.inf if statement.time is None else statement.time.end - statement.time.start
    leaving = sample.capacity(times) / span
    for name, line in sample.lines.items():
        widths = along(line.widths, sample.axis[name], sample.ndim)
        if name in statement.velocity:
            leaving = leaving + np.abs(sample.at(statement.velocity[name], times)) / widths
            sample.trim()
        if name in statement.diffusivity:
            leaving = leaving + np.abs(sample.at(statement.diffusivity[name], times)) / (
                widths * np.ptp(line.faces) / 4
            )
    return np.divide(1.0, leaving, out=leaving, where=leaving != 0)


def _size(values: Array) -> float:
    return float(np.linalg.norm(values.ravel("K")) / np.sqrt(values.size))
