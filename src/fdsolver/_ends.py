"""The spectrum of diffusion near an end, where a strongly varying medium defeats the usual estimates."""

from collections.abc import Iterator

import numpy as np

from ._closure import BLOCK
from ._coefficients import Array
from ._line import End, Line
from ._sampling import Sampler
from ._sparse import Matrix, row_indices

_LINES_TRIED = 4


def closure_is_stable(sample: Sampler, name: str, times: Array) -> bool:
    """The closures are stable by construction in a uniform medium, and by a wide margin up to a contrast of 10."""
    return all(
        rates.real.max() <= 1e-9 * np.abs(rates).max() for rates in end_spectra(sample, name, times, 10.0)
    )


def end_spectra(sample: Sampler, name: str, times: Array, least_contrast: float) -> Iterator[Array]:
    """Eigenvalues near each end, on the lines where conductance or capacity has the most contrast."""
    line, axis = sample.lines[name], sample.axis[name]
    if name not in sample.statement.diffusivity or line.order == 2:
        return
    for end in line.ends:
        low, high = line.layer_of(np.array(end.cell))
        count = min(BLOCK[line.order] + line.order, int(high - low))
        cells, nodes = end.cell + end.inward * np.arange(count), end.node + end.inward * np.arange(count + 1)
        diffusivity = sample.diffusivity(name, times, nodes, line.nodes[nodes]).swapaxes(axis, -1)
        capacity = sample.capacity(times).swapaxes(axis, -1)
        capacity = capacity[..., cells] if capacity.shape[-1] > 1 else capacity
        across = np.broadcast_shapes(diffusivity.shape[:-1], capacity.shape[:-1])
        diffusivity = np.broadcast_to(diffusivity, (*across, count + 1)).reshape(-1, count + 1)
        capacity = np.broadcast_to(capacity, (*across, count)).reshape(-1, count)
        contrast = np.maximum(_contrast(diffusivity), _contrast(capacity)) * _contrast(
            line.volume[cells][None]
        )
        for worst in np.argsort(-contrast)[:_LINES_TRIED]:
            if contrast[worst] > least_contrast and diffusivity[worst].any():
                yield from _spectra(line, end, cells, nodes, diffusivity[worst], capacity[worst])


def _contrast(rows: Array) -> Array:
    return rows.max(axis=1) / np.maximum(rows.min(axis=1), 1e-30 * rows.max(axis=1) + 1e-300)


def _spectra(line: Line, end: End, cells: Array, nodes: Array, diffusivity: Array, capacity: Array) -> Array:
    """With a wall at the end, and with a fixed value."""
    wall = _part(line.spread, cells, nodes) * diffusivity @ _part(line.gradient, nodes, cells)
    value, slope, lift = end.value[cells], end.slope[cells], end.flux_lift[cells]
    held = diffusivity[0] * (np.outer(lift, slope) + np.outer(end.shift_lift[cells], value))
    held += end.penalty * max(diffusivity[0], diffusivity[1] / 4) * np.outer(lift, value)
    return np.linalg.eigvals(np.array([wall, wall - held]) / capacity[:, None])


def _part(matrix: Matrix, rows: Array, columns: Array) -> Array:
    """The dense block on two runs of indices, each of which may count down."""
    entries = slice(matrix.indptr[rows.min()], matrix.indptr[rows.max() + 1])
    i, j = np.abs(row_indices(matrix)[entries] - rows[0]), matrix.indices[entries]
    inside = (j >= columns.min()) & (j <= columns.max())
    block = np.zeros((len(rows), len(columns)))
    block[i[inside], np.abs(j[inside] - columns[0])] = matrix.data[entries][inside]
    return block
