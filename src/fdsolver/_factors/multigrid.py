"""One V-cycle of classical algebraic multigrid (Ruge and Stüben 1987), as a preconditioner.

pyamg makes the levels. Each takes a Gauss-Seidel sweep forward on the way down, and backward on the way up. The first
starts from zero and leaves its residual in the upper triangle, so the cycle reads each matrix only twice.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from .._arrays import Array
from .._kernels.caching import compiled
from .._linalg.inverse import SingularError, Solver
from .._stopwatch import Stopwatch

_COARSEST = 500  # unknowns, at which factors are cheaper than another level

Rows = tuple[Array, Array, Array]  # starts, columns and data


class _Level(NamedTuple):
    matrix: Rows
    diagonal: Array  # the place of each row's own entry
    interpolation: Rows
    coarser: int


def multigrid_cycle(matrix: csr_array, volume: Array, watch: Stopwatch) -> Solver:
    """For an M-matrix. Its rows are weighted by volume, which makes diffusion symmetric."""
    with watch.paused():
        import pyamg

        one = csr_array(np.eye(1))  # on which the compiled code is loaded
        _cycle([_level(one, one)], np.copy, np.ones(1))

    drain = matrix.diagonal()
    if not (drain > 0).all():
        raise SingularError("nothing can leave some cell")
    weights = volume / (volume * drain).mean()
    weighted = csr_array((matrix.data * weights.repeat(np.diff(matrix.indptr)), matrix.indices, matrix.indptr))
    # Without the second pass of coarsening, a medium that varies from cell to cell takes ten times the iterations.
    options = {"CF": ("RS", {"second_pass": True}), "interpolation": "direct", "max_coarse": _COARSEST}
    *finer, coarsest = pyamg.ruge_stuben_solver(weighted, **options).levels
    try:
        factors = splu(coarsest.A.tocsc())
    except RuntimeError as error:
        raise SingularError("the matrix is singular") from error
    levels = [_level(level.A, level.P) for level in finer]
    return lambda right: _cycle(levels, factors.solve, right * weights)


def _level(matrix: csr_array, interpolation: csr_array) -> _Level:
    matrix.sort_indices()
    diagonal = np.flatnonzero(matrix.indices == np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)))
    if len(diagonal) < matrix.shape[0]:
        raise SingularError("nothing can leave some group of cells")
    return _Level(_rows(matrix), diagonal.astype(np.uint32), _rows(interpolation), interpolation.shape[1])


def _rows(matrix: csr_array) -> Rows:
    """With unsigned indices, which numba need not check for wrapping round."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.int32, copy=False).view(np.uint32), matrix.data


def _cycle(levels: list[_Level], coarsest: Solver, right: Array) -> Array:
    if not levels:
        return coarsest(right)
    (matrix, diagonal, interpolation, coarser), x = levels[0], np.empty(len(right))
    residual = _descend(matrix, diagonal, interpolation, right, x, np.zeros(coarser))
    return _ascend(matrix, diagonal, interpolation, right, x, _cycle(levels[1:], coarsest, residual))


@compiled
def _descend(matrix: Any, diagonal: Array, interpolation: Any, right: Array, x: Array, coarse: Array) -> Array:
    starts, _, data = matrix
    for i in range(len(x)):
        x[i] = (right[i] - _product(matrix, starts[i], diagonal[i], x)) * (1 / data[diagonal[i]])
    for i in range(len(x)):
        residual = -_product(matrix, diagonal[i] + np.uint32(1), starts[i + 1], x)
        for p in range(interpolation[0][i], interpolation[0][i + 1]):
            coarse[interpolation[1][p]] += interpolation[2][p] * residual
    return coarse


@compiled
def _ascend(matrix: Any, diagonal: Array, interpolation: Any, right: Array, x: Array, coarse: Array) -> Array:
    starts, _, data = matrix
    for i in range(len(x)):
        x[i] += _product(interpolation, interpolation[0][i], interpolation[0][i + 1], coarse)
    for i in range(len(x) - 1, -1, -1):
        before = right[i] - _product(matrix, starts[i], diagonal[i], x)
        x[i] = (before - _product(matrix, diagonal[i] + np.uint32(1), starts[i + 1], x)) * (1 / data[diagonal[i]])
    return x


@compiled
def _product(matrix: Any, first: int, last: int, x: Array) -> float:
    total = 0.0
    for p in range(np.uint64(first), np.uint64(last)):
        total += matrix[2][p] * x[matrix[1][p]]
    return total
