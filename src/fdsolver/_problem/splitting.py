"""The same problem on more cells, where some of its coefficients are arrays.

An array stands for a coefficient that is constant on each cell, so each part of a cell keeps the cell's value. A
velocity on faces is linear along its own axis inside each cell, which keeps the cell's divergence (Pollock 1988).
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from .._arrays import Array, along, ratio
from .._errors import ProblemError
from .coefficients import Function
from .grid import Axis, Grid
from .specification import Specification

P = TypeVar("P", bound=Specification)
Path = tuple[str, ...]

_NOT_COEFFICIENTS = ("grid", "time", "probes", "sources")


def with_cells(problem: P, cells: Mapping[str, int]) -> P:
    """The problem with other cell counts on the axes named, which must be multiples along `array_axes`."""
    coarse, fine = problem.grid, problem.grid.with_cells(cells)

    def split(values: Array, path: Path) -> Array:
        for axis, name in enumerate(_axes_of(values, path, coarse)):
            if values.shape[axis] > 1 and fine.cells[name] != coarse.cells[name]:
                values = _split_along(values, axis, name, coarse.axes[name], fine.axes[name], path)
        return values

    return replace(problem, grid=fine, **_each_field(problem, split))


def array_axes(problem: Specification) -> tuple[str, ...]:
    """The axes along which some array varies. Their cells can be split, but not merged or moved."""
    found: set[str] = set()

    def note(values: Array, path: Path) -> Array:
        found.update(
            name for name, size in zip(_axes_of(values, path, problem.grid), values.shape, strict=True) if size > 1
        )
        return values

    _each_field(problem, note)
    return tuple(name for name in problem.grid.names if name in found)


def _each_field(problem: Specification, change: Callable[[Array, Path], Array]) -> dict[str, Any]:
    names = [item.name for item in fields(problem) if item.init and item.name not in _NOT_COEFFICIENTS]
    return {name: _each_array(getattr(problem, name), (name,), change) for name in names}


def _each_array(value: Any, path: Path, change: Callable[[Array, Path], Array]) -> Any:
    """A copy of nested settings in which `change` has been applied to every array."""
    if _is_array(value):
        return change(value if isinstance(value, np.ndarray) else np.ma.asarray(value), path)
    if isinstance(value, Mapping):
        return {key: _each_array(part, (*path, key), change) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_each_array(part, path, change) for part in value]
    if is_dataclass(value) and not isinstance(value, type | Function) and not callable(value):
        names = [item.name for item in fields(value) if item.init]
        return replace(value, **{name: _each_array(getattr(value, name), (*path, name), change) for name in names})
    return value


def _is_array(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and (isinstance(value[0], Real) or _is_array(value[0]))
    # An array that names its dimensions is a gridded field, which is a function.
    return hasattr(value, "__array__") and not hasattr(value, "dims") and not callable(value) and np.ndim(value) > 0


def _axes_of(values: Array, path: Path, grid: Grid) -> list[str]:
    """An array on a face of the domain may leave out the axis across that face."""
    if values.ndim == len(grid.names):
        return list(grid.names)
    face = next((part[:-4] for part in path if part.endswith(("_min", "_max"))), grid.names[0])
    return [name for name in grid.names if name != face]


def _split_along(values: Array, axis: int, name: str, coarse: Axis, fine: Axis, path: Path) -> Array:
    parts, left_over = divmod(fine.cells, coarse.cells)
    if left_over:
        raise ProblemError(
            f"is an array on {coarse.cells} cells along {name}, which can be split into a multiple of that but not "
            f"into {fine.cells}",
            ".".join(path),
        )
    on_faces = values.shape[axis] > coarse.cells
    if not on_faces:
        return np.repeat(values, parts, axis)
    cell, step = np.divmod(np.arange(fine.cells + 1), parts)
    below, above = np.take(values, cell, axis), np.take(values, np.minimum(cell + 1, coarse.cells), axis)
    if "diffusivity" in path:
        return _nearest_face(below, above, along(2 * step - parts, axis, values.ndim))
    return _linear_flow(below, above, axis, name, coarse.faces, fine.faces, cell)


def _nearest_face(below: Array, above: Array, side: Array) -> Array:
    """A face's diffusivity holds from one cell centre to the next, so across a centre two act in series."""
    return np.where(side < 0, below, np.where(side > 0, above, ratio(2 * below * above, below + above)))


def _linear_flow(below: Array, above: Array, axis: int, name: str, coarse: Array, fine: Array, cell: Array) -> Array:
    low, high = coarse[cell], coarse[np.minimum(cell + 1, len(coarse) - 1)]
    power = 2 if name == "r" else 1  # of the position, in the volume below it
    share = ratio(fine**power - low**power, high**power - low**power)
    lower, upper = (along(ratio(face, fine, 1.0) ** (power - 1), axis, below.ndim) for face in (low, high))
    share = along(share, axis, below.ndim)
    return below * lower * (1 - share) + above * upper * share
