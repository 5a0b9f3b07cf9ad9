"""Implicit steps by Radau IIA collocation, which is L-stable and keeps a high order when stiff."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ._coefficients import Array
from ._linear import Solver, factoring_cost, factoriser, iterate, restore_balance
from ._monotone import monotone_operator
from ._operator import Operator
from ._stencils import lagrange
from ._stepper import RungeKutta, inside
from ._terms import Term, account_rows, assemble, forcing, supplied

_MOST_FACTORING = 3e7  # operations; each new step size needs new factors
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
def _method(stages: int) -> _Method:
    legendre = np.polynomial.Legendre.basis
    nodes = (legendre(stages, [0, 1]) - legendre(stages - 1, [0, 1])).roots()
    nodes[-1] = 1.0
    derivative = lagrange(np.r_[0, nodes], nodes, 1)[:, 1:]
    shifts, vectors = np.linalg.eig(derivative)
    kept = shifts.imag >= 0
    weights, doubled = np.linalg.inv(derivative)[-1], np.where(shifts.imag > 0, 2, 1)
    return _Method(
        nodes, weights, derivative, shifts[kept], np.linalg.inv(vectors)[kept], (vectors * doubled)[:, kept]
    )


class Implicit(RungeKutta):
    """Stage values are solved for directly: multiplying c by a very stiff operator would lose it in round-off.

    With constant coefficients and exact factors the stages decouple. Otherwise the decoupled solve, on the
    operator frozen at one time or on its monotone counterpart, preconditions an iteration on all stages together.
    """

    halvings = 4

    def __init__(
        self, operator: Operator, terms: list[Term], step: float | None, tolerance: float, threads: int | None
    ) -> None:
        space = operator.space
        super().__init__(space, step, tolerance)
        self._operator, self._direct = operator, factoring_cost(space) <= _MOST_FACTORING
        self._method = _method(3 if step else 6 if space.ndim == 1 else 4)
        self.order = 2 * len(self._method.nodes) - 1
        self._field, self._volume = np.zeros(space.shape), space.volume.ravel()
        acting = [term for term in terms if not term.forcing]
        self._capacity_varies = space.sample.varies(space.statement.capacity)
        self._varies = self._capacity_varies or any(term.field.ndim > space.ndim for term in acting)
        self._forcing_varies = any(term.forcing and term.field.ndim > space.ndim for term in terms)
        self._steady = self._forcing([term for term in terms if term.field.ndim == space.ndim], 1)
        self._iterations = 0
        self._solvers: dict[float, list[Solver]] = {}
        if self._direct and not self._varies:
            self._rows = account_rows(acting, space.volumes, space.accounts)
            self._factoriser = factoriser(space, assemble(acting, space.shape))
        else:
            with space.watch.paused():
                from ._machine import Product
            self._product = Product(space, acting, len(self._method.nodes), threads)
            self._factoriser = self._frozen(space.survey_times[:1])
        solves = "direct" if self._direct else "iterative"
        self.description = f"implicit, Radau IIA of order {self.order} with {solves} solves"

    @property
    def field(self) -> Array:
        return self._field

    def advance(self, start: float, end: float) -> float:
        self._iterations = _STALE_ITERATIONS + 1  # so that nothing carries over that a resumed run would lack
        return super().advance(start, end)

    def integrate(self, start: float, end: float, steps: int) -> Array:
        step, nodes, amounts = (end - start) / steps, self._method.nodes, np.zeros(len(self.amounts))
        held = self._capacity(self.space.just_before(start))[0] * self._field.ravel()
        together = max(1, _FORCING_VALUES // (nodes.size * held.size))
        for first in range(0, steps, together):
            count = min(together, steps - first)
            times = inside(start + step * (first + np.arange(count)[:, None] + nodes), start, end).ravel()
            varying = self._operator.varying_terms(times) if self._varies or self._forcing_varies else []
            sources, supplies = (
                a + b for a, b in zip(self._forcing(varying, times.size), self._steady, strict=True)
            )
            capacity = self._capacity(times)
            for k in range(count):
                stages = slice(k * nodes.size, (k + 1) * nodes.size)
                if self._varies:
                    self._product.set_fields([term.field[stages] for term in varying if not term.forcing])
                held, rates = self._take_step(
                    held, step, times[stages], capacity[stages], sources[stages], supplies[stages]
                )
                amounts += step * (self._method.weights @ rates)
        return amounts

    def _forcing(self, terms: list[Term], times: int) -> tuple[Array, Array]:
        """At each time, the forcing in every cell and its rate on each account."""
        space = self.space
        cells = np.broadcast_to(forcing(terms, space.shape), (times, *space.shape)).reshape(times, -1)
        return cells, supplied(terms, space.volumes, space.accounts, times)

    def _capacity(self, times: Array) -> Array:
        if not self._capacity_varies:
            return self._fixed_capacity[None].repeat(times.size, axis=0)
        return np.broadcast_to(self.space.sample.capacity(times), (times.size, *self.space.shape)).reshape(
            times.size, -1
        )

    @cached_property
    def _fixed_capacity(self) -> Array:
        return np.broadcast_to(self.space.sample.capacity(self.space.survey_times), self.space.shape).ravel()

    def _take_step(
        self, held: Array, step: float, times: Array, capacity: Array, sources: Array, supplies: Array
    ) -> tuple[Array, Array]:
        """One step from the amounts `held` per volume: those at its end, and each account's rate at each stage."""
        method = self._method
        derivative, solvers = method.derivative / step, self._solvers_for(step, times, capacity)
        self._iterations = 0
        right = sources + derivative.sum(axis=1)[:, None] * held

        def decoupled(residuals: Array) -> Array:
            self._iterations += 1
            modes = np.array(
                [solve(mode) for solve, mode in zip(solvers, method.into_modes @ residuals, strict=True)]
            )
            return (method.from_modes @ modes).real

        if self._direct and not self._varies:
            values = decoupled(right)
        else:
            guess = np.broadcast_to(self._field.ravel(), right.shape)
            tolerance = 1e-13 if self._step else float(np.clip(self._tolerance / 100, 1e-13, 1e-9))
            values = iterate(
                lambda y: derivative @ (capacity * y) - self._product(y)[0],
                decoupled,
                right,
                tolerance,
                guess,
            )

        rates, totals = self._rates(values) + supplies, (capacity * values) @ self._volume
        defects = derivative @ (totals - held @ self._volume) - rates.sum(axis=1)
        if np.abs(defects).max() * step > 1e-13 * (np.abs(totals).max() + step * np.abs(rates).max()):
            sizes = np.abs(values)
            responses = self._rates(sizes)
            changes = restore_balance(
                defects, derivative * ((capacity * sizes) @ self._volume) - np.diag(responses.sum(axis=1))
            )
            values, rates = values + changes[:, None] * sizes, rates + changes[:, None] * responses
        self._field[...] = values[-1].reshape(self._field.shape)
        return capacity[-1] * values[-1], rates

    def _rates(self, values: Array) -> Array:
        return values @ self._rows.T if self._direct and not self._varies else self._product(values)[1]

    def _solvers_for(self, step: float, times: Array, capacity: Array) -> list[Solver]:
        middle = len(times) // 2
        if self._varies and (self._iterations > _STALE_ITERATIONS):
            self._solvers.clear()
            self._factoriser = self._frozen(times[middle : middle + 1])
        step = float(f"{step:.14g}")
        if step not in self._solvers:
            if len(self._solvers) == _FACTORS_KEPT:
                del self._solvers[next(iter(self._solvers))]
            self._solvers[step] = [
                self._factoriser(shift / step * capacity[middle]) for shift in self._method.shifts
            ]
        return self._solvers[step]

    def _frozen(self, time: Array) -> Callable[[Array], Solver]:
        space = self.space
        operator = self._operator if self._direct else self._monotone
        matrix = assemble(
            [term.moment(0, space.ndim) for term in operator.terms(time, forcing=False)], space.shape
        )
        if self._direct:
            return factoriser(space, matrix)
        with space.watch.paused():
            from . import _incomplete

            _incomplete.prepare()
        return _incomplete.IncompleteFactoriser(matrix)

    @cached_property
    def _monotone(self) -> Operator:
        return monotone_operator(self._operator)
