"""An incomplete factorisation that changes only the diagonal, to precondition implicit steps on large grids.

It is exact for a matrix that couples cells along one axis alone, which is what a strongly graded axis nearly does.
"""

from typing import Any

import numpy as np

from ._coefficients import Array
from ._kernels import compiled
from ._linear import Solver
from ._sparse import Matrix


class IncompleteFactoriser:
    """Makes approximate solvers of (diag(d) − L)·x = b, for one L and any complex d."""

    def __init__(self, matrix: Matrix) -> None:
        from scipy.sparse import tril, triu

        self._diagonal = matrix.diagonal()
        lower, upper = tril(matrix, -1, format="csr"), triu(matrix, 1, format="csr")
        self._triangles = [_parts(lower), _parts(upper)]
        self._returns = _parts(lower.multiply(upper.T).tocsr())

    def __call__(self, shift: Array) -> Solver:
        pivots = shift - self._diagonal
        _invert_pivots(*self._returns, pivots)

        def solve(right: Array) -> Array:
            x = np.array(right, complex)
            _sweep(*self._triangles[0], *self._triangles[1], pivots, x)
            return x

        return solve


def prepare() -> None:
    if not _sweep.signatures:
        from scipy.sparse import csr_array

        IncompleteFactoriser(csr_array(np.eye(1)))(np.zeros(1, complex))(np.ones(1))


def _parts(matrix: Matrix) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


@compiled
def _invert_pivots(starts: Any, columns: Any, returns: Any, pivots: Any) -> None:
    for i in range(len(pivots)):
        pivot = pivots[i]
        for k in range(starts[i], starts[i + 1]):
            pivot -= returns[k] * pivots[columns[k]]
        pivots[i] = 1 / pivot


@compiled
def _sweep(
    lower_starts: Any,
    lower_columns: Any,
    lower: Any,
    upper_starts: Any,
    upper_columns: Any,
    upper: Any,
    pivots: Any,
    x: Any,
) -> None:
    for i in range(len(x)):
        real, imaginary = x[i].real, x[i].imag
        for k in range(lower_starts[i], lower_starts[i + 1]):
            known = x[lower_columns[k]]
            real, imaginary = real + lower[k] * known.real, imaginary + lower[k] * known.imag
        x[i] = complex(real, imaginary) * pivots[i]
    for i in range(len(x) - 1, -1, -1):
        real, imaginary = 0.0, 0.0
        for k in range(upper_starts[i], upper_starts[i + 1]):
            known = x[upper_columns[k]]
            real, imaginary = real + upper[k] * known.real, imaginary + upper[k] * known.imag
        x[i] += complex(real, imaginary) * pivots[i]
