"""Conservative redistribution: what lies beyond a cell's bound goes to the nearest cells along the axes that have room.

It is repair (Shashkov and Wendroff 2004) with all cells acting at once, so that the result has the symmetries of the
problem. At each distance in turn, a cell offers its excess in proportion to the room there, and a cell that is offered
more than it can hold takes the same share of each offer. A field within its bounds is left exactly as it is.
"""

from typing import Any

import numpy as np

from ..._kernels.vectors import compiled


@compiled
def redistribute(
    field: Any,
    bound: Any,
    sign: float,
    weights: Any,
    openings: Any,
    shape: Any,
    reach: int,
    negligible: float,
    offered: Any,
) -> None:
    """Bring a flattened field under (sign 1) or over (−1) its bound as far as it can, keeping Σ weights·field.

    `openings` says, from 0 to 1, how freely each cell exchanges with the next along each of three axes, the last cell
    with the first. `offered` is scratch, and is zero before and after.
    """
    count = 0
    for cell in range(field.size):
        count += sign * (field[cell] - bound[cell]) > negligible
    givers, count = np.empty(count, np.int64), 0
    for cell in range(field.size):
        if sign * (field[cell] - bound[cell]) > negligible:
            givers[count], count = cell, count + 1

    # Each giver looks both ways along each axis: at which cell, at which place on the axis, and how open the way is.
    axes, strides = np.flatnonzero(shape > 1), np.array([shape[1] * shape[2], shape[2], 1])
    ways = 2 * len(axes)
    takers, places = np.empty((count, ways), np.int64), np.empty((count, ways), np.int64)
    open_ways, shares, rooms = np.ones((count, ways)), np.empty(count), np.empty((count, ways))
    for way in range(ways):
        stride, cells = strides[axes[way // 2]], shape[axes[way // 2]]
        for giver in range(count):
            takers[giver, way], places[giver, way] = givers[giver], givers[giver] // stride % cells

    for _ in range(reach):
        for way in range(ways):
            stride, cells, opening = strides[axes[way // 2]], shape[axes[way // 2]], openings[axes[way // 2]]
            for giver in range(count):
                here, place = takers[giver, way], places[giver, way]
                onward = (place + 1 if place + 1 < cells else 0) if way % 2 else (place if place else cells) - 1
                taker = here + (onward - place) * stride
                takers[giver, way], places[giver, way] = taker, onward
                open_ways[giver, way] = min(open_ways[giver, way], opening[here if way % 2 else taker])
                rooms[giver, way] = open_ways[giver, way] * max(sign * (bound[taker] - field[taker]), 0.0)
        for giver in range(count):
            cell, room = givers[giver], 0.0
            for way in range(ways):
                room += rooms[giver, way] * weights[takers[giver, way]]
            excess = sign * (field[cell] - bound[cell]) * weights[cell]
            shares[giver] = excess / room if room > excess else 1.0
            for way in range(ways):
                offered[takers[giver, way]] += shares[giver] * open_ways[giver, way]
        for giver in range(count):
            cell, given = givers[giver], 0.0
            for way in range(ways):
                taker = takers[giver, way]
                change = sign * shares[giver] * rooms[giver, way] / max(offered[taker], 1.0)
                field[taker] += change
                given += change * weights[taker]
            field[cell] -= given / weights[cell]
        left = 0
        for giver in range(count):
            cell = givers[giver]
            for way in range(ways):
                offered[takers[giver, way]] = 0.0
            if sign * (field[cell] - bound[cell]) > negligible:
                givers[left] = cell
                for way in range(ways):
                    takers[left, way], places[left, way] = takers[giver, way], places[giver, way]
                    open_ways[left, way] = open_ways[giver, way]
                left += 1
        count = left
