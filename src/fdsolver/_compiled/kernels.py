"""The compiled path: one kernel that applies any operator, stage after stage, on any number of threads.

It interprets a `Program`, in which each line of cells along the contiguous axis has a short list of weighted
reads. Order, dimension, grid and coefficients are therefore all data, and nothing is ever compiled again.
Arithmetic is written on explicit vectors, so it does not depend on the optimiser choosing to vectorise.

Everything that the kernel calls stays in this file, because numba's cache notices edits to this file alone.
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
WIDE, MEDIUM = 64, 32  # doubles in the main loop's units of work; the first keeps the multipliers busy
TALLY_LANES = 16
BLOCK_ROWS = 16  # rows in a dense block of a closure
BATCH = 8  # lines whose closures are done together, while their tables are in the nearest cache
# Tails are cut here so that they never become subnormal, which slows many processors a hundredfold.
TINY = 1e-250

PLAIN, STORED, PRODUCT, BLOCK, TALLY = range(5)  # kinds of read; a plain one is of the state, a stored one is not
OUT, LENGTH, SCALE = range(3)  # columns of `lines`
FACTOR, TABLE, COUNT, TARGET = range(4)  # columns of `details`
LEADS = TABLE  # for a product: whether it is the first to read its factor's line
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
def _address(_: Any, array: Any, offset: Any) -> Any:
    """A bare pointer into an array, which costs no reference counting, bounds logic or aliasing doubts."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.int64), build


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
def _prefetch(_: Any, pointer: Any, index: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [args[0].type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for lane in range(0, like.width, LANES):
            place = builder.gep(args[0], [builder.add(args[1], args[1].type(lane))])
            builder.call(function, [place, word(0), word(2), word(1)])  # to read, into the second-level cache

    return types.none(pointer, types.int64, like), build


@intrinsic
def _times(_: Any, factor: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_widened(builder, args[0], vector.width), args[1])

    return vector(factor, vector), build


@intrinsic
def _add_product(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addend, factor = (_widened(builder, value, vector.width) for value in args[:2])
        return _llvm(builder, "fmuladd", addend.type, factor, args[2], addend)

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
def _operand(reads: Any, k: int) -> int:
    """Where a read that may be of the state starts."""
    _, sources, _, shift, state_size, _ = reads
    return sources[k] + (shift if sources[k] < state_size else 0)


@_helper
def _update(memory: Any, reads: Any, ranges: Any, places: Any, numbers: Any, j: int, total: Any) -> None:
    """At column j of a line: result = rate·(its reads) + of_x·x + of_y·y, and sum = of_sum·sum + of_result·result."""
    weights, sources, details, shift, _, addends = reads
    plain, plain_end, stored, stored_end, product, product_end, ahead, lead = ranges
    scale, x, y, result, sum_in, sum_out = places
    rate, of_x, of_y, of_sum, of_result = numbers
    # The lists hide from the processor what will be read next, so on a large grid it is told, a little at a time.
    if ahead:
        _prefetch(memory, x + lead + ahead + j, total)
    while plain < plain_end:
        total = _add_product(total, weights[plain], _load(memory, sources[plain] + (j + shift), total))
        plain += 1
    if ahead:
        _prefetch(memory, y + ahead + j, total)
    while stored < stored_end:
        total = _add_product(total, weights[stored], _load(memory, sources[stored] + j, total))
        stored += 1
    while product < product_end:
        place = details[4 * product + FACTOR] + j
        if ahead and details[4 * product + LEADS]:
            _prefetch(memory, place + ahead, total)
        factor = _add_product(addends[product], weights[product], _load(memory, place, total))
        total = _add_product(total, factor, _load(memory, _operand(reads, product) + j, total))
        product += 1

    if ahead:
        _prefetch(memory, (result if sum_out < 0 else sum_out) + ahead + j, total)
    value = _times(rate, _masked(_load(memory, scale + j, total), total))
    if x >= 0:
        value = _add_product(value, of_x, _load(memory, x + j, total))
        value = _without_tails(_add_product(value, of_y, _load(memory, y + j, total)))
    _store(memory, result + j, value)
    if sum_out >= 0:
        _store(memory, sum_out + j, _add_product(_times(of_result, value), of_sum, _load(memory, sum_in + j, total)))


@_helper
def _close(memory: Any, reads: Any, k: int, end: int, places: Any, numbers: Any) -> None:
    """Add the products of dense blocks, which come in order of their rows, to a line updated without them."""
    weights, _, details, _, _, _ = reads
    scale, _, _, result, _, sum_out = places
    while k < end:
        top, total = details[4 * k + TARGET], _zeros(BLOCK_ROWS)
        while k < end and details[4 * k + TARGET] == top:
            source, factor, table = _operand(reads, k), details[4 * k + FACTOR], details[4 * k + TABLE]
            block, column, columns = _zeros(BLOCK_ROWS), 0, details[4 * k + COUNT]
            while column < columns:
                operand = memory[source + column] * memory[factor + column] if factor >= 0 else memory[source + column]
                block = _add_product(block, operand, _load(memory, table + column * BLOCK_ROWS, block))
                column += 1
            total = _add_product(total, weights[k], block)
            k += 1
        total = _times(numbers[0], _masked(_load(memory, scale + top, total), total))
        _store(memory, result + top, _add_product(_load(memory, result + top, total), 1.0, total))
        if sum_out >= 0:
            _store(memory, sum_out + top, _add_product(_load(memory, sum_out + top, total), numbers[4], total))


@_helper
def _tally(memory: Any, reads: Any, k: int, rates: int) -> None:
    """Add one dot product to its account's rate, which stays spread over a vector until the stage ends."""
    weights, _, details, _, _, _ = reads
    source, factor, table = _operand(reads, k), details[4 * k + FACTOR], details[4 * k + TABLE]
    total, j = _zeros(TALLY_LANES), 0
    while j < details[4 * k + COUNT]:
        operands = _load(memory, source + j, total)
        if factor >= 0:
            operands = _times(_load(memory, factor + j, total), operands)
        total = _add_product(total, _load(memory, table + j, total), operands)
        j += TALLY_LANES
    account = rates + TALLY_LANES * details[4 * k + TARGET]
    _store(memory, account, _add_product(_load(memory, account, total), weights[k], total))


@_helper
def _line_places(lines: Any, slots: Any, state_size: int, line: int, final: bool) -> Any:
    """A line's scale, x, y, result, sum read and sum written. An intermediate line has only a scale and a result."""
    out, scale = lines[3 * line + OUT], lines[3 * line + SCALE]
    x = out + slots[X] * state_size if final else -1
    result = out + slots[RESULT] * state_size if final else out
    sum_out = out + slots[SUM_OUT] * state_size if final and slots[SUM_OUT] >= 0 else -1
    return scale, x, out + slots[Y] * state_size, result, out + slots[SUM_IN] * state_size, sum_out


@compiled
def run_stages(
    thread: int,
    threads: int,
    memory_array: Any,
    state_size: int,
    scratch: int,
    shares: Any,
    lines_array: Any,
    line_scales: Any,
    starts: Any,
    weights_array: Any,
    sources_array: Any,
    details_array: Any,
    addends_array: Any,
    refreshed: Any,
    refreshed_bases: Any,
    lead: int,
    varying_start: int,
    varying: Any,
    mixes: Any,
    slots_array: Any,
    numbers_array: Any,
    tallies: Any,
    peaks: Any,
    signals_array: Any,
) -> int:
    """Run one thread's share of the stages. Returns how many a series needed, or 0 if all were run."""
    memory, weights, sources = _address(memory_array, 0), _address(weights_array, 0), _address(sources_array, 0)
    lines, signals, table = _address(lines_array, 0), _address(signals_array, 0), _address(varying, 0)
    details = _address(details_array, -4 * starts[PRODUCT, 0])  # the kinds before products have none
    addends = _address(addends_array, -starts[PRODUCT, 0])
    narrow, accounts, size = _zeros(LANES), tallies.shape[2] - LANES, varying.shape[1]
    meetings, settled = 0, 0

    for stage in range(slots_array.shape[0]):
        slots, numbers = _address(slots_array, 5 * stage), _address(numbers_array, 6 * stage)
        reads = weights, sources, details, slots[X] * state_size, state_size, addends

        # Whatever depends on time is a mixture of the rows of `varying`, and some weights are multiples of it.
        if size:
            for j in range(size // LANES * thread // threads, size // LANES * (thread + 1) // threads):
                mixture = narrow
                for row in range(mixes.shape[1] - 1):
                    source = (np.int64(mixes[stage, 0]) + row) * size + j * LANES
                    mixture = _add_product(mixture, mixes[stage, row + 1], _load(table, source, narrow))
                _store(memory, varying_start + j * LANES, mixture)
            meetings += threads
            if not _meet(signals, meetings):
                return -1
        if len(refreshed):
            for k in range(len(refreshed) * thread // threads, len(refreshed) * (thread + 1) // threads):
                weights[refreshed[k, 0]] = refreshed_bases[k] * memory[refreshed[k, 1]]
            meetings += threads
            if not _meet(signals, meetings):
                return -1

        # First the lines of intermediate arrays, if there are any, then those of the result.
        term_peak, sum_peak = narrow, narrow
        for part in range(0 if shares[0, 0] < shares[0, threads] else 1, 2):
            final, last = part == 1, shares[part, thread + 1]
            for first in range(shares[part, thread], last, BATCH):
                for closing in range(2):
                    for line in range(first, min(first + BATCH, last)):
                        places, length = _line_places(lines, slots, state_size, line, final), lines[3 * line + LENGTH]
                        rate = numbers[RATE] * line_scales[line] if final else 1.0
                        factors = rate, numbers[OF_X], numbers[OF_Y], numbers[OF_SUM], numbers[OF_RESULT]
                        if closing:
                            _close(memory, reads, starts[BLOCK, line], starts[BLOCK, line + 1], places, factors)
                            for j in range(0, length if final and numbers[TAIL] > 0 else 0, LANES):
                                term_peak = _larger(term_peak, _load(memory, places[3] + j, narrow))
                                sum_peak = _larger(sum_peak, _load(memory, places[5] + j, narrow))
                            continue
                        ahead = (
                            lines[3 * min(line + 2, last - 1) + OUT] - lines[3 * line + OUT] if lead and final else 0
                        )
                        ranges = (
                            starts[PLAIN, line], starts[PLAIN, line + 1],
                            starts[STORED, line], starts[STORED, line + 1],
                            starts[PRODUCT, line], starts[PRODUCT, line + 1], ahead, lead,
                        )  # fmt: skip
                        j = 0
                        while j + WIDE <= length:
                            _update(memory, reads, ranges, places, factors, j, _zeros(WIDE))
                            j += WIDE
                        while j + MEDIUM <= length:
                            _update(memory, reads, ranges, places, factors, j, _zeros(MEDIUM))
                            j += MEDIUM
                        while j < length:
                            _update(memory, reads, ranges, places, factors, j, narrow)
                            j += LANES
                        for k in range(starts[TALLY, line], starts[TALLY, line + 1]):
                            _tally(memory, reads, k, scratch)
            peaks[stage, thread, 0], peaks[stage, thread, 1] = _largest(term_peak), _largest(sum_peak)
            meetings += threads
            if not _meet(signals, meetings):
                return -1

        # The amounts on each account are further components of the state, and take the same update.
        for account in range(accounts):
            place, zero = scratch + TALLY_LANES * account, _zeros(TALLY_LANES)
            amount = numbers[RATE] * _total(_load(memory, place, zero))
            amount += numbers[OF_X] * tallies[thread, slots[X], account]
            amount += numbers[OF_Y] * tallies[thread, slots[Y], account]
            _store(memory, place, zero)
            tallies[thread, slots[RESULT], account] = amount
            if slots[SUM_OUT] >= 0:
                carried = numbers[OF_SUM] * tallies[thread, slots[SUM_IN], account]
                tallies[thread, slots[SUM_OUT], account] = carried + numbers[OF_RESULT] * amount

        # A series ends once two terms in a row are negligible. Maxima do not depend on the number of threads.
        term_size, sum_size = 0.0, 0.0
        for other in range(threads):
            term_size, sum_size = max(term_size, peaks[stage, other, 0]), max(sum_size, peaks[stage, other, 1])
        settled = settled + 1 if numbers[TAIL] > 0 and numbers[TAIL] * term_size <= sum_size else 0
        if settled == 2:
            return stage + 1
    return 0
