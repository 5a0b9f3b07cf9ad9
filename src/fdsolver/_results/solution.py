"""What a solve found, and the numbers that follow from it. Files and pictures are made from this."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array, take
from .._discretise.terms import Term
from .._errors import ProblemError, check_names
from .._sampling.unresolved import TooCoarse, Unresolved
from .._sparse import apply_along
from .fields import Fields, clock_of


@dataclass(frozen=True)
class Budget:
    """Amounts, or rates when steady or marching. `boundaries` count inward and `decay` counts what was removed.

    `imbalance` is the unexplained part over the largest term, and `corrected` is, on the same scale, what was
    removed from the field because the residuals of linear solves had added it. `reactions` and `held` are net gains.
    """

    initial: float
    final: float
    sources: float
    decay: float
    boundaries: dict[str, float]
    imbalance: float
    corrected: float = 0.0
    reactions: float = 0.0
    held: float = 0.0


class Moments(NamedTuple):
    mass: float
    centroid: float
    variance: float
    skewness: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution(Fields):
    """The numbers of a `Result`."""

    order: int
    min: float
    max: float
    budget: Budget
    probes: dict[str, float]
    steps: int
    stepper: str
    time_order: int
    seconds: float
    warnings: tuple[str, ...]
    unresolved: tuple[Unresolved, ...] = ()  # inputs that are finer than this grid
    limited: bool = False  # whether keeping the bounds held any part of the solution to order 2
    velocity_change: float | None = None  # relative, in L2, that `incompressible` made
    _capacity: tuple[Array, ...]  # at each output
    _boundary_terms: dict[str, list[list[Term]]]  # likewise
    _series: dict[str, tuple[Array, Array]] = field(default_factory=dict)  # times and values, for the table
    _samples: dict[str, tuple[Array, Array]] = field(default_factory=dict)  # those that measures were taken from
    _others: tuple[Self, ...] = ()  # the species after this one

    @property
    def species(self) -> dict[str, Self]:
        """The result for each substance. The fields of this one describe the first, but `probes` has them all."""
        return {one.name: one for one in (self, *self._others)}

    @property
    def series(self) -> dict[str, Array]:
        """t (x when marching), and what each probe's station read then.

        The times are the outputs. If none were named, they are those at which the measures sampled their stations.
        """
        found = {name: self._series[name] for name in self.probes if name in self._series}
        if not found:
            return {}
        return {clock_of(self.problem): next(iter(found.values()))[0]} | {name: both[1] for name, both in found.items()}

    @property
    def too_coarse(self) -> tuple[str, ...]:
        """Those of `warnings` that a finer grid should cure."""
        return tuple(note for note in self.warnings if isinstance(note, TooCoarse))

    @property
    def orders(self) -> dict[str, int]:
        """The order that each axis really used; `order` is the one asked for."""
        return {name: line.order for name, line in self._lines.items()}

    @property
    def final(self) -> Array:
        return self._field(-1)

    def moments(self, axis: str | None = None, output: int = -1) -> Moments:
        """The moments along an axis of the amount θ·R·c, which is the flux θ·uₓ·c when marching."""
        names = list(self._lines)
        if axis is None and len(names) > 1:
            raise ProblemError(f"name an axis: one of {', '.join(names)}", "moments")
        axis = axis or names[0]
        check_names([axis], names, "moments")
        amounts = np.nan_to_num(self._field(output)) * self._capacity[self._index(output)] * self._whole_volume
        if axis == "z" and (heights := self.elevation(output)) is not None:
            amounts, positions = amounts.ravel(), np.nan_to_num(heights).ravel()
        else:
            amounts = amounts.sum(tuple(k for k, name in enumerate(names) if name != axis))
            positions = self._lines[axis].centres
        if (mass := float(amounts.sum())) == 0:
            return Moments(0.0, math.nan, math.nan, math.nan)
        centroid = float(amounts @ positions) / mass
        variance, third = (float(amounts @ (positions - centroid) ** power) / mass for power in (2, 3))
        return Moments(mass, centroid, variance, third / variance**1.5 if variance > 0 else math.nan)

    def boundary_flux(self, face: str) -> Array:
        """The scheme's own flux into the domain, per unit area, indexed like `c` without the face's axis."""
        check_names([face], self._boundary_terms, "boundary_flux")
        name, ndim = face[:-4], len(self._lines)
        line, axis = self._lines[name], list(self._lines).index(name) - ndim
        per_area = line.volume[None] / line.area(line.faces[:1] if face.endswith("min") else line.faces[-1:])
        length = self.grid.scale(name, self._interpolator(-1).latitudes if name == "lon" else 0.0)
        fluxes = []
        for output in range(max(len(self.times), 1)):
            c, index = np.nan_to_num(self._field(output)), self._index(output)
            known = -index <= len(self._boundary_terms[face])
            flux = take(np.full(c.shape, 0.0 if known else np.nan), 0, axis)
            for term in self._boundary_terms[face][index] if known else ():
                flux = flux + apply_along(per_area, term(c), axis)
            fluxes.append((flux * length).squeeze(axis))
        return np.array(fluxes) if len(self.times) else fluxes[0]
