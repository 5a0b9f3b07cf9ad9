"""Small helpers for the one-dimensional sparse matrices from which operators are made."""

from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ._coefficients import Array

Matrix: TypeAlias = csr_array


def from_rows(columns: Array, weights: Array, width: int) -> Matrix:
    """The matrix whose row i holds weights[i] at columns[i]. Repeated columns add up."""
    used = weights != 0
    starts = np.zeros(len(weights) + 1, np.int32)
    np.cumsum(used.sum(axis=1), out=starts[1:])
    matrix = csr_array((weights[used], columns[used].astype(np.int32), starts), shape=(len(weights), width))
    matrix.sum_duplicates()
    return matrix


def diagonal(values: Array) -> Matrix:
    return from_rows(np.arange(values.size)[:, None], values[:, None], values.size)


def row_indices(matrix: Matrix) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scaled(matrix: Matrix, rows: Array | float = 1.0, columns: Array | float = 1.0) -> Matrix:
    data = matrix.data * (rows[row_indices(matrix)] if isinstance(rows, np.ndarray) else rows)
    data *= columns[matrix.indices] if isinstance(columns, np.ndarray) else columns
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def apply_along(matrix: Matrix | Array, values: Array, axis: int) -> Array:
    """The matrix applied along one axis of an array, which may have length 1 there."""
    moved = values.swapaxes(axis, 0)
    flat = np.broadcast_to(moved.reshape(len(moved), moved[0].size), (matrix.shape[1], moved[0].size))
    return (matrix @ flat).reshape(matrix.shape[0], *moved.shape[1:]).swapaxes(axis, 0)


def along(vector: Array, axis: int, ndim: int) -> Array:
    """A vector shaped to broadcast along an axis. Axes count from the end, so that time may come first."""
    shape = [1] * ndim
    shape[axis] = -1
    return vector.reshape(shape)


def take(values: Array, index: int, axis: int) -> Array:
    """One slice, kept as an axis of length 1, of an array that may already have length 1 there."""
    return values if values.shape[axis] == 1 else np.take(values, [index], axis)
