"""One substance of a run: its grid and operator, what is recorded of it, and its budget."""

import math

import numpy as np

from .._arrays import Array
from .._discretise.build import discretise
from .._discretise.space import Space
from .._problem.reactions import STILL_WIND, SpeciesStatement
from .._results.record import Record
from .._results.solution import Budget
from .._system.ledger import Ledger

_CANCELLED = 1e-3  # of the turnover: the least that an imbalance is measured against, where gains and losses cancel
_MIXED_SIGNS = 1e-3  # of the peak: a field that goes this far below zero may have a total that is all cancellation


class Substance:
    """`gross` is the largest sum of parts that cancel in its total, against which an imbalance is also measured."""

    def __init__(self, name: str, space: Space, record: Record) -> None:
        self.name, self.space, self.record, self.operator = name, space, record, discretise(space)
        self.initial = self.final = self.gross = 0.0
        self.prepared: Array | None = None  # the initial field, where it is more than a sample of the data

    def enter(self, time: float) -> None:
        """Take up the period of a given flow that follows this time."""
        self.space.enter(time)
        self.renew()

    def renew(self) -> None:
        self.operator = discretise(self.space)

    def start_field(self) -> Array:
        """The whole field at the start, with its holds."""
        start = float(self.space.timeline.stops[0])
        field = np.broadcast_to(self.initial_field(start), self.space.shape).copy()
        self.space.impose(field, start)
        return field

    def initial_field(self, time: float) -> Array:
        if self.prepared is not None:
            return self.prepared
        # An undershoot beside a jump, however slight, can stand for a large negative amount once it is sorbed.
        statement = self.space.statement
        means = isinstance(statement, SpeciesStatement) and statement.sorbed is not None
        values = self.space.sample.data(statement.initial, np.array([time]), means=means)
        return values.reshape(values.shape[-self.space.ndim :])

    def total(self, stored: Array) -> float:
        if -stored.min() > _MIXED_SIGNS * stored.max():
            self.gross = max(self.gross, self.space.total(np.abs(stored)))
        own = self.space.statement
        if isinstance(own, SpeciesStatement) and own.mode == "march" and not own.mobile:
            # It holds next to nothing, so it is judged by what a unit wind would carry.
            self.gross = max(self.gross, self.space.total(np.abs(stored)) / STILL_WIND)
        return self.space.total(stored)

    def budget(self, ledger: Ledger, index: int) -> Budget:
        accounts, statement = ledger.of(index), self.space.statement
        gross = max(self.gross, _CANCELLED * float(ledger.net(ledger.turnover)[index]))
        largest = max(abs(self.initial), abs(self.final), *map(abs, accounts.values()), gross) or math.inf
        imbalance = abs(math.fsum([self.initial, -self.final, *accounts.values()])) / largest
        gains = {name: accounts.pop(name, 0.0) for name in ("sources", "reactions", "held")}
        decay = 0.0 - accounts.pop("decay")
        axes = [name for name, line in self.space.lines.items() if not line.periodic and statement.boundary]
        faces = {f"{name}_{end}": 0.0 for name in axes for end in ("min", "max")}
        return Budget(
            initial=self.initial,
            final=self.final,
            decay=decay,
            boundaries=faces | accounts,
            imbalance=imbalance,
            corrected=float(ledger.corrected[index]) / largest,
            **gains,
        )
