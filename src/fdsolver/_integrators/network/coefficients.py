"""The matrix coefficients of the series in series.py.

At each point z of the ellipse, y′ = (zD + R)·y + forcing and its integral are solved over the step by scaling and
squaring (Higham 2005). That is done on exp − 1, in a Schur basis of R, so that slow modes lose no digits to fast ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._system.shared import Sharing
from ..exponential import Ellipse

_SHORT, _TAYLOR_TERMS = (
    1 / 32,
    9,
)  # the norm of the matrix times the first step, and the terms that then reach round-off
_NEGLIGIBLE = 1e-14  # of each species' largest coefficient: where a series ends
_TAIL, _NOISE = 4, 1e-11  # the last so many coefficients show the round-off, and must be below this part of the largest


@dataclass(frozen=True)
class Coefficients:
    """Their first axis is the term, and their second is c at the end of the step, then its integral over the step."""

    of_species: Array  # [term, 2, species, species at the start]
    of_forcing: Array  # [term, 2, species, field of forcing, polynomial in time at the start]

    def of_inputs(self, weights: Array, polynomials: Array) -> Array:
        """[2, term, species, input], for a basis in which the species have these weights, and then the forcing."""
        return np.concatenate([self.of_species @ weights, self.of_forcing @ polynomials], axis=-1).swapaxes(0, 1)


def coefficients(
    sharing: Sharing, ellipse: Ellipse, step: float, terms: int, feeds: Array, derivative: Array
) -> Coefficients | None:
    """`feeds` is [polynomial, species, field]. None if about so many terms are not enough, or c overflows."""
    species, (depth, _, fields) = len(sharing.speeds), feeds.shape
    nodes = 8 * (terms // 7 + depth // 3 + 2)
    circle = np.exp(1j * np.pi * np.arange(nodes + 1) / nodes)
    z = ellipse.centre + ellipse.radius * (circle + ellipse.squeeze / circle)
    rates, basis = sharing.rates, sharing.basis
    matrices = z[:, None, None] * ((basis.T * sharing.speeds) @ basis) + rates
    values = _solved(matrices, basis.T @ feeds.transpose(1, 2, 0).reshape(species, -1), derivative, step)
    series = basis @ np.fft.irfft(values.conj(), axis=0)[:nodes].reshape(nodes, 2, species, -1)
    series[..., :species] = series[..., :species] @ basis.T
    series[0, 0, :, :species] += np.eye(species)
    sizes = np.abs(series).max(axis=3) / [[1], [step]]
    noise = sizes[-_TAIL:].max(axis=0)
    if not noise.max() < _NOISE * sizes.max():
        return None
    count = np.nonzero(sizes > np.maximum(_NEGLIGIBLE * sizes.max(axis=0), 4 * noise))[0].max() + 3
    series = series[:count]
    series[-1] = 0
    return Coefficients(series[..., :species], series[..., species:].reshape(len(series), 2, species, fields, depth))


def _solved(matrices: Array, feeds: Array, derivative: Array, step: float) -> Array:
    """The change of y and its integral, [point, 2·species, input], for each species and polynomial as the input."""
    points, species, depth = len(matrices), matrices.shape[1], len(derivative)
    norm = step * (np.abs(matrices).sum(axis=1).max() + np.abs(derivative).sum(axis=1).max())
    squarings = max(math.ceil(math.log2(norm / _SHORT)), 0)
    short = step / 2**squarings
    # These are the rows of y and its integral in the generator of all. The polynomials have their own, `derivative`.
    generator = np.zeros((points, 2 * species, species + feeds.shape[1]), complex)
    generator[:, :species, :species], generator[:, :species, species:] = short * matrices, short * feeds
    generator[:, species:, :species] = short * np.eye(species)

    def product(left: Array, right: Array, of_polynomials: Array) -> Array:
        result = left[..., :species] @ right[:, :species]
        if depth > 1:
            result[..., species:] += (left[..., species:].reshape(-1, depth) @ of_polynomials).reshape(
                points, 2 * species, -1
            )
        return result

    change, term, own, own_term = generator.copy(), generator, short * derivative, short * derivative
    for k in range(2, _TAYLOR_TERMS):
        term, own_term = product(term, generator, short * derivative) / k, own_term @ derivative * (short / k)
        change, own = change + term, own + own_term
    for _ in range(squarings):
        change, own = 2 * change + product(change, change, own), 2 * own + own @ own
    return change
