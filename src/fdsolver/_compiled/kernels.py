"""The compiled path: one kernel that applies any operator, stage after stage, on any number of threads.

It interprets a `Program`, in which each line of cells along the contiguous axis has a short list of weighted
reads. Order, dimension, grid and coefficients are therefore all data, and nothing is ever compiled again.
Arithmetic is written on explicit vectors, so it does not depend on the optimiser choosing to vectorise.

Everything that is compiled stays in this file, because numba's cache notices edits to this file alone.
Threads are plain Python threads that meet at a spin barrier: that is quicker than a parallel region per stage,
and safe under fork and under concurrent solves, which numba's threading layers are not.
"""

import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8  # doubles in a vector; lines are padded to a multiple
WIDE = 64  # doubles in the main loop's unit of work, enough to keep the multipliers busy
MEDIUM = 24
BLOCK_ROWS = 16  # rows in a dense block of a closure
# Tails are cut here so that they never become subnormal, which slows many processors a hundredfold.
TINY = 1e-250

PLAIN, STORED, PRODUCT, BLOCK, TALLY = range(5)  # kinds of read; a plain one is of the state, a stored one is not
OUT, LENGTH, SCALE = range(3)  # columns of `lines`
FACTOR, TABLE, COUNT, TARGET = range(4)  # columns of `details`
X, Y, RESULT, SUM_IN, SUM_OUT = range(5)  # columns of `slots`
RATE, OF_X, OF_Y, OF_SUM, OF_RESULT, TAIL = range(6)  # columns of `numbers`
ARRIVED, ABORT = 0, 8  # places in `signals`, a cache line apart


def compiled(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(**options)(function)


# Helpers are linked into the kernel and cached with it, so they need no entry points of their own.
_helper: Any = numba.njit(
    error_model="numpy", fastmath=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
)


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"float64x{width}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


def _widened(builder: Any, value: Any, width: int) -> Any:
    """A vector as it is, or a scalar in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), width), None))


def _llvm(builder: Any, name: str, returns: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{arguments[-1].type.count}f64")
    return builder.call(function, arguments, **options)


def _place(builder: Any, pointer: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), vector.type.as_pointer())


@intrinsic
def _address(_: Any, array: Any) -> Any:
    """A bare pointer, which costs no reference counting, bounds logic or aliasing doubts."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), build


@intrinsic(prefer_literal=True)
def _zeros(_: Any, width: Any) -> Any:
    kind = _Vector(width.literal_value)
    return kind(width), lambda context, builder, signature, args: ir.Constant(context.get_value_type(kind), None)


@intrinsic
def _load(_: Any, pointer: Any, index: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(builder, *args), align=8)

    return like(pointer, types.int64, like), build


@intrinsic
def _store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _place(builder, *args), align=8)

    return types.none(pointer, types.int64, vector), build


@intrinsic
def _times(_: Any, factor: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_widened(builder, args[0], vector.width), args[1])

    return vector(factor, vector), build


@intrinsic
def _add_product(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _llvm(builder, "fmuladd", args[0].type, _widened(builder, args[1], vector.width), args[2], args[0])

    return vector(total, factor, vector), build


@intrinsic
def _without_tails(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = _llvm(builder, "fabs", args[0].type, args[0])
        tiny = builder.fcmp_ordered("<", size, _widened(builder, ir.DoubleType()(TINY), vector.width))
        return builder.select(tiny, ir.Constant(args[0].type, None), args[0])

    return vector(vector), build


@intrinsic
def _masked(_: Any, scale: Any, vector: Any) -> Any:
    """Their product, exactly zero where the scale is, so that an overflow never reaches the padding."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(args[0].type, None)
        return builder.select(builder.fcmp_ordered("==", args[0], zero), zero, builder.fmul(*args))

    return vector(scale, vector), build


@intrinsic
def _larger(_: Any, sizes: Any, vector: Any) -> Any:
    """Lane by lane, the larger of `sizes` and the magnitude of `vector`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = _llvm(builder, "fabs", args[1].type, args[1])
        return builder.select(builder.fcmp_ordered(">", size, args[0]), size, args[0])

    return vector(sizes, vector), build


@intrinsic
def _largest(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _llvm(builder, "vector.reduce.fmax", ir.DoubleType(), args[0])

    return types.float64(vector), build


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.DoubleType()(0.0)
        return _llvm(builder, "vector.reduce.fadd", zero.type, zero, args[0], fastmath=("reassoc",))

    return types.float64(vector), build


@intrinsic
def _atomic_add(_: Any, pointer: Any, index: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(args[0], [args[1]]), args[2], "seq_cst")

    return types.int64(pointer, types.int64, types.int64), build


@intrinsic
def _atomic_read(_: Any, pointer: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "acquire", 8)

    return types.int64(pointer, types.int64), build


_yield_core = types.ExternalFunction("SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32())


@_helper
def _meet(signals: Any, expected: int) -> bool:
    """Wait until this many arrivals have been counted. False if the run was abandoned."""
    _atomic_add(signals, ARRIVED, 1)
    spins = 0
    while _atomic_read(signals, ARRIVED) < expected:
        spins += 1
        if spins > 300_000:  # about 0.1 ms; the other thread may be waiting for this core
            if _atomic_read(signals, ABORT):
                return False
            _yield_core()
    return True


@_helper
def _gather(memory: Any, reads: Any, j: int, total: Any) -> Any:
    """Add a line's plain and product reads at column j."""
    weights, sources, details, shift, state_size, first_detail, starts = reads
    plain, plain_end, stored, stored_end, product, product_end = starts
    while plain < plain_end:
        total = _add_product(total, weights[plain], _load(memory, sources[plain] + (j + shift), total))
        plain += 1
    while stored < stored_end:
        total = _add_product(total, weights[stored], _load(memory, sources[stored] + j, total))
        stored += 1
    while product < product_end:
        source = sources[product]
        source += j + (shift if source < state_size else 0)
        factor = _load(memory, details[4 * (product - first_detail) + FACTOR] + j, total)
        total = _add_product(total, weights[product], _times(factor, _load(memory, source, total)))
        product += 1
    return total


@_helper
def _update(memory: Any, reads: Any, places: Any, numbers: Any, j: int, zero: Any) -> None:
    """result = rate·(the reads) + of_x·x + of_y·y, and sum = of_sum·sum + of_result·result."""
    blocks, scale, x, y, result, sum_in, sum_out = places
    rate, of_x, of_y, of_sum, of_result = numbers
    total = _gather(memory, reads, j, _load(memory, blocks + j, zero))
    value = _times(rate, _masked(_load(memory, scale + j, zero), total))
    if x >= 0:
        value = _add_product(value, of_x, _load(memory, x + j, zero))
        value = _without_tails(_add_product(value, of_y, _load(memory, y + j, zero)))
    _store(memory, result + j, value)
    if sum_out >= 0:
        _store(memory, sum_out + j, _add_product(_times(of_result, value), of_sum, _load(memory, sum_in + j, zero)))


@compiled
def run_stages(
    thread: int,
    threads: int,
    memory_array: Any,
    state_size: int,
    scratch: int,
    shares: Any,
    lines: Any,
    line_scales: Any,
    starts: Any,
    weights_array: Any,
    sources_array: Any,
    details_array: Any,
    varying_start: int,
    varying: Any,
    refreshed: Any,
    refreshed_bases: Any,
    mixes: Any,
    slots: Any,
    numbers: Any,
    tallies: Any,
    peaks: Any,
    signals_array: Any,
) -> int:
    """Run one thread's share of the stages. Returns how many a series needed, or 0 if all were run."""
    memory, weights, sources = _address(memory_array), _address(weights_array), _address(sources_array)
    details, signals = _address(details_array), _address(signals_array)
    narrow, medium, wide, rows = _zeros(LANES), _zeros(MEDIUM), _zeros(WIDE), _zeros(BLOCK_ROWS)
    first_detail = starts[PRODUCT, 0]
    accounts, rates = tallies.shape[2], tallies.shape[1] - 1
    meetings, settled = 0, 0

    for stage in range(slots.shape[0]):
        # Whatever depends on time is a mixture of the rows of `varying`.
        if varying.shape[1]:
            size, table = varying.shape[1], _address(varying)
            vectors = size // LANES
            for j in range(vectors * thread // threads, vectors * (thread + 1) // threads):
                mixture = narrow
                for row in range(mixes.shape[1] - 1):
                    source = (np.int64(mixes[stage, 0]) + row) * size + j * LANES
                    mixture = _add_product(mixture, mixes[stage, row + 1], _load(table, source, narrow))
                _store(memory, varying_start + j * LANES, mixture)
            meetings += threads
            if not _meet(signals, meetings):
                return -1
            if refreshed.shape[0]:
                for k in range(refreshed.shape[0] * thread // threads, refreshed.shape[0] * (thread + 1) // threads):
                    weights[refreshed[k, 0]] = refreshed_bases[k] * memory[refreshed[k, 1]]
                meetings += threads
                if not _meet(signals, meetings):
                    return -1

        shift = slots[stage, X] * state_size
        summing, watching = slots[stage, SUM_OUT] >= 0, numbers[stage, TAIL] > 0
        term_peak, sum_peak = narrow, narrow
        for account in range(accounts):
            tallies[thread, rates, account] = 0.0

        # First the lines of intermediate arrays, if there are any, then those of the result.
        for part in range(2):
            if shares[part, 0] == shares[part, threads]:
                continue
            final = part == 1
            for line in range(shares[part, thread], shares[part, thread + 1]):
                for k in range(starts[BLOCK, line], starts[BLOCK, line + 1]):
                    detail = 4 * (k - first_detail)
                    source, factor, table_at = sources[k], details[detail + FACTOR], details[detail + TABLE]
                    source += shift if source < state_size else 0
                    block = rows
                    for column in range(details[detail + COUNT]):
                        operand = memory[source + column]
                        if factor >= 0:
                            operand *= memory[factor + column]
                        block = _add_product(block, operand, _load(memory, table_at + column * BLOCK_ROWS, rows))
                    target = scratch + details[detail + TARGET]
                    _store(memory, target, _add_product(_load(memory, target, rows), weights[k], block))

                out, length = lines[line, OUT], lines[line, LENGTH]
                ranges = (
                    starts[PLAIN, line], starts[PLAIN, line + 1], starts[STORED, line], starts[STORED, line + 1],
                    starts[PRODUCT, line], starts[PRODUCT, line + 1],
                )  # fmt: skip
                reads = weights, sources, details, shift, state_size, first_detail, ranges
                result = out + slots[stage, RESULT] * state_size if final else out
                sum_out = out + slots[stage, SUM_OUT] * state_size if final and summing else -1
                places = (
                    scratch, lines[line, SCALE], out + shift if final else -1, out + slots[stage, Y] * state_size,
                    result, out + slots[stage, SUM_IN] * state_size, sum_out,
                )  # fmt: skip
                factors = (
                    numbers[stage, RATE] * line_scales[line] if final else 1.0, numbers[stage, OF_X],
                    numbers[stage, OF_Y], numbers[stage, OF_SUM], numbers[stage, OF_RESULT],
                )  # fmt: skip
                j = 0
                while j + WIDE <= length:
                    _update(memory, reads, places, factors, j, wide)
                    j += WIDE
                while j + MEDIUM <= length:
                    _update(memory, reads, places, factors, j, medium)
                    j += MEDIUM
                while j < length:
                    _update(memory, reads, places, factors, j, narrow)
                    j += LANES

                for k in range(starts[BLOCK, line], starts[BLOCK, line + 1]):
                    _store(memory, scratch + details[4 * (k - first_detail) + TARGET], rows)
                for k in range(starts[TALLY, line], starts[TALLY, line + 1]):
                    detail = 4 * (k - first_detail)
                    source, factor, table_at = sources[k], details[detail + FACTOR], details[detail + TABLE]
                    source += shift if source < state_size else 0
                    dot = narrow
                    for j in range(0, details[detail + COUNT], LANES):
                        operands = _load(memory, source + j, narrow)
                        if factor >= 0:
                            operands = _times(_load(memory, factor + j, narrow), operands)
                        dot = _add_product(dot, _load(memory, table_at + j, narrow), operands)
                    tallies[thread, rates, details[detail + TARGET]] += weights[k] * _total(dot)
                if final and watching:
                    for j in range(0, length, LANES):
                        term_peak = _larger(term_peak, _load(memory, result + j, narrow))
                        sum_peak = _larger(sum_peak, _load(memory, sum_out + j, narrow))

            peaks[stage, thread, 0], peaks[stage, thread, 1] = _largest(term_peak), _largest(sum_peak)
            meetings += threads
            if not _meet(signals, meetings):
                return -1

        # The amounts on each account are further components of the state, and take the same update.
        for account in range(accounts):
            amount = (
                numbers[stage, RATE] * tallies[thread, rates, account]
                + numbers[stage, OF_X] * tallies[thread, slots[stage, X], account]
                + numbers[stage, OF_Y] * tallies[thread, slots[stage, Y], account]
            )
            tallies[thread, slots[stage, RESULT], account] = amount
            if summing:
                tallies[thread, slots[stage, SUM_OUT], account] = (
                    numbers[stage, OF_SUM] * tallies[thread, slots[stage, SUM_IN], account]
                    + numbers[stage, OF_RESULT] * amount
                )

        # A series ends once two terms in a row are negligible. Maxima do not depend on the number of threads.
        term_size, sum_size = 0.0, 0.0
        for other in range(threads):
            term_size = peaks[stage, other, 0] if peaks[stage, other, 0] > term_size else term_size
            sum_size = peaks[stage, other, 1] if peaks[stage, other, 1] > sum_size else sum_size
        settled = settled + 1 if watching and numbers[stage, TAIL] * term_size <= sum_size else 0
        if settled == 2:
            return stage + 1
    return 0
