"""Exact steps for species that share one transport operator T, however stiff their linear reactions.

With D the diagonal of their speeds, the operator is D⊗T + R⊗1. So its exponential is E(T), where E(z) = exp(τ·(zD + R))
is a small matrix for each number z. E is expanded in the Faber polynomials Fₖ of an ellipse round the spectrum of T
alone (Moret and Novati 2001), by a Fourier transform of its values there: c(τ) = Σ Eₖ·Fₖ(T)·c. The reactions enter
only the matrices Eₖ, so there is no splitting error, and the number of terms does not depend on them. The response to
forcing, and the integrals in time that the accounts need, are expanded in the same way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..._arrays import Array
from ..._system.registers import Stages
from ..._system.shared import SharingSystem
from ..exponential import DIRECTIONS, Ellipse, plan_series
from ..forcing import ForcingFit, Piece
from ..stepper import Stepper, even_steps
from .coefficients import Coefficients, coefficients

_DIGITS = 30.0  # as a natural logarithm. What the stoichiometry conserves needs them all, and the last few are cheap.
_CANCELLATION = 6.0  # likewise; the Fourier transform loses as many
_HELD_VALUES, _FEWEST_HELD, _MOST_HELD = 2**20, 4, 256  # terms are made in batches, which should stay in the cache
_INDEPENDENT = 1e-14  # of a field: what must be left of it, beside the others, to need a series of its own
# Terms grow if the spectrum reaches beyond the ellipse. Relative to the largest coefficient, this is the most that any
# may add to the sum, and the last.
_MOST_GROWTH, _CONVERGED = 1e3, 1e-10
_WATCHED = 8  # one term in this many is looked at
_WIDENING, _MOST_WIDENING = 1.5, 1e3  # of the ellipse after a failed step, and in all before c is taken to blow up


@dataclass(frozen=True)
class _Span:
    """Some fields, as combinations of as few as will do."""

    basis: list[Array]
    weights: Array  # [field, member of the basis]


def _span(fields: Array) -> _Span:
    """By Gram and Schmidt, which unlike a singular value decomposition keeps the digits of a trace species."""
    basis, weights = list[Array](), np.zeros((len(fields), len(fields)))
    for field, own in zip(fields, weights, strict=True):
        size = float(np.abs(field).max())
        if not size:
            continue
        rest = field / size
        for k, member in [*enumerate(basis), *enumerate(basis)]:  # once is not enough to stay orthogonal
            overlap = (rest @ member) / (member @ member)
            rest -= overlap * member
            own[k] += overlap * size
        if (left := float(np.abs(rest).max())) > _INDEPENDENT:
            own[len(basis)] = left * size
            basis.append(rest / left)
    return _Span(basis, weights[:, : len(basis)])


class NetworkSeries(Stepper):
    """`hint` is the factor by which the outline of the spectrum has had to grow."""

    order = 5  # of the Radau method that takes over when the step is fixed

    def __init__(self, system: SharingSystem, tolerance: float) -> None:
        super().__init__(system)
        self._sharing, self._field, self.hint = system.sharing, np.zeros(system.shape), 1.0
        self._fit, self._piece = ForcingFit(system, tolerance), Piece(0, 0, [], np.ones(1))
        self._support = self._sharing.support(DIRECTIONS) + np.maximum(-DIRECTIONS.real, 0) / system.span
        mass = self._sharing.mass
        self._batch = int(np.clip(_HELD_VALUES // mass.size, _FEWEST_HELD, _MOST_HELD))
        self._registers = self._sharing.registers(self._batch + 2)
        self._registers.load([], np.ones(1))
        first, second = self._registers.storage(0), self._registers.storage(1)
        strides = second.ctypes.data - first.ctypes.data, first.itemsize
        self._slots = as_strided(first, (self._batch + 2, first.size), strides)
        self._registers.state(0)[...] = mass * system.by_species(system.volume)[0]
        self._weights = self._slots[0].copy()
        self._known: tuple[object, Coefficients | None] = None, None

    @property
    def description(self) -> str:
        return "explicit, Chebyshev series for the exponential, with the reactions in its coefficients"

    @property
    def field(self) -> Array:
        return self._field

    def advance(self, start: float, end: float) -> float:
        with self.without_drift(start):
            self._take(self._fit.piece_at(start))
            end = min(end, self._piece.end)
            while True:
                outline = tuple(self.hint * self._support)
                ellipse, longest, terms = plan_series(outline, float(f"{end - start:.6g}"), _DIGITS, _CANCELLATION)
                stop = even_steps(start, end, longest * (1 + 1e-5), 1)[1]
                if self._step(ellipse, start, stop, terms):
                    self.steps += 1
                    return stop
                if self.hint > _MOST_WIDENING or np.abs(self._field).max() > 1e250:
                    self.blow_up(stop)
                self.hint *= _WIDENING

    def _take(self, piece: Piece) -> None:
        if piece is self._piece:
            return
        system, sharing, depth = self.system, self._sharing, len(piece.sizes)
        rows, self._supplies = system.forcing(piece.data, np.eye(depth)[0])
        masses = np.multiply.outer(sharing.capacities, np.where(sharing.mass > 0, sharing.mass, np.inf).ravel())
        self._forcing = _span((rows.reshape(depth, *masses.shape) / masses).reshape(depth * system.species, -1))
        self._piece, self._known = piece, (None, None)

    def _step(self, ellipse: Ellipse, start: float, stop: float, terms: int) -> bool:
        sharing, piece, species = self._sharing, self._piece, self.system.species
        step = float(f"{stop - start:.14g}")  # so that steps meant to be equal share their coefficients
        if (key := (ellipse, step)) != self._known[0]:
            feeds = self._forcing.weights.reshape(len(piece.sizes), species, -1)
            self._known = key, coefficients(sharing, ellipse, step, terms, feeds, piece.derivative)
        if (found := self._known[1]) is None:
            return False
        present = _span(self._field.reshape(species, -1))
        ends, integrals = found.of_inputs(present.weights, piece.basis(start))
        field, held = np.zeros((species, self._slots.shape[1])), np.zeros((3, species))
        carried = np.zeros((species, len(self.system.accounts)))
        for k, given in enumerate([*present.basis, *self._forcing.basis]):
            if (read := self._series(ellipse, given, ends[..., k], field)) is None:
                return False
            totals, accounts = read
            carried += integrals[..., k].T @ accounts
            held += [totals @ one for one in (ends[..., k], integrals[..., k], _times_z(integrals[..., k], ellipse))]
        if not np.isfinite(field.sum()):
            return False
        self._post(start, stop, carried, held)
        for values, own in zip(field, self.system.by_species(self._field), strict=True):
            self._slots[0] = values
            own[...] = self._registers.state(0)
        return True

    def _post(self, start: float, stop: float, carried: Array, held: Array) -> None:
        """`carried` is what T puts on each account from the integral of each species in time. `held` has the totals of
        c at the end, of its integral, and of T times that. The reactions have made what these leave unexplained:
        R times the integral says the same, but would magnify its round-off by their stiffness."""
        system, sharing = self.system, self._sharing
        end, integral, moved = held * sharing.capacities
        amounts = (self._piece.integral(start, stop) @ self._supplies).reshape(system.species, -1)
        change = end - system.totals(self._field * system.mass_at(start)) - amounts.sum(axis=1)
        amounts += (sharing.speeds * sharing.capacities)[:, None] * carried
        amounts[:, system.accounts.index("decay")] -= sharing.decays * integral
        amounts[:, -1] += sharing.reacts * (change - sharing.speeds * moved + sharing.decays * integral)
        self.ledger.post(amounts.ravel())

    def _series(self, ellipse: Ellipse, given: Array, weights: Array, sums: Array) -> tuple[Array, Array] | None:
        """Add Σ weights[k]·Fₖ(T)·given to the sums. Returns each term's total, and its rate on each account."""
        count, slots, registers = len(weights), self._slots, self._registers
        totals, rates = np.zeros(count), np.zeros((count, len(self.system.accounts)))
        numbers = np.zeros((count, 7))
        numbers[:, :3] = 1 / ellipse.radius, -ellipse.centre / ellipse.radius, -ellipse.squeeze
        numbers[:2, 2] *= [0, 2]
        sizes = np.maximum.accumulate(np.abs(weights[::-1]).max(axis=1))[::-1]  # the largest from each term on
        sizes[-1], slots[0] = sizes[-2], 0  # the last weight was set to zero, which says nothing of convergence
        sizes /= sizes[0] or 1
        registers.state(1)[...] = given.reshape(self._sharing.mass.shape)
        for first in range(0, count, self._batch):
            terms = slice(first, min(first + self._batch, count))
            own = np.arange(1, 1 + terms.stop - first)
            places = np.c_[own, own - 1, own + 1, own, -np.ones_like(own)]
            registers.run(Stages(places, numbers[terms], np.c_[0 * own, np.ones(len(own))]))
            amounts, made = registers.take_amounts(), slots[1 : 1 + len(own)]
            rates[terms] = (
                amounts[own + 1] - numbers[terms, 1:2] * amounts[own] - numbers[terms, 2:3] * amounts[own - 1]
            )
            totals[terms] = made @ self._weights
            sums += weights[terms].T @ made
            watched = slice(len(own) - 1, None, -_WATCHED)
            contributions = np.abs(made[watched]).max(axis=1) * sizes[terms][watched]
            if not contributions.max() <= _MOST_GROWTH:
                return None
            slots[:2] = slots[len(own) : len(own) + 2]
        if not contributions[0] <= _CONVERGED:
            return None
        return totals, rates * ellipse.radius


def _times_z(series: Array, ellipse: Ellipse) -> Array:
    """The coefficients of z times a series whose last is zero, from the recurrence of the polynomials."""
    product = ellipse.centre * series
    product[1:] += ellipse.radius * series[:-1]
    product[:-1] += ellipse.radius * ellipse.squeeze * series[1:]
    product[0] += ellipse.radius * ellipse.squeeze * series[1]
    return product
