"""Gridded data between their time levels.

Interpolation in space is done once for each set of points and level, so a further time costs one weighted sum.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Array
from .._formulas.levels import Blend
from .nodes import Nodes
from .sampling import Levels

_LOCK = threading.Lock()  # solves in several threads may share a field, and with it a file and its caches
_LONG_ROW = 2048  # points, from which a loop over the times costs less than the temporaries that it saves


@dataclass(frozen=True, eq=False)
class Interpolant:
    levels: Levels
    space: Sequence[str]
    time: Nodes | None
    interpolation: str

    def values(self, coordinates: Mapping[str, Any]) -> Array:
        return self._evaluate(coordinates, gaps=False)

    def gaps(self, coordinates: Mapping[str, Any], during: tuple[float, float] | None) -> Array:
        """Positive in gaps and on their edges: at the times given, or at any time `during` a range."""
        if during is None or self.time is None:
            return self._evaluate(coordinates, gaps=True)
        at = [np.asarray(coordinates[role], float) for role in self.space]
        return self._at_level(at, _levels_during(self.time, self.interpolation, during), gaps=True)

    def blend(self, coordinates: Mapping[str, Any], times: Array) -> Blend:
        """The levels that these times draw on, and their weights, for another to sum."""
        assert self.time is not None
        stencil = self.time.stencil(self.time.placed(times), self.interpolation)
        low, high = stencil.nodes.min(), stencil.nodes.max() + 1
        with _LOCK:
            points = self.levels.points([np.asarray(coordinates[role], float) for role in self.space], keep=True)
            levels = self.levels.samples(points, self.time.indices[low:high].tolist(), False)
        return Blend(np.array(levels), stencil.nodes[:, 0] - low, stencil.weights)

    def _at_level(self, at: list[Array], level: int | tuple[int, ...], gaps: bool) -> Array:
        if any(one.size == 0 for one in at):
            return np.zeros(np.broadcast_shapes(*(one.shape for one in at)))
        with _LOCK:
            return np.array(self.levels.samples(self.levels.points(at), [level], gaps)[0])

    def _evaluate(self, coordinates: Mapping[str, Any], gaps: bool) -> Array:
        at = [np.asarray(coordinates[role], float) for role in self.space]
        if self.time is None:
            return self._at_level(at, 0, gaps)
        times = np.asarray(coordinates["t"], float)
        shape = np.broadcast_shapes(times.shape, *(one.shape for one in at))
        if 0 in shape:
            return np.zeros(shape)
        with _LOCK:
            if _vary_first(times, at):
                return self._blend(self.time, times.ravel(), at, gaps).reshape(shape)
            times, *at = (np.broadcast_to(one, shape).ravel() for one in (times, *at))
            return self._scattered(self.time, times, at, gaps).reshape(shape)

    def _weights(self, axis: Nodes, times: Array, gaps: bool) -> tuple[Array, Array]:
        """The levels that each time draws on, and their weights."""
        stencil = axis.stencil(axis.placed(times), self.interpolation)
        return axis.indices[stencil.nodes], np.abs(stencil.weights) if gaps else stencil.weights

    def _blend(self, axis: Nodes, times: Array, at: list[Array], gaps: bool) -> Array:
        """[time, point], for every time at every point. A level of no weight does not pass on its gaps."""
        size, (levels, weights) = np.broadcast(*at, 0).size, self._weights(axis, times, gaps)
        points, values = self.levels.points(at, keep=size >= _LONG_ROW), np.zeros((times.size, size))
        if size < _LONG_ROW:
            used, places = np.unique(levels, return_inverse=True)
            samples = np.reshape(self.levels.samples(points, used.tolist(), gaps), (len(used), -1))
            for own, place in zip(weights.T[..., None], places.reshape(levels.shape).T, strict=True):
                values += np.where(own == 0, 0, own * samples[place])
            return values
        for rows in _groups(levels[:, 0]):
            used = np.flatnonzero(weights[rows].any(0))
            flat = [one.ravel() for one in self.levels.samples(points, levels[rows[0], used].tolist(), gaps)]
            for row in rows:
                _combine(weights[row, used], flat, values[row])
        return values

    def _scattered(self, axis: Nodes, times: Array, at: list[Array], gaps: bool) -> Array:
        """Each point at its own time."""
        values, (levels, weights) = np.zeros(times.size), self._weights(axis, times, gaps)
        for rows in _groups(levels[:, 0]):
            points = self.levels.points([one[rows] for one in at])
            samples = self.levels.samples(points, levels[rows[0]].tolist(), gaps)
            for sample, own in zip(samples, weights[rows].T, strict=True):
                values[rows] += np.where(own == 0, 0, own * sample)
        return values


@lru_cache(maxsize=16)
def _levels_during(time: Nodes, interpolation: str, during: tuple[float, float]) -> tuple[int, ...]:
    knots = np.unique(np.clip(np.r_[time.positions, time.edges], *during))
    stencil = time.stencil(np.r_[knots, (knots[:-1] + knots[1:]) / 2], interpolation)
    return tuple(np.unique(time.indices[stencil.nodes[stencil.weights != 0]]).tolist())


def _vary_first(times: Array, at: Sequence[Array]) -> bool:
    """Whether the times vary only along array axes that come before any along which the points do."""
    latest = max((axis - times.ndim for axis, size in enumerate(times.shape) if size > 1), default=-math.inf)
    return all(axis - one.ndim > latest for one in at for axis, size in enumerate(one.shape) if size > 1)


def _groups(labels: Array) -> list[Array]:
    if labels.size == 1:
        return [np.zeros(1, int)]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _combine(weights: Array, samples: Sequence[Array], out: Array) -> None:
    from scipy.linalg.blas import daxpy

    (weight, sample), *others = (pair for pair in zip(weights.tolist(), samples, strict=True) if pair[0])
    np.multiply(sample, weight, out=out)
    for weight, sample in others:
        daxpy(sample, out, a=weight)
