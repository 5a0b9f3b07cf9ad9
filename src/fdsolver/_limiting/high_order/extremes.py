"""The extremes of initial and boundary data, between the points at which the grid samples them.

A smooth peak lies O(h²) above its highest sample, and shows that height as soon as it drifts onto a cell's centre. A
bound taken from the samples would cut it off there, and with it the scheme's order. So each function is searched on
ever finer lattices round its best sample. Every value found is one that the data really take.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np

from ..._arrays import Array
from ..._discretise.space import Space
from ..._errors import ProblemError
from ..._problem.coefficients import Field, Function
from ..._problem.statement import Patch

_ROUND_OFF = 1e-14
_LATTICE = np.linspace(-1, 1, 9)
_ZOOMS, _SHRINK = 10, 0.3  # which find a place to 1e-5 of a cell; shrinking faster would lose an oblique ridge
_TIMES_PER_INTERVAL, _LEAST_TIMES = 8, 64  # at which a boundary is first sampled
_MOST_SAMPLES = 2e5  # of one boundary; more would tell apart peaks of more nearly equal height

Level = Callable[[Mapping[str, Array]], Array]


def range_of_data(space: Space, initial: Array) -> tuple[float, float]:
    """The least and the greatest of the `initial` field, of its function, and of `range_of_boundaries`."""
    statement, found = space.statement, [float(initial.min()), float(initial.max())]
    if isinstance(function := statement.initial.field, Function):
        start = {statement.clock: space.timeline.stops[:1]}
        centres = {name: line.centres for name, line in space.lines.items()}
        with _searching(space, function.timed):
            own = _extremes(lambda at: function(**at, **start), centres, initial, statement.spans)
            # A cell's mean may pass the function's extreme by its round-off.
            found = own + [value for value in found if all(abs(value - one) > _ROUND_OFF * abs(one) for one in own)]
    least, most = range_of_boundaries(space)
    return min(least, *found), max(most, *found)


def range_of_boundaries(space: Space) -> tuple[float, float]:
    """That of the concentrations which functions impose there at any time; (∞, −∞) if there are none."""
    found: list[float] = []
    for face, patches in space.statement.boundary.items():
        for patch in patches:
            with _searching(space, patch.kind._timed):
                found += _extremes_on_face(space, face, patch)
    return min(found, default=math.inf), max(found, default=-math.inf)


@contextmanager
def _searching(space: Space, timed: bool) -> Iterator[None]:
    """Between the grid's own samples, data may be singular or have gaps."""
    with space.watch.paused(not timed), np.errstate(all="ignore"), suppress(ProblemError):
        yield


def _extremes_on_face(space: Space, face: str, patch: Patch) -> Iterator[float]:
    statement, name = space.statement, face[:-4]
    end, datum = space.lines[name].boundaries()[face], patch.data.get("value") or patch.data.get("ambient")
    carrier: Field = float(end.inward)
    if "flux" in patch.data and name in statement.velocity:  # the concentration of the water that brings it
        datum, carrier = patch.data["flux"], statement.velocity[name].field
    if datum is None or not isinstance(datum.field, Function):
        return
    fields = datum.field, carrier, patch.where.field
    if any(isinstance(field, np.ndarray) for field in fields):
        return

    def level(at: Mapping[str, Array]) -> Array:
        at = {**at, name: np.array(end.position)}
        given, speed, applies = (field(**at) if isinstance(field, Function) else field for field in fields)
        return np.where((end.inward * speed > 0) & np.not_equal(applies, 0), given / (end.inward * speed), np.nan)

    used = {variable for field in fields for variable in getattr(field, "variables", ())} - {name}
    axes = {one: _times(space) if one == statement.clock else space.lines[one].centres for one in sorted(used)}
    if axes:
        stride = math.ceil((math.prod(map(len, axes.values())) / _MOST_SAMPLES) ** (1 / len(axes)))
        axes = {one: points[::stride] for one, points in axes.items()}
        yield from _extremes(level, axes, _on_lattice(level, axes), statement.spans)


def _times(space: Space) -> Array:
    stops = space.timeline.smooth_stops
    count = max(_TIMES_PER_INTERVAL, _LEAST_TIMES // (len(stops) - 1))
    return (stops[:-1, None] + np.diff(stops)[:, None] * (np.arange(count) + 0.5) / count).ravel()


def _on_lattice(level: Level, axes: Mapping[str, Array]) -> Array:
    values = level(dict(zip(axes, np.ix_(*axes.values()), strict=True)))
    return np.broadcast_to(values, [len(points) for points in axes.values()]).astype(float)


def _extremes(
    level: Level, axes: Mapping[str, Array], samples: Array, spans: Mapping[str, tuple[float, float]]
) -> list[float]:
    least, most = (sign * _peak(level, sign, axes, samples, spans) for sign in (-1, 1))
    # Data that only touch zero may pass it by their round-off.
    least, most = least if (samples < 0).any() else max(least, 0.0), most if (samples > 0).any() else min(most, 0.0)
    return [value for value in (least, most) if math.isfinite(value)]


def _peak(
    level: Level, sign: int, axes: Mapping[str, Array], samples: Array, spans: Mapping[str, tuple[float, float]]
) -> float:
    """The greatest value of sign·level near the greatest of its samples, or −∞ if none is finite."""
    best, radii = -math.inf, None
    for _ in range(_ZOOMS):
        index = np.unravel_index(np.where(np.isfinite(samples), sign * samples, -np.inf).argmax(), samples.shape)
        places = dict(zip(axes, index, strict=True))
        if radii is None:
            gaps = {name: np.diff(np.r_[spans[name][0], axes[name], spans[name][1]]) for name in axes}
            radii = {name: gaps[name][at : at + 2].max() for name, at in places.items()}
        axes = {name: np.clip(axes[name][at] + radii[name] * _LATTICE, *spans[name]) for name, at in places.items()}
        samples, radii = _on_lattice(level, axes), {name: _SHRINK * radius for name, radius in radii.items()}
        best = max(best, float((sign * samples[np.isfinite(samples)]).max(initial=-math.inf)))
    return best
