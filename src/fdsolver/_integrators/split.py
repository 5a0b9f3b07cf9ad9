"""Steps that are implicit along one axis only, for a grid that is graded toward a boundary.

The rate F = (L·c + f)/M is split as A·c + (F − A·c), where A is the banded part along the stiff axis. The two take the
implicit and the explicit half of ARK4(3)6L[2]SA (Kennedy and Carpenter 2003), which has order 4 and no splitting error.
Both halves have the same weights, so a step adds up whole rates F and conserves what they do. Any A gives that order,
so one that changes is taken at the middle of each step. The error is estimated by doubling the last step of each leg.
"""

import math

import numpy as np

from .._arrays import Array, inside
from .._system.registers import Stages
from .._system.resolvent import LineMaps, StiffAxis
from .._system.system import System
from .._system.varying import VaryingData
from .additive import DIAGONAL, EXPLICIT, IMPLICIT, NODES, WEIGHTS
from .stepper import UNDERFLOW, Stepper, even_steps
from .tolerance import Tolerance

_STABLE_RADIUS = 3.3  # the explicit half reaches 4 along both axes of the complex plane, and less between them
_LONGEST_LEG = 24  # steps to each sample of the error; more are cheaper, but see less of a changing wind
_TOLERATED = 3.0  # times the allowed error, above which a leg is done again rather than the next one shortened
_LASTING = 0.25  # of a step's error in the bulk, a generous bound on what diffusion does not soon wipe out
_ROUND_OFF = 1e-15
_SHARE_OF_RUN = 0.2  # of the error allowed up to the next output, which one that does not add up may have
_STAGES = len(NODES)
_STIFF_RATE, _RATES = _STAGES, _STAGES + 1  # the slot for γh·A·c, and the first of those for h·F at each stage


def _rows() -> tuple[Array, Array]:
    """Stage k forms h·F from Yₖ in slot k, and leaves in the next slot (1 − γh·A)·Yₖ₊₁, or at last in slot 0 the new c.

    After the first, γh·A·Yₖ is Yₖ less what was solved for it, so it needs no slot.
    """
    slots, numbers = np.full((_STAGES, 5 + 2 * _STAGES), -1), np.zeros((_STAGES, 7 + 2 * _STAGES))
    held = np.eye(_RATES + _STAGES)
    stiff_rates = [held[_STIFF_RATE]]
    for k, (row, numbers_row) in enumerate(zip(slots, numbers, strict=True)):
        weights = held[0] + [*EXPLICIT, WEIGHTS][k + 1] @ held[_RATES:]
        if k + 1 < _STAGES:
            weights += (IMPLICIT - EXPLICIT)[k + 1, : k + 1] / DIAGONAL @ stiff_rates
            stiff_rates.append(held[k + 1] - weights)
        others = [slot for slot in np.flatnonzero(weights).tolist() if slot not in (0, k, _RATES + k)]
        row[: 5 + len(others)] = k, k, _RATES + k, 0, (k + 1) % _STAGES, *others
        numbers_row[3:6] = weights[0], weights[_RATES + k], weights[k] if k else 0
        numbers_row[7 : 7 + len(others)] = weights[others]
    return slots, numbers


class Split(Stepper):
    order = 4

    def __init__(self, system: System, tolerance: Tolerance, stiff: StiffAxis) -> None:
        super().__init__(system)
        self._tolerance, self._stiff = tolerance, stiff
        self._longest = _STABLE_RADIUS / stiff.radius if stiff.radius else math.inf
        self._registers, self._leg = system.registers(_RATES + _STAGES), 1
        self._data = VaryingData(system, self._registers) if system.varying_accounts else None
        self._slots, self._numbers = _rows()
        self._weights = np.sqrt(system.volume / system.volume.max(), out=np.empty_like(self.field))
        self._across, self._layout = _lines_in(self._registers.storage(0), self.field, stiff.axis)
        self._lasting_bands = None if stiff.changes else self._bands_at(0.0)

    @property
    def description(self) -> str:
        return f"implicit along {self._stiff.name} only, additive Runge-Kutta of order 4"

    @property
    def field(self) -> Array:
        return self._registers.state(0)

    @property
    def memory(self) -> list[float]:
        return [self.hint, self._leg]

    @memory.setter
    def memory(self, values: list[float]) -> None:
        self.hint, self._leg = values[0], int(values[1])

    def finish(self) -> None:
        self._registers.keep_only(0)

    def advance(self, start: float, end: float) -> float:
        before, span = self._registers.storage(0).copy(), self.system.span
        with self.without_drift(start):
            while True:
                steps, stop = even_steps(start, end, min(self.hint, self._longest), self._leg)
                step = (stop - start) / steps
                last = stop - step if steps > 1 else start
                with np.errstate(all="ignore"):
                    amounts = self._integrate(start, last, steps - 1)
                    doubled, excess = self._doubled(last, stop, end)
                change = min(max(max(excess, 1e-10) ** -0.25, 0.2), 2.0) if math.isfinite(excess) else 0.2
                if excess <= _TOLERATED:
                    break
                if self._data is not None:
                    self._data.check(self.field)
                if step < self.shortest_step(start) or np.abs(before).max() > 1e140:
                    self.blow_up(stop)
                self._registers.storage(0)[...] = before
                self.hint, self._leg = step * change, max(steps // 2, 1)
            self.ledger.post(amounts + doubled)
        self.hint = step * change if stop < end or change < 1 else max(min(self.hint, span), step * change)
        growing = change > 1.5 and step * change < self._longest
        self.steps, self._leg = self.steps + steps, 2 if growing else min(4 * self._leg, _LONGEST_LEG)
        return stop

    def _doubled(self, start: float, stop: float, end: float) -> tuple[Array, float]:
        """One step as two halves. Returns their amounts, and the error of the whole step over what is allowed.

        The error is largest in the thin cells, but theirs dies away within a step, and only that of the bulk adds up.
        Nor does that of the first step after a jump, which no shorter step would lessen.
        """
        first = self.field.copy("K")
        self._integrate(start, stop, 1)
        whole, self.field[...] = self.field.copy("K"), first
        amounts, now = self._integrate(start, stop, 2), self.field
        change, error, step, stops = now - first, now - whole, stop - start, self.system.timeline.stops
        tolerance = self._tolerance
        floor = max(tolerance.value * step / self.system.span, _ROUND_OFF)
        norm, share, lasting = _peak, 0.0, 1.0  # a given tolerance is a promise about every cell
        if tolerance.order:
            norm, share, lasting = _root_sum_square, tolerance.share_of(change), _LASTING

        def excess(weights: Array | float) -> float:
            return norm(error * weights) / max(share * norm(change * weights), floor * norm(now * weights), UNDERFLOW)

        passing = excess(1.0) / max(_SHARE_OF_RUN * (end - stops[0]) / step, 1)
        return amounts, passing if start in stops else float(np.maximum(passing, lasting * excess(self._weights)))

    def _integrate(self, start: float, end: float, steps: int) -> Array:
        """Advance the field by equal steps, and return what went onto each account."""
        if not steps:
            return np.zeros(len(self.ledger.amounts))
        step, registers = (end - start) / steps, self._registers
        times, places = np.unique(np.arange(steps)[:, None] + NODES.round(12), return_inverse=True)
        times, supply = inside(start + step * times, start, end), self._stiff.supply
        if self._data is None:
            registers.load([], np.ones(1))
        else:
            self._data.prepare(times, 0.0)
        self._numbers[:, 0], maps = step, None
        for number, indices in enumerate(places.reshape(steps, -1)):
            if maps is None or self._stiff.changes:
                middle = start + (number + 0.5) * step
                bands = self._bands_at(middle) if self._lasting_bands is None else self._lasting_bands
                maps = self._stiff.maps(step * DIAGONAL * bands, *self._layout)
            self._step(maps, indices, None if supply is None else step * DIAGONAL * supply(times[indices]))
        return registers.take_amounts()[0]

    def _step(self, maps: LineMaps, times: Array, supplied: Array | None) -> None:
        """`times` are the places of its stages among those prepared. What is `supplied` at each is taken implicitly."""
        storage = self._registers.storage
        maps.multiply(storage(0).ravel(), storage(_STIFF_RATE).ravel())
        for k in range(_STAGES):
            if supplied is not None:
                self._registers.state(k or _STIFF_RATE)[...] += supplied[k]
            if k:
                maps.solve(storage(k).ravel())
            mixes = np.zeros((1, 1)) if self._data is None else self._data.mixes(times[k : k + 1])
            self._registers.run(Stages(self._slots[k : k + 1], self._numbers[k : k + 1], mixes))

    def _bands_at(self, time: float) -> Array:
        """Indexed [group of lines, row, diagonal, line in its group]."""
        bands = self._stiff.bands(time)
        return bands[None] if bands.ndim == 3 else bands.transpose(2 + self._across[0], 0, 1, 2 + self._across[1])


def _lines_in(storage: Array, field: Array, axis: int) -> tuple[Array, tuple[Array, int, int, int]]:
    """The other axes, slowest first, and where the lines along this one lie in `storage`, grouped by the slowest."""
    view = np.moveaxis(field, axis, 0)
    across = np.argsort(view.strides[1:])[::-1]
    view = view.transpose(0, *(1 + across)) if view.ndim == 3 else view[:, None]
    first = (view.ctypes.data - storage.ctypes.data) // view.itemsize
    stride, apart, gap = (step // view.itemsize for step in view.strides)
    return across, (first + apart * np.arange(view.shape[1]), view.shape[2], stride, gap)


def _root_sum_square(values: Array) -> float:
    return float(np.linalg.norm(values.ravel("K")))


def _peak(values: Array) -> float:
    return float(np.abs(values).max())
