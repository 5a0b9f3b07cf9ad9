"""The error bar that a quantity earns from its values on three grids, and the distance between two fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fdsolver import Result

from ._field import Field
from ._gci import gci
from ._norms import Norms, error_norms
from ._series import remaining_change

Region = Callable[..., NDArray]

# Roache's 1.25 is meant for grids known to be asymptotic. Ours are the coarsest that will do.
SAFETY = 2.0
# Below this order the changes shrink too slowly for their sum to be extrapolated.
LOWEST_ORDER = 0.5


@dataclass(frozen=True)
class Band:
    """An absolute half-width. Unless the series has `settled`, it is a guess from the spread."""

    width: float
    settled: bool = True


def band(h: Sequence[float], values: Sequence[float], order: float) -> Band:
    """The band about the first of three `values`, finest first, from a scheme of nominal `order`."""
    series = gci(h, values, expected_order=order)
    if series.behaviour == "constant":
        return Band(float(np.ptp(values)))
    sizes, numbers = np.array(h), np.array(values)
    fine, coarse = np.abs(np.diff(numbers)).tolist()
    # The coarser pair vouches for the finer, whose values may be close by luck.
    nominal = max(
        abs(remaining_change(sizes, numbers, order)),
        abs(remaining_change(sizes[1:], numbers[1:], order)) * (h[0] / h[1]) ** order,
    )
    if series.order is not None and series.extrapolated is not None and series.order >= LOWEST_ORDER:
        return Band(SAFETY * max(nominal, abs(series.extrapolated - values[0])))
    if fine < coarse / 2:  # Closing in, though not from one side.
        return Band(max(SAFETY * nominal, fine))
    return Band(3 * float(np.ptp(numbers)), settled=False)


def probe_scale(result: Result, name: str) -> float:
    """What a probe would read if c were everywhere at its peak."""
    spanned = [axis for axis in result.grid.names if axis not in result.problem.probes[name]]
    size = max(abs(result.min), abs(result.max))
    for axis in spanned:
        start, stop = result.grid.axes[axis].start, result.grid.axes[axis].stop
        size *= np.pi * (stop**2 - start**2) if axis == "r" else stop - start
    return float(size)


def seen_from(coarse: Result, fine: Result) -> NDArray:
    """The last field of `fine` at the points of `coarse`; the other way round adds more error."""
    if all(np.array_equal(line, fine.centres[name]) for name, line in coarse.centres.items()):
        return fine.final
    return fine.interpolate(**Field.of_result(coarse).points)


def inside(result: Result, region: Region | None) -> NDArray:
    if region is None:
        return np.array(True)
    when = {"x" if result.mode == "march" else "t": time for time in result.times[-1:]}
    return region(**when, **Field.of_result(result).points)


def distance(coarse: Result, fine: Result, region: Region | None) -> Norms:
    """How far the last field of `coarse` is from that of `fine`, relative to the latter."""
    return error_norms(coarse.final, seen_from(coarse, fine), coarse.volume, where=inside(coarse, region))
