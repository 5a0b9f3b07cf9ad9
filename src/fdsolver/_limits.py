"""Refusing options out of range, and a grid that cannot fit, before anything is allocated."""

import math
import os
from pathlib import Path

import numpy as np

from ._errors import ProblemError, finite_number
from ._problem.statement import Statement

_BYTES_PER_CELL = {"transient": 40, "march": 40, "steady": 350}
_BYTES_PER_AXIS_CELL = 400  # times the order, for the matrices along each axis
_SURELY_FITS = 2e7  # bytes; far less than the libraries have taken already


def check_options(order: int, threads: int | None, time_tolerance: float | None) -> None:
    if order not in (2, 4, 6, 8) or not isinstance(order, int | np.integer):
        raise ProblemError(f"expected 2, 4, 6 or 8, got {order!r}", "scheme.order")
    if threads is not None and (not isinstance(threads, int | np.integer) or threads < 1):
        raise ProblemError(f"expected a whole number of at least 1, got {threads!r}", "threads")
    if time_tolerance is not None and not 1e-14 <= finite_number(time_tolerance, "time_tolerance") < 1:
        raise ProblemError(f"expected a number from 1e-14 to below 1, got {time_tolerance!r}", "time_tolerance")


def check_size(statement: Statement, order: int, outputs_kept: int) -> None:
    shape = statement.grid.shape
    working = math.prod(shape) * _BYTES_PER_CELL[statement.mode] + sum(shape) * _BYTES_PER_AXIS_CELL * order
    stored = math.prod(shape) * 8 * outputs_kept
    if working + stored < _SURELY_FITS or working + stored <= (available := _memory()):
        return
    cells = " × ".join(map(str, shape))
    need = f"about {(working + stored) / 1e9:.3g} GB, but this machine has {available / 1e9:.3g} GB"
    if working > available or statement.time is None:
        raise ProblemError(f"{cells} cells need {need}; use fewer cells, or a higher order", "domain.cells")
    raise ProblemError(
        f"{outputs_kept} outputs of {cells} cells need {need}; ask for fewer, or write them to a file as they come",
        f"{statement.time._key}.outputs",
    )


def _memory() -> float:
    """Physical memory, or the container's share of it."""
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 1e12
    try:
        return min(memory, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory
