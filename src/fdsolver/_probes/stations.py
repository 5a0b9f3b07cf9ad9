"""The value at a station as a linear functional of the field: c, or the total flux density along an axis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Array, along, ratio, take
from .._discretise.build import discretise
from .._discretise.operator import Operator
from .._discretise.space import Space
from .._discretise.terms import Term
from .._errors import ProblemError
from .._problem.probes import Station
from .._sparse import apply_along
from .flux import Section
from .functional import Functional
from .points import Interpolator

_VALUES_AT_ONCE = 2**20  # of coefficients, when they are sampled at many times


class Gauge(ABC):
    """Reads one station. `time` is an array of the one time at which coefficients are sampled."""

    def __init__(self, space: Space, station: Station) -> None:
        self._space, self._place = space, dict(station.place)

    @abstractmethod
    def functional(self, time: Array) -> Functional: ...

    def constants(self, times: Array) -> Array:
        """The functional's constant at each of many times."""
        return np.zeros(len(times))

    def weights(self, time: Array) -> tuple[Array, float]:
        """w, in the shape of the grid, and b, such that the station's value is Σ w·c + b."""
        functional = self.functional(time)
        return functional.on_grid(self._space.shape), functional.constant


def interpolator_at(space: Space, time: Array) -> Interpolator:
    return Interpolator(space.statement.grid, space.lines, space.bounded, space.open_at(time[0]))


class Gauges:
    """The gauges of one species, made as they are asked for."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._made = operator, dict[Station, Gauge]()

    def __getitem__(self, station: Station) -> Gauge:
        if station not in self._made:
            space = self._operator.space
            if station.flux is None:
                self._made[station] = Concentration(space, station)
            elif station.flux == space.statement.clock:
                self._made[station] = _AlongWind(space, station)
            else:
                self._made[station] = _Flux(space, station, self._terms)
        return self._made[station]

    @cached_property
    def _terms(self) -> "_Terms":
        operator = self._operator
        # The monotone operator's own flux is of first order; the limiter brings it toward the central one.
        return _Terms(discretise(operator.space, limited=False) if operator.space.monotone else operator)


class Concentration(Gauge):
    _kept: tuple[Array | None, Functional] | None = None

    def functional(self, time: Array) -> Functional:
        interpolator = interpolator_at(self._space, time)
        if self._kept is None or self._kept[0] is not interpolator.open_fraction:
            self._kept = interpolator.open_fraction, interpolator.functional(self._place)
        return self._kept[1]


class _AlongWind(Concentration):
    """When marching, the flux along x is uₓ·c, and uₓ is the capacity."""

    def functional(self, time: Array) -> Functional:
        space, plain = self._space, super().functional(time)
        wind = space.sample.capacity(time)
        wind = wind.reshape(wind.shape[-space.ndim :])
        return Functional(plain.box, plain.weights * np.broadcast_to(wind, space.shape)[plain.box])


class _Terms:
    """An operator's terms, of which those that vary are made once for all gauges at each time."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self._ndim = operator, operator.space.ndim
        self._time, self._varying = np.zeros(0), list[Term]()

    def fixed(self, time: Array) -> list[Term]:
        return [term for term in self.operator.terms(time) if term.field.ndim == self._ndim]

    def varying(self, time: Array) -> list[Term]:
        if time is not self._time:
            made = self.operator.varying_terms(time)
            self._time, self._varying = time, [term.moment(0, self._ndim) for term in made]
        return self._varying


class _Flux(Gauge):
    def __init__(self, space: Space, station: Station, terms: _Terms) -> None:
        super().__init__(space, station)
        self._name, self._terms = str(station.flux), terms
        if self._name == "lat" and self._place.keys() & {"lon", "lat"} == {"lon"}:
            raise ProblemError("a flux along lat is not integrated along one meridian; give lat as well", "probes")
        self._prepare(space.timeline.survey_times[:1])

    def functional(self, time: Array) -> Functional:
        if self._space.open_at(time[0]) is not self._open:
            self._prepare(time)
        if not self._varies:
            return self._fixed
        weights, constant = self._summed(self._terms.varying(time))
        weights[self._fixed.box] += self._fixed.weights
        return Functional.of(weights, constant + self._fixed.constant)

    def constants(self, times: Array) -> Array:
        space, constants = self._space, np.full(len(times), self._fixed.constant)
        together = max(1, _VALUES_AT_ONCE // math.prod(space.shape))
        for first in range(0, len(times) if self._varies else 0, together):
            part = slice(first, first + together)
            forcing = [term for term in self._terms.operator.varying_terms(times[part]) if term.forcing]
            for term, on_operand in self._crossing(forcing):
                constants[part] += (term.field * on_operand).reshape(len(term.field), -1).sum(axis=1)
        return constants

    def _prepare(self, time: Array) -> None:
        self._open, self._sections = self._space.open_at(time[0]), list(self._weighted_sections(time))
        self._fixed = Functional.of(*self._summed(self._terms.fixed(time)))
        self._varies = any(self._crossing(self._terms.varying(time)))

    def _crossing(self, terms: list[Term]) -> Iterator[tuple[Term, Array]]:
        """Each term that carries something through, with the weights on its operand."""
        for section, across in self._sections:
            for term, on_operand in section.crossing(terms):
                yield term, across * along(on_operand, term.axis, self._space.ndim)

    def _summed(self, terms: list[Term]) -> tuple[Array, float]:
        weights, constant = np.zeros(self._space.shape), 0.0
        for term, on_operand in self._crossing(terms):
            weighted = on_operand * term.field
            if term.forcing:
                constant += float(weighted.sum())
            else:
                weights += weighted if term.inner is None else apply_along(term.inner.T, weighted, term.inner_axis)
        return weights, constant

    def _weighted_sections(self, time: Array) -> Iterator[tuple[Section, Array]]:
        """Sections give the flux per area of the whole face, of which a point wants only the open part."""
        space, name, interpolator = self._space, self._name, interpolator_at(self._space, time)
        line, axis, position = space.lines[name], space.sample.axis[name], self._place.get(name)
        open_area = space.open_area(name, time[0])
        if open_area is None or len(self._place) < space.ndim:
            linear = space.monotone or open_area is not None
            whole = replace(interpolator, bounded=linear, open_fraction=None)
            yield Section(line, axis, position, linear), self._across(whole)
            return
        cell, across = int(line.cell_of(np.array(position))), self._across(interpolator)
        share = (position - line.faces[cell]) / line.widths[cell]
        for face, weight in ((cell, 1 - share), (cell + 1, share)):
            yield Section(line, axis, line.faces[face], True), across * ratio(weight, take(open_area, face, axis))

    def _across(self, interpolator: Interpolator) -> Array:
        """Weights along the other axes, times the length of one unit of this one."""
        space, name = self._space, self._name
        weights = interpolator.functional(self._place).on_grid(space.shape)
        latitudes = interpolator.latitudes if name == "lon" else 0.0
        return weights.sum(space.sample.axis[name], keepdims=True) * space.statement.grid.scale(name, latitudes)
