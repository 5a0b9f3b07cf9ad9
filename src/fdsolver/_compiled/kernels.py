"""The compiled path: one kernel that applies any operator, stage after stage, on any number of threads.

It interprets a `Program`, in which each line of cells along the contiguous axis has a short list of weighted
reads, in the order that a `Schedule` gives. Order, dimension, grid and coefficients are therefore all data, and
nothing is ever compiled again. Arithmetic is written on explicit vectors, so it does not depend on the optimiser
choosing to vectorise.

Everything that the kernel calls stays in this file, because numba's cache notices edits to this file alone.
Threads are plain Python threads that meet at a spin barrier: that is quicker than a parallel region per stage,
and safe under fork and under concurrent solves, which numba's threading layers are not.
"""

import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8  # doubles in a vector
WIDE, MEDIUM, NARROW = 64, 48, 32  # doubles in the main loop's units of work, each enough to keep the multipliers busy
CHUNK = 16  # most rows in a dense block of a closure; lines and tallies are worked in multiples of this
# Tails are cut here so that they never become subnormal, which slows many processors a hundredfold.
TINY = 1e-250

PLAIN, STORED, PRODUCT = range(3)  # kinds of read; a plain one is of the state, a stored one is not
# A place that depends on the line takes three columns: its offset for the first line, and its stride along each axis.
OUT, SCALE, LINE_SCALE, FIRST_LINE, LENGTH, BLOCKS, TALLIES = 0, 3, 6, 9, 12, 13, 15  # columns of `arrays`
OPERAND, FACTOR, WEIGHT, VARYING, TABLE, COUNT = 0, 3, 6, 9, 12, 13  # columns of `windows`
TOP, HEIGHT, NEXT = 14, 15, 16  # then, for part of a block: its rows, and the window with which the next block starts
ACCOUNT, BOX = 14, 15  # or, for a tally: its account, and the range of planes and of lines that count
LEVEL, ARRAY, PLANE, FIRST, END = range(5)  # columns of `tasks`
X, Y, RESULT, SUM_IN, SUM_OUT = range(5)  # columns of `slots`
RATE, OF_X, OF_Y, OF_SUM, OF_RESULT, X_IN_SUM, TAIL = range(7)  # columns of `numbers`
ARRIVED, ABORT, CLAIMS = 0, 8, 16  # places in `signals`, a cache line apart; the tasks' claims follow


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
    """Held as an array of machine vectors, since LLVM falls back on scalars for a width that is no power of two."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"float64x{width}")


_PIECE = ir.VectorType(ir.DoubleType(), LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.ArrayType(_PIECE, kind.width // LANES))


class _OrderedLoad(ir.LoadInstr):
    """LLVM otherwise issues a vector's loads backwards, which defeats the processor's prefetching."""

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("load", "load volatile", 1)


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_PIECE(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _pieces(builder: Any, value: Any, like: _Vector) -> list[Any]:
    """Those of a vector, or as many that hold a scalar in every lane."""
    if isinstance(value.type, ir.ArrayType):
        return cgutils.unpack_tuple(builder, value)
    return [_spread(builder, value)] * (like.width // LANES)


def _places(builder: Any, pointer: Any, index: Any, like: _Vector) -> list[Any]:
    first = builder.bitcast(builder.gep(pointer, [index]), _PIECE.as_pointer())
    return [builder.gep(first, [index.type(k)]) for k in range(like.width // LANES)]


def _loaded(builder: Any, place: Any) -> Any:
    load = builder.load(place, align=8)
    load.__class__ = _OrderedLoad
    return load


def _hidden(builder: Any, value: Any) -> Any:
    """The same value, of which the optimiser knows nothing."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], False)


def _llvm(builder: Any, name: str, returns: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments, **options)


def _lanewise(operation: Callable[..., Any], *kinds: Any) -> Any:
    """An intrinsic's signature and code, for an operation on pieces. The last argument is a vector."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = zip(*(_pieces(builder, value, kinds[-1]) for value in args), strict=True)
        return cgutils.pack_array(builder, [operation(builder, *pieces) for pieces in operands])

    return kinds[-1](*kinds), build


def _greater(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@intrinsic
def _address(_: Any, array: Any, offset: Any) -> Any:
    """A bare pointer into an array, which costs no reference counting, bounds logic or aliasing doubts."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.int64), build


@intrinsic
def _fixed(_: Any, pointer: Any, index: Any) -> Any:
    """An entry that the kernel never changes, so that it need not be read again after every store."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.load(builder.gep(args[0], [args[1]]))
        entry.set_metadata("invariant.load", builder.module.add_metadata([]))
        return entry

    return pointer.dtype(pointer, types.int64), build


@intrinsic
def _opaque(_: Any, counter: Any) -> Any:
    """Keeps a loop from being unrolled, which would cost more than these short ones do."""
    return types.int64(types.int64), lambda context, builder, signature, args: _hidden(builder, args[0])


@intrinsic(prefer_literal=True)
def _zeros(_: Any, width: Any) -> Any:
    kind = _Vector(width.literal_value)
    return kind(width), lambda context, builder, signature, args: ir.Constant(context.get_value_type(kind), None)


@intrinsic
def _load(_: Any, pointer: Any, index: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _places(builder, args[0], args[1], like)
        return cgutils.pack_array(builder, [_loaded(builder, place) for place in places])

    return like(pointer, types.int64, like), build


@intrinsic
def _store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for k, place in enumerate(_places(builder, args[0], args[1], vector)):
            builder.store(builder.extract_value(args[2], k), place, align=8)

    return types.none(pointer, types.int64, vector), build


@intrinsic
def _prefetch(_: Any, pointer: Any, index: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        for place in _places(builder, args[0], args[1], like):
            kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [place, word(0), word(3), word(1)])  # to read, into the nearest cache

    return types.none(pointer, types.int64, like), build


@intrinsic
def _times(_: Any, factor: Any, vector: Any) -> Any:
    return _lanewise(ir.IRBuilder.fmul, factor, vector)


@intrinsic
def _add_product(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, c, a, b: _llvm(builder, "fmuladd", _PIECE, a, b, c), total, factor, vector)


@intrinsic
def _add_products(_: Any, total: Any, pointer: Any, products: Any) -> Any:
    """Add (weight·factor + addend)·source for each, piece by piece, which spreads the waits for memory evenly."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, reads = _pieces(builder, args[0], total), []
        for product in cgutils.unpack_tuple(builder, args[2]):
            weight, addend, factor, source = cgutils.unpack_tuple(builder, product)
            starts = (_hidden(builder, builder.gep(args[1], [index])) for index in (factor, source))
            places = (_places(builder, start, factor.type(0), total) for start in starts)  # one register each
            reads.append((_spread(builder, weight), _spread(builder, addend), *places))
        for k in range(len(sums)):
            for weight, addend, factors, sources in reads:
                factor = _llvm(builder, "fmuladd", _PIECE, weight, _loaded(builder, factors[k]), addend)
                sums[k] = _llvm(builder, "fmuladd", _PIECE, factor, _loaded(builder, sources[k]), sums[k])
        return cgutils.pack_array(builder, sums)

    return total(total, pointer, products), build


@intrinsic
def _add_outer(_: Any, total: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Add multiples of a short vector, end to end, to a long one. The multipliers lie its width apart."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short, first, sums = _pieces(builder, args[3], vector), builder.gep(args[1], [args[2]]), []
        for k, piece in enumerate(_pieces(builder, args[0], total)):
            factor = _spread(builder, builder.load(builder.gep(first, [args[2].type(k // len(short) * vector.width)])))
            sums.append(_llvm(builder, "fmuladd", _PIECE, factor, short[k % len(short)], piece))
        return cgutils.pack_array(builder, sums)

    return total(total, pointer, types.int64, vector), build


@intrinsic
def _without_tails(_: Any, vector: Any) -> Any:
    def cut(builder: Any, piece: Any) -> Any:
        tiny = builder.fcmp_ordered("<", _llvm(builder, "fabs", _PIECE, piece), _PIECE([TINY] * LANES))
        return builder.select(tiny, _PIECE(None), piece)

    return _lanewise(cut, vector)


@intrinsic
def _larger(_: Any, sizes: Any, vector: Any) -> Any:
    """Lane by lane, the larger of `sizes` and the magnitude of `vector`."""
    return _lanewise(lambda builder, a, b: _greater(builder, _llvm(builder, "fabs", _PIECE, b), a), sizes, vector)


@intrinsic
def _largest(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        piece = reduce(partial(_greater, builder), _pieces(builder, args[0], vector))
        return _llvm(builder, "vector.reduce.fmax", ir.DoubleType(), piece, fastmath=("nnan",))

    return types.float64(vector), build


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero, piece = ir.DoubleType()(0.0), reduce(builder.fadd, _pieces(builder, args[0], vector))
        return _llvm(builder, "vector.reduce.fadd", zero.type, zero, piece, fastmath=("reassoc",))

    return types.float64(vector), build


@intrinsic
def _atomic_add(_: Any, pointer: Any, index: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(args[0], [args[1]]), args[2], "seq_cst")

    return types.int64(pointer, types.int64, types.int64), build


@intrinsic
def _atomic_swap(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", builder.gep(args[0], [args[1]]), args[2], "monotonic")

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
def _row(table: Any, index: int) -> Any:
    return _address(table, index * table.shape[1])


@_helper
def _at(row: Any, column: int, i: int, j: int) -> int:
    """The place that belongs to line j of plane i."""
    return _fixed(row, column) + i * _fixed(row, column + 1) + j * _fixed(row, column + 2)


@_helper
def _operand(offset: int, state: Any) -> int:
    """An offset into the first slot stands for the slot that the stage reads."""
    shift, state_size = state
    return offset + (shift if offset < state_size else 0)


@_helper
def _product(reads: Any, state: Any, index: int, k: int) -> Any:
    weights, sources, factors, addends = reads
    return weights[index], addends[index], factors[index] + k, _operand(sources[index], state) + k


@_helper
def _update(memory: Any, reads: Any, state: Any, ranges: Any, places: Any, numbers: Any, k: int, total: Any) -> None:
    """At column k of a line: result = rate·scale·(its reads) + of_x·x + of_y·y."""
    weights, sources, factors, addends = reads
    plain, plain_end, stored, stored_end, product, product_end = ranges
    scale, x, y, result = places
    rate, of_x, of_y = numbers
    if product < product_end:  # these read so many lines that the processor loses sight of the rest
        _prefetch(memory, result + k, total)
        ahead, piece = product_end + CHUNK + (k // WIDE & 1) * LANES, _zeros(LANES)
        _prefetch(weights, ahead, piece)
        _prefetch(sources, ahead, piece)
        _prefetch(factors, ahead, piece)
        _prefetch(addends, ahead, piece)
    while plain < plain_end:
        total = _add_product(total, weights[plain], _load(memory, sources[plain] + (k + state[0]), total))
        plain = _opaque(plain + 1)
    while stored < stored_end:
        total = _add_product(total, weights[stored], _load(memory, sources[stored] + k, total))
        stored = _opaque(stored + 1)
    while product + 6 <= product_end:
        products = (
            _product(reads, state, product, k), _product(reads, state, product + 1, k),
            _product(reads, state, product + 2, k), _product(reads, state, product + 3, k),
            _product(reads, state, product + 4, k), _product(reads, state, product + 5, k),
        )  # fmt: skip
        total, product = _add_products(total, memory, products), _opaque(product + 6)
    while product < product_end:
        total = _add_products(total, memory, (_product(reads, state, product, k),))
        product = _opaque(product + 1)

    total = _times(rate, total)
    if scale >= 0:
        total = _times(_load(memory, scale + k, total), total)
    if of_x:
        total = _add_product(total, of_x, _load(memory, x + k, total))
    if of_y:
        total = _add_product(total, of_y, _load(memory, y + k, total))
    _store(memory, result + k, _without_tails(total))


@_helper
def _enter(window: Any, state: Any, i: int, j: int) -> Any:
    """Where a line has a window's operand, its factor, and the two numbers that weigh them."""
    operand = _operand(_at(window, OPERAND, i, j), state)
    return operand, _at(window, FACTOR, i, j), _at(window, WEIGHT, i, j), _at(window, VARYING, i, j)


@_helper
def _onward(window: Any, places: Any) -> Any:
    """The same for the next line."""
    operand, factor = places[0] + _fixed(window, OPERAND + 2), places[1] + _fixed(window, FACTOR + 2)
    return operand, factor, places[2] + _fixed(window, WEIGHT + 2), places[3] + _fixed(window, VARYING + 2)


@_helper
def _operands(memory: Any, places: Any, k: int, like: Any) -> Any:
    operands = _load(memory, places[0] + k, like)
    return _times(_load(memory, places[1] + k, operands), operands) if places[1] >= 0 else operands


@_helper
def _close(memory: Any, windows: Any, index: int, array: Any, state: Any, lines: Any, goal: Any, rows: Any) -> None:
    """Add a dense block's product to lines that were updated without it, as many at once as fill a wide vector."""
    i, first, end = lines
    result, rate, scratch = goal
    top, height, last = windows[index, TOP], windows[index, HEIGHT], windows[index, NEXT]
    while first < end:
        count, total, part = min(LANES if height == LANES else WIDE // CHUNK, end - first), _zeros(WIDE), index
        while part < last:
            window = _row(windows, part)
            places, k = _enter(window, state, i, first), 0
            while k < count * height:
                weight = memory[places[2]] * memory[places[3]]
                _store(memory, scratch + k, _times(weight, _operands(memory, places, 0, rows)))
                places, k = _onward(window, places), _opaque(k + height)
            table, k = window[TABLE], 0
            while k < window[COUNT]:
                total = _add_outer(total, memory, scratch + k, _load(memory, table, rows))
                table, k = table + CHUNK, _opaque(k + 1)
            part += 1
        _store(memory, scratch, total)
        k = 0
        while k < count:
            change, place = _load(memory, scratch + k * height, rows), result + _at(array, OUT, i, first + k) + top
            if _fixed(array, SCALE) >= 0:
                change = _times(_load(memory, _at(array, SCALE, i, first + k) + top, rows), change)
            weight = rate * memory[_at(array, LINE_SCALE, i, first + k)]
            _store(memory, place, _add_product(_load(memory, place, rows), weight, change))
            k = _opaque(k + 1)
        first += count


@_helper
def _tally(memory: Any, tally: Any, state: Any, lines: Any, rates: int) -> None:
    """Add dot products to their account's rate."""
    i, first, end = lines
    j, end = max(first, tally[BOX + 2]), min(end, tally[BOX + 3])
    if not (tally[BOX] <= i < tally[BOX + 1] and j < end):
        return
    places, rate = _enter(tally, state, i, j), _zeros(CHUNK)
    while j < end:
        total, k = _zeros(CHUNK), 0
        while k < tally[COUNT]:
            total = _add_product(total, _load(memory, tally[TABLE] + k, total), _operands(memory, places, k, total))
            k = _opaque(k + CHUNK)
        rate = _add_product(rate, memory[places[2]] * memory[places[3]], total)
        places, j = _onward(tally, places), j + 1
    memory[rates + tally[ACCOUNT]] += _total(rate)


@_helper
def _accumulate(memory: Any, slots: Any, numbers: Any, state_size: int, out: int, length: int, peaks: Any) -> None:
    """Along a line: sum = of_sum·sum + of_result·result + x_in_sum·x, and the peaks of result and sum if wanted."""
    result, sum_in = out + slots[RESULT] * state_size, out + slots[SUM_IN] * state_size
    sum_out, of_sum, of_result = out + slots[SUM_OUT] * state_size, numbers[OF_SUM], numbers[OF_RESULT]
    x, x_in_sum = out + slots[X] * state_size, numbers[X_IN_SUM]
    result_peak, sum_peak, watched, k = _zeros(CHUNK), _zeros(CHUNK), numbers[TAIL] > 0, 0
    while k < length:
        value = _load(memory, result + k, sum_peak)
        total = _add_product(_times(of_result, value), of_sum, _load(memory, sum_in + k, value))
        if x_in_sum:
            total = _add_product(total, x_in_sum, _load(memory, x + k, total))
        _store(memory, sum_out + k, total)
        if watched:
            result_peak, sum_peak = _larger(result_peak, value), _larger(sum_peak, total)
        k = _opaque(k + CHUNK)
    if watched:
        peaks[0], peaks[1] = max(peaks[0], _largest(result_peak)), max(peaks[1], _largest(sum_peak))


@_helper
def _work(memory: Any, program: Any, task: Any, stage: Any) -> None:
    """One stage on some neighbouring lines of the result, which is array 0, or of an intermediate array."""
    reads, starts, arrays, windows, state_size, scratch = program
    slots, numbers, rates, peaks, counted = stage
    array, final = _row(arrays, task[ARRAY]), task[ARRAY] == 0
    i, first, end = lines = task[PLANE], task[FIRST], task[END]
    state, length = (slots[X] * state_size, state_size), array[LENGTH]
    result = slots[RESULT] * state_size if final else 0
    rate, of_x, of_y = (numbers[RATE], numbers[OF_X], numbers[OF_Y]) if final else (1.0, 0.0, 0.0)
    worked = max(-(-length // CHUNK) * CHUNK, NARROW)
    for index in range(array[BLOCKS], array[BLOCKS + 1]):
        _prefetch(memory, _at(_row(windows, index), WEIGHT, i, first), _zeros(NARROW))
    for j in range(first, end):
        out, line = _at(array, OUT, i, j), _at(array, FIRST_LINE, i, j)
        places = _at(array, SCALE, i, j), out + state[0], out + slots[Y] * state_size, out + result
        factors = rate * memory[_at(array, LINE_SCALE, i, j)], of_x, of_y
        ranges = (
            starts[PLAIN, line], starts[PLAIN, line + 1],
            starts[STORED, line], starts[STORED, line + 1],
            starts[PRODUCT, line], starts[PRODUCT, line + 1],
        )  # fmt: skip
        k = 0
        while k + WIDE == worked or k + WIDE + NARROW <= worked:
            _update(memory, reads, state, ranges, places, factors, k, _zeros(WIDE))
            k += WIDE
        if k + MEDIUM <= worked:
            _update(memory, reads, state, ranges, places, factors, k, _zeros(MEDIUM))
            k += MEDIUM
        if k < worked:
            _update(memory, reads, state, ranges, places, factors, k, _zeros(NARROW))
    index = array[BLOCKS]
    while index < array[BLOCKS + 1]:
        if windows[index, HEIGHT] == LANES:
            _close(memory, windows, index, array, state, lines, (result, rate, scratch), _zeros(LANES))
        else:
            _close(memory, windows, index, array, state, lines, (result, rate, scratch), _zeros(CHUNK))
        index = windows[index, NEXT]
    _store(memory, rates, _zeros(LANES))
    for index in range(array[TALLIES], array[TALLIES + 1] if counted else 0):
        _tally(memory, _row(windows, index), state, lines, rates)
    for j in range(first, end):
        out = _at(array, OUT, i, j)
        for k in range(length, worked, LANES):  # shifted reads rely on zeros beyond the line
            _store(memory, out + result + k, _zeros(LANES))
        if final and slots[SUM_OUT] >= 0:
            _accumulate(memory, slots, numbers, state_size, out, length, peaks)


@_helper
def _mix(memory: Any, start: int, varying: Any, mix: Any, thread: int, threads: int) -> None:
    """Whatever depends on time is a mixture of the rows of `varying`."""
    table, size = _address(varying, 0), varying.shape[1]
    for k in range(size // LANES * thread // threads, size // LANES * (thread + 1) // threads):
        mixture = _zeros(LANES)
        for row in range(len(mix) - 1):
            source = (np.int64(mix[0]) + row) * size + k * LANES
            mixture = _add_product(mixture, mix[row + 1], _load(table, source, mixture))
        _store(memory, start + k * LANES, mixture)


@_helper
def _count(amounts: Any, rates: Any, slots: Any, numbers: Any) -> None:
    """The amounts on the accounts, a vector for each slot, are further components of the state."""
    x, y = _load(amounts, LANES * slots[X], rates), _load(amounts, LANES * slots[Y], rates)
    result = _add_product(_add_product(_times(numbers[RATE], rates), numbers[OF_X], x), numbers[OF_Y], y)
    _store(amounts, LANES * slots[RESULT], result)
    if slots[SUM_OUT] >= 0:
        total = _times(numbers[OF_SUM], _load(amounts, LANES * slots[SUM_IN], rates))
        total = _add_product(_add_product(total, numbers[OF_RESULT], result), numbers[X_IN_SUM], x)
        _store(amounts, LANES * slots[SUM_OUT], total)


@_helper
def _negligible(numbers: Any, peaks: Any, stage: int) -> bool:
    """A series ends after two such terms in a row. Maxima do not depend on the number of threads."""
    term_size, sum_size = 0.0, 0.0
    for thread in range(peaks.shape[1] if numbers[stage, TAIL] > 0 else 0):
        term_size, sum_size = max(term_size, peaks[stage, thread, 0]), max(sum_size, peaks[stage, thread, 1])
    return numbers[stage, TAIL] > 0 and numbers[stage, TAIL] * term_size <= sum_size


@compiled
def run_stages(
    thread: int,
    threads: int,
    memory_array: Any,
    amounts: Any,
    scratch_start: int,
    state_size: int,
    varying_start: int,
    arrays: Any,
    windows: Any,
    starts: Any,
    weights: Any,
    sources: Any,
    factors: Any,
    addends: Any,
    refreshed: Any,
    refreshed_bases: Any,
    tasks: Any,
    order: Any,
    phases: Any,
    varying: Any,
    mixes: Any,
    slots: Any,
    numbers: Any,
    counted: Any,
    peaks: Any,
    sweeps: Any,
    signals_array: Any,
) -> int:
    """Run one thread's share of the stages. Returns how many a series needed, or 0 if all were run."""
    memory, signals, products = _address(memory_array, 0), _address(signals_array, 0), starts[PRODUCT, 0]
    reads = _address(weights, 0), _address(sources, 0), _address(factors, -products), _address(addends, -products)
    program, meetings = (reads, starts, arrays, windows, state_size, scratch_start + thread * WIDE), 0

    for sweep in range(len(sweeps)):
        first, levels, fresh = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        if fresh and varying.shape[1]:
            _mix(memory, varying_start, varying, mixes[first], thread, threads)
            meetings += threads
            if not _meet(signals, meetings):
                return -1
        if fresh and len(refreshed):  # some weights are multiples of what was mixed
            for k in range(len(refreshed) * thread // threads, len(refreshed) * (thread + 1) // threads):
                weights[refreshed[k, 0]] = refreshed_bases[k] * memory[refreshed[k, 1]]
            meetings += threads
            if not _meet(signals, meetings):
                return -1

        # Each task has its own rates, in two sets, since other threads go on while the first adds these up.
        rates = scratch_start + peaks.shape[1] * WIDE + sweep % 2 * len(tasks) * LANES
        for phase in range(len(phases)):
            if tasks[order[phases[phase, 0]], LEVEL] >= levels:
                break
            # Cores differ in speed from moment to moment. So where tasks do not depend on each other, two threads
            # pool theirs and work from both ends until they meet.
            pooled = (levels == 1 or phase > 0) and (thread | 1) < threads
            left = thread & -2 if pooled else thread
            low, high = phases[phase, left], phases[phase, left + 1 + pooled]
            for step in range(high - low):
                place = low + step if thread == left else high - 1 - step
                task = _row(tasks, order[place])
                if task[LEVEL] >= levels:
                    continue
                if pooled and _atomic_swap(signals, CLAIMS + place, meetings + 1) == meetings + 1:
                    break
                now = first + task[LEVEL]
                peak = _address(peaks, (now * peaks.shape[1] + thread) * LANES)
                stage = _row(slots, now), _row(numbers, now), rates + LANES * order[place], peak, counted[now]
                _work(memory, program, task, stage)
            meetings += threads
            if not _meet(signals, meetings):
                return -1

        index = 0
        for level in range(levels if thread == 0 else 0):
            total = _zeros(LANES)
            while index < len(tasks) and tasks[index, LEVEL] == level:
                total, index = _add_product(total, 1.0, _load(memory, rates + LANES * index, total)), index + 1
            _count(_address(amounts, 0), total, _row(slots, first + level), _row(numbers, first + level))
        done = first + levels
        if done > 1 and _negligible(numbers, peaks, done - 1) and _negligible(numbers, peaks, done - 2):
            return done
    return 0
