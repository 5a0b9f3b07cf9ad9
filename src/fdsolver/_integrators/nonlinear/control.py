"""Error control for nonlinear systems, by an embedded estimate on each species' stored amount.

Fast reactions make layers in time: after data that are out of equilibrium, and in each cell as a front passes. An error
that they wipe out before the solution is next looked at does not matter, so only the lasting part of it is controlled.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ..._arrays import Array
from ..._errors import SolveError
from ..._system.nonlinear import NonlinearSystem
from ..stepper import UNDERFLOW, Stepper, even_steps
from ..tolerance import Tolerance
from .newton import Newton, Stage, lasting_part

_SAFETY, _LEAST_CHANGE, _MOST_CHANGE = 0.9, 0.2, 5.0  # on the next step
_CAUTION = 0.2  # the power to which a growth of the step is raised, where the error leaps as a kink passes each cell
_TRACE = 1e-7  # of the most plentiful species, below which another may be mere round-off
_FADED = 1e-3  # of a species' peak so far, below which it needs no relative accuracy
_FORESEEN = 1e-2  # of what a species would reach at its present growth, which counts as its size at the start
_FIRST_STEP = 1e-6  # of the run
_HORIZON = 0.1  # of the run: the longest that an error is given to die away
_LIMITING = 0.05  # of what is allowed: a smaller error is not worth the search for its lasting part
_STALL_STEPS, _STALL_PROGRESS = 2000, 1e-4  # so many steps that cover less of the run than this will never finish
_ROUND_OFF = 1e-15  # of the total, per (fastest rate × step)
_MOST_DRIFT = 1e-11  # of the total, by which that may change the field

Allowed = Callable[[Array], Array]  # from stored amounts to the error that each species may have


class NonlinearStepper(Stepper):
    system: NonlinearSystem
    estimate_order: int  # the power of the step in the estimate of its error
    longest = math.inf  # the stability limit

    def __init__(self, system: NonlinearSystem, step: float | None, tolerance: Tolerance, newton: Newton) -> None:
        super().__init__(system)
        self._step, self._tolerance, self._newton = step, tolerance, newton
        self._field, self._peaks = np.zeros(system.shape), np.zeros(system.species)
        masses = np.broadcast_to(system.mass_at(float(system.timeline.stops[0])), system.shape)
        self._masses = masses.reshape(system.species, -1).mean(
            axis=1
        )  # by which species are compared as concentrations
        self._supplied = system.scales.max() * self._masses
        self.hint, self._attempts, self._checked_at = _FIRST_STEP * system.span, 0, -math.inf

    @property
    def field(self) -> Array:
        return self._field

    @abstractmethod
    def attempt(self, first: Stage, start: float, stop: float, allowed: Allowed) -> tuple[Stage, Array] | None:
        """The end of a step, with the amounts that it puts on the accounts, and its error. None if a solve fails."""

    def advance(self, start: float, end: float) -> float:
        system = self.system
        c = self._field.reshape(system.species, -1)
        system.check(c, start)
        first = Stage(system.storage(c, start), c, np.zeros(0))
        present = np.abs(first.stored).max(axis=1)
        self._peaks = np.maximum(self._peaks, present)
        kinked = system.has_kinks(c)
        tolerance = 1e-11 if self._step else self._tolerance.for_species(system.by_species(self._field), kinked)
        while True:
            self._watch_progress(start)
            stop = even_steps(start, end, self._step or min(self.hint, self.longest), 1)[1]
            step, allowed = stop - start, self._allowed(tolerance, present, stop - start)
            outcome = self.attempt(first, start, stop, allowed)
            if self._step and outcome is None:
                self._fail(start, "shorten the step, or leave it out")
            error = math.inf if outcome is None else self._lasting_excess(*outcome, allowed, stop, end)
            change = min(max(_SAFETY * max(error, 1e-10) ** (-1 / self.estimate_order), _LEAST_CHANGE), _MOST_CHANGE)
            if kinked and system.singular and 1 < change < _MOST_CHANGE:
                change **= _CAUTION
            if outcome is not None and (self._step or error <= 1):
                self.hint = step * change if stop < end or change < 1 else max(self.hint, step * change)
                self._accept(first, outcome[0], start, stop)
                return stop
            self.hint = step * change
            if self.hint < max(1e-15 * system.span, 64 * math.ulp(abs(start))):
                self._fail(start, "look there for a rate that is undefined or grows without bound")

    def _lasting_excess(self, last: Stage, errors: Array, allowed: Allowed, stop: float, end: float) -> float:
        limits, newton = allowed(last.stored), self._newton
        excess, horizon = self._excess(errors, limits), min(end - stop, self.longest, _HORIZON * self.system.span)
        if self._step or self.system.singular or not _LIMITING < excess < math.inf:
            return excess
        if not newton.may_wipe_out(errors, limits, horizon):
            return excess
        lasting = lasting_part(self.system, last, stop, horizon, newton.fastest)
        return excess if lasting is None else min(excess, self._excess(lasting(errors), limits))

    def _excess(self, errors: Array, limits: Array) -> float:
        errors = np.abs(errors) / limits[:, None]
        self._newton.worst = int(errors.argmax())
        error = float(errors.flat[self._newton.worst])
        return error if math.isfinite(error) else math.inf

    def _allowed(self, tolerance: float, present: Array, step: float) -> Allowed:
        """The error of each species is measured against its own size."""
        peaks, masses, span = self._peaks, self._masses, self.system.span
        least, young = np.maximum(present, _FADED * peaks), peaks < self._supplied / 100

        def allowed(stored: Array) -> Array:
            sizes = np.maximum(least, np.abs(stored).max(axis=1))
            if young.any():
                # A species that starts from nothing has no relative accuracy at first, however short the step.
                most = np.maximum((sizes / masses).max() * masses, self._supplied)
                sizes = np.maximum(sizes, np.minimum(_FORESEEN * span / step * (sizes - peaks), most) * young)
            # One that is only the round-off of much larger gains and losses has none ever.
            noise = np.minimum(_TRACE * (sizes / masses).max() * masses, _FADED * span * self._newton.feeding)
            return tolerance * np.maximum(sizes, noise + UNDERFLOW)

        return allowed

    def _accept(self, first: Stage, last: Stage, start: float, stop: float) -> None:
        system, ledger, stored = self.system, self.ledger, last.stored
        sizes = np.abs(stored)
        drift, gross = system.totals(stored - first.stored) - ledger.net(last.rates), system.totals(sizes)
        exposure = 1 + (stop - start) * (system.spectrum.dissipation + self._newton.fastest * (not system.singular))
        drift = np.where(np.abs(drift) < _ROUND_OFF * exposure * gross, drift, 0)
        # Where far more passes through a species than it holds, the round-off is that of its reactions, not its own.
        passing = system.reacts & (np.abs(drift) > _MOST_DRIFT * gross)
        ledger.post_to(ledger.accounts[-1], drift * passing)
        stored = stored - sizes * (drift * ~passing / np.maximum(gross, 1e-300))[:, None]
        self._field[...] = system.concentration(stored, stop, last.c).reshape(system.shape)
        ledger.post(last.rates)
        ledger.corrected += np.abs(drift)
        self.steps += 1
        if not sizes.max() < 1e150:
            self.blow_up(stop)

    def _watch_progress(self, time: float) -> None:
        self._attempts += 1
        if not self._step and self._attempts % _STALL_STEPS == 0:
            least = min(_STALL_PROGRESS * self.system.span, (time - self.system.timeline.stops[0]) / 20)
            if time - self._checked_at < least and self.hint < self.longest / 2:
                self._fail(time, "its steps have become too short ever to finish; smooth any jump in a rate there")
            self._checked_at = time

    def _fail(self, time: float, advice: str) -> NoReturn:
        when = f"{self.system.clock} = {time:.6g}"
        raise SolveError(f"the nonlinear solve did not converge at {when}, {self._newton.place()}; {advice}")
