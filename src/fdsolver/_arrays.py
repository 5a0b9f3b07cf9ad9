"""Arrays that broadcast along axes."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def along(vector: Array, axis: int, ndim: int) -> Array:
    """A vector shaped to broadcast along an axis. Axes count from the end, so that time may come first."""
    shape = [1] * ndim
    shape[axis] = -1
    return vector.reshape(shape)


def take(values: Array, index: int, axis: int) -> Array:
    """One slice, kept as an axis of length 1, of an array that may already have length 1 there."""
    return values if values.shape[axis] == 1 else values.take([index], axis)


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Array:
    """top/bottom, and `otherwise` where bottom is zero."""
    usable = np.not_equal(bottom, 0)
    if np.count_nonzero(usable) == usable.size:
        return np.asarray(top / bottom)
    return np.where(usable, top / np.where(usable, bottom, 1.0), otherwise)


def inside(times: Array, start: float, end: float) -> Array:
    """The times moved a hair off the ends of their interval, where a coefficient may jump."""
    hair = min(max(1e-14 * (end - start), 4 * math.ulp(max(abs(start), abs(end)))), (end - start) / 2)
    return np.minimum(np.maximum(times, start + hair), end - hair)
