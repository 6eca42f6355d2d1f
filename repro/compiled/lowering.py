"""Teach numba the operations of `lanes.py`, as LLVM vector instructions.

Numba compiles a call in two steps. It finds the result's type from the arguments' types, and then
"lowers" the call: it asks us for the LLVM instructions that compute the value. So each operation
here is one `_define` with two parts, a function from types to a type and a function that emits
code. `sqrt` is the shortest to read:

    @_define(lanes.sqrt, lambda value: _FLOATS)
    def _sqrt(call): ...  # emits llvm.sqrt.v8f64

`Vector` is the type of lanes. `_Call` holds the builder and the arguments, and converts a scalar or
a narrower vector to the type that is wanted, as NumPy would. To add an operation, write its NumPy
meaning in `lanes.py` and a `_define` here; a test checks that both give the same digits.

LLVM maps the instructions to whatever the processor has (AVX-512, AVX2, NEON), with the same
results on each. Where it needs help with that, `registers.py` gives it.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from repro.compiled import lanes, stopping
from repro.compiled.lanes import LANES
from repro.compiled.registers import INDEX, Layout, intrinsic, opaque


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        if vector.element == types.boolean:
            element = Layout.boolean
        super().__init__(manager, vector, ir.VectorType(element, LANES))


register_model(Vector)(_VectorModel)
_FLOATS, _INTS, _BOOLS = Vector(types.float64), Vector(types.int64), Vector(types.boolean)
_SHORTS = Vector(types.int32)


def _common(*operands: Any) -> Vector:
    """The type that the operands are converted to: the widest among them, as in NumPy."""
    elements = {types.unliteral(getattr(each, "element", each)) for each in operands}
    if _SHORTS in operands and _INTS not in operands:  # a whole number does not widen short lanes
        elements.discard(types.int64)
    widest_first = (types.float64, types.uint64, types.int64, types.int32, types.boolean)
    return Vector(next(element for element in widest_first if element in elements))


class _Call:
    """One call being compiled."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.types, self.result = signature.args, signature.return_type
        self.layout = Layout(builder)
        builder.function.attributes.alignstack = 64  # or spilled lanes may straddle cache lines
        builder.function.attributes.add("nounwind")  # llvmlite writes the above only beside another

    def vector(self, position: int, wanted: Vector) -> Any:
        """An argument as a vector of the wanted type."""
        value, given = self.values[position], self.types[position]
        if not isinstance(given, Vector):
            if wanted == _SHORTS:  # saturated, so that it still compares as it should
                value = self.context.cast(self.builder, value, given, types.int64)
                largest = value.type(2**31 - 1)
                value = intrinsic(self.builder, "llvm.smin.i64", value.type, value, largest)
                given = types.int64
            value = self.spread(self.context.cast(self.builder, value, given, wanted.element))
            return self.layout.booleans(value, wide=False) if wanted == _BOOLS else value
        if given == _BOOLS and wanted != _BOOLS:
            value = self.builder.zext(self.layout.bits(value), self.context.get_value_type(_SHORTS))
            given = _SHORTS
        if given == wanted:
            return value
        target = self.context.get_value_type(wanted)
        if wanted == _SHORTS:
            return self.layout.in_short_order(self.builder.trunc(value, target))
        if given == _SHORTS:
            value = self.layout.in_lane_order(value)
        if wanted != _FLOATS:
            return self.builder.sext(value, target)
        if given in (_INTS, _SHORTS):
            return self.builder.sitofp(value, target)
        return self.layout.words_as_floats(value)

    def operands(self, wanted: Vector) -> list[Any]:
        return [self.vector(position, wanted) for position in range(len(self.values))]

    def spread(self, value: Any) -> Any:
        blank = ir.VectorType(value.type, LANES)(ir.Undefined)
        first = self.builder.insert_element(blank, value, INDEX(0))
        return self.builder.shuffle_vector(first, blank, ir.VectorType(INDEX, LANES)(None))

    def array(self) -> Any:
        return self.context.make_array(self.types[0])(self.context, self.builder, self.values[0])

    def element(self, index: Any) -> Any:
        """The address of an element of the first argument, a contiguous array."""
        array = self.array()
        if self.context.enable_boundscheck:
            cgutils.do_boundscheck(self.context, self.builder, index, array.nitems)
        return self.builder.gep(array.data, [index])

    def row(self) -> Any:
        row = self.context.cast(self.builder, self.values[1], self.types[1], types.int64)
        address = self.element(self.builder.mul(row, row.type(LANES)))
        vector = self.context.get_value_type(Vector(self.types[0].dtype))
        return self.builder.bitcast(address, vector.as_pointer())

    def addresses(self) -> list[Any]:
        """One by one: the processors' own gather and scatter instructions are no faster."""
        pairs = self.builder.bitcast(
            self.vector(1, _SHORTS), ir.VectorType(ir.IntType(64), LANES // 2)
        )
        addresses = []
        for position in range(LANES // 2):  # two indices at a time, as extraction is the main cost
            pair = self.builder.extract_element(pairs, INDEX(position))
            low = self.builder.and_(pair, pair.type(2**32 - 1))
            addresses += [self.element(low), self.element(self.builder.lshr(pair, pair.type(32)))]
        return [addresses[Layout.order.index(lane)] for lane in range(LANES)]


Emit = Callable[[_Call], Any]


def _define(function: Any, result: Callable[..., Any], *patterns: Any) -> Callable[[Emit], None]:
    """Register `function`: `result` types a call, and the decorated function emits its code."""

    def register(emit: Emit) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(_Call(context, builder, signature, values))
            return context.get_dummy_value() if signature.return_type == types.none else value

        type_callable(function)(lambda context: result)
        for pattern in patterns or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *pattern)(lower)

    return register


def _operator(function: Any, result: Callable[[Vector], Vector], emit: Emit) -> None:
    def typed(first: Any, second: Any) -> Vector | None:
        ours = isinstance(first, Vector) or isinstance(second, Vector)
        return result(_common(first, second)) if ours else None

    scalars = (types.Number, types.Boolean)
    mixed = [pair for scalar in scalars for pair in ((Vector, scalar), (scalar, Vector))]
    _define(function, typed, (Vector, Vector), *mixed)(emit)


def _arithmetic(function: Any, on_floats: str, on_integers: str) -> None:
    def emit(call: _Call) -> Any:
        instruction = on_floats if call.result == _FLOATS else on_integers
        return getattr(call.builder, instruction)(*call.operands(call.result))

    _operator(function, lambda common: common if on_integers else _FLOATS, emit)


def _compare(call: _Call, symbol: str) -> Any:
    common = _common(*call.types)
    compare = call.builder.fcmp_ordered if common == _FLOATS else call.builder.icmp_signed
    return compare(symbol, *call.operands(common))


def _comparison(function: Any, symbol: str) -> None:
    def emit(call: _Call) -> Any:
        return call.layout.booleans(_compare(call, symbol), wide=_common(*call.types) != _SHORTS)

    _operator(function, lambda common: _BOOLS, emit)


def _extreme(function: Any, symbol: str) -> None:
    _define(function, lambda first, second: _common(first, second))(
        lambda call: call.builder.select(_compare(call, symbol), *call.operands(call.result))
    )


_arithmetic(operator.add, "fadd", "add")
_arithmetic(operator.sub, "fsub", "sub")
_arithmetic(operator.mul, "fmul", "mul")
_arithmetic(operator.truediv, "fdiv", "")
_arithmetic(operator.and_, "", "and_")
_arithmetic(operator.or_, "", "or_")
_arithmetic(operator.xor, "", "xor")
_arithmetic(operator.lshift, "", "shl")
_arithmetic(operator.rshift, "", "lshr")
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.eq, "==")
_comparison(operator.ge, ">=")
_comparison(operator.gt, ">")
_extreme(lanes.minimum, "<")
_extreme(lanes.maximum, ">")


@_define(operator.invert, lambda value: value if value == _BOOLS else None, (Vector,))
def _invert(call: _Call) -> Any:
    return call.builder.not_(call.values[0])


@_define(lanes.spread, lambda value: _common(value))
def _spread(call: _Call) -> Any:
    return call.vector(0, call.result)


@_define(lanes.short, lambda value: _SHORTS)
def _short(call: _Call) -> Any:
    return call.vector(0, _SHORTS)


@_define(lanes.lane_numbers, lambda: _SHORTS)
def _lane_numbers(call: _Call) -> Any:
    return call.context.get_value_type(_SHORTS)(Layout.order)


@_define(lanes.where, lambda condition, chosen, otherwise: _common(chosen, otherwise))
def _where(call: _Call) -> Any:
    chosen, otherwise = call.vector(1, call.result), call.vector(2, call.result)
    return call.layout.select(call.vector(0, _BOOLS), chosen, otherwise)


@_define(lanes.any_lane, lambda condition: types.boolean)
def _any_lane(call: _Call) -> Any:
    bits = call.builder.bitcast(call.layout.bits(call.values[0]), ir.IntType(LANES))
    return call.builder.icmp_unsigned("!=", bits, bits.type(0))


@_define(lanes.lane_sum, lambda value: types.float64)
def _lane_sum(call: _Call) -> Any:
    value = call.vector(0, _FLOATS)
    parts = (call.builder.extract_element(value, INDEX(lane)) for lane in range(LANES))
    return reduce(call.builder.fadd, parts)


@_define(lanes.sqrt, lambda value: _FLOATS)
def _sqrt(call: _Call) -> Any:
    return intrinsic(call.builder, f"llvm.sqrt.v{LANES}f64", call.values[0].type, call.values[0])


@_define(lanes.split_exponent, lambda value: types.Tuple([_FLOATS, _INTS]))
def _split_exponent(call: _Call) -> Any:
    builder, words = call.builder, call.context.get_value_type(_INTS)
    bits, places = builder.bitcast(call.values[0], words), words([52] * LANES)
    exponent = builder.sub(builder.lshr(bits, places), words([1022] * LANES))
    fraction = builder.sub(bits, builder.shl(exponent, places))
    parts = [builder.bitcast(fraction, call.values[0].type), exponent]
    return call.context.make_tuple(builder, call.result, parts)


@_define(lanes.load, lambda rows, row: Vector(rows.dtype))
def _load(call: _Call) -> Any:
    return call.builder.load(call.row(), align=8)


@_define(lanes.store, lambda rows, row, value: types.none)
def _store(call: _Call) -> None:
    call.builder.store(call.vector(2, Vector(call.types[0].dtype)), call.row(), align=8)


@_define(lanes.gather, lambda array, index: Vector(array.dtype))
def _gather(call: _Call) -> Any:
    vector = call.context.get_value_type(call.result)(ir.Undefined)
    for lane, address in enumerate(call.addresses()):
        vector = call.builder.insert_element(vector, call.builder.load(address), INDEX(lane))
    return vector


@_define(lanes.scatter, lambda array, index, value: types.none)
def _scatter(call: _Call) -> None:
    values = call.vector(2, Vector(call.types[0].dtype))
    for lane, address in enumerate(call.addresses()):
        call.builder.store(call.builder.extract_element(values, INDEX(lane)), address)


@_define(stopping.stopped, lambda flag: types.boolean)
def _stopped(call: _Call) -> Any:
    # Atomic, or the compiler would read the flag once, before the loop.
    value = call.builder.load_atomic(call.array().data, "monotonic", 8)
    return call.builder.icmp_signed("!=", value, value.type(0))


@_define(lanes.mask, lambda bits: types.int64)
def _mask(call: _Call) -> Any:
    bits = call.context.cast(call.builder, call.values[0], call.types[0], types.int64)
    return opaque(call.builder, call.builder.ashr(bits, bits.type(63)), "r")
