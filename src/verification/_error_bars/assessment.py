"""The error of a problem's probes, or of its field, on one mesh.

The problem is solved as it stands, on two or three coarser grids, and with more accurate time steps. That gives the
error bar. One more solve for each axis, with that axis alone coarsened, shows where the error comes from.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fdsolver import Problem, Result

from .._convergence.gci import SAFETY
from .bands import (
    PROBE_SAFETY,
    Band,
    Region,
    departure,
    field_band,
    largest_distance,
    nominal_error,
    observed_order,
    probe_band,
)
from .contacts import contact_layers
from .hidden_layers import HiddenLayer, has_source_beside_a_sink, layers_felt
from .hot_spots import corners
from .meshes import MIDDLE, Mesh, Spot
from .probes import (
    moment_of,
    narrow_inputs,
    narrow_inputs_at,
    neighbours,
    output_for,
    peak_label,
    peaks,
    probe_scale,
    source_codimension,
)
from .scheme import scheme_order

# The quantity that stands for the whole last field, with a value of 1 and errors relative to its L2 norm.
FIELD = None
Quantity = str | None

# The solve that measures the error in time is this many times as accurate.
TIGHTER = 30.0
# No band is narrower than this share of the solution's peak.
ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Error:
    """The estimated error of one quantity. `axes` is what each axis alone would account for.

    `floor` is the part that no grid reduces: round-off, and inputs that could not be integrated.
    `value` is NaN for an arrival that never comes.
    """

    value: float
    scale: float
    space: Band
    axes: dict[str, float]
    time: float
    floor: float
    layers: Sequence[HiddenLayer] = ()

    @property
    def width(self) -> float:
        return self.space.width + self.time + self.floor + sum(layer.error for layer in self.layers)

    @property
    def size(self) -> float:
        """What a tolerance is relative to."""
        return self.scale if math.isnan(self.value) else abs(self.value)

    @property
    def relative(self) -> float:
        return self.width / self.size if self.size else math.inf if self.width else 0.0


@dataclass(frozen=True, eq=False)
class Assessment:
    """`ladder` has the fields at the moments that matter, on the mesh and on each of its coarser companions.

    `objections` are those of the solver's warnings that rule out any claim on this mesh.
    """

    result: Result
    mesh: Mesh
    time_tolerance: float | None
    errors: dict[Quantity, Error]
    ladder: Sequence[Result]
    objections: Sequence[str]


@dataclass(frozen=True)
class _Series:
    """Grid sizes and the values of each quantity on them, finest first, from a scheme of this `order`."""

    h: list[float]
    values: dict[Quantity, list[float]]
    order: float

    def nominal_error(self, quantity: Quantity) -> float:
        return nominal_error(self.h[:2], self.values[quantity][:2], self.order)

    def mean_changes(self, quantities: Sequence[Quantity]) -> NDArray:
        """From the finest grid to each of the others."""
        values = np.array([self.values[each] for each in quantities])
        return np.abs(values[:, 1:] - values[:, :1]).mean(axis=0)

    def has(self, quantity: Quantity) -> bool:
        return bool(np.isfinite(self.values[quantity]).all())


@dataclass(frozen=True)
class Assessor:
    """`solve` gives the result that is assessed and `solve_aside` those that it is compared with.

    The field is assessed if no probe is `watched`.
    """

    problem: Problem
    solve: Callable[..., Result]
    solve_aside: Callable[..., Result]
    watched: Sequence[str]
    region: Region | None

    def assess(self, mesh: Mesh, stepping: float | None) -> Assessment:
        posed = mesh.posed(self.problem)
        probes = {**posed.probes, **peaks(posed)}
        around = {name: neighbours(posed, name) for name in posed.probes}
        probes |= {label: place for places in around.values() for label, place in places.items()}
        result = self.solve(replace(posed, probes=probes), time_tolerance=stepping)
        aside = partial(self._solve_aside, replace(self._at_moments(), probes=probes), mesh)
        names, shares = posed.grid.names, [share for share in mesh.shares if self.watched or share != MIDDLE]
        coarser = [aside(dict.fromkeys(names, share), stepping) for share in shares]
        together = self._series(result, coarser, names)
        alone = {
            axis: self._series(result, [aside({axis: shares[0]}, stepping)], [axis]) if len(names) > 1 else together
            for axis in names
        }
        better = result if stepping is None else aside({}, stepping / TIGHTER)
        evidence = _Evidence(result, together, alone, self._values(result, [better]), [better, *coarser], mesh)
        errors: dict[Quantity, Error] = {name: evidence.of_probe(name, list(around[name])) for name in posed.probes}
        for name in self.watched:
            probe, value = posed.probes[name], float(np.nan_to_num(errors[name].value))
            layers = layers_felt(better, coarser[-1], probe, value) + contact_layers(better, probe, value)
            for each in narrow_inputs_at(better, probe):
                layers.append(HiddenLayer(Spot(each.axis, each.position, each.width), errors[name].size))
            errors[name] = replace(errors[name], layers=layers)
        if not self.watched:
            errors[FIELD] = evidence.of_field()
        return Assessment(
            _without_helpers(result, posed), mesh, stepping, errors, evidence.ladder, self._objections(better)
        )

    def _objections(self, result: Result) -> list[str]:
        """A narrow source is tolerated only where resolving it is dear and probes may be clear of it."""
        tolerated = self.watched and len(result.grid.names) > 1
        keys = set() if tolerated else {each.key for each in narrow_inputs(result)}
        return [*result.too_coarse, *(text for text in result.warnings if any(key in text for key in keys))]

    def _at_moments(self) -> Problem:
        """The problem with outputs when the first, the middle and the last probe is read, or at its last output."""
        problem, time = self.problem, self.problem.time
        if time is None:
            return problem
        moments = sorted({moment_of(problem, problem.probes[name]) or 0.0 for name in self.watched})
        moments = moments or [max(time.outputs or [time.end])]
        return replace(problem, time=replace(time, outputs=[moments[0], moments[len(moments) // 2], moments[-1]]))

    def _solve_aside(self, problem: Problem, mesh: Mesh, shares: Mapping[str, float], stepping: float | None) -> Result:
        return self.solve_aside(mesh.posed(problem, shares), time_tolerance=stepping, on_output=None)

    def _series(self, result: Result, others: list[Result], axes: Sequence[str]) -> _Series:
        h = [math.prod(each.grid.cells[axis] for axis in axes) ** (-1 / len(axes)) for each in (result, *others)]
        levels = (result, *others)
        order = scheme_order(result.problem, min(each.order for each in levels), any(each.limited for each in levels))
        return _Series(h, self._values(result, others), min(order, max(result.orders[axis] for axis in axes)))

    def _values(self, result: Result, others: list[Result]) -> dict[Quantity, list[float]]:
        values: dict[Quantity, list[float]] = {
            name: [each.probes[name] for each in (result, *others)] for name in result.probes
        }
        if not self.watched:
            values[FIELD] = [1.0, *(1 + largest_distance(other, result, self.region) for other in others)]
        return values


def _without_helpers(result: Result, posed: Problem) -> Result:
    """The result as if only the probes of `posed` had been asked for."""
    helpers = tuple(f"probes.{label}:" for label in result.probes if label not in posed.probes)
    warnings = tuple(text for text in result.warnings if not text.startswith(helpers))
    return replace(
        result, problem=posed, probes={name: result.probes[name] for name in posed.probes}, warnings=warnings
    )


@dataclass(frozen=True)
class _Evidence:
    """What a round's solves say: all axes coarsened `together`, each `alone`, and time steps made more accurate."""

    result: Result
    together: _Series
    alone: dict[str, _Series]
    in_time: dict[Quantity, list[float]]
    ladder: list[Result]
    mesh: Mesh
    _field_orders: dict[tuple[str, int], float] = field(default_factory=dict)

    def of_field(self) -> Error:
        h, values, order = self.together.h, self.together.values[FIELD], self.together.order
        return self._error(FIELD, [], 1.0, field_band(h, values, order))

    def of_probe(self, name: str, beside: list[str]) -> Error:
        value, scale = self.result.probes[name], probe_scale(self.result, name)
        if "threshold" in self.result.problem.probes[name]:
            peak = self.of_probe(peak_label(name), [])
            margin = self.result.problem.probes[name]["threshold"] - peak.value
            if margin > peak.width and peak.space.settled:
                return Error(value, scale, Band(0.0), peak.axes, 0.0, 0.0)  # Never reached, on any grid.
            if margin > -peak.width or not self._has(name):
                return replace(peak, value=value, scale=scale, space=Band(scale, settled=False), time=0.0, floor=0.0)
        beside = [label for label in beside if self._has(label)]
        if not self._has(name):
            floor = scale if math.isnan(value) else 0.0  # No finer grid will open a solid part.
            return Error(value, scale, Band(scale, settled=False), dict.fromkeys(self.alone, scale), 0.0, floor)
        return self._error(name, beside, scale, self._near_sources(name, beside, self._band(name, beside)))

    @property
    def _first_order(self) -> bool:
        return self.mesh.first_order or has_source_beside_a_sink(self.result.problem)

    def _band(self, name: str, beside: list[str]) -> Band:
        series, mesh = self.together, self.mesh
        nearby = series.mean_changes(beside or [name])
        local = observed_order([series.h[i] for i in (0, 1, -1)], nearby[[0, -1]]) if beside else 0.0
        credited = self._credited_order(name, local)
        own = probe_band(series.h, series.values[name], series.order, credited, nearby[0], fit=not self._first_order)
        # On a front that no grid resolves, a value can stand still while all around it moves. Once the grid
        # is fine enough, a probe's neighbours have its own error and this adds nothing.
        # With a jump or kink inside cells, or a corner, that error may be of first order.
        cut = any(each.medium and each.kind == "jump" for each in self.result.unresolved)
        order = min(max(local, 1), series.order) if mesh.singular else series.order
        order = 1 if cut or self.result.problem.holds or self._first_order else order
        return replace(own, width=max(own.width, PROBE_SAFETY * nominal_error(series.h[:2], [0, nearby[0]], order)))

    def _credited_order(self, name: str, local: float) -> float:
        """The most that the field vouches for. The probe's neighbours converge at the `local` order."""
        problem, order = self.result.problem, self._field_order(name)
        if "measure" in problem.probes[name]:
            # No one field speaks for a whole run. On a line there are no corners, so the neighbours may.
            order = local if len(self.alone) == 1 else min(order, local)
        # The first-order error of a corner can hide behind the scheme's own.
        if self._first_order or not all(map(self.mesh.is_graded_along, corners(problem))):
            return min(order, 1.0)
        return order / 2 if self.mesh.singular else order

    def _field_order(self, name: str) -> float:
        """The order at which the field converges when the probe is read."""
        probe, (fine, *coarser) = self.result.problem.probes[name], self.ladder
        species, output = key = probe.get("species") or next(iter(fine.species)), output_for(fine, probe)
        if key not in self._field_orders:
            # Cells count alike, whatever their size: small ones are where the trouble is.
            fields = (departure(coarser[i].species[species], fine.species[species], output) for i in (0, -1))
            # The mean, unlike the root mean square, is not ruled by the few cells at a point source.
            sizes = [np.abs(each).mean() for each in fields]
            self._field_orders[key] = observed_order([self.together.h[i] for i in (0, 1, -1)], sizes)
        return self._field_orders[key]

    def _error(self, quantity: Quantity, beside: list[str], scale: float, space: Band) -> Error:
        axes = {axis: max(map(series.nominal_error, [quantity, *beside])) for axis, series in self.alone.items()}
        # Errors along different axes may cancel on these grids and not on others.
        summed = sum(series.nominal_error(quantity) for series in self.alone.values())
        value, improved = self.in_time[quantity]
        misread = sum(feature.error for feature in self.result.unresolved) + self.result.budget.imbalance
        space = replace(space, width=max(space.width, SAFETY * summed))
        return Error(value, scale, space, axes, 2 * abs(value - improved), ROUND_OFF * scale + misread * abs(value))

    def _has(self, label: str) -> bool:
        """Whether every solve gave a value: the place is open, and the arrival comes."""
        series: Iterable[_Series] = (self.together, *self.alone.values())
        return all(each.has(label) for each in series) and bool(np.isfinite(self.in_time[label]).all())

    def _near_sources(self, name: str, beside: list[str], own: Band) -> Band:
        """At a running source c has a kink or a singularity, and how the grids happen to lie decides it."""
        values, codimension = self.result.probes, source_codimension(self.result.problem, name)
        if codimension > 1:
            return Band(max(own.width, abs(values[name])), settled=False)
        if codimension == 1:
            return replace(own, width=max([own.width, *(abs(values[label] - values[name]) for label in beside)]))
        return own
