"""Whether the solution feels an edge of the domain that only stands in for open space.

The test is an experiment: move the edge outward, solve again and see what changes.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fdsolver import (
    AccuracyWarning,
    Axis,
    Gradient,
    Grid,
    Outflow,
    Problem,
    Result,
    SolveError,
    Value,
    Wall,
)

from .._errors import InputError
from .bands import Region, largest_distance
from .hidden_layers import condition_on
from .probes import reads_concentration

# The relative change allowed in each probe, or in the field (None).
Limits = Mapping[str | None, float]

_ADDED_CELLS = 0.25
_WIDENING = 1.5
_NEARLY, _FASTEST_GROWTH = 0.95, 1.3  # of the distance wanted; and from cell to cell, beyond which accuracy is lost


def open_faces(problem: Problem, named: Iterable[str] | None) -> list[str]:
    """The faces `named`, checked, or by default those that look as if they stood for open space."""
    faces = [
        f"{name}_{end}"
        for name, axis in problem.grid.axes.items()
        for end in ("min", "max")
        if not axis.periodic and (name, end) != ("r", "min")
    ]
    if named is None:
        return [face for face in faces if _looks_open(problem, face)]
    chosen = list(named)
    for face in chosen:
        if face in faces and face[:-4] in problem.array_axes:
            raise InputError(f"{face} cannot be moved to test it, since an array or a given flow ends there")
        if face not in faces:
            raise InputError(f"{face!r} cannot be an open edge; choose from: {', '.join(faces) or 'none'}")
    return chosen


def _looks_open(problem: Problem, face: str) -> bool:
    conditions = condition_on(problem, face)
    if len(conditions) != 1 or face[:-4] in problem.array_axes:  # An array says nothing of what lies beyond it.
        return False
    (condition,) = conditions
    if isinstance(condition, Wall):
        # Nobody coarsens the grid towards a real wall.
        widths = np.diff(problem.grid.axes[face[:-4]].faces)
        return bool(widths[_side(face)] > _WIDENING * widths.mean())
    if isinstance(condition, Value | Gradient):
        datum = condition.value if isinstance(condition, Value) else condition.gradient
        return isinstance(datum, int | float) and datum == 0
    return isinstance(condition, Outflow)


def _side(face: str) -> int:
    return 0 if face.endswith("min") else -1


def with_felt_edges(
    result: Result,
    faces: list[str],
    solve: Callable[[Problem], Result],
    limits: Limits,
    region: Region | None,
    given: Grid | None = None,
) -> Result:
    """Warn, and note in the result, of each face whose place changes a quantity by more than its limit.

    Each is moved as far as suits the `given` grid, if the result's has been graded since.
    """
    effect = partial(_effect, result, given or result.grid, solve, limits, region)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # The experiments would repeat the result's own.
        reached = (face for face in faces if any(_is_reached(result, each, face, limits) for each in result.species))
        cautions = [caution for face in reached if (caution := effect(face))]
    for caution in cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=3)
    return replace(result, warnings=(*result.warnings, *cautions))


def _effect(
    result: Result, given: Grid, solve: Callable[[Problem], Result], limits: Limits, region: Region | None, face: str
) -> str:
    name, faces = face[:-4], result.grid.axes[face[:-4]].faces
    own = given.axes[name]
    usual = _extended((own.with_cells(len(faces) - 1) if own.map else own).faces, _side(face))
    moved = _extended(faces, _side(face), usual[_side(face)])
    try:
        # An axis rebuilt from its faces is discretised a little differently, so both runs get one.
        near = result if _is_even(result.grid.axes[name]) else solve(_on_faces(result.problem, name, faces))
        far = solve(_on_faces(result.problem, name, moved))
    except (SolveError, ValueError, LookupError, ArithmeticError):  # The user's own functions may refuse to go there.
        return ""  # The problem has no meaning beyond this edge, so the edge is a real one.
    changes = {quantity: _change(near, far, quantity, region) for quantity in limits}
    worst = max(changes, key=lambda quantity: changes[quantity] - limits[quantity])
    if changes[worst] <= limits[worst]:
        return ""
    old, new = faces[_side(face)], moved[_side(face)]
    digits = max(4, 2 + int(np.log10(max(abs(old), abs(new)) / abs(new - old))))
    return (
        f"the solution feels the edge {face} of the domain: moving that boundary from "
        f"{old:.{digits}g} to {new:.{digits}g} changes "
        f"{'the field' if worst is None else f'probe {worst}'} by {changes[worst]:.2g} of its size. "
        "If it stands for open space, enlarge the domain; no error bar covers this"
    )


def _is_reached(result: Result, species: str, face: str, limits: Limits) -> bool:
    """Whether enough has touched or crossed the face to be worth two more solves."""
    budget, field = result.species[species].budget, np.abs(np.nan_to_num(result.species[species].final))
    peak = float(field.max()) or 1.0
    touching = field.take(_side(face), result.grid.names.index(face[:-4])).max() / peak
    amounts = np.abs([budget.initial, budget.final, budget.sources, *budget.boundaries.values()])
    crossed = abs(budget.boundaries.get(face, 0.0)) / (amounts.max() or 1.0)
    read = [name for name in limits if name is not None and reads_concentration(result.problem.probes[name])]
    faintest = min([1.0, *(abs(result.probes[name]) / peak for name in read)])
    return bool(max(touching, crossed) > 0.01 * faintest * min(limits.values()))


def _is_even(axis: Axis) -> bool:
    widths = np.diff(axis.faces)
    return not axis.breaks and bool(np.ptp(widths) < 1e-9 * widths[0])


def _extended(faces: np.ndarray, side: int, target: float | None = None) -> np.ndarray:
    """More cells beyond one end, which go on widening as the last ones did, or as it takes to reach about `target`."""
    outward = faces if side else faces[::-1]
    inner, last = np.diff(outward[-3:])[[0, -1]]
    powers, rate = np.arange(1, round(_ADDED_CELLS * len(faces)) + 1), np.clip(last / inner, 1, 1 + 8 / len(faces))
    added = np.cumsum(last * rate**powers)
    if target is not None:
        distance = abs(target - outward[-1])
        while abs(added[-1]) < _NEARLY * distance and rate < _FASTEST_GROWTH:
            rate *= 1 + 0.1 / len(powers)
            added = np.cumsum(last * rate**powers)
        added = added[: np.searchsorted(np.abs(added), distance / _NEARLY) + 1]
    return np.sort(np.concatenate([faces, outward[-1] + added]))


def _on_faces(problem: Problem, name: str, faces: np.ndarray) -> Problem:
    return replace(problem, grid=problem.grid.with_axes({name: Axis.from_faces(faces)}))


def _change(near: Result, far: Result, quantity: str | None, region: Region | None) -> float:
    if quantity is None:
        return largest_distance(near, far, region)
    before, after = near.probes[quantity], far.probes[quantity]
    if np.isnan([before, after]).any():  # An arrival that never comes.
        return float(np.isnan(before) != np.isnan(after))
    return abs(after - before) / (max(abs(before), abs(after)) or 1.0)
