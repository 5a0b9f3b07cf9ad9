"""Where a coefficient bends sharply along an axis, as one interpolated from a table does at every row.

A kink inside a cell causes an error of second order whose size and sign depend on where in the cell it falls, so
that a few grids can agree by luck. On a break it causes none.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsolver import Axis, Function, Problem, find_jumps

_COEFFICIENTS = ("velocity", "diffusivity", "dispersivity", "decay", "capacity", "source", "porosity", "area", "depth")
# A plain function of one coordinate is sampled on this many intervals. Kinks within ten of them pass for none.
_INTERVALS = 8192
# A kink's fourth difference is this many times those a few samples away, and this share of the function at least.
_STANDS_OUT, _NOISE = 1000.0, 1e-9
_ASIDE = 5
# Each pass narrows the place of a kink eightfold; after more, round-off would decide.
_PASSES = 4


def kinks(problem: Problem, name: str) -> list[float]:
    """Those inside the axis that are not on one of its breaks."""
    axis, found = problem.grid.axes[name], set[float]()
    for given in (getattr(problem, key) for key in _COEFFICIENTS):
        for part in given.values() if isinstance(given, Mapping) else [given]:
            found.update(known := known_jumps(part, name, axis))
            if not known and callable(part) and getattr(part, "jumps", None) is None and _variables(part) == [name]:
                found.update(_search(Function(part, [name]), name, axis))
    kept = [axis.start, *axis.breaks, axis.stop]
    for place in sorted(found):
        if (
            axis.start < place < axis.stop
            and np.abs(np.array(kept) - place).min() > (axis.stop - axis.start) / _INTERVALS
        ):
            kept.append(place)
    return kept[len(axis.breaks) + 2 :]


def known_jumps(given: Any, name: str, axis: Axis) -> list[float]:
    """The jumps and kinks along an axis that a function declares, or that its formula shows."""
    if isinstance(given, Function) and given.jumps is not None:
        return list(map(float, given.jumps.get(name, ())))
    if not callable(given) or name not in (variables := _variables(given)):
        return []
    return find_jumps(Function(given, variables), {name: (axis.start, axis.stop)}).get(name, [])


def _variables(function: Callable[..., Any]) -> list[str]:
    if isinstance(function, Function):
        return list(function.variables)
    return [name for name, each in inspect.signature(function).parameters.items() if each.default is each.empty]


def _search(function: Function, name: str, axis: Axis) -> list[float]:
    def differences(points: NDArray, count: int) -> NDArray:
        values = np.nan_to_num(
            np.broadcast_to(function(**{name: points}), points.shape).astype(float), posinf=0, neginf=0
        )
        return np.abs(np.diff(values / (np.abs(values).max() or 1.0), count))

    points = np.linspace(axis.start, axis.stop, _INTERVALS + 1)[1:-1]
    fourth, found = differences(points, 4), []
    beside = np.maximum(fourth[: -2 * _ASIDE], fourth[2 * _ASIDE :])
    for index in np.flatnonzero(fourth[_ASIDE:-_ASIDE] > np.maximum(_STANDS_OUT * beside, _NOISE)) + _ASIDE:
        if fourth[index] == fourth[index - 3 : index + 4].max():
            place, reach = points[index + 2], 4 * (points[1] - points[0])
            for _ in range(_PASSES):
                around = place + reach * np.linspace(-1, 1, 65)
                place, reach = around[differences(around, 2).argmax() + 1], reach / 8
            found.append(float(place))
    return found
