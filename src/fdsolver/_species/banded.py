"""Gaussian elimination for species on a line, within the profile of the matrix (Jennings 1966).

The species of each cell lie side by side. Only the few rows of a closure are as wide as the band, and LAPACK would
spend that width on all. There is no pivoting, so LAPACK takes over if the entries grow too much.
"""

from functools import cache
from typing import Any

import numpy as np

from .._arrays import Array
from .._kernels.caching import compiled
from .._linalg.direct import band_rows, banded_solver, reach_of
from .._linalg.inverse import Solver
from .._sparse import Matrix, diagonal

_MOST_GROWTH = 1e3  # of what is subtracted from a row, over its largest entry; a solve loses as many digits


class BandedSpecies:
    """`matrix` is the transport of all species, which lie end to end in it."""

    def __init__(self, matrix: Matrix, species: int) -> None:
        size, cells = matrix.shape[0], matrix.shape[0] // species
        rows, columns = (index % cells * species + index // cells for index in (matrix.rows, matrix.columns))
        interleaved = Matrix(rows, columns, -matrix.data, matrix.shape)
        self._bands = band_rows(interleaved, max(reach_of(interleaved), species - 1))
        self._first = np.arange(size) // species * species
        self._last = self._first + species - 1
        np.minimum.at(self._first, rows, columns)
        np.maximum.at(self._last, rows, columns)
        self._last = np.maximum.accumulate(self._last)

    def solver(self, shifts: Array, coupling: Array) -> Solver:
        """Of diag(shifts) − transport − coupling, for shifts [species, cell] and coupling [gainer, source, cell]."""
        species, factors = len(shifts), self._assembled(shifts, coupling)
        if not _eliminate(factors, self._first, self._last):
            solve = banded_solver(self._assembled(shifts, coupling))
            return lambda right: solve(right.reshape(species, -1).T.ravel()).reshape(-1, species).T.ravel()

        def substitute(right: Array) -> Array:
            x = right.reshape(species, -1).T.astype(factors.dtype, order="C")
            _substitute(factors, self._first, self._last, x.ravel())
            return x.T.ravel()

        return substitute

    def _assembled(self, shifts: Array, coupling: Array) -> Array:
        bands = self._bands.astype(shifts.dtype)
        _add_cells(bands, np.array(shifts, order="C"), np.ascontiguousarray(coupling))
        return bands


@cache
def load_banded(kind: np.dtype[Any]) -> None:
    """Load the compiled code for real or complex shifts, which is no part of the time that a solve takes."""
    BandedSpecies(diagonal(-np.ones(1)), 1).solver(np.ones((1, 1), kind), np.zeros((1, 1, 1)))(np.ones(1))


@compiled
def _add_cells(bands: Array, shifts: Array, coupling: Array) -> None:
    (species, cells), middle = shifts.shape, bands.shape[1] // 2
    for cell in range(cells):
        for gainer in range(species):
            row = cell * species + gainer
            for source in range(species):
                bands[row, middle + source - gainer] -= coupling[gainer, source, min(cell, coupling.shape[2] - 1)]
            bands[row, middle] += shifts[gainer, cell]


@compiled
def _eliminate(bands: Array, first: Array, last: Array) -> bool:
    """Leaves reciprocal pivots on the diagonal. False if they are too small."""
    middle, largest = bands.shape[1] // 2, np.zeros(len(bands))
    for i in range(len(bands)):
        own, size, growth = middle - i, 0.0, 0.0
        for j in range(first[i], last[i] + 1):
            size = max(size, abs(bands[i, own + j].real) + abs(bands[i, own + j].imag))
        for k in range(first[i], i):
            factor = bands[i, own + k] = bands[i, own + k] * bands[k, middle]
            if factor != 0:
                growth += (abs(factor.real) + abs(factor.imag)) * largest[k]
                for d in range(1, last[k] - k + 1):
                    bands[i, np.uint64(own + k + d)] -= factor * bands[k, np.uint64(middle + d)]
        if bands[i, middle] == 0 or not growth <= _MOST_GROWTH * size:
            return False
        for d in range(last[i] - i + 1):
            largest[i] = max(largest[i], abs(bands[i, middle + d].real) + abs(bands[i, middle + d].imag))
        bands[i, middle] = 1 / bands[i, middle]
    return True


@compiled
def _substitute(factors: Array, first: Array, last: Array, x: Array) -> None:
    """Unsigned indices spare numba's test for negative ones."""
    middle = factors.shape[1] // 2
    for i in range(len(x)):
        total = x[i]
        for j in range(first[i], i):
            total -= factors[i, np.uint64(middle - i + j)] * x[np.uint64(j)]
        x[i] = total
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for j in range(last[i], i, -1):
            total -= factors[i, np.uint64(middle - i + j)] * x[np.uint64(j)]
        x[i] = total * factors[i, middle]
