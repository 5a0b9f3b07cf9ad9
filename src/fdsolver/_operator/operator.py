"""The discrete equation: every term of a problem, for transient, marching and steady modes alike."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial, reduce
from itertools import permutations

import numpy as np

from .._arrays import Array, along, take
from .._problem.coefficients import Function
from .._problem.statement import Emission, Named
from .._problem.traces import Face
from .._space.deposit import deposit
from .._space.line import End
from .._space.rates import Rates
from .._space.space import Space
from .._sparse import from_dense
from .faces import Boundary, Side, interface_terms
from .terms import Term, present

Part = tuple[Callable[[Array], Iterable[Term]], list[Named]]  # makes terms for given times, from these coefficients


class Operator:
    def __init__(self, space: Space, rates: Rates) -> None:
        self.space, self.rates, self.statement, self.sample = space, rates, space.statement, space.sample
        self.boundaries: dict[str, Boundary] = {}
        self._lasting: dict[str, list[Term]] = {}  # the terms of faces on which nothing changes
        self._deposits: dict[int, dict[str, Array]] = {}
        self._check_tensor()
        self._parts = [(make, self.sample.varies(*inputs)) for make, inputs in self._all_parts()]

    def terms(self, times: Array, forcing: bool = True) -> list[Term]:
        made = (term for make, _ in self._parts for term in make(times))
        return present((term for term in made if forcing or not term.forcing), self.space.ndim)

    def varying_terms(self, times: Array) -> list[Term]:
        """Those of `terms` that depend on time, in the same order."""
        made = (term for make, varies in self._parts if varies for term in make(times))
        return [term for term in made if term.field.ndim > self.space.ndim]

    def changes(self, terms: list[Term]) -> bool:
        """Whether the capacity, or any of these terms that acts on c, depends on time."""
        return self.sample.varies(self.statement.capacity) or any(
            term.field.ndim > self.space.ndim and not term.forcing for term in terms
        )

    def boundary_terms(self, face: str, times: Array) -> list[Term]:
        terms = self._lasting.get(face) or self._boundary(self.boundaries[face], times)
        return present((term for term in terms if term.account), self.space.ndim)

    def release(self, source: Emission) -> Array:
        """R·c that a sudden source adds."""
        strength = self.sample.data(source.rate, np.array([source.time]))
        return reduce(np.multiply, self._deposit(source).values(), strength.reshape(strength.shape[-self.space.ndim :]))

    def _all_parts(self) -> Iterator[Part]:
        statement = self.statement
        for name in self.space.lines:
            medium = [named for key, named in statement.diffusivity.items() if name in key]
            medium += [statement.velocity[name]] if name in statement.velocity else []
            yield partial(self._transport, name), medium
            yield from self._end_parts(name, medium)
        yield self._decay, [statement.decay]
        yield self._distributed_source, [statement.source]
        for source in statement.sources:
            if source.time is None:
                yield partial(self._point_source, source), [source.rate, *self._switch(source)]

    def _end_parts(self, name: str, medium: list[Named]) -> Iterator[Part]:
        for face, end in self._boundary_ends(name).items():
            if face in self.statement.boundary:
                side = Side(self.sample, name, end, self._face)
                boundary = self.boundaries[face] = Boundary(side, face, self.statement.boundary[face])
                yield partial(self._boundary, boundary), [*medium, *boundary.inputs()]
        for ends in self._interfaces(name):
            one, other = (Side(self.sample, name, end, self._face) for end in ends)
            yield partial(self._interface, one, other), medium

    def _boundary_ends(self, name: str) -> dict[str, End]:
        return self.space.lines[name].boundaries()

    def _interfaces(self, name: str) -> list[tuple[End, End]]:
        return self.space.lines[name].interfaces()

    def _boundary(self, boundary: Boundary, times: Array) -> list[Term]:
        cross = self._cross(boundary.side.name, times)
        terms = list(boundary.terms(times, cross))
        lasting = not self.sample.varies(*boundary.inputs(), *self.statement.medium())
        if lasting and not cross:
            self._lasting[boundary.face] = terms
        return terms

    def _interface(self, one: Side, other: Side, times: Array) -> Iterator[Term]:
        return interface_terms(one, other, times, self._cross(one.name, times))

    def _transport(self, name: str, times: Array) -> Iterator[Term]:
        line, axis = self.space.lines[name], self.sample.axis[name]
        if name in self.statement.velocity:
            yield Term(self.sample.at(self.statement.velocity[name], times), line.advect, axis)
        if name in self.statement.diffusivity:
            diffusivity = self.sample.diffusivity(name, times, np.arange(len(line.nodes)), line.nodes)
            if line.laplace is not None:
                yield Term(diffusivity, line.laplace, axis, levelling=True)
            else:
                yield Term(diffusivity, line.spread, axis, line.gradient, axis)
        yield from self._cross(name, times)
        yield from self._damping(name)

    def _damping(self, name: str) -> Iterator[Term]:
        line, axis, speed = self.space.lines[name], self.sample.axis[name], self.rates.axes[name].damping
        if not speed.any():
            return
        capacity = self.sample.capacity(self.space.survey_times)
        capacity = capacity.min(axis=0) if capacity.ndim > self.space.ndim else capacity
        for roughness, cells, damp in line.dampers:
            if cells.size:
                field = np.take(capacity, cells, axis) if capacity.shape[axis] > 1 else capacity
                local = along(speed[cells], axis, self.space.ndim) if speed.min() < speed.max() else speed[0]
                yield Term(field * local, damp, axis, roughness, axis)

    def _cross(self, name: str, times: Array) -> list[Term]:
        """The divergence along one axis of the flux that gradients along the others drive."""
        lines, axes = self.space.lines, self.sample.axis
        return [
            Term(-self.sample.at(named, times), lines[name].advect, axes[name], lines[other].derivative, axes[other])
            for key, named in self.statement.diffusivity.items()
            if len(key) == 2 and name in key and (other := key.replace(name, ""))
        ]

    def _face(self, name: str, end: End, times: Array) -> Face:
        line, axis = self.space.lines[name], self.sample.axis[name]
        velocity = self.statement.velocity.get(name, Named(0.0, ""))
        speed = end.inward * self.sample.at(velocity, times, {name: np.array([end.inside])})
        nodes = end.node + np.array([0, end.inward])
        near = self.sample.diffusivity(name, times, nodes, line.nodes[nodes])
        diffusion = take(near, 0, axis)
        # Where K vanishes on the face, a condition must still reach the cells beside it.
        reach = np.maximum(diffusion, take(near, 1, axis) / 4)
        # The flux that a tensor's off-diagonal drives has to be held in check too.
        skewed = line.order > 2 and self.statement.is_skewed(name)
        penalty = end.penalty * ((3.0 if line.laplace is None else 4.5) if skewed else 1.0)
        return Face(speed, diffusion, penalty, np.maximum(speed, 0) + penalty * reach, extrapolated=True)

    def _decay(self, times: Array) -> Iterator[Term]:
        yield Term(-self.sample.at(self.statement.decay, times), account="decay")

    def _distributed_source(self, times: Array) -> Iterator[Term]:
        yield Term(self.sample.data(self.statement.source, times), forcing=True, account="sources")

    def _switch(self, source: Emission) -> list[Named]:
        """A factor that turns the source on and off, if it is not on throughout."""
        if source.start is None and source.until is None:
            return []
        start, until = (
            -np.inf if source.start is None else source.start,
            np.inf if source.until is None else source.until,
        )
        clock = self.statement.clock
        return [Named(Function(lambda **at: (at[clock] >= start) & (at[clock] < until), [clock], jumps={}), "")]

    def _point_source(self, source: Emission, times: Array) -> Iterator[Term]:
        factors = [self.sample.data(named, times) for named in (source.rate, *self._switch(source))]
        deposits = dict(self._deposit(source))
        term = Term(np.ones(()), forcing=True, account="sources")
        if deposits:
            name = next(iter(deposits))
            column = deposits.pop(name).reshape(-1, 1)
            term = replace(term, outer=from_dense(column), axis=self.sample.axis[name])
        yield replace(term, field=reduce(np.multiply, [*factors, *deposits.values()]))

    def _deposit(self, source: Emission) -> dict[str, Array]:
        if id(source) not in self._deposits:
            self._deposits[id(source)] = {
                name: along(deposit(self.space, name, source.at), self.sample.axis[name], self.space.ndim)
                for name in self.space.lines
                if name in source.at
            }
        return self._deposits[id(source)]

    def _check_tensor(self) -> None:
        given, names, times = self.statement.diffusivity, list(self.space.lines), self.space.survey_times
        if all(len(key) == 1 for key in given):
            return
        entries = {key: self.sample.at(named, times) for key, named in given.items()}
        entries |= {key[::-1]: value for key, value in entries.items()}
        diagonal = {name: np.sqrt(np.abs(entries.get(name, 0.0))) for name in names}
        with np.errstate(divide="ignore", invalid="ignore"):
            cosines = {
                a + b: np.nan_to_num(entries.get(a + b, 0.0) / (diagonal[a] * diagonal[b]))
                for a, b in permutations(names, 2)
            }
        complaint = "must be positive semi-definite, with no direction of negative diffusivity"
        for key in (key for key in given if len(key) == 2):
            size = np.abs(cosines[key])
            self.sample.require(
                size <= 1 + 1e-12,
                given[key].key,
                f"{complaint}: its ratio to the diagonal may be at most 1",
                size,
                times,
            )
        if len(names) == 3:
            xy, xz, yz = cosines["xy"], cosines["xz"], cosines["yz"]
            determinant = 1 + 2 * xy * xz * yz - xy**2 - xz**2 - yz**2
            self.sample.require(
                determinant >= -1e-12,
                "equation.diffusivity",
                f"{complaint}: its scaled determinant must be at least 0",
                determinant,
                times,
            )
