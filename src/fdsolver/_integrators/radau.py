"""Implicit steps by Radau IIA collocation (Ehle 1969; Hairer and Wanner 1996, IV.5 and IV.8).

With s stages it has order 2s − 1 and is L-stable. The stage values Y solve D·(M·Y − M·c₀)/Δt = L·Y + f, where D
differentiates the collocation polynomial, and the last of them is the new c.
"""

from dataclasses import dataclass
from functools import cache, partial
from itertools import islice

import numpy as np

from .._arrays import Array, inside
from .._errors import SolveError
from .._linalg.inverse import Inverse, SingularError, Solver
from .._linalg.iteration import iterate, refined
from .._stencils import lagrange
from .._system.ledger import beyond_round_off, residual_correction
from .._system.system import System
from .stepper import RungeKutta
from .tolerance import Tolerance

_NEGLIGIBLE_DEFECT = 1e-14  # of a step's budget, not worth the products that would correct it
_FACTORS_KEPT = 6
_STALE_ITERATIONS = 25  # more than this, and the frozen operator is renewed
_FORCING_VALUES = 2**20  # evaluated in one go


@dataclass(frozen=True)
class _Method:
    nodes: Array
    weights: Array
    derivative: Array  # of the collocation polynomial at the nodes, from its changes since the start
    shifts: Array  # its eigenvalues, one of each conjugate pair
    into_modes: Array
    from_modes: Array


@cache
def radau_method(stages: int) -> _Method:
    legendre = np.polynomial.Legendre.basis
    nodes = (legendre(stages, [0, 1]) - legendre(stages - 1, [0, 1])).roots()
    nodes[-1] = 1.0
    derivative = lagrange(np.r_[0, nodes], nodes, 1)[:, 1:]
    shifts, vectors = np.linalg.eig(derivative)
    kept = shifts.imag >= 0
    weights, doubled = np.linalg.inv(derivative)[-1], np.where(shifts.imag > 0, 2, 1)
    return _Method(nodes, weights, derivative, shifts[kept], np.linalg.inv(vectors)[kept], (vectors * doubled)[:, kept])


class Radau(RungeKutta):
    """For a fixed step, or coefficients that change.

    Stage values are solved for directly: multiplying c by a very stiff operator would lose it in round-off. With
    constant coefficients and exact factors the stages decouple. Otherwise the decoupled solve, on the operator
    frozen at one time, preconditions an iteration on all stages together.
    """

    halvings = 7

    def __init__(self, system: System, step: float | None, tolerance: Tolerance) -> None:
        super().__init__(system, step, tolerance)
        self._method = radau_method(3 if step else 6 if system.dimensions == 1 else 4)
        self.order = 2 * len(self._method.nodes) - 1
        self._field, self._varies, self._removed = np.zeros(system.shape), system.varies, np.zeros(system.species)
        self._product = system.stage_operator(len(self._method.nodes))
        self._resolvent = system.frozen(float(system.timeline.survey_times[0]))
        self._inverses: dict[float, list[Inverse]] = {}
        self._iterations, self._failures, self._solves = 0, 0, "direct solves"

    @property
    def description(self) -> str:
        return f"implicit, Radau IIA of order {self.order}, by {self._solves}"

    @property
    def field(self) -> Array:
        return self._field

    def advance(self, start: float, end: float) -> float:
        self._iterations = _STALE_ITERATIONS + 1  # so that nothing carries over that a resumed run would lack
        return super().advance(start, end)

    def integrate(self, start: float, end: float, steps: int) -> Array:
        step, nodes, amounts = (end - start) / steps, self._method.nodes, np.zeros(len(self.ledger.amounts))
        self._removed[:] = 0
        held = (self.system.mass_at(start) * self._field).ravel()
        together = max(1, _FORCING_VALUES // (nodes.size * held.size))
        for first in range(0, steps, together):
            count = min(together, steps - first)
            times = inside(start + step * (first + np.arange(count)[:, None] + nodes), start, end).ravel()
            data = self.system.varying_data(times)
            sources, supplies = self.system.forcing(data, np.ones(times.size))
            for stages in (slice(k * nodes.size, (k + 1) * nodes.size) for k in range(count)):
                self._product.set_data([values[stages] for values in data])
                held, rates = self._take_step(held, step, times[stages], sources[stages], supplies[stages])
                amounts += step * (self._method.weights @ rates)
        return amounts

    def _post(self, amounts: Array) -> None:
        super()._post(amounts)
        self.ledger.corrected += self._removed

    def _rows(self, values: Array, times: int) -> Array:
        return np.broadcast_to(values, (times, *self.system.shape)).reshape(times, -1)

    def _take_step(
        self, held: Array, step: float, times: Array, sources: Array, supplies: Array
    ) -> tuple[Array, Array]:
        """One step from the amounts `held` per volume: those at its end, and each account's rate at each stage."""
        derivative, capacity = (
            self._method.derivative / step,
            self._rows(self.system.mass(times), len(times)),
        )
        right = sources + derivative.sum(axis=1)[:, None] * held
        solve = partial(self._stage_values, lambda y: derivative @ (capacity * y) - self._product(y)[0], step, times)
        values = solve(right)
        if self._resolvent.needs_refining(1 / step) and np.isfinite(values).all():
            values = self._refined(values, lambda y: derivative @ (capacity * y), solve, right, times)

        values, rates = self._balanced(values, held, capacity, step, sources, supplies)
        self._field[...] = values[-1].reshape(self._field.shape)
        return capacity[-1] * values[-1], rates

    def _balanced(
        self, values: Array, held: Array, capacity: Array, step: float, sources: Array, supplies: Array
    ) -> tuple[Array, Array]:
        """The stage values with their summed residuals removed, and each account's rate at each stage."""
        derivative, net, weights = self._method.derivative / step, self.ledger.net, self._resolvent.species_weights.T
        products, rates = self._product(values)
        rates, totals = rates + supplies, (capacity * values) @ weights
        defects = derivative @ (totals - held @ weights) - net(rates)
        sizes = np.abs(totals) + step * net(np.abs(rates))
        if not (np.abs(defects) * step > _NEGLIGIBLE_DEFECT * sizes.max(axis=0)).any():
            return values, rates
        gross = np.abs(values) @ self._resolvent.gross_rows.T + np.abs(sources) @ weights
        leaks = beyond_round_off((products + sources) @ weights - net(rates), gross)

        def response(change: Array) -> Array:
            return derivative @ ((capacity * change) @ weights) - net(self._product(change)[1])

        change, removed = residual_correction(values, defects - leaks, response, self._tolerance.value)
        self._removed += step * np.abs(self._method.weights @ removed)
        return values + change, rates + self._product(change)[1]

    def _refined(self, values: Array, storage: Solver, solve: Solver, right: Array, times: Array) -> Array:
        varies = self.system.operator_varies
        stages = [self.system.frozen(time) if varies else self._resolvent for time in times.tolist()]

        def equations(y: Array) -> Array:
            return storage(y) - [stage.apply_accurately(c) for stage, c in zip(stages, y, strict=True)]

        try:
            return refined(values, equations, solve, right)
        except SingularError:
            if self._step:
                raise SolveError(f"a step of {self._step:g} is too long for diffusion this fast; shorten it") from None
            return np.full(right.shape, np.nan)

    def _stage_values(self, equations: Solver, step: float, times: Array, right: Array) -> Array:
        method, inverses = self._method, self._inverses_for(step, times[len(times) // 2 :][:1])
        self._iterations, self._solves = 0, inverses[0].name

        def decoupled(residuals: Array) -> Array:
            self._iterations += 1
            modes = zip(inverses, method.into_modes @ residuals, strict=True)
            return (method.from_modes @ np.array([inverse.solve(mode) for inverse, mode in modes])).real

        if not self._varies and all(inverse.exact for inverse in inverses):
            return decoupled(right)
        tolerance = 1e-13 if self._step else self._tolerance.of_linear_solves
        try:
            return iterate(equations, decoupled, right, tolerance)
        except SolveError:
            if all(inverse.exact for inverse in inverses) and not self._step:
                return np.full(right.shape, np.nan)  # the operator changes too much in this step, which is rejected
            if all(inverse.exact for inverse in inverses) or self._failures == 2:
                raise
            self._failures, self._inverses = self._failures + 1, {}
            return self._stage_values(equations, step, times, right)

    def _inverses_for(self, step: float, middle: Array) -> list[Inverse]:
        if self._varies and self._iterations > _STALE_ITERATIONS:
            self._resolvent, self._inverses = self.system.frozen(float(middle[0])), {}
        step = float(f"{step:.14g}")
        if step not in self._inverses:
            if len(self._inverses) == _FACTORS_KEPT:
                del self._inverses[next(iter(self._inverses))]
            capacity = self.system.mass_at(middle[0])
            choices = (self._resolvent.inverses(shift / step * capacity) for shift in self._method.shifts)
            self._inverses[step] = [list(islice(inverses, self._failures + 1))[-1] for inverses in choices]
        return self._inverses[step]
