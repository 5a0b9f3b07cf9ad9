"""Layers at the contacts of arrays that are far thinner than a cell, such as the skin of a clay that sorbs or reacts.

Over a time T, a material takes up θ·√(K·(k + R/T)) for each unit of area and of the difference in c, within a depth of
√(K / (k + R/T)) (Crank 1975, for either term alone). Cells much wider than that take up next to nothing, and so agree.
Split cells cannot be graded, so arrays with few contacts are restated as functions, whose layers can.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsolver import Function, Grid, Problem, Result

from .bands import field_at
from .hidden_layers import HiddenLayer, own_setting
from .meshes import Spot, cell_at
from .probes import Place, moment_of, output_for, reads_concentration, species_of

_THIN = 0.5  # of a cell; the grids of a round disagree enough about any deeper layer
_CONTRAST = 3.0  # between the depths on the two sides of a contact
_RESTATED = ("diffusivity", "capacity", "decay", "porosity", "area", "depth", "source", "initial")
_MOST_CONTACTS, _MOST_CONTACTS_ON_A_LINE = 8, 64  # along an axis; each layer takes 16 cells or more


def contact_layers(result: Result, probe: Place, value: float) -> list[HiddenLayer]:
    """For each axis of arrays, the error that its thin layers may cause in the probe."""
    problem = result.problem
    if problem.flow is not None or problem.dispersivity is not None:
        return []
    found = (_layer_along(species_of(result, probe), name, probe, value) for name in problem.array_axes)
    return [layer for layer in found if layer.error]


def _layer_along(result: Result, name: str, probe: Place, value: float) -> HiddenLayer:
    problem, grid, budget = result.problem, result.grid, result.budget
    index, axis = grid.names.index(name), grid.axes[name]
    span = None if problem.time is None else (moment_of(problem, probe) or 0.0) - problem.time.start

    def along(given: Any) -> NDArray:
        return np.moveaxis(_cell_values(given, name, grid.shape), index, -1)

    diffusivity, capacity, decay = (along(own_setting(problem, probe.get("species"), key)) for key in _RESTATED[:3])
    porosity = along(next((each for each in (problem.porosity, problem.area, problem.depth) if each is not None), 1))
    c, widths = along(field_at(result, output_for(result, probe))), np.diff(axis.faces)
    with np.errstate(all="ignore"):
        rate = decay + (capacity / span if span and problem.mode == "transient" else 0.0)
        depth, uptake = np.sqrt(diffusivity / rate), porosity * np.sqrt(diffusivity * rate) * (span or 1.0)
    steps = np.zeros(c.shape)
    for own, other in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
        thin = (depth > 0)[..., own] & (depth < _THIN * widths)[..., own]
        thin &= depth[..., other] > _CONTRAST * depth[..., own]
        steps[..., own] += np.nan_to_num(np.abs(np.diff(c))) * thin
    missed = np.nansum(uptake * steps * along(result.volume) / widths)
    amounts = np.abs([budget.initial, budget.final, budget.sources, *budget.boundaries.values()])
    error = abs(value) * min(missed / (amounts.max() or 1.0), 1)
    if reads_concentration(probe) and all(each in probe for each in grid.names):
        error += np.moveaxis(steps, -1, index)[tuple(cell_at(line, probe[each]) for each, line in grid.axes.items())]
    cell = int(steps.reshape(-1, axis.cells).max(axis=0).argmax())
    return HiddenLayer(Spot(name, float(axis.centres[cell]), float(widths[cell])), float(error))


def _cell_values(given: Any, name: str, shape: tuple[int, ...]) -> NDArray:
    """NaN for a function or for values on faces, whose layers go unexamined."""
    given = given.get(name, 0.0) if isinstance(given, Mapping) else given
    values = np.asarray(np.nan if callable(given) or hasattr(given, "dims") else given, float)
    return np.broadcast_to(values if np.less_equal(values.shape or 0, shape).all() else np.nan, shape)


def with_arrays_as_functions(problem: Problem) -> Problem | None:
    """The same medium with each array as a function that jumps at its contacts, unless that frees no axis."""

    def restated(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {key: restated(part) for key, part in given.items()}
        return _as_function(given, problem.grid) if isinstance(given, np.ndarray) and given.ndim else given

    if problem.flow is not None:
        return None
    other = replace(problem, **{key: restated(getattr(problem, key)) for key in _RESTATED})
    return other if len(other.array_axes) < len(problem.array_axes) else None


def _as_function(values: NDArray, grid: Grid) -> Function | NDArray | float:
    if np.greater(values.shape, grid.shape).any() or np.ma.is_masked(values):
        return values
    contacts, blocks = {}, values
    for index, (name, axis) in enumerate(grid.axes.items()):
        rows = np.moveaxis(values, index, 0).reshape(values.shape[index], -1)
        faces = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
        contacts[name], blocks = axis.faces[faces], blocks.take(np.r_[0, faces], index)
    if max(map(len, contacts.values())) > (_MOST_CONTACTS_ON_A_LINE if values.ndim == 1 else _MOST_CONTACTS):
        return values
    jumps = {name: places.tolist() for name, places in contacts.items() if places.size}

    def evaluate(**at: NDArray) -> NDArray:
        return blocks[tuple(np.searchsorted(jumps[name], at[name]) if name in jumps else 0 for name in contacts)]

    return Function(evaluate, list(jumps), jumps=jumps) if jumps else float(blocks.item())
