"""Spreading a point source over cells so that the scheme keeps its order away from it."""

from collections.abc import Mapping

import numpy as np

from ._boundaries import Value
from ._closure import BLOCK
from ._coefficients import Array
from ._ends import EndWindow
from ._line import End
from ._space import Space
from ._transfer import interpolation, positive_interpolation


def deposit(space: Space, name: str, at: Mapping[str, float]) -> Array:
    """Along one axis, the concentrations that hold a unit amount at a point.

    They are the adjoint of interpolation, so their moments are those of the point.
    """
    line, point = space.lines[name], at[name]
    weights = (positive_interpolation if space.bounded else interpolation)(line, np.array([point])).toarray()[
        0
    ]
    spread = line.lift @ weights
    if line.order == 2 or name not in space.statement.diffusivity:
        return spread
    for face, end in line.boundaries().items():
        patches = space.statement.boundary.get(face, [])
        # A source on a face is a flux through it, which the closure already takes at full order.
        on_face = point == end.position and bool(patches)
        if weights[end.cell + end.inward * np.arange(BLOCK[line.order])].any() and not on_face:
            held = bool(patches) and all(issubclass(patch.kind, Value) for patch in patches)
            spread = spread + _reciprocity_correction(space, name, at, end, held, weights, spread)
    return spread


def _reciprocity_correction(
    space: Space, name: str, at: Mapping[str, float], end: End, held: bool, weights: Array, spread: Array
) -> Array:
    """The closure is not quite symmetric, so a source inside it would act as if slightly out of place.

    The moments of the time that substance takes to leave a window round the end are known in two ways: by
    following the deposit, and by interpolating a solve for all starting points. The least change to the deposit
    makes the first agree with the second.
    """
    line, correction = space.lines[name], np.zeros_like(spread)
    others = {other: space.lines[other] for other in space.lines if other != name}
    through = {
        other: int(np.abs(across.centres - at[other]).argmin()) if other in at else across.cells // 2
        for other, across in others.items()
    }
    depth = 2 * BLOCK[line.order] + line.order
    window = EndWindow(space.sample, name, end, space.survey_times[:1], depth, through)
    cells, capacity = window.cells, window.capacity[0]
    low, high = line.layer_of(np.array(end.cell))
    if high - low < depth + BLOCK[line.order] or not window.diffusivity[0, 1:].all():
        return correction
    volume, exit_time = line.volume[cells], np.linalg.inv(-window.operators(0)[held])
    forward, backward = np.ones(depth), volume * capacity
    rows, defects = [np.ones(depth)], [0.0]
    for _ in range(line.order // 2):
        forward, backward = exit_time @ forward, backward @ exit_time
        rows.append(backward / (volume * capacity) / forward.max())
        defects.append(weights[cells] @ forward / forward.max() - rows[-1] @ (volume * spread[cells]))
    near = BLOCK[line.order] + line.order // 2 + 1
    amounts = (
        np.linalg.lstsq(np.array(rows)[:, :near] * volume[:near], np.array(defects), rcond=1e-10)[0]
        * volume[:near]
    )
    # On a grid so graded that the window has no smooth solutions, there is nothing to restore.
    if np.abs(amounts).max() < 0.5:
        correction[cells[:near]] = amounts / volume[:near] - amounts.sum() / volume[:near].sum()
    return correction
