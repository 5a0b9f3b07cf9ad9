"""Newton's corrections for reactions alone, each in one pass over the cells."""

from functools import cache

import numpy as np

from .._arrays import Array
from .._kernels.caching import compiled
from .._linalg.inverse import pointwise_inverse
from .._system.nonlinear import Correction

_TOGETHER = 256  # cells, whose residuals stay in the nearest cache


class CellSolver:
    """For slope/weight − jacobian in each cell. Its inverse is kept times slope/weight, which acts on amounts."""

    def __init__(self, slope: Array, jacobian: Array, weight: float) -> None:
        shifts = slope / weight
        self._weight, inverse = weight, pointwise_inverse(shifts, jacobian) * shifts[:, None]
        self._matrices = np.ascontiguousarray(inverse if inverse.shape[2] > 1 else inverse.repeat(_TOGETHER, axis=2))
        self._uniform = inverse.shape[2] == 1

    def damped(self, amounts: Array) -> Array:
        return self.corrected(amounts, np.zeros(amounts.shape), np.zeros((len(amounts), 0))).stored

    def corrected(self, known: Array, stored: Array, gains: Array) -> Correction:
        found = Correction(np.empty(known.shape), *np.zeros((2, len(known))))
        given = map(np.ascontiguousarray, (known, stored, gains))
        _correct(self._matrices, self._uniform, self._weight, *given, *found)
        return found


@cache
def load_cell_solver() -> None:
    """Load the compiled code, which is no part of the time that a solve takes."""
    CellSolver(np.ones((1, 1)), np.zeros((1, 1, 1)), 1.0).damped(np.ones((1, 1)))


@compiled
def _correct(
    matrices: Array,
    uniform: bool,
    weight: float,
    known: Array,
    stored: Array,
    gains: Array,
    result: Array,
    changes: Array,
    peaks: Array,
) -> None:
    species, cells = known.shape
    residuals, change = np.empty((species, _TOGETHER)), np.empty(_TOGETHER)
    largest = np.zeros((2, species, _TOGETHER))  # by position in the block, so that the loops are vectorised
    for low in range(0, cells, _TOGETHER):
        count, first = min(_TOGETHER, cells - low), 0 if uniform else low
        for i in range(species):
            residual, own, present, gained = residuals[i], known[i, low:], stored[i, low:], gains[i, low:]
            for k in range(count):
                residual[k] = own[k] - present[k]
            for k in range(min(count, len(gained))):
                residual[k] += weight * gained[k]
        for i in range(species):
            change[:] = 0.0
            for j in range(species):
                entries, residual = matrices[i, j, first:], residuals[j]
                for k in range(count):
                    change[k] += entries[k] * residual[k]
            present, new, moved, reached = stored[i, low:], result[i, low:], largest[0, i], largest[1, i]
            for k in range(count):
                new[k] = present[k] + change[k]
            for k in range(count):
                size, most = abs(change[k]), moved[k]
                moved[k] = (size if size > most else most) + 0 * size  # which keeps a NaN
            for k in range(count):
                size, most = abs(new[k]), reached[k]
                reached[k] = size if size > most else most
    for i in range(species):
        changes[i], peaks[i] = largest[0, i].max(), largest[1, i].max()
