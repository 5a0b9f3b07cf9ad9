"""Newton's method for an implicit stage, S(c) = known + weight·F(c), with the stored amount S as the unknown.

F is the reactions alone, cell by cell, or with transport too. The rates on the accounts are taken from the same
linearisation as the last correction, so the budget closes however early the iteration stops.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._errors import SolveError
from ..._linalg.inverse import Solver
from ..._system.nonlinear import Correction, NonlinearSystem, Rates, StageSolver
from ..._system.resolvent import Resolvent

_SLOW = 0.25  # a correction that shrinks by less than this calls for a new Jacobian
_BEST_CONTRACTION = 1e-4  # that is believed of a stage before its second correction has shown it
_DIVERGING = 1e3  # times the first correction
_LINEAR_TOLERANCE = 1e-8  # what an iterative solve leaves of a correction stays in the budget
_STIFF = 10  # the fastest rate of reaction times a duration, above which it makes a layer in time
_NO_GROWTH = 0.1  # a rate of growth times that duration, below which it is harmless
_SETTLED = 1e-2  # the error in a rate times that duration, in the state that fast reactions lead to
_CELLS_SURVEYED = 50  # for reactions that oscillate


class Stage(NamedTuple):
    stored: Array
    c: Array
    rates: Array  # on each account


class _WithTransport:
    """The `StageSolver` where F includes transport."""

    def __init__(self, resolvent: Resolvent, slope: Array, weight: float) -> None:
        self.resolvent, self._slope, self._weight = resolvent, slope, weight
        resolvent.tolerance, cells = _LINEAR_TOLERANCE, math.prod(resolvent.shape) // len(slope)
        self._solve = resolvent.unrefined_solver((slope / weight + np.zeros(cells)).reshape(resolvent.shape))

    def corrected(self, known: Array, stored: Array, gains: Array) -> Correction:
        self.change = self._solve(((known - stored) / self._weight + gains).ravel())
        change = self._slope * self.change.reshape(stored.shape)
        stored = stored + change
        return Correction(stored, np.abs(change).max(axis=1), np.abs(stored).max(axis=1))

    def damped(self, amounts: Array) -> Array:
        return self._slope * self._solve((amounts / self._weight).ravel()).reshape(amounts.shape)


class Newton:
    """`worst` is where the last correction was largest, and `method` how it was solved for."""

    def __init__(self, system: NonlinearSystem, with_transport: bool, most_iterations: int) -> None:
        self._system, self._with_transport, self._most = system, with_transport, most_iterations
        self._volume = system.volume.reshape(system.species, -1)[0]
        self._solver: StageSolver | None = None
        self._jacobian = np.zeros(0)
        self._contraction, self.fastest, self.linearisations = 0.5, math.inf, 0
        self._weight, self.worst, self.method = math.nan, 0, "solves cell by cell"

    def forget(self) -> None:
        self._solver, self._contraction, self.linearisations = None, 0.5, 0

    def stage(
        self,
        known: Array,
        weight: float,
        time: float,
        transport: Rates,
        guess: Stage,
        allowed: Callable[[Array], Array],
    ) -> Stage | None:
        """None if it does not converge. `allowed` takes S to the error that each species may keep."""
        system, (stored, c, _), sizes = self._system, guess, list[float]()
        for _ in range(self._most):
            gains = system.reactions(c, time)
            total, rates = self._plus_transport(gains, c, transport) if self._with_transport else (gains, None)
            try:
                # A lagged diffusivity converges slowly with any Jacobian, and in a step it hardly moves.
                slow = len(sizes) > 1 and sizes[-1] > _SLOW * sizes[-2] and not (system.lagged and system.clock)
                if self._solver is None or weight != self._weight or slow or system.singular:
                    self.linearise(c, time, weight)
                assert self._solver is not None
                found = self._solver.corrected(known, stored, total)
            except SolveError:
                return None
            if len(sizes) < 2 or not system.clock:
                limits = allowed(found.peaks[:, None])
            before, earlier, stored = c, stored, found.stored
            c = system.concentration(stored, time, c + (stored - earlier) / self._slope if system.sorbs else c)
            sizes.append(float((found.changes / limits).max() + (0 * c.sum() if system.sorbs else 0)))
            if not sizes[-1] <= (1e300 if system.singular else _DIVERGING * max(sizes[0], 1)):
                break
            exact = system.linear and not self._with_transport
            if exact or (sizes[-1] * self._remaining(sizes) <= 1 and not system.emerged(before, c)):
                return Stage(stored, c, self._final_rates(rates, known, stored))
        self.worst = int((np.abs(stored - earlier) / limits[:, None] + 0 * c).argmax())  # or the first NaN, if any
        return None

    def _final_rates(self, rates: Array | None, known: Array, stored: Array) -> Array:
        """On each account, after the last correction. Reactions alone have made all of the change."""
        if not isinstance(self._solver, _WithTransport):
            return self._on_last_accounts(stored - known) / self._weight
        self.method = self._solver.resolvent.method
        return rates + self._solver.resolvent.account_rates(self._solver.change)

    def _remaining(self, sizes: list[float]) -> float:
        """The error left, over the last correction. The first is judged by how the stage before converged."""
        if self._system.singular or (len(sizes) == 1 and not self._system.clock):
            return 1.0
        if len(sizes) > 1:
            self._contraction = min(sizes[-1] / (sizes[-2] or 1), 0.99)
        else:
            self._contraction = min(max(self._contraction, _BEST_CONTRACTION) ** 0.8, 0.9)
        return self._contraction / (1 - self._contraction)

    def rates(self, c: Array, time: float, transport: Rates, restoring: bool = True) -> tuple[Array, Array]:
        """F, and its rate on each account."""
        gains = self._system.reactions(c, time, restoring)
        if self._with_transport:
            return self._plus_transport(gains, c, transport)
        return gains, self._on_last_accounts(gains)

    def _plus_transport(self, gains: Array, c: Array, transport: Rates) -> tuple[Array, Array]:
        moved, crossing = transport(c)
        return gains + moved, self._on_last_accounts(gains) + crossing

    def damped(self, errors: Array) -> Array:
        """An estimate of error without its stiff part, which the next step would wipe out (Hairer and Wanner 1996)."""
        assert self._solver is not None
        return self._solver.damped(errors)

    def _on_last_accounts(self, gains: Array) -> Array:
        rates = np.zeros((len(gains), len(self._system.accounts)))
        rates[:, -1] = gains @ self._volume
        return rates.ravel()

    def survey(self, c: Array, time: float) -> tuple[Array, Array]:
        """∂S/∂c and ∂r/∂c. Sets the `fastest` rate, that of `growth`, and that at which others are `feeding` each."""
        if not (self._system.linear and self._jacobian.size):
            self._slope, self._jacobian = self._system.storage_slope(c, time), self._system.reaction_jacobian(c, time)
            sizes = np.abs(self._jacobian)
            self._fastest, self._links = float((sizes.sum(axis=0) / self._slope).max()), sizes.max(axis=2)
            self.growth = float((self._jacobian.diagonal().T / self._slope).max())
        sources = self._links * np.abs(c).max(axis=1)
        self.fastest, self.feeding = self._fastest, sources.sum(axis=1) - sources.diagonal()
        return self._slope, self._jacobian

    def may_wipe_out(self, errors: Array, limits: Array, duration: float) -> bool:
        """Whether the reactions, as last surveyed, would halve the error in the `worst` cell in this time."""
        if not self.fastest * duration > _STIFF or self.growth * duration > _NO_GROWTH:
            return False
        cell = self.worst % errors.shape[1]
        jacobian, slope = (values[..., min(cell, values.shape[-1] - 1)] for values in (self._jacobian, self._slope))
        matrix = np.eye(len(errors)) - duration * jacobian / slope
        left = np.linalg.lstsq(matrix, errors[:, cell], rcond=0)[0]
        return bool(2 * np.abs(left / limits).max() < np.abs(errors[:, cell] / limits).max())

    def linearise(self, c: Array, time: float, weight: float) -> tuple[Array, Array]:
        """Prepare to solve, and return the `survey`."""
        system, self._weight, jacobian = self._system, weight, self.survey(c, time)[1]
        self.linearisations += 1
        if self._with_transport:
            self._solver = _WithTransport(system.linearised(c, time, jacobian), self._slope, weight)
        else:
            self._solver = system.cell_solver(self._slope, jacobian, weight)
        return self._slope, jacobian

    def place(self) -> str:
        return self._system.place(tuple(map(int, np.unravel_index(self.worst, self._system.shape))))


def lasting_part(system: NonlinearSystem, first: Stage, start: float, duration: float, fastest: float) -> Solver | None:
    """From an error to a bound on what the reactions leave of it after this long. None unless they are stiff and damp.

    The Jacobian is that of the state which they lead to. A reaction that is fast only until a species runs out does not
    wipe out an error, such as one in the shares of two products.
    """
    newton, time = Newton(system, False, 50), start + duration
    # What is left of a reactant must be known so well that the rate which it gives to the others is too.
    accuracy = max(_SETTLED / (fastest * duration), 1e-15)
    limits = np.full(len(first.c), accuracy * np.abs(first.stored).max() + 1e-300)
    settled = newton.stage(first.stored, duration, time, lambda c: (0 * c, np.zeros(0)), first, lambda _: limits)
    if settled is None:
        return None
    slope, jacobian = newton.linearise(settled.c, time, duration)
    return newton.damped if _damps(slope, jacobian, duration) else None


def _damps(slope: Array, jacobian: Array, duration: float) -> bool:
    """Whether some modes are stiff, and a backward Euler step damps none much more than is true."""
    exponents = (duration * jacobian / slope).transpose(2, 0, 1)
    sizes = np.abs(exponents).sum(axis=(1, 2))
    if not _STIFF < sizes.max() < math.inf or exponents.diagonal(0, 1, 2).max() > _NO_GROWTH:
        return False
    modes = np.linalg.eigvals(exponents[np.r_[sizes.argmax(), 0 : len(sizes) : 1 + len(sizes) // _CELLS_SURVEYED]])
    return bool(modes.real.max() < _NO_GROWTH and (np.abs(np.exp(modes) * (1 - modes)) < 1.5).all())
