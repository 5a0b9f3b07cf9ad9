"""The search for jumps in a function that has no formula to read, by samples along lines and then bisection."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._problem.coefficients import Function

FIRST_SCAN = 1024  # points on each line; four times as many where there is only one line
_MOST_SAMPLES = 2**19  # in the finest scan, which is reached only while finer scans keep finding more
_CLEAR = 6  # samples between two jumps
_SECOND_SCAN = 2**16  # samples in all, for a medium and for a function that seems not to vary


@dataclass(frozen=True)
class Scan:
    at: Array
    values: Array  # a column for each line
    jumps: Array
    complete: bool = True  # False if even the finest scan found jumps that the one before had missed


def profiles(function: Function, variable: str, at: Array, others: Mapping[str, Array]) -> Array:
    """The function along one variable (rows), on the lines through all combinations of the others (columns)."""
    names = [variable, *(name for name in function.variables if name != variable)]
    mesh = np.ix_(at, *(others[name] for name in names[1:]))
    values = np.empty([part.size for part in mesh])
    values[...] = function(**dict(zip(names, mesh, strict=True)))
    values[~np.isfinite(values)] = 0
    return values.reshape(len(at), -1)


def scan(
    function: Function, variable: str, low: float, high: float, others: Mapping[str, Array], thorough: bool = False
) -> Scan:
    """Scan ever more finely, for as long as that finds more, and a second time in any case if `thorough`."""

    def once(intervals: int) -> tuple[Scan, bool]:
        at = np.linspace(low, high, intervals + 1)
        values = profiles(function, variable, at, others)
        jumps = _bisect(function, variable, at, values, others)
        steps = np.abs(np.diff(values, axis=0))
        # The first step is left out: what is steep there is followed by other means.
        coarse = bool((steps[1:].max(axis=0) > np.ptp(values, axis=0) / 2).any())
        return Scan(at, values, _straight(function, variable, jumps, others, high - low)), coarse

    latest, coarse = once(FIRST_SCAN * (4 if len(function.variables) == 1 and function.timed else 1))
    if not function.timed:  # an exact solution, which may be costly and hides nothing
        return latest
    lines = latest.values.shape[1]
    if (thorough or not np.ptp(latest.values, axis=0).any()) and 2 * latest.values.size < _SECOND_SCAN:
        latest, coarse = once(_SECOND_SCAN // lines + 1)
    known = 0
    while (latest.jumps.size > known and _is_crowded(latest)) or (coarse and lines == 1 and not latest.jumps.size):
        # The odd count keeps the samples out of step with a schedule.
        known, intervals = latest.jumps.size, 4 * len(latest.at) + 3
        if intervals * lines > _MOST_SAMPLES:
            return Scan(latest.at, latest.values, latest.jumps, complete=len(latest.at) <= FIRST_SCAN + 1)
        latest, coarse = once(intervals)
    return latest


def _is_crowded(found: Scan) -> bool:
    """Whether some jumps are so close that others like them may have fallen between the samples."""
    return bool(np.diff(found.jumps).min(initial=np.inf) < _CLEAR * (found.at[1] - found.at[0]))


def _bisect(function: Function, variable: str, at: Array, values: Array, others: Mapping[str, Array]) -> Array:
    suspects, lines = _steps_that_stand_out(values)
    left, right = at[suspects], at[suspects + 1]
    below, above = values[suspects, lines], values[suspects + 1, lines]
    size = np.abs(above - below)
    for _ in range(64):
        if not left.size or (np.nextafter(left, np.inf) >= right).all():
            break
        middle = (left + right) / 2
        value = profiles(function, variable, middle, others)[np.arange(middle.size), lines]
        lower_half = np.abs(value - below) > np.abs(above - value)
        left, below = np.where(lower_half, left, middle), np.where(lower_half, below, value)
        right, above = np.where(lower_half, middle, right), np.where(lower_half, value, above)
        persists = np.abs(above - below) > size / 8
        left, right, below, above, size, lines = (part[persists] for part in (left, right, below, above, size, lines))
    return right


def _steps_that_stand_out(values: Array) -> tuple[Array, Array]:
    """The intervals that may hold a jump, and the line on which each is clearest."""
    count = len(values) - 1
    changes = np.diff(values, axis=0)[np.r_[1, :count, -2]]  # mirrored at each end
    steps = np.abs(changes)
    largest = max(values.max(), -values.min())
    # Single precision leaves a staircase of about 1e-7 of the values.
    noise = (1e-6 if np.array_equal(values, values.astype(np.float32)) else 1e-9) * largest
    standing_out = steps[1:-1] > 3 * np.minimum(steps[:-2], steps[2:]) + noise
    suspects = np.flatnonzero(standing_out.any(axis=1))
    # Beside a smooth extreme a step stands out too, but there the changes lie on a straight line.
    nearby = changes[np.clip(suspects[:, None] + np.arange(-1, 4), 0, count + 1)]
    sizes = steps[suspects + 1] * standing_out[suspects]
    sizes *= np.abs(np.diff(nearby, 2, axis=1)).max(axis=1) > sizes / 4
    return suspects[sizes.any(axis=1)], sizes[sizes.any(axis=1)].argmax(axis=1)


def _straight(function: Function, variable: str, jumps: Array, others: Mapping[str, Array], span: float) -> Array:
    """Without the places where a line merely crosses a slanted, curved or moving edge."""
    if len(function.variables) == 1 or not jumps.size:
        return jumps
    shifted = {name: at + 1e-3 * (at[-1] - at[0]) for name, at in others.items()}
    return jumps[is_discontinuous(function, variable, jumps, shifted, span)]


def is_discontinuous(
    function: Function, variable: str, places: Array, others: Mapping[str, Array], span: float
) -> Array:
    hair = np.maximum(1e-12 * span, 4 * np.spacing(np.abs(places)))
    at = (places + np.array([[-3], [-1], [1], [3]]) * hair).ravel()
    before, below, above, after = profiles(function, variable, at, others).reshape(4, len(places), -1)
    sizes = np.maximum(np.abs(above), np.abs(below))
    # A jump among values that are small beside the rest still counts; a kink down to zero does not.
    drift = np.abs(before - below) + np.abs(after - above)
    return np.any(np.abs(above - below) > 1e-5 * sizes + 100 * drift + 1e-13 * sizes.max(), axis=1)
