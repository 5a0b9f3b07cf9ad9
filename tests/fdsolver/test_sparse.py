"""Small sparse matrices agree with dense ones, by whichever way their size calls for."""

import numpy as np
import pytest

from fdsolver._sparse import Matrix


def random_matrix(height, width, entries):
    """With entries in no order, and repeats."""
    random = np.random.default_rng(height + entries)
    rows, columns = random.integers(height, size=entries), random.integers(width, size=entries)
    data, dense = random.normal(size=entries), np.zeros((height, width))
    np.add.at(dense, (rows, columns), data)
    return Matrix(rows, columns, data, (height, width)), dense


@pytest.mark.parametrize(("size", "inner", "entries"), [(9, 1, 5), (30, 31, 90), (150, 151, 600), (200, 90, 15_000)])
def test_products(size, inner, entries):
    (left, dense_left), (right, dense_right) = random_matrix(size, inner, entries), random_matrix(inner, size, entries)
    np.testing.assert_allclose((left @ right).toarray(), dense_left @ dense_right, atol=1e-12)


@pytest.mark.parametrize("entries", [0, 1, 200])
def test_repeats_add_up_before_their_size_is_taken(entries):
    matrix, dense = random_matrix(7, 5, entries)
    np.testing.assert_allclose(abs(matrix).toarray(), np.abs(dense), atol=1e-13)
    np.testing.assert_allclose(abs(matrix.summed()).toarray(), np.abs(dense), atol=1e-13)
