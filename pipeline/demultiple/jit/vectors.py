"""A numba type for a block of real or complex numbers in vector registers. Use it by `lanes`.

This is the only code that writes LLVM instructions. They name no processor, so LLVM turns them into
whichever vector instructions the machine has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from demultiple.jit.sizes import BLOCK, TAPS

_FUSED = ("contract",)  # A product and a sum may be rounded once.
_INDEX = ir.IntType(32)


class Vector(types.Type):
    """One vector of real numbers, or two `parts` for their real and imaginary parts."""

    def __init__(self, dtype: Any, parts: int) -> None:
        self.dtype, self.parts = dtype, parts
        super().__init__(f"Vector({dtype}, {parts})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        vector = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), BLOCK)
        super().__init__(manager, kind, ir.ArrayType(vector, kind.parts))


def _sum(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fadd(a, b, flags=_FUSED) for a, b in zip(left, right, strict=True)]


def _difference(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fsub(a, b, flags=_FUSED) for a, b in zip(left, right, strict=True)]


def _product(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b, flags=_FUSED) for a in left for b in right]
    if len(terms) < 4:
        return terms
    return _difference(builder, terms[:1], terms[3:]) + _sum(builder, terms[1:2], terms[2:3])


def _define(operations: tuple[Any, ...], generate: Any) -> None:
    def result_type(left: Any, right: Any) -> Vector | None:
        alike = isinstance(left, Vector) and isinstance(right, Vector) and left.dtype == right.dtype
        if alike and (left == right or generate is _product):
            return Vector(left.dtype, max(left.parts, right.parts))
        return None

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        parts = (cgutils.unpack_tuple(builder, value) for value in arguments)
        return cgutils.pack_array(builder, generate(builder, *parts))

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        lower_builtin(operation, Vector, Vector)(lower)


_define((operator.add, operator.iadd), _sum)
_define((operator.sub, operator.isub), _difference)
_define((operator.mul, operator.imul), _product)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, parts: int) -> list[Any]:
    """Of the vectors from an index on. The first two arguments are an array and that index."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), BLOCK)
    first = builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())
    return [builder.gep(first, [_INDEX(part)]) for part in range(parts)]


@intrinsic
def width(_: Any) -> Any:
    return types.intp(), lambda context, *_: context.get_constant(types.intp, BLOCK)


def _loader(parts: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            addresses = _addresses(context, builder, signature, arguments, parts)
            return cgutils.pack_array(builder, [builder.load(at, align=4) for at in addresses])

        return Vector(array.dtype, parts)(array, types.intp), generate

    return load


load, load_complex = _loader(1), _loader(2)


def _rounded(context: Any, builder: Any, values: Any, dtype: Any) -> Any:
    kind = ir.VectorType(context.get_value_type(dtype), BLOCK)
    return (builder.fpext if dtype.bitwidth == 64 else builder.fptrunc)(values, kind)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments, value.parts)
        for part, address in enumerate(addresses):
            values = builder.extract_value(arguments[2], part)
            builder.store(_rounded(context, builder, values, array.dtype), address, align=4)

    return types.void(array, types.intp, value), generate


store_complex = store


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        address = builder.bitcast(_addresses(context, builder, signature, arguments, 1)[0], byte)
        builder.call(function, [address, *map(_INDEX, (0, 2, 1))])  # read, level 2 cache, data

    return types.void(array, types.intp), generate


def _picked(builder: Any, one: Any, other: Any, places: Iterable[int]) -> Any:
    """The lanes at `places`, counted through one vector and on into the other."""
    places = list(places)
    return builder.shuffle_vector(one, other, ir.VectorType(_INDEX, len(places))(places))


@intrinsic
def load_pairs(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments, 2)
        low, high = (builder.load(address, align=4) for address in addresses)
        parts = [_picked(builder, low, high, range(part, 2 * BLOCK, 2)) for part in (0, 1)]
        return cgutils.pack_array(builder, parts)

    return Vector(array.dtype, 2)(array, types.intp), generate


@intrinsic
def store_pairs(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imaginary = cgutils.unpack_tuple(builder, arguments[2])
        order = [lane + part for lane in range(BLOCK) for part in (0, BLOCK)]
        low, high = _addresses(context, builder, signature, arguments, 2)
        builder.store(_picked(builder, real, imaginary, order[:BLOCK]), low, align=4)
        builder.store(_picked(builder, real, imaginary, order[BLOCK:]), high, align=4)

    return types.void(array, types.intp, value), generate


@intrinsic
def complex_of(_: Any, real: Any, imaginary: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return cgutils.pack_array(builder, [builder.extract_value(part, 0) for part in arguments])

    return Vector(real.dtype, 2)(real, real), generate


def _runs(
    context: Any, builder: Any, signature: Any, arguments: Any, first: int, length: int
) -> Callable[[Any, int, Any], Any]:
    """For two arguments from the `first` on: an array, and places in it. Returns a function for the
    address of `length` numbers, which begin at the place `index` plus `lane`, moved by `shift`."""
    kinds = signature.args[first : first + 2]
    pairs = zip(kinds, arguments[first:], strict=False)
    numbers, places = (context.make_array(kind)(context, builder, at).data for kind, at in pairs)
    run = ir.VectorType(context.get_value_type(kinds[0].dtype), length).as_pointer()

    def address(index: Any, lane: int, shift: Any) -> Any:
        place = builder.load(builder.gep(builder.gep(places, [index]), [_INDEX(lane)]))
        place = context.cast(builder, place, kinds[1].dtype, types.intp)
        return builder.bitcast(builder.gep(builder.gep(numbers, [shift]), [place]), run)

    return address


@intrinsic
def transpose(
    _: Any, source: Any, rows: Any, start: Any, target: Any, columns: Any, first: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, column = (_runs(context, builder, signature, arguments, at, BLOCK) for at in (0, 3))
        square = [builder.load(row(_INDEX(0), n, arguments[2]), align=4) for n in range(BLOCK)]
        zipped = [lane + other for lane in range(BLOCK) for other in (0, BLOCK)]
        for _ in range(BLOCK.bit_length() - 1):
            square = [
                _picked(builder, square[n], square[n + BLOCK // 2], half)
                for n in range(BLOCK // 2)
                for half in (zipped[:BLOCK], zipped[BLOCK:])
            ]
        for n, values in enumerate(square):
            address = column(_INDEX(0), n, arguments[5])
            builder.store(_rounded(context, builder, values, target.dtype), address, align=4)

    return types.void(source, rows, types.intp, target, columns, types.intp), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    is_complex = isinstance(value, types.Complex)
    kind = Vector(value.underlying_float, 2) if is_complex else Vector(value, 1)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        empty = ir.VectorType(context.get_value_type(kind.dtype), BLOCK)(None)
        numbers = cgutils.unpack_tuple(builder, arguments[0], 2) if is_complex else arguments
        firsts = (builder.insert_element(empty, number, _INDEX(0)) for number in numbers)
        return cgutils.pack_array(builder, [_picked(builder, v, v, [0] * BLOCK) for v in firsts])

    return kind(value), generate


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        real, imaginary = cgutils.unpack_tuple(builder, arguments[0])
        return cgutils.pack_array(builder, [builder.fneg(imaginary), real])

    return value(value), generate


@intrinsic
def multiply_add(_: Any, one: Any, other: Any, added: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (a, b), right, sums = (cgutils.unpack_tuple(builder, each) for each in arguments)
        sums = _sum(builder, sums, _product(builder, [a], right))
        turned = [builder.fneg(right[1]), right[0]]
        return cgutils.pack_array(builder, _sum(builder, sums, _product(builder, [b], turned)))

    return one(one, other, added), generate


@intrinsic
def zero_like(_: Any, value: Any) -> Any:
    return value(value), lambda context, *_: context.get_value_type(value)(None)


@intrinsic
def conjugate(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        real, imaginary = cgutils.unpack_tuple(builder, arguments[0])
        return cgutils.pack_array(builder, [real, builder.fneg(imaginary)])

    return value(value), generate


@intrinsic
def over_real(_: Any, value: Any, divisor: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        parts, (real, *_) = (cgutils.unpack_tuple(builder, each) for each in arguments)
        return cgutils.pack_array(builder, [builder.fdiv(part, real) for part in parts])

    return value(value, divisor), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sums, width = builder.extract_value(arguments[0], 0), BLOCK
        while width := width // 2:
            halves = [_picked(builder, sums, sums, range(at, at + width)) for at in (0, width)]
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _INDEX(0))

    return value.dtype(value), generate


@intrinsic
def dots(_: Any, values: Any, starts: Any, weights: Any, rows: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        runs = [_runs(context, builder, signature, arguments, first, TAPS) for first in (0, 2)]
        sums = [
            builder.fmul(*(builder.load(at(arguments[4], n, _INDEX(0)), align=4) for at in runs))
            for n in range(BLOCK)
        ]
        for _ in range(3):  # Neighbours are added, until each run of 8 has become one number.
            sums = [
                builder.fadd(*(_picked(builder, *two, range(odd, 2 * TAPS, 2)) for odd in (0, 1)))
                for two in zip(sums[::2], sums[1::2], strict=True)
            ]
        return cgutils.pack_array(builder, [_picked(builder, sums[0], sums[-1], range(BLOCK))])

    return Vector(values.dtype, 1)(values, starts, weights, rows, types.intp), generate
