"""The tables of a case, as functions of one argument."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

INTERPOLATIONS = ("linear", "step", "pchip")


@dataclass(frozen=True)
class Curve:
    """A piecewise polynomial through (knots, values) that holds its end values beyond the knots."""

    knots: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str = "linear"

    @cached_property
    def pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each piece starts, and its coefficients [power, piece] from the highest power down.

        Piece 0 lies before the first knot and the last piece beyond the last knot.
        """
        knots, values = np.array(self.knots), np.array(self.values)
        if self.interpolation == "step" or knots.size == 1:
            inner = values[np.newaxis, :-1]
        elif self.interpolation == "linear":
            inner = np.array([np.diff(values) / np.diff(knots), values[:-1]])
        else:
            from scipy.interpolate import PchipInterpolator

            inner = PchipInterpolator(knots, values).c
        coefficients = np.pad(inner, ((0, 0), (1, 1)))
        coefficients[-1, [0, -1]] = values[[0, -1]]
        return np.concatenate([knots[:1], knots]), coefficients

    def __call__(self, argument: ArrayLike) -> np.ndarray:
        starts, coefficients = self.pieces
        piece = np.searchsorted(starts[1:], argument, side="right")
        offset = np.clip(argument, starts[0], starts[-1]) - starts[piece]
        result = 0 * offset
        for row in coefficients:
            result = result * offset + row[piece]
        return result
