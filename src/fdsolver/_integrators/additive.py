"""Steps for nonlinear systems by the additive Runge-Kutta pair ARK4(3)6L[2]SA (Kennedy and Carpenter 2003).

It has order 4, and no splitting error. Fast reactions take its implicit half, which is L-stable, so their stiffness
costs little. Transport takes the explicit half where it can, which leaves only small solves in each cell, and
otherwise the implicit one. The stored amount is what is stepped, so it is conserved. An embedded solution of order 3
controls the step.
"""

import math

import numpy as np

from .._arrays import Array, inside
from .._system.nonlinear import NonlinearSystem
from .nonlinear.collocation import Collocation
from .nonlinear.control import Allowed, NonlinearStepper
from .nonlinear.newton import Newton, Stage
from .tolerance import Tolerance


def _lower(*rows: list[float]) -> Array:
    return np.array([np.pad(row, (0, len(rows) - len(row))) for row in rows])


DIAGONAL = 1 / 4
WEIGHTS = np.array([82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, DIAGONAL])
EMBEDDED = np.array(
    [4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920]
)
IMPLICIT = _lower(
    [0.0],
    [1 / 4, DIAGONAL],
    [8611 / 62500, -1743 / 31250, DIAGONAL],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, DIAGONAL],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912, DIAGONAL],
    WEIGHTS.tolist(),
)
EXPLICIT = _lower(
    [0.0],
    [1 / 2],
    [13861 / 62500, 6889 / 62500],
    [-116923316275 / 2393684061468, -2731218467317 / 15368042101831, 9408046702089 / 11113171139209],
    [-451086348788 / 2902428689909, -2682348792572 / 7519795681897, 12662868775082 / 11960479115383,
     3355817975965 / 11060851509271],
    [647845179188 / 3216320057751, 73281519250 / 8382639484533, 552539513391 / 3454668386233,
     3354512671639 / 8306763924573, 4040 / 17871],
)  # fmt: skip
NODES = IMPLICIT.sum(axis=1)

EXPLICIT_REACH = 1.4  # the stable step of the explicit half, over that of classical Runge-Kutta, with a margin
_MILD = 1.0  # the fastest rate of reaction times the step, below which the explicit half is stable and as accurate
_NEWTON_SHARE = 0.05  # of the tolerance, left to the iteration of each stage
_MOST_ITERATIONS, _MOST_FIXED_ITERATIONS = 15, 200  # a step that can be shortened gives up sooner
_STEPS_TOGETHER = 16  # of collocation; each but the first starts from the one before, which a resumed run would lack
_SHARP = 2000  # the fastest rate times the step, above which a shorter step is no cure for collocation that fails
_WAIT = 8  # steps that one Jacobian must have served, before collocation is tried again


class Additive(NonlinearStepper):
    """Automatic implicit steps are by collocation on a line, where solves are cheap, and where a diffusivity has to be
    sampled anew in each iteration; but not while each stage needs a Jacobian of its own."""

    order = 4

    def __init__(self, system: NonlinearSystem, step: float | None, tolerance: Tolerance, implicit: bool) -> None:
        newton = Newton(system, implicit, _MOST_FIXED_ITERATIONS if step else _MOST_ITERATIONS)
        super().__init__(system, step, tolerance, newton)
        self._implicit, self.longest = implicit, math.inf if implicit else EXPLICIT_REACH * system.spectrum.stable_step
        # At each stage, of the explicit half and of the implicit one.
        self._slopes = np.zeros((len(NODES), 2, system.species, self._field.size // system.species))
        collocates = implicit and step is None and (system.dimensions == 1 or system.lagged) and not system.singular
        self._collocation, self._waiting = Collocation(system, newton) if collocates else None, 0.0

    @property
    def description(self) -> str:
        if not self._implicit:
            return "explicit transport with implicit reactions, additive Runge-Kutta of order 4"
        method = f"Radau IIA of order {Collocation.order} or " if self._collocation else ""
        return f"implicit, {method}ESDIRK of order 4, by {self._newton.method}"

    @property
    def memory(self) -> list[float]:
        return [self._waiting, self.hint, self._newton.fastest, *self._peaks]

    @memory.setter
    def memory(self, values: list[float]) -> None:
        self._waiting, self.hint, self._newton.fastest, *self._peaks[:] = values

    def advance(self, start: float, end: float) -> float:
        if self._collocation is None:
            return super().advance(start, end)
        self._collocation.forget()
        for _ in range(_STEPS_TOGETHER):
            if (start := super().advance(start, end)) == end:
                break
        return start

    def attempt(self, first: Stage, start: float, stop: float, allowed: Allowed) -> tuple[Stage, Array] | None:
        if self._collocation and not self._waiting:
            self.estimate_order = Collocation.estimate_order
            outcome = self._collocation.attempt(first, start, stop, allowed)
            if outcome or self.system.lagged or self._newton.fastest * (stop - start) < _SHARP:
                return outcome
            self._waiting = _WAIT
        self.estimate_order, outcome = self.order, self._by_stages(first, start, stop, allowed)
        self._waiting = _WAIT if self._newton.linearisations > 1 else max(self._waiting - 1, 0)
        return outcome

    def _by_stages(self, first: Stage, start: float, stop: float, allowed: Allowed) -> tuple[Stage, Array] | None:
        newton, step = self._newton, stop - start
        times = inside(start + step * NODES, start, stop).tolist()
        if may_be_mild := not (self._implicit or self.system.singular or self._step) and newton.fastest * step < _MILD:
            newton.survey(first.c, times[0])
        mild = may_be_mild and newton.fastest * step < _MILD
        rates = np.zeros((len(NODES), len(self.ledger.amounts)))
        last = self._explicit(first, times, step, rates) if mild else self._additive(first, times, step, rates, allowed)
        if last is None:
            return None
        rates.reshape(len(NODES), self.system.species, -1)[..., -1] *= self.system.reacts  # or else it is round-off
        errors = self._sum(step * (WEIGHTS - EMBEDDED), None if mild else step * (WEIGHTS - EMBEDDED))
        return last._replace(rates=step * (WEIGHTS @ rates)), errors if mild else newton.damped(errors)

    def _sum(self, explicit: Array, implicit: Array | None) -> Array:
        """The slopes of the first stages, weighted."""
        count, shape = len(explicit), self._slopes.shape[2:]
        if implicit is None or self._implicit:
            half, weights = (0, explicit) if implicit is None else (1, implicit)
            return (weights @ self._slopes[:count, half].reshape(count, -1)).reshape(shape)
        return (np.array([explicit, implicit]).ravel("F") @ self._slopes[:count].reshape(2 * count, -1)).reshape(shape)

    def _explicit(self, first: Stage, times: list[float], step: float, rates: Array) -> Stage:
        """Reactions that are slow beside the step join transport in the explicit half, which spares every solve."""
        system, c = self.system, first.c
        for k, (time, transport) in enumerate(zip(times, system.transport(np.array(times)), strict=True)):
            if k:
                c = system.concentration(first.stored + self._sum(step * EXPLICIT[k, :k], None), time, c)
            (gains, reacting), (moved, crossing) = self._newton.rates(c, time, transport), transport(c)
            np.add(gains, moved, out=self._slopes[k, 0])
            rates[k] = reacting + crossing
        return Stage(first.stored + self._sum(step * WEIGHTS, None), c, rates)

    def _additive(self, first: Stage, times: list[float], step: float, rates: Array, allowed: Allowed) -> Stage | None:
        system, newton, stage, weight = self.system, self._newton, first, step * DIAGONAL
        newton.forget()
        for k, (time, transport) in enumerate(zip(times, system.transport(np.array(times)), strict=True)):
            if k == 0:
                self._slopes[0, 1], rates[0] = newton.rates(first.c, time, transport, restoring=False)
            else:
                known = self._sum(step * EXPLICIT[k, :k], step * IMPLICIT[k, :k])
                known += first.stored
                if not (system.singular or system.linear):
                    stage = self._guess(first, stage, known + weight * self._slopes[k - 1, 1], time)
                solved = newton.stage(known, weight, time, transport, stage, lambda s: _NEWTON_SHARE * allowed(s))
                if solved is None:
                    return None
                stage, rates[k] = solved, solved.rates
                np.subtract(solved.stored, known, out=self._slopes[k, 1])
                self._slopes[k, 1] *= 1 / weight
            if not self._implicit:
                self._slopes[k, 0], crossing = transport(stage.c)
                rates[k] += crossing
        if self._implicit:
            return stage
        # The explicit half ends with a little more transport, which would leave fast reactions out of equilibrium.
        # Its stiff part is taken out. Taking that part twice keeps the order where the reactions are slow.
        stiff = moved = self._sum(step * (WEIGHTS - EXPLICIT[-1]), None)
        for _ in range(2):
            stiff = stiff - newton.damped(stiff)
        rates[-1].reshape(system.species, -1)[:, -1] -= system.totals(stiff) / weight
        return stage._replace(stored=stage.stored + moved - stiff)

    def _guess(self, first: Stage, previous: Stage, extrapolated: Array, time: float) -> Stage:
        """The last slope carried on, unless it is so steep that it must be that of a stiff transient."""
        if (np.abs(extrapolated - first.stored).max(axis=1) > 0.3 * np.abs(first.stored).max(axis=1)).any():
            return previous
        return Stage(extrapolated, self.system.concentration(extrapolated, time, previous.c), previous.rates)
