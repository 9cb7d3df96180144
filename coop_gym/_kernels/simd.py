"""What LLVM needs before it runs a kernel's loop on several items per instruction."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _view(context: Any, builder: Any, kind: Any, data: Any, length: Any) -> Any:
    """An array of one dimension over memory that it does not own."""
    array, size = context.make_array(kind)(context, builder), context.get_abi_sizeof(data.type.pointee)
    strides = [cgutils.intp_t(size)]
    context.populate_array(array, data=data, shape=[length], strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


def _type_local_array(typing_context: Any, size: Any, dtype: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), size=size.literal_value)
        return _view(context, builder, signature.return_type, data, cgutils.intp_t(size.literal_value))

    return types.Array(dtype.dtype, 1, "C")(size, dtype), generate


def _type_row(typing_context: Any, table: Any, index: Any, length: Any) -> Any:
    if table.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        start = builder.gep(data, [builder.mul(values[1], values[2])], inbounds=True)
        return _view(context, builder, signature.return_type, start, values[2])

    return table.copy(ndim=1)(table, types.intp, types.intp), generate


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


def _type_store_word(typing_context: Any, array: Any, start: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        builder.store(values[2], builder.bitcast(at, values[2].type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.uint64), generate


def _type_assume_no_overlap(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), generate


# `local_array(size, dtype)`, of a constant size: it lives on the calling kernel's stack, or in registers.
local_array: Any = intrinsic(prefer_literal=True)(_type_local_array)
# `row(table, i, length)` is `table[i]`, for a caller that has the row's length as a constant.
row: Any = intrinsic(_type_row)
# `column(vector)` is `vector[:, None]`, but known to be contiguous.
column: Any = intrinsic(_type_column)
# `store_word(array, i, word)` writes a uint64 over the eight bytes from `array[i]`, lowest first.
store_word: Any = intrinsic(_type_store_word)
# The calling kernel's promise that no array that it writes shares memory with another of its arguments.
assume_no_overlap: Any = intrinsic(_type_assume_no_overlap)
