"""The machine code behind `operations`: LLVM vectors, which it fits to whatever registers the processor has.

Each operation takes the types of its arguments, and returns the type of its result and a function that emits it.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

VECTOR_SIZE = 16
CACHE_LINE_BYTES = 64
Function = TypeVar("Function", bound=Callable[..., Any])
Plan = tuple[Any, Callable[..., Any]]
_INDEX, _BYTE_POINTER = cgutils.int32_t, cgutils.voidptr_t


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), VECTOR_SIZE))


_MASK = _VectorType(types.boolean)


def native(operation: Callable[..., Plan | None], *patterns: tuple[Any, ...]) -> Callable[[Function], Function]:
    """Make compiled code use `operation` in place of a function. Python still calls the function itself."""

    def register(function: Function) -> Function:
        class Typing(templates.AbstractTemplate):  # type: ignore[misc]
            key = function

            def generic(self, kinds: tuple[Any, ...], _keywords: Any) -> Any:
                plan = operation(*map(types.unliteral, kinds))
                return plan and plan[0](*map(types.unliteral, kinds))

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plan = operation(*signature.args)
            assert plan is not None
            result = plan[1](context, builder, *values)
            return context.get_dummy_value() if plan[0] == types.none else result

        templates.infer_global(function, types.Function(Typing))
        for pattern in patterns or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *pattern)(lower)
        return function

    return register


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _VectorType) -> Any:
    """Vector as they are, or a scalar in every item."""
    if kind == wanted:
        return value
    empty = context.get_value_type(wanted)(None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, wanted.dtype), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, VECTOR_SIZE)(None))


def _shared_type(left: Any, right: Any) -> _VectorType | None:
    """The vector type that two operands become. Nothing is widened, and no fraction is dropped."""
    kind, other = (left, right) if isinstance(left, _VectorType) else (right, left)
    if not isinstance(kind, _VectorType):
        return None
    fits = isinstance(other, types.Integer | types.Boolean) or (other in types.real_domain and _is_real(kind))
    return kind if other == kind or fits else None


def _is_real(kind: _VectorType) -> bool:
    return isinstance(kind.dtype, types.Float)


def _address(context: Any, builder: Any, array: Any, array_kind: Any, index: Any, index_kind: Any, items: int) -> Any:
    """With NUMBA_BOUNDSCHECK, `items` from there on must lie in the array."""
    assert (array_kind.layout, array_kind.ndim) == ("C", 1)
    fields, first = (
        context.make_array(array_kind)(context, builder, array),
        context.cast(builder, index, index_kind, types.intp),
    )
    for offset in {0, items - 1} if items and context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, builder.add(first, first.type(offset)), fields.nitems)
    return builder.gep(fields.data, [first])


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def load(array_kind: Any, index_kind: Any) -> Plan:
    kind = _VectorType(array_kind.dtype)

    def emit(context: Any, builder: Any, array: Any, start: Any) -> Any:
        address = _address(context, builder, array, array_kind, start, index_kind, VECTOR_SIZE)
        return builder.load(builder.bitcast(address, context.get_value_type(kind).as_pointer()), align=1)

    return kind, emit


def store(array_kind: Any, index_kind: Any, kind: _VectorType) -> Plan:
    def emit(context: Any, builder: Any, array: Any, start: Any, values: Any) -> None:
        values = _converted(context, builder, values, kind, _VectorType(array_kind.dtype))
        address = _address(context, builder, array, array_kind, start, index_kind, VECTOR_SIZE)
        builder.store(values, builder.bitcast(address, values.type.as_pointer()), align=1)

    return types.none, emit


def take(array_kind: Any, indices_kind: _VectorType) -> Plan:
    kind = _VectorType(array_kind.dtype)

    def emit(context: Any, builder: Any, array: Any, indices: Any) -> Any:
        values = context.get_value_type(kind)(None)
        for place in map(_INDEX, range(VECTOR_SIZE)):
            index = builder.extract_element(indices, place)
            item = builder.load(_address(context, builder, array, array_kind, index, indices_kind.dtype, 1))
            values = builder.insert_element(values, item, place)
        return values

    return kind, emit


def add_bytes(array_kind: Any, word_kind: Any) -> Plan:
    def emit(context: Any, builder: Any, array: Any, word: Any) -> None:
        counts = ir.VectorType(context.get_value_type(array_kind.dtype), 4)
        first = _address(context, builder, array, array_kind, _INDEX(0), types.int32, 4)
        address = builder.bitcast(first, counts.as_pointer())
        octets = builder.bitcast(context.cast(builder, word, word_kind, types.uint32), ir.VectorType(ir.IntType(8), 4))
        builder.store(builder.add(builder.load(address, align=1), builder.zext(octets, counts)), address, align=1)

    return types.none, emit


def prefetch(array_kind: Any, index_kind: Any) -> Plan:
    def emit(context: Any, builder: Any, array: Any, index: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, array_kind, index, index_kind, 0), _BYTE_POINTER)
        for offset in range(0, getattr(array_kind.dtype, "size", 1), CACHE_LINE_BYTES):  # a record has a size
            line = builder.gep(address, [_INDEX(offset)])
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, *map(_INDEX, (0, 3, 1)))  # read, soon, data

    return types.none, emit


def spread(scalar_kind: Any) -> Plan:
    kind = _VectorType(scalar_kind)
    return kind, lambda context, builder, value: _as_vector(context, builder, value, scalar_kind, kind)


def item_numbers() -> Plan:
    return _VectorType(types.int32), lambda _context, _builder: ir.VectorType(_INDEX, VECTOR_SIZE)(
        list(range(VECTOR_SIZE))
    )


def cast(kind: _VectorType, number_class: Any) -> Plan:
    wanted = _VectorType(number_class.instance_type)
    return wanted, lambda context, builder, values, _: _converted(context, builder, values, kind, wanted)


def _converted(context: Any, builder: Any, values: Any, kind: _VectorType, wanted: _VectorType) -> Any:
    is_signed, result = getattr(kind.dtype, "signed", False), context.get_value_type(wanted)
    is_wider = wanted.dtype.bitwidth > getattr(kind.dtype, "bitwidth", 1)
    if values.type == result:
        return values
    if _is_real(kind):
        convert = builder.fptosi if not _is_real(wanted) else builder.fpext if is_wider else builder.fptrunc
    elif _is_real(wanted):
        convert = builder.sitofp if is_signed else builder.uitofp
    else:
        convert = builder.trunc if not is_wider else builder.sext if is_signed else builder.zext
    return convert(values, result)


def where(_mask_kind: _VectorType, left_kind: Any, right_kind: Any) -> Plan | None:
    kind = _shared_type(left_kind, right_kind)

    def emit(context: Any, builder: Any, mask: Any, left: Any, right: Any) -> Any:
        assert kind is not None
        left = _as_vector(context, builder, left, left_kind, kind)
        return builder.select(mask, left, _as_vector(context, builder, right, right_kind, kind))

    return kind and (kind, emit)


def sqrt(kind: _VectorType) -> Plan:
    name = f"llvm.sqrt.v{VECTOR_SIZE}f{kind.dtype.bitwidth}"
    return kind, lambda _, builder, values: _call(builder, name, values.type, values)


def item(kind: _VectorType, _index_kind: Any) -> Plan:
    return kind.dtype, lambda _, builder, values, index: builder.extract_element(values, index)


def any_of(_mask_kind: _VectorType) -> Plan:
    bits = ir.IntType(VECTOR_SIZE)
    return types.boolean, lambda _, builder, mask: builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def bits_of(_mask_kind: _VectorType) -> Plan:
    return types.int64, lambda _, builder, mask: builder.zext(
        builder.bitcast(mask, ir.IntType(VECTOR_SIZE)), ir.IntType(64)
    )


def lowest_bit(kind: Any) -> Plan:
    return kind, lambda _, builder, bits: builder.cttz(bits, cgutils.true_bit)


def total(kind: _VectorType) -> Plan:
    def emit(_context: Any, builder: Any, values: Any) -> Any:
        while (half := values.type.count // 2) > 0:
            picks = (ir.VectorType(_INDEX, half)(list(range(start, start + half))) for start in (0, half))
            halves = [builder.shuffle_vector(values, values, pick) for pick in picks]
            values = builder.fadd(*halves) if _is_real(kind) else builder.add(*halves)
        return builder.extract_element(values, _INDEX(0))

    return kind.dtype, emit


def _absolute(kind: Any) -> Plan | None:
    if not (isinstance(kind, _VectorType) and _is_real(kind)):
        return None
    name = f"llvm.fabs.v{VECTOR_SIZE}f{kind.dtype.bitwidth}"
    return kind, lambda _, builder, values: _call(builder, name, values.type, values)


def _inverted(kind: Any) -> Plan | None:
    return (kind, lambda _, builder, mask: builder.xor(mask, mask.type([1] * VECTOR_SIZE))) if kind == _MASK else None


def _binary(symbol: str) -> Callable[[Any, Any], Plan | None]:
    """An instruction by its name for whole numbers, or a comparison by its sign."""

    def operation(left_kind: Any, right_kind: Any) -> Plan | None:
        kind = _shared_type(left_kind, right_kind)

        def emit(context: Any, builder: Any, left: Any, right: Any) -> Any:
            assert kind is not None
            left = _as_vector(context, builder, left, left_kind, kind)
            right = _as_vector(context, builder, right, right_kind, kind)
            if symbol[0].isalpha():
                return getattr(builder, "f" * _is_real(kind) + symbol)(left, right)
            if _is_real(kind):
                return builder.fcmp_ordered(symbol, left, right)
            return (builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned)(symbol, left, right)

        return kind and (kind if symbol[0].isalpha() else _MASK, emit)

    return operation


_OPERATORS = {
    **{"add": "add", "iadd": "add", "sub": "sub", "mul": "mul", "truediv": "div"},
    **{"and_": "and_", "or_": "or_", "lshift": "shl", "rshift": "lshr"},
    **{"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="},
}
_OPERANDS = ((_VectorType, types.Any), (types.Number, _VectorType))
for _name, _symbol in _OPERATORS.items():
    native(_binary(_symbol), *_OPERANDS)(getattr(operator, _name))
native(_absolute, (_VectorType,))(abs)
native(_inverted, (_VectorType,))(operator.invert)
