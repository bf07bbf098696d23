"""Sixteen floats that kernels treat as one number, and that compile to the CPU's vector instructions.

The compiler's own vectoriser gives up on short rows, table look-ups and interleaved pixels, which is all that the
image kernels do. Lanes support + - * / abs min max and comparisons (which give 1 or 0), among themselves and
with plain numbers. LLVM splits them to fit any CPU. Indices are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import lower_builtin, models, register_model, type_callable

from mocap_ros.compiled import inline_kernel

# Its functions are called without their first argument, which the declared type does not say.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic

Lanes = Any
WIDTH = 16

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_ZERO, _ONE = ir.Constant(_FLOATS, None), ir.Constant(_FLOATS, [1.0] * WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _pick(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTEGERS, list(order)))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Lanes as they are, and a plain number in every lane."""
    if kind == _LANES:
        return value
    first = builder.insert_element(_ZERO, context.cast(builder, value, kind, types.float32), ir.IntType(32)(0))
    return _pick(builder, first, first, [0] * WIDTH)


def _call(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32"), [value])


def _define(function: Any, build: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    """Teach kernels `function` on lanes. `build` takes the builder and every operand as lanes."""

    def typer(*kinds: Any) -> Any:
        fits = _LANES in kinds and all(kind == _LANES or isinstance(kind, types.Number) for kind in kinds)
        return _LANES if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))

    type_callable(function)(lambda _: (lambda a: typer(a)) if len(signatures[0]) == 1 else (lambda a, b: typer(a, b)))
    for signature in signatures:
        lower_builtin(function, *signature)(lower)


def _define_operators() -> None:
    pairs = ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType))
    for name, instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _define(function, getattr(ir.IRBuilder, instruction), *pairs)
    for compare, extreme, sign in ((operator.lt, min, "<"), (operator.gt, max, ">")):
        _define(compare, lambda b, x, y, sign=sign: b.select(b.fcmp_ordered(sign, x, y), _ONE, _ZERO), *pairs)
        _define(extreme, lambda b, x, y, sign=sign: b.select(b.fcmp_ordered(sign, x, y), x, y), *pairs)
    _define(operator.neg, lambda b, x: b.fsub(_ZERO, x), (_LanesType,))
    _define(abs, lambda b, x: _call(b, "fabs", x), (_LanesType,))


_define_operators()


def _lanewise(build: Callable[..., Any], result: Any, *kinds: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *(_spread(context, builder, *pair) for pair in zip(values, kinds, strict=True)))

    return result(*kinds), lower


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanewise(lambda b, x: x, _LANES, value)


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where `condition` is not 0, and `other` in the rest."""
    return _lanewise(
        lambda b, c, x, y: b.select(b.fcmp_ordered("!=", c, _ZERO), x, y), _LANES, condition, chosen, other
    )


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """The square root."""
    return _lanewise(lambda b, x: _call(b, "sqrt", x), _LANES, value)


@intrinsic
def truncate(typing: Any, value: Any) -> Any:
    """The whole part."""
    return _lanewise(lambda b, x: b.sitofp(b.fptosi(x, _INTEGERS), _FLOATS), _LANES, value)


@intrinsic
def _as_integer(typing: Any, value: Any) -> Any:
    return _lanewise(lambda b, x: b.sitofp(b.bitcast(x, _INTEGERS), _FLOATS), _LANES, value)


@inline_kernel
def rough_log(value: Lanes) -> Lanes:
    """The natural logarithm to within 0.03, read off a float's exponent and mantissa."""
    return _as_integer(value) * (0.693147 / 2**23) - 88.0


def _from_bits(builder: Any, value: Any, offset: int, shift: int) -> Any:
    """The float with the bits offset - (the value's >> shift): a power, since bits are nearly a logarithm."""
    shifted = builder.lshr(builder.bitcast(value, _INTEGERS), ir.Constant(_INTEGERS, [shift] * WIDTH))
    return builder.bitcast(builder.sub(ir.Constant(_INTEGERS, [offset] * WIDTH), shifted), _FLOATS)


@intrinsic
def rough_inverse(typing: Any, value: Any) -> Any:
    """1 / value to within 5.1 %, for values from 1e-37 to 1e37."""
    return _lanewise(lambda b, x: _from_bits(b, x, 0x7EF311C7, 0), _LANES, value)


@intrinsic
def rough_inverse_root(typing: Any, value: Any) -> Any:
    """1 / sqrt(value) to within 3.5 %, for positive values."""
    return _lanewise(lambda b, x: _from_bits(b, x, 0x5F37642F, 1), _LANES, value)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(builder: Any, lanes: Any) -> Any:
        for step in (8, 4, 2, 1):
            lanes = builder.fadd(lanes, _pick(builder, lanes, lanes, (i ^ step for i in range(WIDTH))))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return _lanewise(build, types.float32, value)


@intrinsic
def bits(typing: Any, value: Any) -> Any:
    """An integer whose bit i is set if lane i is positive."""

    def build(builder: Any, lanes: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">", lanes, _ZERO), ir.IntType(WIDTH)), ir.IntType(64))

    return _lanewise(build, types.int64, value)


@inline_kernel
def lowest_bit(word: int) -> int:
    """The place of the lowest bit that is set."""
    return int(trailing_zeros(word))  # type: ignore[call-arg]


def _pointer(
    context: Any, builder: Any, kinds: Any, values: Any, count: int = WIDTH, rows_down: int = 0, axis: int = -2
) -> Any:
    """The address of `count` elements at `array[index]`, which are the first two of `values`."""
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    if rows_down:
        index[axis] = builder.add(index[axis], index[axis].type(rows_down))
    array = context.make_array(kinds[0])(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kinds[0].dtype), count).as_pointer())


def _to_floats(builder: Any, vector: Any, element: Any) -> Any:
    if element == types.float32:
        return vector
    return builder.sitofp(vector, _FLOATS) if element.signed else builder.uitofp(vector, _FLOATS)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The 16 elements of a C-contiguous array of integers or float32, from the tuple `index` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature.args, values)
        return _to_floats(builder, builder.load(pointer, align=1), array.dtype)

    return _LANES(array, index), lower


@intrinsic
def load_sixes(typing: Any, array: Any, index: Any) -> Any:
    """96 elements from `index` on, dealt in turn to six sets of lanes: the channels of 16 pairs of pixels."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature.args, values, 6 * WIDTH)
        run = builder.load(pointer, align=1)
        dealt = [_to_floats(builder, _pick(builder, run, run, range(i, 6 * WIDTH, 6)), array.dtype) for i in range(6)]
        return context.make_tuple(builder, signature.return_type, dealt)

    return types.UniTuple(_LANES, 6)(array, index), lower


@intrinsic
def load_square_sums(typing: Any, image: Any, index: Any) -> Any:
    """For each channel of an 8-bit image (H, W, 3), the sums of the 16 squares of 2x2 pixels from `index` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [_pointer(context, builder, signature.args, values, 6 * WIDTH, down, axis=0) for down in range(2)]
        runs, sums = [builder.load(pointer, align=1) for pointer in pointers], []
        for channel in range(3):
            # A pair's bytes go to the halves of one 32-bit lane, so that one addition serves both columns.
            order = [place for i in range(channel, 6 * WIDTH, 6) for place in (i, 6 * WIDTH, i + 3, 6 * WIDTH)]
            order_value = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
            dealt = [builder.shuffle_vector(run, ir.Constant(run.type, None), order_value) for run in runs]
            halves = builder.add(*(builder.bitcast(row, _INTEGERS) for row in dealt))
            high, low = ir.Constant(_INTEGERS, [16] * WIDTH), ir.Constant(_INTEGERS, [0xFFFF] * WIDTH)
            sums.append(builder.sitofp(builder.add(builder.lshr(halves, high), builder.and_(halves, low)), _FLOATS))
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(_LANES, 3)(image, index), lower


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`. Values are cut to whole numbers for an array of 8 or 16 bits, and must fit it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _spread(context, builder, values[2], lanes)
        if array.dtype != types.float32:
            value = builder.trunc(
                builder.fptosi(value, _INTEGERS), ir.VectorType(context.get_data_type(array.dtype), WIDTH)
            )
        builder.store(value, _pointer(context, builder, signature.args, values), align=1)

    return types.none(array, index, lanes), lower


@intrinsic
def set_bits(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Set the bits of whole `lanes` in the 16 elements from `array[index]` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature.args, values)
        old = builder.load(pointer, align=1)
        builder.store(builder.or_(old, builder.trunc(builder.fptosi(values[2], _INTEGERS), old.type)), pointer, align=1)

    return types.none(array, index, lanes), lower


@intrinsic
def look_up(typing: Any, table: Any, positions: Any) -> Any:
    """The entries of a flat float32 table at whole `positions`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(table)(context, builder, values[0]).data
        whole, found = builder.fptosi(values[1], _INTEGERS), _ZERO
        for lane in map(ir.IntType(32), range(WIDTH)):
            entry = builder.load(builder.gep(start, [builder.extract_element(whole, lane)]))
            found = builder.insert_element(found, entry, lane)
        return found

    return _LANES(table, positions), lower


@intrinsic
def transpose_block(typing: Any, source: Any, index: Any, target: Any, target_index: Any) -> Any:
    """Copy the 16x16 elements from `source[index]` on to `target`, with rows and columns exchanged."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds, half = signature.args, WIDTH // 2
        rows = [builder.load(_pointer(context, builder, kinds, values, rows_down=i), align=1) for i in range(WIDTH)]
        orders = [[start + i // 2 + i % 2 * WIDTH for i in range(WIDTH)] for start in (0, half)]
        for _ in range(4):  # each perfect shuffle moves one bit of the row's number to the column's
            rows = [_pick(builder, rows[i], rows[i + half], order) for i in range(half) for order in orders]
        for i, row in enumerate(rows):
            builder.store(row, _pointer(context, builder, kinds[2:], values[2:], rows_down=i), align=1)

    return types.none(source, index, target, target_index), lower


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start bringing `array[index]` into the cache. An index beyond the array does no harm."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, number = (
            builder.bitcast(_pointer(context, builder, signature.args, values), cgutils.voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(3), number(1)])

    return types.none(array, index), lower
