"""A correction by smooth fields: the Galerkin solve P·(Pᵀ·V·A·P)⁻¹·Pᵀ·V for A = diag(shift) − L and the volumes V.

The columns of P are products of cubic B-splines along the axes. What is constant along a closed streamline
leaves only by diffusion, up to a million times slower than the flow, and a basis of lower degree would smear it.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._discretise.terms import Term
from .._linalg.direct import banded_solver
from .._linalg.inverse import Solver
from .._sparse import Matrix, apply_along, from_rows
from .algebra import entry_weights

_CLOSEST_KNOTS = 4.0  # cells apart; closer ones save iterations, but cost more to factor than they save
_OPERATIONS, _MOST_ENTRIES = 4e4, 3e7  # that the factors may take for each cell of the grid, and hold in all
_REACH = 4  # splines, over which two may be coupled
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # by power and by spline


def coarse_solver(terms: Sequence[Term], shift: Array, volumes: Sequence[Array], periodic: Sequence[bool]) -> Solver:
    shape = tuple(map(len, volumes))
    bases = list(map(_splines, shape, _counts(shape, periodic), periodic))
    tests = [basis.scaled(rows=volume).T for basis, volume in zip(bases, volumes, strict=True)]
    counts = [basis.shape[1] for basis in bases]
    pairs, entries = _galerkin([*terms, Term(-shift)], tests, bases)
    # The axis with the most splines runs slowest, which makes the band narrowest.
    slowest = np.argsort(counts)[::-1]
    places = np.arange(math.prod(counts)).reshape(np.take(counts, slowest)).transpose(slowest.argsort())
    rows, columns = (places[np.ix_(*side)].ravel() for side in zip(*map(np.divmod, pairs, counts), strict=True))
    reach = int(np.abs(columns - rows).max())
    bands = np.zeros((places.size, 2 * reach + 1))
    bands[rows, reach + columns - rows] = -entries.ravel()
    solve_bands = banded_solver(bands)

    def solve(right: Array) -> Array:
        values = right.reshape(shape)
        for axis, test in enumerate(tests):
            values = apply_along(test, values, axis)
        values = solve_bands(values.transpose(slowest).ravel())[places]
        for axis in reversed(range(len(shape))):
            values = apply_along(bases[axis], values, axis)
        return values.ravel()

    return solve


def _counts(shape: tuple[int, ...], periodic: Sequence[bool]) -> list[int]:
    """As many splines along each axis as banded factors can afford."""
    spacing = _CLOSEST_KNOTS
    while True:
        counts = [min(round(cells / spacing) + 3, cells) for cells in shape]
        size = math.prod(counts)
        reach = min(_REACH * size // max(counts) * (2 if periodic[np.argsort(counts)[-1]] else 1), size)
        if spacing > max(shape) or (
            4 * size * reach**2 <= _OPERATIONS * math.prod(shape) and 3 * size * reach <= _MOST_ENTRIES
        ):
            return counts
        spacing *= 1.03


def _splines(cells: int, count: int, periodic: bool) -> Matrix:
    """Their values at the cells. On a periodic axis the two halves are interleaved, so that neighbours stay near."""
    if count == cells or count < 4:
        count, columns, weights = cells, np.arange(cells)[:, None], np.ones((cells, 1))
    else:
        pieces, within = np.divmod((np.arange(cells) + 0.5) * (count if periodic else count - 3) / cells, 1)
        columns, weights = (pieces.astype(int)[:, None] + np.arange(4)) % count, np.vander(within, 4, True) @ _CUBIC
    return from_rows(np.minimum(2 * columns, 2 * (count - columns) - 1) if periodic else columns, weights, count)


def _galerkin(terms: Sequence[Term], tests: list[Matrix], bases: list[Matrix]) -> tuple[list[Array], Array]:
    """For each axis the pairs of splines that are coupled, as row·count + column, and the entry for each set of pairs.

    A term is a product along the axes but for its field, so its entries are sums of the field along one axis at a time.
    """
    ndim, weights = len(bases), []
    for term in terms:
        left, right = list(tests), list(bases)
        if term.outer is not None:
            left[term.axis] = left[term.axis] @ term.outer
        if term.inner is not None:
            right[term.inner_axis] = term.inner @ right[term.inner_axis]
        weights.append(list(map(entry_weights, left, right)))
    pairs = [np.unique(np.concatenate([each[axis].rows for each in weights])) for axis in range(ndim)]
    entries = np.zeros([len(each) for each in pairs])
    for term, matrices in zip(terms, weights, strict=True):
        values = term.field
        for axis, (matrix, used) in enumerate(zip(matrices, pairs, strict=True)):
            shape = (len(used), matrix.shape[1])
            values = apply_along(
                Matrix(used.searchsorted(matrix.rows), matrix.columns, matrix.data, shape), values, axis
            )
        entries += values
    return pairs, entries
