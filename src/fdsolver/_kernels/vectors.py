"""What the kernel is written in: explicit vectors, bare pointers and atomic counters for numba.

Arithmetic on these does not depend on the optimiser choosing to vectorise. After an edit here, update the digest in
`kernels.py`.
"""

import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .caching import compiled as compiled

LANES = 8  # doubles in a machine vector
# Tails are cut here so that they never become subnormal, which slows many processors a hundredfold.
_TINY = 1e-250


# These are linked into the kernel and cached with it, so they need no entry points of their own.
inlined: Any = numba.njit(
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
    piece = builder.load(place, align=8)
    piece.__class__ = _OrderedLoad
    return piece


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
def address(_: Any, array: Any, offset: Any) -> Any:
    """A bare pointer into an array, which costs no reference counting, bounds logic or aliasing doubts."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.int64), build


@intrinsic
def fixed(_: Any, pointer: Any, index: Any) -> Any:
    """An entry that the kernel never changes, so that it need not be read again after every store."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.load(builder.gep(args[0], [args[1]]))
        entry.set_metadata("invariant.load", builder.module.add_metadata([]))
        return entry

    return pointer.dtype(pointer, types.int64), build


@intrinsic
def opaque(_: Any, counter: Any) -> Any:
    """Keeps a loop from being unrolled, which would cost more than these short ones do."""
    return types.int64(types.int64), lambda context, builder, signature, args: _hidden(builder, args[0])


@intrinsic(prefer_literal=True)
def zeros(_: Any, width: Any) -> Any:
    kind = _Vector(width.literal_value)
    return kind(width), lambda context, builder, signature, args: ir.Constant(context.get_value_type(kind), None)


@intrinsic
def load(_: Any, pointer: Any, index: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _places(builder, args[0], args[1], like)
        return cgutils.pack_array(builder, [_loaded(builder, place) for place in places])

    return like(pointer, types.int64, like), build


@intrinsic
def store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for k, place in enumerate(_places(builder, args[0], args[1], vector)):
            builder.store(builder.extract_value(args[2], k), place, align=8)

    return types.none(pointer, types.int64, vector), build


@intrinsic
def prefetch(_: Any, pointer: Any, index: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        for place in _places(builder, args[0], args[1], like):
            kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [place, word(0), word(3), word(1)])  # to read, into the nearest cache

    return types.none(pointer, types.int64, like), build


@intrinsic
def times(_: Any, factor: Any, vector: Any) -> Any:
    return _lanewise(ir.IRBuilder.fmul, factor, vector)


def _elementwise(operation: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, one, other: _lanewise(operation, one, other))


total_of, difference, quotient = map(_elementwise, (ir.IRBuilder.fadd, ir.IRBuilder.fsub, ir.IRBuilder.fdiv))
# As in NumPy, these two pass on a NaN.
lesser = _elementwise(lambda builder, a, b: _or_nan(builder, "<", a, b))
greater = _elementwise(lambda builder, a, b: _or_nan(builder, ">", a, b))


def _or_nan(builder: Any, comparison: str, one: Any, other: Any) -> Any:
    chosen = builder.or_(builder.fcmp_ordered(comparison, one, other), builder.fcmp_unordered("uno", one, one))
    return builder.select(chosen, one, other)


@intrinsic
def root(_: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, piece: _llvm(builder, "sqrt", _PIECE, piece), vector)


@intrinsic
def add_product(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    return _lanewise(lambda builder, c, a, b: _llvm(builder, "fmuladd", _PIECE, a, b, c), total, factor, vector)


@intrinsic
def add_products(_: Any, total: Any, pointer: Any, products: Any) -> Any:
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
def add_outer(_: Any, total: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Add multiples of a short vector, end to end, to a long one. The multipliers lie its width apart."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short, first, sums = _pieces(builder, args[3], vector), builder.gep(args[1], [args[2]]), []
        for k, piece in enumerate(_pieces(builder, args[0], total)):
            factor = _spread(builder, builder.load(builder.gep(first, [args[2].type(k // len(short) * vector.width)])))
            sums.append(_llvm(builder, "fmuladd", _PIECE, factor, short[k % len(short)], piece))
        return cgutils.pack_array(builder, sums)

    return total(total, pointer, types.int64, vector), build


@intrinsic
def without_tails(_: Any, vector: Any) -> Any:
    def cut(builder: Any, piece: Any) -> Any:
        tiny = builder.fcmp_ordered("<", _llvm(builder, "fabs", _PIECE, piece), _PIECE([_TINY] * LANES))
        return builder.select(tiny, _PIECE(None), piece)

    return _lanewise(cut, vector)


@intrinsic
def larger(_: Any, sizes: Any, vector: Any) -> Any:
    """Lane by lane, the larger of `sizes` and the magnitude of `vector`."""
    return _lanewise(lambda builder, a, b: _greater(builder, _llvm(builder, "fabs", _PIECE, b), a), sizes, vector)


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        piece = reduce(partial(_greater, builder), _pieces(builder, args[0], vector))
        return _llvm(builder, "vector.reduce.fmax", ir.DoubleType(), piece, fastmath=("nnan",))

    return types.float64(vector), build


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero, piece = ir.DoubleType()(0.0), reduce(builder.fadd, _pieces(builder, args[0], vector))
        return _llvm(builder, "vector.reduce.fadd", zero.type, zero, piece, fastmath=("reassoc",))

    return types.float64(vector), build


@intrinsic
def atomic_add(_: Any, pointer: Any, index: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(args[0], [args[1]]), args[2], "seq_cst")

    return types.int64(pointer, types.int64, types.int64), build


@intrinsic
def atomic_swap(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", builder.gep(args[0], [args[1]]), args[2], "monotonic")

    return types.int64(pointer, types.int64, types.int64), build


@intrinsic
def atomic_read(_: Any, pointer: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "acquire", 8)

    return types.int64(pointer, types.int64), build


yield_core = types.ExternalFunction("SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32())
