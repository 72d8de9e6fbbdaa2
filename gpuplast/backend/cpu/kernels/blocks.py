"""The small dense blocks of a sparse matrix, each held in one of the vectors of `simd`."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpuplast.backend.cpu.kernels.jit import Definition, intrinsic
from gpuplast.backend.cpu.kernels.simd import INDEX, Vector, converted, shuffle, zeros_of


def _address(
    context: Any, builder: Any, array_type: Any, array: Any, first: Any, count: int
) -> Any:
    """A pointer to the vector of `count` items that starts at item `first`."""
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Vector(array_type.dtype, count))
    return builder.bitcast(builder.gep(data, [first], inbounds=True), vector.as_pointer())


def _fused(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return builder.fadd(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])


@intrinsic
def load(_: Any, array: Any, row: Any, height: Any, width: Any) -> Definition:
    """Block `row` of a contiguous array seen as (blocks, height, width), flattened."""
    count = len(height) * len(width)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.mul(args[1], args[1].type(count))
        return builder.load(_address(context, builder, array, args[0], first, count), align=4)

    return Vector(array.dtype, count)(array, types.intp, height, width), emit


@intrinsic
def store(_: Any, array: Any, row: Any, block: Any) -> Definition:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        first = builder.mul(args[1], args[1].type(block.count))
        value = converted(context, builder, args[2], block, Vector(array.dtype, block.count))
        builder.store(
            value, _address(context, builder, array, args[0], first, block.count), align=4
        )

    return types.void(array, types.intp, block), emit


@intrinsic
def prefetch(_: Any, array: Any, item: Any) -> Definition:
    """Ask for the cache line of an item. It may lie past the end."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, INDEX(0), INDEX(3), INDEX(1)])

    return types.void(array, types.intp), emit


@intrinsic
def zero_block(_: Any, array: Any, height: Any, width: Any) -> Definition:
    """A block of zeros, in the precision of `array`."""
    return zeros_of(Vector(array.dtype, len(height) * len(width)), array, height, width)


@intrinsic
def transposed(_: Any, block: Any, height: Any) -> Definition:
    """The transpose of a block of that height."""
    width = block.count // len(height)
    picks = [i * width + j for j in range(width) for i in range(len(height))]
    return block(block, height), lambda _, builder, __, args: shuffle(builder, args[0], picks)


@intrinsic
def add_block_product(_: Any, total: Any, a: Any, b: Any, inner: Any) -> Definition:
    """total + a b, for blocks whose common size is `inner`."""
    depth = len(inner)
    width = b.count // depth
    entries = [divmod(entry, width) for entry in range(total.count)]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = args[0]
        left = converted(context, builder, args[1], a, Vector(total.dtype, a.count))
        right = converted(context, builder, args[2], b, Vector(total.dtype, b.count))
        for k in range(depth):
            column = shuffle(builder, left, [i * depth + k for i, _ in entries])
            row = shuffle(builder, right, [k * width + j for _, j in entries])
            result = _fused(builder, result, column, row)
        return result

    return total(total, a, b, inner), emit


# Products with vectors take a block row by row. A row is loaded in one piece, whose length is a
# power of two, as LLVM would take any other apart at each turn of a loop. Spare lanes are junk.


def _row_type(dtype: Any, width: int) -> Vector:
    return Vector(dtype, 1 << (width - 1).bit_length())


@intrinsic
def zero_row(_: Any, array: Any, width: Any) -> Definition:
    """A row of zeros, in the precision of `array`."""
    return zeros_of(_row_type(array.dtype, len(width)), array, width)


@intrinsic
def zero_rows(_: Any, array: Any, height: Any, width: Any) -> Definition:
    """The start of a sum of products of blocks and vectors: a vector for each row."""
    rows = types.UniTuple(_row_type(array.dtype, len(width)), len(height))
    return rows(array, height, width), lambda context, *_: context.get_value_type(rows)(None)


@intrinsic
def load_rows(_: Any, array: Any, index: Any, like: Any, width: Any) -> Definition:
    """Block `index`, as rows `like` those of `zero_rows`. It reads nothing outside the block."""
    size, lanes = len(like) * len(width), like.dtype.count

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        rows = []
        for start in range(0, size, len(width)):
            offset = min(start, size - lanes)
            first = builder.add(builder.mul(args[1], args[1].type(size)), args[1].type(offset))
            row = builder.load(_address(context, builder, array, args[0], first, lanes), align=4)
            row = shuffle(builder, row, [(k + start - offset) % lanes for k in range(lanes)])
            rows.append(converted(context, builder, row, Vector(array.dtype, lanes), like.dtype))
        return context.make_tuple(builder, like, rows)

    return like(array, types.intp, like, width), emit


@intrinsic
def add_row_products(_: Any, totals: Any, rows: Any, vector: Any) -> Definition:
    """`totals` plus each of `rows` times `vector`, item by item."""
    picks = [lane % vector.count for lane in range(rows.dtype.count)]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        factor = shuffle(builder, args[2], picks)
        pairs = zip(*(cgutils.unpack_tuple(builder, each) for each in args[:2]), strict=True)
        return context.make_tuple(
            builder, totals, [_fused(builder, a, b, factor) for a, b in pairs]
        )

    return totals(totals, rows, vector), emit


@intrinsic
def row_totals(_: Any, rows: Any, width: Any) -> Definition:
    """The end of such a sum: one vector, with an item for each row."""
    totals = Vector(rows.dtype.dtype, len(rows))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = context.get_value_type(totals)(None)
        for row, lanes in enumerate(cgutils.unpack_tuple(builder, args[0])):
            own = [builder.extract_element(lanes, INDEX(k)) for k in range(len(width))]
            result = builder.insert_element(result, reduce(builder.fadd, own), INDEX(row))
        return result

    return totals(rows, width), emit


@intrinsic
def combined_rows(_: Any, rows: Any, vector: Any) -> Definition:
    """Σ vector[i] rows[i]: the product with the block's transpose, as a row."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first, *others = cgutils.unpack_tuple(builder, args[0])
        factors = [shuffle(builder, args[1], [i] * rows.dtype.count) for i in range(len(rows))]
        total = builder.fmul(first, factors[0], flags=["contract"])
        for row, factor in zip(others, factors[1:], strict=True):
            total = _fused(builder, total, row, factor)
        return total

    return rows.dtype(rows, vector), emit


@intrinsic
def trimmed(_: Any, row: Any, width: Any) -> Definition:
    """A row without its spare lanes."""
    picks = list(range(len(width)))
    signature = Vector(row.dtype, len(width))(row, width)
    return signature, lambda _, builder, __, args: shuffle(builder, args[0], picks)
