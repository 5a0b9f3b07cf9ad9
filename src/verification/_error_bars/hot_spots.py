"""Places where the grids of a round disagree far more than elsewhere, and are slow to agree: corners and thin layers.

Cells should go there, and the scheme's order is not to be expected afterwards, however well a round seems to show it.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from fdsolver import Problem, Result

from .bands import departure
from .hidden_layers import condition_on
from .kinks import known_jumps
from .meshes import Spot, cells_between, width_at

# Half the cells differ from the finest grid 3 times as much as three quarters do at first order, and 7 times at fourth.
_SLOW = 4.5
# A cell is hot if its difference is above this share of the largest.
_HOT = 0.25
# A spot is at most this many cells across, and an axis has at most this many spots; else the trouble is not local.
_WIDEST, _MOST = 6, 3
# A spot this many cells from a boundary, break, source or patch's edge is taken to be at it, since the closure
# at the end of a layer spreads its error over that many.
_SNAP = 9.0
# The least and most reach of a focus at such a known place, in present cells. Elsewhere it is one cell.
_ZOOM_KNOWN = (0.01, 0.25)
# On fewer cells than this, a passing front is always close to some known place.
_FEWEST_IN_TIME = 48


def hot_spots(ladder: Sequence[Result], gain: float) -> list[Spot]:
    """From the last fields of a round, finest first. The error is to be divided by `gain`."""
    spots: list[Spot] = []
    for species in ladder[0].species:
        fine, near, far = (each.species[species] for each in (*ladder[:2], ladder[-1]))
        close, distant = (departure(each, fine) for each in (near, far))
        if np.abs(distant).max() >= _SLOW * np.abs(close).max():
            continue
        spots += _hot_corner(ladder[0].problem, near, close, gain)
        for index, (name, centres) in enumerate(near.centres.items()):
            # The error that a singularity sheds far and wide is smooth, so second differences leave only its origin.
            bends = np.abs(np.diff(np.moveaxis(close, index, 0), 2, axis=0))
            for cell in _peaks(bends.reshape(len(bends), -1).max(axis=1)) if len(bends) >= _WIDEST else ():
                spots += _spots(ladder[0].problem, name, float(centres[cell + 1]), gain)
    return spots


def _hot_corner(problem: Problem, near: Result, differences: NDArray, gain: float) -> list[Spot]:
    """The corner at which the grids differ most, if they do at one. Nothing is gained until each axis is graded."""
    axes, cell = problem.grid.axes, np.unravel_index(np.abs(differences).argmax(), differences.shape)
    hottest = {name: float(near.centres[name][index]) for name, index in zip(axes, cell, strict=True)}

    def distance(corner: Mapping[str, float]) -> float:
        return max(cells_between(axes[name], place, hottest[name]) for name, place in corner.items())

    corner = min(corners(problem), key=distance, default=None)
    if corner is None or distance(corner) > _SNAP:
        return []
    return [spot for name, place in corner.items() for spot in _spots(problem, name, place, gain)]


def corners(problem: Problem) -> Iterator[dict[str, float]]:
    """Where a patch of a face ends, and where breaks cross."""
    axes = problem.grid.axes
    for name, other in permutations(axes, 2):
        for end, position in (("min", axes[other].start), ("max", axes[other].stop)):
            yield from ({name: edge, other: position} for edge in _edges_on(problem, f"{other}_{end}", name))
        if name < other:
            yield from ({name: one, other: two} for one, two in product(axes[name].breaks, axes[other].breaks))


def _edges_on(problem: Problem, face: str, name: str) -> Iterator[float]:
    axis = problem.grid.axes[name]
    for datum in (each for condition in condition_on(problem, face) for each in vars(condition).values()):
        yield from (place for place in known_jumps(datum, name, axis) if axis.start < place < axis.stop)


def _peaks(profile: NDArray) -> list[int]:
    hot = np.flatnonzero(profile > _HOT * profile.max())
    runs = np.split(hot, np.flatnonzero(np.diff(hot) > 2) + 1)
    if len(runs) > _MOST or any(np.ptp(run) >= _WIDEST for run in runs):
        return []
    return [int(run[profile[run].argmax()]) for run in runs]


def _spots(problem: Problem, name: str, position: float, gain: float) -> list[Spot]:
    axis = problem.grid.axes[name]
    known = min(_landmarks(problem, name), key=lambda place: abs(place - position))
    if problem.time is not None and axis.cells < _FEWEST_IN_TIME:
        return []
    if cells_between(axis, known, position) <= _SNAP:
        return [Spot(name, known, width_at(axis, known) * float(np.clip(1 / gain, *_ZOOM_KNOWN)), singular=True)]
    # In a transient run, a spot at no known place is a front on its way through.
    return [Spot(name, position, width_at(axis, position), singular=True)] if problem.time is None else []


def _landmarks(problem: Problem, name: str) -> Iterator[float]:
    axis = problem.grid.axes[name]
    yield from (axis.start, axis.stop, *axis.breaks)
    # Small cells slow every time step, and what a source has released soon leaves them.
    if problem.time is None:
        yield from (source.at[name] for source in problem.sources if name in source.at)
    faces = (f"{other}_{end}" for other in problem.grid.names for end in ("min", "max"))
    yield from (edge for face in faces for edge in _edges_on(problem, face, name))
