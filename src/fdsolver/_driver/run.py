"""A problem's substances on their grid, and the means of taking them to their steady state or through time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._discretise.operator import Operator
from .._discretise.space import Space
from .._integrators.choice import choose_stepper
from .._integrators.stepper import Stepper
from .._integrators.tolerance import Tolerance
from .._problem.reactions import Network
from .._problem.statement import Statement
from .._results.diagnosis import cannot_be_negative
from .._semidiscrete.grid_system import GridSystem
from .._stopwatch import Stopwatch
from .._system.ledger import Ledger
from .._system.system import System
from .substance import Substance

if TYPE_CHECKING:
    from .._species.model import Model
    from .._species.steady import NonlinearSteady

# Where nothing flows, every term of a steady budget is the round-off of the much larger parts that cancel in it.
_STILL = 1e-4


def spaces_of(statements: Sequence[Statement], order: int, bounded: bool, watch: Stopwatch) -> list[Space]:
    """With the same lines for all species, since a reaction conserves only under one quadrature."""
    spaces = [Space(one, order, bounded, watch, [s for s in statements if s is not one]) for one in statements]
    if len({tuple(line.order for line in space.lines.values()) for space in spaces}) == 1:
        return spaces
    lowered = spaces_of(statements, order - 2, bounded, watch)
    lowered[0].notes += [note for space in spaces for note in space.notes]
    return lowered


class Run:
    def __init__(
        self, network: Network, substances: Sequence[Substance], tolerance: Tolerance, threads: int | None
    ) -> None:
        self._network, self._substances, self._tolerance, self._threads = network, substances, tolerance, threads
        self._space: Space = substances[0].space
        self._model: Model | None = None
        if not network.is_plain:
            with self._space.watch.paused():
                from .._species import model

            self._initial = [one.start_field() for one in substances]
            self._model = model.Model(network, self._operators(), self._initial, cannot_be_negative)
            for index, one in enumerate(substances):
                one.prepared = self._model.initial_field(index)
                if network.diffusivities:
                    one.renew()
                    one.record.lagged = True

    def _operators(self) -> list[Operator]:
        return [one.operator for one in self._substances]

    def system(self) -> System:
        if self._model is None:
            return GridSystem(self._substances[0].operator, self._threads)
        return self._model.system(self._operators(), self._threads)

    def stepper_for(self, start: float, end: float, intervals: int) -> Stepper:
        system, time = self.system(), self._space.statement.time
        assert time is not None
        stepper = choose_stepper(system, replace(time, start=start, end=end, outputs=None), intervals, self._tolerance)
        system.release()
        return stepper

    def settle(self) -> tuple[Ledger, str]:
        """Record the steady state. Returns the rates on the accounts, and words for the method."""
        with self._space.watch.paused():
            from .._integrators.steady import Steady

        tolerance = self._tolerance.of_linear_solves
        steady: Steady | NonlinearSteady
        if self._model is not None and (self._network.nonlinearities or self._space.monotone):
            steady = self._model.nonlinear_steady(self._operators(), self._threads, tolerance)
            field = steady.solve_from(self._initial)
        else:
            steady = Steady(linear := self.system(), tolerance)
            limiter = linear.steady_corrections() if isinstance(linear, GridSystem) and linear.bounded else None
            field = steady.solve() if limiter is None else steady.solve_bounded(limiter)
        system = steady.system
        system.show(field, 0.0)
        supplies = np.abs(steady.supply).reshape(system.species, -1).max(axis=1)
        for one, values, supply in zip(self._substances, system.by_species(field), supplies.tolist(), strict=True):
            one.space.impose(values, 0.0)
            one.record.visit(0.0, values)
            one.gross = _STILL * supply
        return steady.ledger, steady.description
