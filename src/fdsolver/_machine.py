"""Running a program's stages on one or more threads."""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import _kernels
from ._coefficients import Array
from ._program import Program
from ._space import Space
from ._terms import Term

_CELLS_PER_THREAD = 4000  # below this, meeting at the barrier costs more than the share saves
_UPDATES_PER_THREAD = 300_000  # and below this, so does starting the thread
_UPDATES_PER_CALL = 5e7  # compiled code cannot be interrupted, so it returns this often


@dataclass(frozen=True)
class Stages:
    """For each stage: result = rate·(L·x + forcing)/R + of_x·x + of_y·y, and sum = of_sum·sum + of_result·result."""

    slots: Array  # x, y, result, sum read, sum written (−1 for none)
    numbers: (
        Array  # rate, of_x, of_y, of_sum, of_result, and the factor by which the result must be below the sum
    )
    mixes: Array  # a first row of the varying table, then the weights of that row and those after it


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, int(os.environ.get("NUMBA_NUM_THREADS") or cores))


class Machine:
    def __init__(
        self, space: Space, terms: Sequence[Term], capacity: Array, slots: int, threads: int | None
    ) -> None:
        self.program = program = Program(terms, capacity, space.volumes, space.accounts, slots)
        self._cells = int(np.prod(space.shape))
        most = min(self._cells // _CELLS_PER_THREAD, program.shape[0] * program.shape[1] // 2)
        self._threads = max(1, min(threads or default_threads(), most))
        program.allocate(self._threads)
        # Each thread keeps its own amounts for each slot, with a last row for its rates; spare columns keep
        # the threads off each other's cache lines.
        self._tallies = np.zeros((self._threads, slots + 1, len(space.accounts) + _kernels.LANES))
        self._accounts = len(space.accounts)
        self._shares = {count: self._shared_out(count) for count in {1, self._threads}}
        self.evaluations = 0
        if not _kernels.run_stages.signatures:
            with space.watch.paused():
                self.run(Stages(np.zeros((0, 5), int), np.zeros((0, 6)), np.zeros((0, 2))), np.zeros((0, 0)))

    def _shared_out(self, threads: int) -> Array:
        """For each pass, the lines at which the threads take over from each other, at equal numbers of reads."""
        work = self.program.starts[:2].sum(axis=0) + 4 * np.arange(self.program.starts.shape[1])
        return np.array(
            [
                np.searchsorted(work, np.linspace(work[low], work[high], threads + 1))
                for low, high in self.program.parts
            ]
        )

    def take_amounts(self) -> Array:
        """What has gone onto each account on the way to each slot, since amounts were last taken."""
        amounts = self._tallies[:, :-1, : self._accounts].sum(axis=0)
        self._tallies[:] = 0
        return amounts

    def run(self, stages: Stages, table: Array) -> int:
        """Returns how many stages a series needed, or 0 if all were run."""
        count, batch = len(stages.slots), max(2, int(_UPDATES_PER_CALL / self._cells))
        for first in range(0, max(count, 1), batch):
            part = slice(first, first + batch)
            needed = self._run(stages.slots[part], stages.numbers[part], stages.mixes[part], table)
            self.evaluations += needed or len(stages.slots[part])
            if needed:
                return first + needed
        return 0

    def _run(self, slots: Array, numbers: Array, mixes: Array, table: Array) -> int:
        program = self.program
        threads = self._threads if len(slots) * self._cells >= self._threads * _UPDATES_PER_THREAD else 1
        signals = np.zeros(2 * _kernels.LANES, np.int64)
        shared = (
            self._shares[threads], program.lines, program.line_scales, program.starts, program.weights,
            program.sources, program.details, program.varying_start, table, program.refreshed,
            program.refreshed_bases, mixes, slots, numbers, self._tallies,
            np.zeros((len(slots), threads, _kernels.LANES)), signals,
        )  # fmt: skip

        def work(thread: int) -> int:
            scratch = program.scratch_start + thread * program.scratch_size
            return int(
                _kernels.run_stages(thread, threads, program.memory, program.state_size, scratch, *shared)
            )

        # Threads that sit a call out must not keep amounts, which that call would fail to update.
        self._tallies[0] += self._tallies[threads:].sum(axis=0)
        self._tallies[threads:] = 0
        helpers = [threading.Thread(target=work, args=(thread,), daemon=True) for thread in range(1, threads)]
        try:
            for helper in helpers:
                helper.start()
            needed = work(0)
        except BaseException:
            signals[_kernels.ABORT] = 1
            raise
        for helper in helpers:
            helper.join()
        return needed


class Product:
    """L·c, and its rate on each account, for several flattened fields at once."""

    def __init__(self, space: Space, terms: Sequence[Term], count: int, threads: int | None) -> None:
        self._machine = Machine(space, terms, np.ones((1,) * space.ndim), 2 * count, threads)
        self._shape, self._table = space.shape, np.zeros((count, 0))
        rows = np.arange(count)
        slots = np.c_[rows, rows, count + rows, rows, np.full(count, -1)]
        self._stages = Stages(slots, np.tile(np.eye(6)[0], (count, 1)), np.c_[rows, np.ones(count)])

    def set_fields(self, fields: Sequence[Array]) -> None:
        """Give the terms that vary their fields, at one time for each of the fields to be multiplied."""
        self._table = self._machine.program.varying_table(fields, np.ones(len(self._table)))

    def __call__(self, values: Array) -> tuple[Array, Array]:
        state, count = self._machine.program.state, len(values)
        for slot, field in enumerate(values):
            state(slot)[...] = field.reshape(self._shape)
        self._machine.run(self._stages, self._table)
        products = np.array([state(count + slot) for slot in range(count)])
        return products.reshape(count, -1), self._machine.take_amounts()[count:]
