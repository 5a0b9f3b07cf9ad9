"""Shifted solves for species that are transported apart and coupled cell by cell: L = diag(L₁, …, Lₙ) + C.

In 1-D the species of each cell are put side by side, which keeps the matrix banded. Otherwise immobile species are
eliminated exactly, and a chain is solved exactly from parent to daughter, each by its own means. Any other network
takes sparse factors, or iterates on the approximate factorisation (σ − L)·σ⁻¹·(σ − C) (Beam and Warming 1976), whose
quality does not depend on how stiff the reactions are.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from graphlib import CycleError, TopologicalSorter
from itertools import islice

import numpy as np

from .._arrays import Array
from .._linalg.direct import sparse_solver
from .._linalg.inverse import Inverse, pointwise_inverse, pointwise_product
from .._semidiscrete.resolvent import CHEAP_FACTORS, LAST_RESORT, GridResolvent
from .._sparse import Matrix, joined
from .._stopwatch import Stopwatch
from .._system.resolvent import Resolvent
from .banded import BandedSpecies, load_banded


class Transport:
    """The part of L that does not couple the species, with whatever can be kept from one coupling to the next.

    `accounts` says, for each species, where each account of its own stands among the `count` that all share.
    """

    def __init__(
        self,
        parts: Sequence[GridResolvent],
        mobile: Sequence[bool],
        accounts: Sequence[Sequence[int]],
        count: int,
        watch: Stopwatch,
    ) -> None:
        self.parts, self.mobile, self._accounts, self.count = parts, np.array(mobile), accounts, count
        self.cells, self.watch = int(np.prod(parts[0].shape)), watch

    @cached_property
    def matrix(self) -> Matrix:
        blocks = [part.matrix.moved(k * self.cells, k * self.cells) for k, part in enumerate(self.parts)]
        return joined(blocks, (len(blocks) * self.cells,) * 2)

    @cached_property
    def banded(self) -> BandedSpecies:
        return BandedSpecies(self.matrix, len(self.parts))

    @cached_property
    def account_rows(self) -> Array:
        """[species, account, cell]"""
        rows = np.zeros((len(self.parts), self.count, self.cells))
        for own, places, part in zip(rows, self._accounts, self.parts, strict=True):
            own[list(places)] = part.account_rows
        return rows


class CoupledResolvent(Resolvent):
    """`coupling` is C[gainer, source, cell], with one cell if all are alike. It feeds each species' last account."""

    withheld: tuple[Array, int] | None = None  # the same within holds, and the account that makes up for it

    def __init__(
        self,
        transport: Transport,
        coupling: Array,
        shape: tuple[int, ...],
        mass: Array,
        volume: Array,
        stiffness: float,
    ) -> None:
        super().__init__(shape, len(transport.parts), mass, volume, stiffness)
        self._transport, self._parts, self._coupling = transport, transport.parts, coupling

    def flat(self, values: Array) -> Array:
        return values.ravel() if values.shape == self.shape else super().flat(values)

    def _rows(self, x: Array) -> Array:
        return x.reshape(self.species, -1)

    def apply(self, x: Array) -> Array:
        own = [part.apply(c) for part, c in zip(self._parts, self._rows(x), strict=True)]
        return (own + pointwise_product(self._coupling, self._rows(x))).ravel()

    def apply_accurately(self, x: Array) -> Array:
        own = [part.apply_accurately(c) for part, c in zip(self._parts, self._rows(x), strict=True)]
        return (own + pointwise_product(self._coupling, self._rows(x))).ravel()

    def transpose(self, x: Array, absolute: bool = False) -> Array:
        own = [
            part.transpose(c, absolute) if c.any() else c for part, c in zip(self._parts, self._rows(x), strict=True)
        ]
        coupling = np.abs(self._coupling) if absolute else self._coupling
        return (own + pointwise_product(coupling.swapaxes(0, 1), self._rows(x))).ravel()

    @cached_property
    def account_rows(self) -> Array:
        own = self._transport.account_rows
        rows = np.zeros((self.species, own.shape[1], self.species, own.shape[2]))
        rows[:, -1] = self._coupling * self._cell_volumes
        if self.withheld:
            rows[:, -1] += self.withheld[0] * self._cell_volumes
            rows[:, self.withheld[1]] -= self.withheld[0] * self._cell_volumes
        for species in range(self.species):
            rows[species, :, species] += own[species]
        return rows.reshape(-1, self.species * own.shape[2])

    def account_rates(self, x: Array) -> Array:
        if self.withheld:
            return super().account_rates(x)
        rates = (self._transport.account_rows @ self._rows(x)[..., None])[..., 0]
        rates[:, -1] += pointwise_product(self._coupling, self._rows(x)) @ self._cell_volumes
        return rates.ravel()

    @cached_property
    def _cell_volumes(self) -> Array:
        return self._rows(self._volume)[0]

    def inverses(self, shift: Array) -> Iterator[Inverse]:
        shifts = self._rows(self.flat(shift))
        if self._parts[0].banded:
            with self._transport.watch.paused():
                load_banded(shifts.dtype)
            yield Inverse(self._transport.banded.solver(shifts, self._coupling), True, "banded solves")
            return
        cost = self._parts[0].factoring_cost * max(self._transport.mobile.sum(), 1) ** 3
        if (chain := _Elimination(self._transport, self._coupling, shifts)).order is not None:
            yield from chain.inverses()
        elif cost > CHEAP_FACTORS:
            yield from islice(self._factorisations(shifts) if shifts.all() else chain.inverses(), 2)
        if cost <= LAST_RESORT:
            yield Inverse(sparse_solver(self._matrix(), shifts.ravel()), True, "sparse direct solves")

    def _matrix(self) -> Matrix:
        cells = self._transport.cells
        coupling = np.broadcast_to(self._coupling, (self.species, self.species, cells))
        gainer, source, cell = np.nonzero(coupling)
        entries = Matrix(gainer * cells + cell, source * cells + cell, coupling[gainer, source, cell], (0, 0))
        return self._transport.matrix + entries

    def _factorisations(self, shifts: Array) -> Iterator[Inverse]:
        local = pointwise_inverse(shifts, self._coupling)
        choices = [part.inverses(_compact(shift, part.shape)) for part, shift in zip(self._parts, shifts, strict=True)]
        for inverses in zip(*choices, strict=False):

            def solve(right: Array, inverses: Sequence[Inverse] = inverses) -> Array:
                moved = np.array([one.solve(row) for one, row in zip(inverses, self._rows(right), strict=True)])
                return pointwise_product(local, shifts * moved).ravel()

            yield Inverse(solve, False, "iteration preconditioned by approximate factorisation")


class _Elimination:
    """Block Gauss-Seidel on the mobile species, once the others are eliminated. It is exact if there is an `order`."""

    def __init__(self, transport: Transport, coupling: Array, shifts: Array) -> None:
        self._parts, self._shifts = transport.parts, shifts
        self._mobile, self._still = mobile, still = np.flatnonzero(transport.mobile), np.flatnonzero(~transport.mobile)
        self._coupling = coupling[np.ix_(mobile, mobile)]
        if still.size:
            decay = np.array([self._parts[k].apply(np.ones(transport.cells)) for k in still.tolist()])
            self._local = pointwise_inverse(shifts[still] - decay, coupling[np.ix_(still, still)])
            self._release, self._uptake = coupling[np.ix_(mobile, still)], coupling[np.ix_(still, mobile)]
            self._coupling = self._coupling + np.einsum(
                "ik...,kl...,lj...->ij...", self._release, self._local, self._uptake
            )
        feeds = self._coupling.any(axis=2) & ~np.eye(mobile.size, dtype=bool)
        try:
            parents = {k: np.flatnonzero(row).tolist() for k, row in enumerate(feeds)}
            self.order: list[int] | None = list(TopologicalSorter(parents).static_order())
        except CycleError:
            self.order = None

    def inverses(self) -> Iterator[Inverse]:
        choices = [
            self._parts[species].inverses(_compact(self._shifts[species] - self._coupling[k, k], self._parts[0].shape))
            for k, species in enumerate(self._mobile.tolist())
        ]
        for inverses in zip(*choices, strict=False) if choices else [()]:
            exact = self.order is not None and all(inverse.exact for inverse in inverses)
            name = next((one.name for one in inverses if exact or not one.exact), "solves cell by cell")
            yield Inverse(partial(self._solve, inverses), exact, name)

    def _solve(self, inverses: Sequence[Inverse], right: Array) -> Array:
        right = right.reshape(len(self._parts), -1)
        x, supply = np.zeros(right.shape, np.result_type(right, self._shifts)), right[self._mobile]
        if self._still.size:
            supply = supply + pointwise_product(self._release, pointwise_product(self._local, right[self._still]))
        for k in self.order or range(self._mobile.size):
            x[self._mobile[k]] = inverses[k].solve(supply[k] + (self._coupling[k] * x[self._mobile]).sum(axis=0))
        if self._still.size:
            x[self._still] = pointwise_product(
                self._local, right[self._still] + pointwise_product(self._uptake, x[self._mobile])
            )
        return x.ravel()


def _compact(values: Array, shape: tuple[int, ...]) -> Array:
    """With length 1 along each axis on which it does not vary, so that an operator that separates still does."""
    values = values.reshape(shape)
    for axis in range(values.ndim):
        first = values.take([0], axis)
        values = first if (values == first).all() else values
    return values
