"""How kernels reach memory beyond plain indexing: arrays on the stack, and lanes to and from arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from ..errors import InputError
from .lanes import LANES, WORD, Lanes, joined, lane


def _local(kind_of: Callable[[Any], Any]) -> Any:
    def allocate(typing_context: Any, size: Any, dtype: Any) -> Any:
        if not isinstance(size, types.IntegerLiteral):
            return None
        kind = types.Array(kind_of(dtype.dtype), 1, "C")

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            item, length = context.get_data_type(kind.dtype), size.literal_value
            array, step = context.make_array(kind)(context, builder), context.get_abi_sizeof(item)
            data = cgutils.alloca_once(builder, item, size=length)
            shape, strides = [cgutils.intp_t(length)], [cgutils.intp_t(step)]
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=step, meminfo=None
            )
            return array._getvalue()

        return kind(size, dtype), generate

    return intrinsic(prefer_literal=True)(allocate)


def _item(context: Any, builder: Any, kind: Any, array: Any, *index: Any) -> Any:
    """The address of an item. Nothing checks the index, or wraps a negative one."""
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )


def _read(builder: Any, kind: Any, address: Any, offset: int = 0) -> Any:
    byte = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [cgutils.intp_t(offset)])
    return builder.load(builder.bitcast(byte, kind.as_pointer()), align=1)


def _write(builder: Any, value: Any, address: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


def _type_load(typing_context: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(
            builder, context.get_value_type(signature.return_type), _item(context, builder, array, *values)
        )

    usable = array.layout == "C" and array.dtype != types.boolean
    return (Lanes(array.dtype)(array, types.intp), generate) if usable else None


def _type_store(typing_context: Any, array: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _write(builder, values[2], _item(context, builder, array, *values[:2]))
        return context.get_dummy_value()

    return (types.none(array, types.intp, Lanes(array.dtype)), generate) if array.layout == "C" else None


def _type_put(typing_context: Any, array: Any, places: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, where, value = values
        if array.dtype == types.boolean:  # a bit in a register, a byte in memory
            value = builder.zext(value, ir.VectorType(cgutils.int8_t, LANES))
        offsets = builder.sub(where, where.type(list(range(LANES))))
        first = context.cast(builder, lane(builder, where, 0), types.intp, Lanes(types.intp))
        apart = builder.bitcast(builder.icmp_signed("!=", offsets, first), ir.IntType(LANES))
        with builder.if_else(cgutils.is_true(builder, apart), likely=False) as (scattered, adjacent):
            with scattered:
                for which in range(LANES):
                    address = _item(context, builder, array, target, lane(builder, where, which))
                    _write(builder, lane(builder, value, which), address)
            with adjacent:
                _write(builder, value, _item(context, builder, array, target, lane(builder, where, 0)))
        return context.get_dummy_value()

    signature = types.none(array, Lanes(types.intp), Lanes(array.dtype))
    return (signature, generate) if array.layout == "C" else None


def _type_take(typing_context: Any, table: Any, index: Any) -> Any:
    many, record = isinstance(index, Lanes), isinstance(table.dtype, types.Record)
    fields = [(f.type, f.offset) for f in table.dtype.fields.values()] if record else [(table.dtype, 0)]
    kinds = [Lanes(dtype) if many else dtype for dtype, _ in fields]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [lane(builder, values[1], which) for which in range(LANES)] if many else values[1:]
        addresses, taken = [_item(context, builder, table, values[0], place) for place in places], []
        for dtype, offset in fields:
            stored = context.get_data_type(dtype)
            items = [_read(builder, stored, address, offset) for address in addresses]
            value = joined(builder, items) if many else items[0]
            taken.append(
                builder.icmp_unsigned("!=", value, value.type(None)) if dtype == types.boolean else value
            )
        return context.make_tuple(builder, signature.return_type, taken) if record else taken[0]

    result = types.Tuple(kinds) if record else kinds[0]
    return result(table, Lanes(types.intp) if many else types.intp), generate


def _type_put_bits(typing_context: Any, array: Any, row: Any, start: Any, word: Any) -> Any:
    many = isinstance(row, Lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, rows, at, words = values
        for which in range(LANES if many else 1):
            own, bits = (lane(builder, each, which) if many else each for each in (rows, words))
            bits = builder.bitcast(bits, ir.VectorType(cgutils.bool_t, WORD))
            spread = builder.zext(bits, ir.VectorType(cgutils.int8_t, WORD))
            _write(builder, spread, _item(context, builder, array, target, own, at))
        return context.get_dummy_value()

    each = Lanes if many else lambda dtype: dtype
    return types.none(array, each(types.intp), types.intp, each(types.uint32)), generate


def _type_column(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(vector)(context, builder, values[0])
        array, size = context.make_array(signature.return_type)(context, builder), source.itemsize
        shape = [source.nitems, cgutils.intp_t(1)]
        context.populate_array(
            array, data=source.data, shape=shape, strides=[size] * 2, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return (vector.copy(ndim=2)(vector), generate) if vector.layout == "C" else None


def _type_assume_no_overlap(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), generate


# `local_array(size, dtype)`, of a constant size: it lives on the calling kernel's stack, or in registers.
local_array = _local(lambda dtype: dtype)
# The same, with lanes for items.
local_lanes = _local(Lanes)
# `load(array, i)` is the lanes `array[i : i + LANES]`, and `store(array, i, lanes)` writes them.
load: Any = intrinsic(_type_load)
store: Any = intrinsic(_type_store)
# `take(table, index)` is `table[index]`, for a plain index or for lanes. A record comes as a tuple.
take: Any = intrinsic(_type_take)
# `put(array, places, lanes)` is `array[places] = lanes`. Adjacent places are as quick as `store`.
put: Any = intrinsic(_type_put)
# `put_bits(array, row, i, word)` writes the lowest `WORD` bits as a byte each, from `array[row, i]`.
put_bits: Any = intrinsic(_type_put_bits)
# `column(vector)` is `vector[:, None]`, but known to be contiguous.
column: Any = intrinsic(_type_column)
# The calling kernel's promise that no array that it writes shares memory with another of its arguments.
assume_no_overlap: Any = intrinsic(_type_assume_no_overlap)

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    local_array = lambda size, like: np.zeros(size, like if isinstance(like, type) else like.dtype)  # noqa: E731
    take, column, assume_no_overlap = lambda table, at: table[at], lambda row: row[:, None], lambda: None

    def put_bits(array: np.ndarray, row: int, start: int, word: int) -> None:
        array[row, start : start + WORD] = int(word) >> np.arange(WORD) & 1

    def load(array: np.ndarray, start: int) -> None:
        raise InputError('NUMBA_DISABLE_JIT cannot play 16 copies at once; pass vectorization_mode="sync"')
