"""Numbers that hold a value for each of `LANES` copies, so that one instruction serves them all.

A kernel that is written for plain numbers runs on lanes as well, with the same result in each lane, since
every operation takes its types from the plain one. It may branch and index only by what all lanes share.
For the rest it uses the functions at the end of this file, which take either kind of number.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

LANES = 16
WORD = 32  # bits of a uint32, the widest that lanes shift quickly on every processor
_PLAIN = (types.Boolean, types.Integer, types.Float)


class Lanes(types.Type):
    """A plain number converts to it by standing in every lane."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")

    def can_convert_from(self, typing_context: Any, other: Any) -> Any:
        conversion = typing_context.can_convert(_each(other), self.dtype)
        return conversion and max(conversion, Conversion.safe)

    def unify(self, typing_context: Any, other: Any) -> Any:
        dtype = typing_context.unify_pairs(self.dtype, _each(other))
        return dtype and Lanes(dtype)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def lane(builder: Any, lanes: Any, which: int) -> Any:
    return builder.extract_element(lanes, cgutils.int32_t(which))


def joined(builder: Any, values: list[Any]) -> Any:
    lanes = ir.VectorType(values[0].type, LANES)(ir.Undefined)
    for which, value in enumerate(values):
        lanes = builder.insert_element(lanes, value, cgutils.int32_t(which))
    return lanes


def _each(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, Lanes) else types.unliteral(kind)


def _like(kinds: Any, dtype: Any) -> Any:
    return Lanes(dtype) if any(isinstance(kind, Lanes) for kind in kinds) else dtype


def _signed(kind: Any) -> bool:
    return getattr(_each(kind), "signed", False)


@lower_cast(types.Boolean, Lanes)
@lower_cast(types.Number, Lanes)
def _spread(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    first = joined(builder, [context.cast(builder, value, source, target.dtype)])
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


@lower_cast(Lanes, Lanes)
def _convert(context: Any, builder: Any, source: Lanes, target: Lanes, value: Any) -> Any:
    old, new, kind = source.dtype, target.dtype, context.get_value_type(target)
    if new == types.boolean:
        return _compare(builder, "!=", source, value, value.type(None))
    if isinstance(old, types.Float) and isinstance(new, types.Float):
        return (builder.fpext if new.bitwidth > old.bitwidth else builder.fptrunc)(value, kind)
    if isinstance(old, types.Float):
        return (builder.fptosi if new.signed else builder.fptoui)(value, kind)
    if isinstance(new, types.Float):
        return (builder.sitofp if _signed(old) else builder.uitofp)(value, kind)
    if kind.element.width <= value.type.element.width:
        return builder.trunc(value, kind)
    return (builder.sext if _signed(old) else builder.zext)(value, kind)


def _compare(builder: Any, symbol: str, kind: Any, left: Any, right: Any) -> Any:
    if isinstance(_each(kind), types.Float):
        return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, left, right)
    return (builder.icmp_signed if _signed(kind) else builder.icmp_unsigned)(symbol, left, right)


def _define(operation: Callable[..., Any], emit: Callable[..., Any], compares: bool = False) -> None:
    """Lanes in place of either operand. `emit(builder, kind, left, right)` gets both as one `kind`."""

    @infer_global(operation)
    class Template(AbstractTemplate):
        def generic(self, kinds: tuple, keywords: dict) -> Any:
            each = tuple(map(_each, kinds))
            if not any(isinstance(kind, Lanes) for kind in kinds) or not all(
                isinstance(e, _PLAIN) for e in each
            ):
                return None
            plain = self.context.resolve_function_type(operation, each, {})
            if plain is None or (compares and len(set(plain.args)) > 1):  # signed against unsigned
                return None
            return Lanes(plain.return_type)(*[Lanes(plain.args[0] if compares else plain.return_type)] * 2)

    @lower_builtin(operation, Lanes, Lanes)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, signature.args[0], *values)


def _instruction(signed: str, unsigned: str, floating: str) -> Callable[..., Any]:
    def emit(builder: Any, kind: Lanes, left: Any, right: Any) -> Any:
        name = floating if isinstance(kind.dtype, types.Float) else signed if _signed(kind) else unsigned
        return getattr(builder, name)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, *operands: _compare(builder, symbol, *operands)


for _name, _instructions in {
    "add": ("add", "add", "fadd"),
    "sub": ("sub", "sub", "fsub"),
    "mul": ("mul", "mul", "fmul"),
    "truediv": ("", "", "fdiv"),
    "and": ("and_", "and_", ""),
    "or": ("or_", "or_", ""),
    "xor": ("xor", "xor", ""),
    "lshift": ("shl", "shl", ""),
    "rshift": ("ashr", "lshr", ""),
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), _instruction(*_instructions))
for _name, _symbol in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), _comparison(_symbol), compares=True)


def _converter(dtype: Any) -> Any:
    def convert(typing_context: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return context.cast(builder, values[0], signature.args[0], signature.return_type)

        return _like([number], dtype)(number), generate

    return intrinsic(convert)


def _extreme(symbol: str) -> Any:
    def choose(typing_context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(_compare(builder, symbol, signature.return_type, *values), *values)

        kind = typing_context.unify_pairs(types.unliteral(first), types.unliteral(second))
        return kind(kind, kind), generate

    return intrinsic(choose)


def _type_where(typing_context: Any, condition: Any, yes: Any, no: Any) -> Any:
    kind = _like([condition, yes, no], typing_context.unify_pairs(_each(yes), _each(no)))
    signature = kind(_like([condition], types.boolean), kind, kind)
    return signature, lambda context, builder, signature, values: builder.select(*values)


def _type_shared(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return lane(builder, values[0], 0) if isinstance(number, Lanes) else values[0]

    return _each(number)(number), generate


def _type_highest(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(number, Lanes):
            return values[0]
        kind = values[0].type
        name = f"llvm.vector.reduce.{'s' if _signed(number) else 'u'}max.v{LANES}{kind.element}"
        return _call(builder, name, kind.element, values[0])

    return _each(number)(number), generate


def _type_bit_count(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        name = f"llvm.ctpop.v{LANES}{kind.element}" if isinstance(number, Lanes) else f"llvm.ctpop.{kind}"
        return _call(builder, name, kind, values[0])

    return number(number), generate


def _type_low_bits(typing_context: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (number,) = values
        zero, full, size = (
            context.cast(builder, cgutils.int32_t(each), types.int32, signature.args[0])
            for each in (0, -1, WORD)
        )
        number = builder.select(builder.icmp_signed(">", number, zero), number, zero)
        rest = builder.select(builder.icmp_unsigned("<", number, size), builder.shl(full, number), zero)
        return builder.xor(rest, full)

    return _like([count], types.uint32)(_like([count], types.int32)), generate


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [value.type]), name)
    return builder.call(function, [value])


# Conversions, as by NumPy's types of these names.
int16, int32, int64, uint32, uint64 = map(
    _converter, (types.int16, types.int32, types.int64, types.uint32, types.uint64)
)
# Of two numbers. On plain ones they also compile much sooner than `min` and `max`.
minimum, maximum = _extreme("<"), _extreme(">")
# `where(condition, yes, no)` is `yes if condition else no`, with both worked out.
where: Any = intrinsic(_type_where)
# `low_bits(n)` is the uint32 whose bits below the n-th are set, for any int32 n.
low_bits: Any = intrinsic(_type_low_bits)
# How many of an integer's bits are set.
bit_count: Any = intrinsic(_type_bit_count)
# The plain number that every lane holds.
shared: Any = intrinsic(_type_shared)
# The highest of the integers in the lanes, as a plain number.
highest: Any = intrinsic(_type_highest)

if config.DISABLE_JIT:  # type: ignore[attr-defined]  # Python has plain numbers alone.
    int16, int32, int64, uint32, uint64 = (
        lambda number, kind=kind: np.asarray(number).astype(kind)[()]
        for kind in ("i2", "i4", "i8", "u4", "u8")
    )
    minimum, maximum, shared, highest = np.minimum, np.maximum, int, int
    where, bit_count = lambda condition, yes, no: yes if condition else no, lambda n: int(n).bit_count()
    low_bits = lambda count: np.uint32((1 << min(max(int(count), 0), WORD)) - 1)  # noqa: E731
