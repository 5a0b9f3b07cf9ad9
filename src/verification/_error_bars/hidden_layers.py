"""Layers at boundaries and breaks that are so much thinner than a cell that all the grids of a round miss them alike.

The solver imposes conditions weakly, so such a layer leaves a trace: the computed field does not meet the condition
at the boundary, or is not continuous across the break. Where the field is resolved, that mismatch falls at the
scheme's order. Where it does not fall, it is the amplitude of the hidden layer, and is counted as error.
"""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsolver import Condition, Function, Gradient, Outflow, Problem, Result, Species, Transfer, Value

from .._references.exact import time_name
from .bands import field_at
from .meshes import Spot, cell_at, cells_between, narrowest_cell, width_at
from .probes import Place, extent, output_for, reads_concentration, species_of

# Halving the cells divides a resolved mismatch by 4 or more, and that of a hidden layer by 2 at most.
_FALLING = 3.0
# A hidden layer at a boundary has died away this many cells from it.
_FELT_WITHIN = 4.0
# The reach of the focus that a layer gets, in present cells. Smaller takes fewer rounds, but may overshoot.
_ZOOM = 0.25
# The step, in cells, to the points from which a slope or a one-sided limit is taken.
_HAIR = 1e-5
_BESIDE_A_SINK = 4.0  # cells between a source and a face
_NOISE = 1e-10  # of the peak


@dataclass(frozen=True)
class HiddenLayer:
    """Where a layer lies, and the error that it may cause in a probe."""

    spot: Spot
    error: float


def layers_felt(fine: Result, coarse: Result, probe: Place, value: float) -> list[HiddenLayer]:
    """The hidden layers that a probe can feel. `coarse` has half the cells of `fine`, and the same outputs."""
    output = output_for(fine, probe)
    views = _View(fine, probe, output), _View(coarse, probe, output)
    typical, found = views[0].typical(), []
    for spot, face in _ends(fine.problem, probe.get("species")):
        share = views[0].share_felt(spot) if face else 1.0
        if share and (mismatch := _persistent(*views, spot, face)):
            if not face:  # Too much or too little crosses the break, which is felt everywhere.
                error = abs(value) * mismatch / max(typical, views[0].largest_at(spot), mismatch)
            elif reads_concentration(probe):
                error = mismatch * share * extent(fine, probe)
            else:
                error = abs(value) * min(mismatch * share / (typical or mismatch), 1)
            found.append(HiddenLayer(spot, error))
    return found


def all_layers(fine: Result, coarse: Result) -> list[HiddenLayer]:
    """Every hidden layer of the last output, with its amplitude over the peak of its species."""
    found = []
    for species in fine.species:
        views = _View(fine, {"species": species}, -1), _View(coarse, {"species": species}, -1)
        for spot, face in _ends(fine.problem, species):
            if mismatch := _persistent(*views, spot, face):
                found.append(HiddenLayer(spot, mismatch / (views[0].peak or mismatch)))
    return found


def has_source_beside_a_sink(problem: Problem) -> bool:
    """Whether a source is so near a face that takes substance up that its early losses are unresolved."""
    for source, (name, axis) in product(problem.sources, problem.grid.axes.items()):
        ends = {"min": axis.start, "max": axis.stop} if name in source.at and not axis.periodic else {}
        for end, position in ends.items():
            conditions = condition_on(problem, f"{name}_{end}", source.species)
            takes_up = any(isinstance(each, Value | Transfer) for each in conditions)
            if takes_up and 0 < cells_between(axis, position, source.at[name]) < _BESIDE_A_SINK:
                return True
    return False


def condition_on(problem: Problem, face: str, species: str | None = None) -> list[Condition]:
    """The conditions on a face, of which the first whose `where` holds applies."""
    for given in (_own(problem, species).boundary, problem.boundary):
        found = given.get(face, given.get("default")) if isinstance(given, Mapping) else given
        if found is not None:
            return [found] if isinstance(found, Condition) else list(found)
    return []


def _own(problem: Problem, species: str | None) -> Species:
    return problem.species.get(species or next(iter(problem.species), ""), Species())


def own_setting(problem: Problem, species: str | None, key: str) -> Any:
    """A coefficient of this species, which is the problem's unless it has its own."""
    given = getattr(_own(problem, species), key)
    return getattr(problem, key) if given is None else given


def _diffuses(problem: Problem, species: str | None) -> bool:
    """Without diffusion there are no layers, and c may jump."""
    own, given = _own(problem, species), own_setting(problem, species, "diffusivity")
    return own.mobile and (problem.dispersivity is not None or not isinstance(given, int | float) or given != 0)


def _ends(problem: Problem, species: str | None) -> Iterator[tuple[Spot, str]]:
    """Each boundary with the name of its face, and each break with none, unless its cells can be made no smaller."""
    for name, axis in problem.grid.axes.items() if problem.flow is None and _diffuses(problem, species) else ():
        ends = {} if axis.periodic else {axis.start: f"{name}_min", axis.stop: f"{name}_max"}
        if name == "r":
            ends.pop(0.0, None)
        breaks = () if name in problem.array_axes else axis.breaks
        for position, face in (ends | dict.fromkeys(breaks, "")).items():
            if (width := width_at(axis, position)) > narrowest_cell(axis):
                yield Spot(name, position, _ZOOM * width), face


def _persistent(fine: "_View", coarse: "_View", spot: Spot, face: str) -> float:
    now = fine.mismatch(spot, face)
    if now.mean() <= _NOISE * fine.peak or _FALLING * now.mean() < coarse.mismatch(spot, face).mean():
        return 0.0
    return float(now.mean() if face else now.max())


class _View:
    """One output of one species, along the lines of cells that pass through a probe."""

    def __init__(self, result: Result, probe: Place, output: int) -> None:
        self._problem, self._result, self._probe, self._output = (
            result.problem,
            species_of(result, probe),
            probe,
            output,
        )
        self._axes = result.grid.axes
        self._field = field_at(self._result, output)
        self.peak = _largest(self._field)

    def typical(self) -> float:
        """The mean of |c| over the cells that the probe reads."""
        cells = np.ix_(*self._cells().values())
        volume = self._result.volume[cells]
        return float(np.nansum(np.abs(self._field[cells]) * volume) / (volume.sum() or 1.0))

    def share_felt(self, spot: Spot) -> float:
        """How much of a layer's amplitude the probe takes in."""
        axis = self._axes[spot.axis]
        if spot.axis in self._probe:
            return float(cells_between(axis, spot.position, self._probe[spot.axis]) <= _FELT_WITHIN)
        power, cell = 1 + (spot.axis == "r"), cell_at(axis, spot.position)
        return float(np.diff(axis.faces[cell : cell + 2] ** power)[0] / (axis.stop**power - axis.start**power))

    def largest_at(self, spot: Spot) -> float:
        return _largest(self._along(spot.axis, spot.position, self._cells(whole=True)))

    def mismatch(self, spot: Spot, face: str) -> NDArray:
        """In units of c, at each cell of the face that is in line with the probe, or at each cell of the break."""
        axis, cells = self._axes[spot.axis], self._cells(whole=not face)
        width = width_at(axis, spot.position)
        if face:
            return np.nan_to_num(np.abs(self._unmet(spot, face, width, cells)))
        hair = 8 * np.spacing(abs(spot.position)) + 1e-12 * width
        below, above = (self._along(spot.axis, spot.position + side * hair, cells) for side in (-1, 1))
        return np.nan_to_num(np.abs(above - below))

    def _unmet(self, spot: Spot, face: str, width: float, cells: dict[str, NDArray]) -> NDArray:
        conditions = condition_on(self._problem, face, self._probe.get("species"))
        at, inward = self._points(spot.axis, spot.position, cells), 1 if face.endswith("min") else -1
        if not any(isinstance(each, Value | Outflow | Gradient | Transfer) for each in conditions):
            return np.zeros(1)
        c = self._along(spot.axis, spot.position, cells)
        unmet = np.zeros(c.shape)
        for condition in reversed(conditions):
            own: Any = 0.0
            if isinstance(condition, Value):
                own = c - self._datum(condition.value, at)
            elif isinstance(condition, Outflow | Gradient):
                rise = (c - self._along(spot.axis, spot.position + inward * _HAIR * width, cells)) / _HAIR
                length = width * self._result.grid.scale(spot.axis, at.get("lat", 0.0))
                own = rise - length * self._datum(getattr(condition, "gradient", 0.0), at)
            elif isinstance(condition, Transfer):
                transfer, ambient = self._datum(condition.transfer, at), self._datum(condition.ambient, at)
                excess = -self._inflow(face, spot.axis, cells) / np.where(transfer > 0, transfer, np.nan)
                own = np.clip(c - ambient - excess, -self.peak, self.peak)
            unmet = np.where(self._datum(condition.where, at) != 0, own, unmet)
        return unmet

    def _cells(self, whole: bool = False) -> dict[str, NDArray]:
        return {
            name: np.arange(axis.cells)
            if whole or name not in self._probe
            else np.array([cell_at(axis, self._probe[name])])
            for name, axis in self._axes.items()
        }

    def _points(self, name: str, position: float, cells: dict[str, NDArray]) -> dict[str, NDArray]:
        lines = {other: line[cells[other]] for other, line in self._result.centres.items()} | {
            name: np.array([position])
        }
        return dict(zip(lines, np.ix_(*lines.values()), strict=True))

    def _along(self, name: str, position: float, cells: dict[str, NDArray]) -> NDArray:
        return self._result.interpolate(output=self._output, **self._points(name, position, cells))

    def _inflow(self, face: str, name: str, cells: dict[str, NDArray]) -> NDArray:
        flux = self._result.boundary_flux(face)
        flux = np.expand_dims(flux[self._output] if len(self._result.times) else flux, list(cells).index(name))
        return flux[np.ix_(*(cells | {name: np.array([0])}).values())]

    def _datum(self, given: Any, at: Mapping[str, NDArray]) -> NDArray:
        """A condition's number or function on the face. NaN for an array, whose layers go unexamined."""
        if not callable(given):
            return np.asarray(np.nan if np.ndim(given) else given, float)
        known: dict[str, Any] = dict(at)
        if (time := self._problem.time) is not None:  # Data that switch at this very moment have had no effect yet.
            known[time_name(self._problem)] = max(np.nextafter(self._result.times[self._output], -np.inf), time.start)
        if not isinstance(given, Function):
            given = Function(given, [name for name in inspect.signature(given).parameters if name in known])
        return np.asarray(given(**known), float)


def _largest(values: NDArray) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0.0))
