"""Fields stored as arrays (.npz and NetCDF), flattened to one row per point."""

import io
from collections.abc import Mapping

import numpy as np

from .._errors import TableError
from .table import Table

_AXIS_ORDER = ("t", "time", "x", "y", "z", "r")
_FIELD_NAMES = ("c", "concentration")


def read_npz(content: bytes, origin: str) -> Table:
    """Arrays of one shape, or 1-D axes with fields indexed [t, x, y, z, r] over the axes present."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            members = {name: archive[name] for name in archive.files}
    except Exception as cause:  # zipfile, zlib and numpy each have errors of their own
        raise TableError(f"{origin} is not an intact .npz file of plain arrays: {cause}") from None
    arrays = {name: array for name, array in members.items() if _is_real(array)}
    if not arrays:
        raise TableError(f"{origin} holds no arrays of numbers. If it is a spreadsheet, save it as CSV.")
    main = _main_field(arrays, origin)
    shape = arrays[main].shape
    axes = [name for axis in _AXIS_ORDER for name in arrays if name.lower() == axis]
    lines = [name for name in axes if arrays[name].ndim == 1 and arrays[name].shape != shape]
    if len(shape) > 1:
        arrays |= _oriented({name: arrays[name] for name in lines}, main, shape, origin)
    elif unfit := [name for name in lines if arrays[name].size != 1]:
        raise _misfit({name: arrays[name] for name in unfit}, main, shape, origin)
    return Table(
        origin,
        {
            name: np.broadcast_to(array, shape)
            for name, array in arrays.items()
            if _belongs(array, shape, is_axis=name in axes)
        },
    )


def read_netcdf(content: bytes, origin: str) -> Table:
    import netCDF4

    try:
        with netCDF4.Dataset("table", memory=content) as dataset:
            stored = {name: (own.dimensions, own[...]) for name, own in dataset.variables.items()}
    except (OSError, RuntimeError, ValueError) as cause:
        raise TableError(f"{origin} is not an intact NetCDF file: {cause}") from None
    arrays = {name: np.ma.filled(own.astype(float), np.nan) for name, (_, own) in stored.items() if _is_real(own)}
    if not arrays:
        raise TableError(f"{origin} holds no variables with numbers.")
    main = _main_field(arrays, origin)
    dimensions = stored[main][0]
    columns = {}
    for name, array in arrays.items():
        own = stored[name][0]
        if len(set(own)) == len(own) and set(own) <= set(dimensions) and (own or name.lower() in _AXIS_ORDER):
            ordered = np.transpose(array, [own.index(d) for d in dimensions if d in own])
            absent = [i for i, d in enumerate(dimensions) if d not in own]
            columns[name] = np.broadcast_to(np.expand_dims(ordered, absent), arrays[main].shape)
    return Table(origin, columns or {main: arrays[main]})


def _is_real(array: object) -> bool:
    return isinstance(array, np.ndarray | np.generic) and array.dtype.kind in "fiu"


def _main_field(arrays: Mapping[str, np.ndarray], origin: str) -> str:
    """The array that sets the table's shape: c where there is one, else the largest."""
    main = max(arrays, key=lambda name: (name.lower() in _FIELD_NAMES, arrays[name].size, arrays[name].ndim))
    if arrays[main].size == 0:
        raise TableError(f"{origin}: the array {main!r} is empty.")
    return main


def _oriented(axes: Mapping[str, np.ndarray], main: str, shape: tuple[int, ...], origin: str) -> dict[str, np.ndarray]:
    """Turn each 1-D axis along its own dimension of the field."""
    long = [name for name in axes if axes[name].size > 1]
    dimensions = [i for i, count in enumerate(shape) if count > 1]
    if not long:
        return {}
    # Another order is accepted only where the lengths leave no doubt about it.
    if [axes[name].size for name in long] != [shape[i] for i in dimensions]:
        sizes = sorted(axes[name].size for name in long)
        if sizes != sorted(shape[i] for i in dimensions) or len(set(sizes)) < len(sizes):
            raise _misfit(axes, main, shape, origin)
        dimensions = [shape.index(axes[name].size) for name in long]
    return {
        name: axes[name].reshape([-1 if i == dimension else 1 for i in range(len(shape))])
        for name, dimension in zip(long, dimensions, strict=True)
    }


def _misfit(axes: Mapping[str, np.ndarray], main: str, shape: tuple[int, ...], origin: str) -> TableError:
    lengths = ", ".join(f"{name} has {axis.size}" for name, axis in axes.items())
    return TableError(
        f"{origin}: {main!r} has shape {shape}, which does not fit its axes ({lengths}). "
        "Index it [t, x, y, z, r] over the axes present, with one coordinate for each value."
    )


def _belongs(array: np.ndarray, shape: tuple[int, ...], *, is_axis: bool) -> bool:
    if is_axis and array.ndim <= len(shape):
        return all(own in (1, count) for own, count in zip(array.shape[::-1], shape[::-1], strict=False))
    # Cell volumes lack the leading index of the output.
    return array.ndim > 0 and array.shape in (shape, shape[1:])
