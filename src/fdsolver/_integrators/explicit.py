"""Explicit Runge-Kutta steps: the classical method of order 4 (Kutta 1901), and for bounded steps the
strong-stability-preserving method of order 3 (Shu and Osher 1988).

The classical step is s₁ = c + ½h·F(c), s₂ = c + ½h·F(s₁), s₃ = c + h·F(s₂), and then (s₁ + 2s₂ + s₃ − c)/3 + h·F(s₃)/6.
Its error is estimated by step doubling.
"""

import math

import numpy as np

from .._arrays import Array, inside
from .._system.registers import Stages
from .._system.system import System
from .._system.varying import VaryingData
from .stepper import RungeKutta
from .tolerance import Tolerance

# Each stage: the slots x, y, result, sum read, sum written; rate/step, of_x, of_y, of_sum, of_result; its time/step.
# The sum also takes −of_sum times x.
_CLASSICAL = [
    (0, 0, 1, 0, -1, 1 / 2, 0, 1, 0, 0, 0),
    (1, 0, 2, 0, 3, 1 / 2, 0, 1, -1 / 3, 2 / 3, 1 / 2),
    (2, 0, 1, 0, -1, 1, 0, 1, 0, 0, 1 / 2),
    (1, 3, 0, 0, -1, 1 / 6, 1 / 3, 1, 0, 0, 1),
]
# The same polynomial in Horner's form, which moves less memory, for when nothing depends on time.
_HORNER = [(x, 0, out, 0, -1, 1 / k, 0, 1, 0, 0, 0) for x, out, k in ((0, 1, 4), (1, 2, 3), (2, 1, 2), (1, 0, 1))]
# Shu and Osher's third-order method: an average of forward Euler steps, so it keeps their bounds.
_BOUND_PRESERVING = [
    (0, 0, 1, 0, -1, 1, 0, 1, 0, 0, 0),
    (1, 0, 2, 0, -1, 1 / 4, 1 / 4, 3 / 4, 0, 0, 1),
    (2, 0, 0, 0, -1, 2 / 3, 2 / 3, 1 / 3, 0, 0, 1 / 2),
]
_FITTED_STEPS = 72  # over which one series may stand for a coefficient
# Cell-steps in an interval, and its fewest and most steps. More save calls, but delay progress and checkpoints.
_FIXED_BATCH, _DOUBLED_BATCH = (1e7, 4, 1024), (4e7, 8, 2048)


class Explicit(RungeKutta):
    order = 4

    def __init__(self, system: System, step: float | None, tolerance: Tolerance) -> None:
        super().__init__(system, step, tolerance)
        varies = system.mass_varies or bool(system.varying_accounts)
        method = _BOUND_PRESERVING if system.bounded and step else _CLASSICAL if varies else _HORNER
        # In Horner's form the last stage alone decides what goes onto the accounts.
        self._method, self._all_counted = np.array(method), method is not _HORNER
        cells = math.prod(system.shape)
        self._registers = system.registers(1 + int(self._method[:, :5].max()))
        self._data = VaryingData(system, self._registers) if varies else None
        self.longest = system.spectrum.stable_step
        # A long interval lets what diffusion will wipe out, such as the ripples of a release, die before it is judged.
        work, fewest, most = _FIXED_BATCH if step else _DOUBLED_BATCH
        self.batch = int(np.clip(work // cells, fewest, most))
        # A relative error in the coefficients changes c by at most about as much in each of the longest steps.
        self._fit_tolerance = 0.0 if step else tolerance.value * min(self.longest / system.span, 1)

    @property
    def description(self) -> str:
        return f"explicit, Runge-Kutta of order {len(self._method)}" + ("" if self._step else " with error control")

    @property
    def field(self) -> Array:
        return self._registers.state(0)

    def finish(self) -> None:
        self._registers.keep_only(0)

    def advance(self, start: float, end: float) -> float:
        with self.without_drift(start):
            return super().advance(start, end)

    def integrate(self, start: float, end: float, steps: int) -> Array:
        step = (end - start) / steps
        self.to_amounts(start)
        if self._data is None:
            self._registers.load([], np.ones(1))
            self._run(self._stages(step, np.zeros((steps, 3), int)))
        else:
            times = inside(start + step * (np.arange(2 * steps + 1) / 2), start, end)
            together = _FITTED_STEPS if self._data.has_large_arrays else steps
            for part in np.array_split(np.arange(steps), -(-steps // together)):
                self._data.prepare(times[2 * part[0] : 2 * part[-1] + 3], self._fit_tolerance)
                with self._data.sampling():
                    self._take_steps(step, len(part))
                self._data.check(self.field)
        self.from_amounts(end)
        return self._registers.take_amounts()[0]

    def _take_steps(self, step: float, count: int) -> None:
        assert self._data is not None
        times, together = 2 * np.arange(count)[:, None] + np.arange(3), (self._data.room - 1) // 2
        for low in range(0, count, together):
            self._run(self._stages(step, times[low : low + together]))

    def _stages(self, step: float, times: Array) -> Array:
        """The method's rows for some steps, given the numbers of the times of each."""
        rows = np.tile(self._method, (len(times), 1, 1))
        rows[..., 5] *= step
        rows[..., 10] = times[:, (2 * self._method[:, 10]).astype(int)]
        return rows.reshape(-1, rows.shape[-1])

    def _run(self, rows: Array) -> None:
        slots, times = rows[:, :5].astype(int), rows[:, 10].astype(int)
        numbers = np.column_stack([rows[:, 5:10], -rows[:, 8], np.zeros(len(rows))])
        mixes = np.zeros((len(rows), 1)) if self._data is None else self._data.mixes(times)
        self._registers.run(Stages(slots, numbers, mixes, counted=(slots[:, 2] == 0) | self._all_counted))
