"""Between points and cells: interpolation, the spreading of point sources, and data with jumps."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import hstack

from ._closure import BLOCK, DEGREE
from ._coefficients import Array
from ._line import End, Line
from ._sparse import Matrix, diagonal, from_rows, row_indices, scaled
from ._stencils import lagrange, smallest_weights


def interpolation(line: Line, points: Array, count: int | None = None) -> Matrix:
    """Cell values → values at the points, never reaching across a seam.

    The default of two nodes more than the order keeps the error, which depends on where a point falls in its
    cell, too small to disturb an observed order.
    """
    cells = np.clip(np.searchsorted(line.faces, points, side="right") - 1, 0, line.cells - 1)
    return _interpolation(line, line.map.inverse(points), cells, count or line.order + 2)


def _interpolation(line: Line, s: Array, cells: Array, count: int) -> Matrix:
    low, high = line.layer_of(cells)
    first = cells - count // 2 + ((s >= line.middles[cells]) & (count % 2 == 0))
    width = max(count, BLOCK.get(line.order, 0))
    columns, weights = np.zeros((len(s), width), int), np.zeros((len(s), width))
    if line.ring:
        laps, columns[:, :count] = np.divmod(first[:, None] + np.arange(count), line.cells)
        nodes = line.centres[columns[:, :count]] + laps * (line.faces[-1] - line.faces[0])
        weights[:, :count] = lagrange(nodes, line.map(s))
        return from_rows(columns, weights, line.cells)
    at_low, at_high = first < low, first + count > high
    # Near an end, high orders use the closure's own extrapolation, so that a source on a wall is a flux through it.
    closed = (at_low | at_high) & (line.order > 2)
    sizes = np.where(closed, 0, np.minimum(np.where(at_low | at_high, min(count, 3), count), high - low))
    for size in set(sizes.tolist()) - {0}:
        rows = sizes == size
        columns[rows, :size] = np.clip(first, low, high - size)[rows, None] + np.arange(size)
        columns[rows & at_high, :size] = high[rows & at_high, None] - size + np.arange(size)
        weights[rows, :size] = lagrange(line.middles[columns[rows, :size]], s[rows])
    if closed.any():
        size = BLOCK[line.order]
        start = np.where(at_low, low, high - size)[closed]
        columns[closed, :size] = start[:, None] + np.arange(size)
        offset = (s[closed] - line.knots[start]) / (line.knots[start + size] - line.knots[start]) * size
        weights[closed, :size] = smallest_weights(size, DEGREE[line.order], offset)
    return from_rows(columns, weights, line.cells)


def positive_interpolation(line: Line, points: Array) -> Matrix:
    """Linear interpolation that holds the end values instead of extrapolating."""
    if not line.ring:
        cells = np.clip(np.searchsorted(line.faces, points, side="right") - 1, 0, line.cells - 1)
        low, high = line.layer_of(cells)
        points = np.clip(points, line.centres[low], line.centres[high - 1])
    weights = interpolation(line, points, 2)
    weights.data = np.clip(weights.data, 0, 1)
    return weights


def deposit(line: Line, point: float, positive: bool) -> Array:
    """The concentrations that hold a unit amount at a point: the adjoint of interpolation, so moments match."""
    weights = (positive_interpolation if positive else interpolation)(line, np.array([point]))
    return line.lift @ weights.toarray()[0]


def projection(line: Line, jumps: Sequence[float], positive: bool) -> tuple[Array, Matrix]:
    """Points at which to sample data with jumps, and the matrix that turns those samples into cell values.

    Values are those at the centres, plus the deposit of what their interpolant misses near each jump. That
    leaves smooth stretches alone and gives the moments of the data to the scheme's order.
    """
    count = 1 if positive or not line.even else line.order + 2
    jumps_s = line.map.inverse(np.asarray(jumps))
    window, near_ends = _window(line, np.searchsorted(line.knots, jumps_s) - 1, count)
    cuts = np.unique(np.r_[line.knots[window], line.middles[window], line.knots[window + 1], jumps_s])
    middles, halves = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts) / 2
    owners = np.clip(np.searchsorted(line.knots, middles) - 1, 0, line.cells - 1)
    inside = np.isin(owners, window) & (halves > 1e-12 * np.diff(line.knots)[owners])
    nodes, weights = np.polynomial.legendre.leggauss(max(line.order - 1, 3))
    s = (middles[inside, None] + halves[inside, None] * nodes).ravel()
    cells, ds = np.repeat(owners[inside], nodes.size), (halves[inside, None] * weights).ravel()

    points = line.map(s)
    amounts = ds * line.map_slope(s, cells) * line.area(points)
    interpolate = _interpolation(line, s, cells, count)
    if count == 1:
        amounts *= (line.volume / np.maximum(np.bincount(cells, amounts, line.cells), 1e-300))[cells]
    spread = line.lift @ scaled(interpolate, rows=amounts).T
    kept = diagonal(np.ones(line.cells)) - spread @ interpolate
    # Near an end the interpolant's integral is not quite the scheme's quadrature; restore the exact amount.
    for end, zone in near_ends:
        defect = (amounts @ interpolate - line.volume)[zone]
        columns = np.broadcast_to(zone, (line.cells, zone.size))
        kept += from_rows(columns, np.outer(line.lift @ end.value, defect), line.cells)
    return np.r_[line.centres, points], hstack([kept, spread], format="csr")


def _window(line: Line, cells: Array, count: int) -> tuple[Array, list[tuple[End, Array]]]:
    """The cells whose interpolant feels a jump, widened to an end where they reach its closure."""
    reach = np.arange(-(count // 2) - 1, count // 2 + 2) if count > 1 else np.zeros(1, int)
    window = (cells[:, None] + reach).ravel()
    window = np.unique(window % line.cells if line.ring else np.clip(window, 0, line.cells - 1))
    depth, near_ends, taken = max(BLOCK.get(line.order, 0), count), [], np.zeros(0, int)
    for end in line.ends if count > 1 else ():
        low, high = line.layer_of(np.array(end.cell))
        run = end.cell + end.inward * np.arange(min(depth + count, high - low))
        if np.isin(run[:depth], window).any():
            zone = np.setdiff1d(run[:depth], taken)
            window, taken = np.union1d(window, run), np.union1d(taken, zone)
            near_ends.append((end, zone))
    return window, near_ends


def values_at(lines: Mapping[str, Line], field: Array, points: Mapping[str, Array], bounded: bool) -> Array:
    """The field at points whose coordinates share one shape, integrated over the axes that they leave out."""
    for axis, (name, line) in reversed(list(enumerate(lines.items()))):
        if name not in points:
            field = np.tensordot(field, line.volume, (axis, 0))
    if not points:
        return field
    names = [name for name in lines if name in points]
    count = points[names[0]].size
    cells, weights = np.zeros((count, 1), int), np.ones((count, 1))
    for name in names:
        line = lines[name]
        matrix = interpolation(
            line, np.clip(points[name].ravel(), line.faces[0], line.faces[-1]), 2 if bounded else None
        )
        rows = row_indices(matrix)
        slots = np.arange(matrix.nnz) - matrix.indptr[rows]
        columns, factors = np.zeros((2, count, slots.max(initial=0) + 1))
        columns[rows, slots], factors[rows, slots] = matrix.indices, matrix.data
        cells = (cells[:, :, None] * line.cells + columns[:, None].astype(int)).reshape(
            count, cells.shape[1] * columns.shape[1]
        )
        weights = (weights[:, :, None] * factors[:, None]).reshape(cells.shape)
    values = (
        (field[np.unravel_index(cells, field.shape)] * weights).sum(axis=1).reshape(points[names[0]].shape)
    )
    # Only extrapolation to an end can leave the field's range, and it may go no further than zero allows.
    return np.maximum(values, 0) if bounded and field.min() >= 0 else values
