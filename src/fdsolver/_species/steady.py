"""Steady states of nonlinear systems, and of any species within their bounds."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from .._arrays import Array
from .._integrators.nonlinear.continuation import Continuation
from .reacting_system import ReactingSystem

_SLACK = 1e-9  # of the peak, by which Newton's method may stray past a bound


class NonlinearSteady(Continuation):
    """With bounds, the antidiffusive fluxes are withdrawn round any cell that strays, until none does."""

    def __init__(self, system: ReactingSystem, tolerance: float, floor: Callable[[int], float | None]) -> None:
        super().__init__(system, tolerance)
        self._species, self._floor = system, floor

    def solve_from(self, initial: Sequence[Array]) -> Array:
        system = self._species
        field = np.broadcast_to(system.stacking.arrays(initial), system.shape)
        if not system.bounded:
            return self.solve(field)
        shares = {k: part.steady_corrections() for k, part in enumerate(system.parts) if part.mobile}
        bounds = [
            self._bounds(k, shares[k].bounds if k in shares else (-np.inf, np.inf)) for k in range(system.species)
        ]
        for attempt in count(1):
            system.add_to_transport([shares[k].matrix() if k in shares else None for k in range(system.species)])
            field = self.solve(field)
            strays = {k: _stray(system.by_species(field)[k], *bounds[k], system.parts[k].space.free) for k in shares}
            if not (active := [k for k in shares if strays[k].any() and shares[k].remain()]):
                break
            for k in active:
                shares[k].withdraw(strays[k], attempt)
        for k, c in enumerate(system.by_species(field)):
            if k in shares:
                self.ledger.amounts.reshape(system.species, -1)[k] += system.on_shared_accounts(
                    k, shares[k].account_rates(c.ravel())
                )
            np.clip(c, *bounds[k], out=c)
        return field

    def _bounds(self, species: int, own: tuple[float, float]) -> tuple[float, float]:
        floor = self._floor(species)
        return own if floor is None else (floor, np.inf)


def _stray(c: Array, lower: float, upper: float, free: Array | None) -> Array:
    slack = _SLACK * np.abs(c).max()
    return ((c < lower - slack) | (c > upper + slack)) & (True if free is None else free)
