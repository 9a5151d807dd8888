"""Vector instructions for kernels that treat many lanes alike, however many loops lie inside a lane's work.

`each_vector(lanes)` is `each(lanes)` on a GPU. On the CPU it takes WIDTH lanes at a time: as an array's last index it
loads or stores them all, and arithmetic, `min`, `max`, `abs`, `math.sqrt` and `where` then work on all at once. So such
a kernel cannot branch on what it loads, and its lanes are a multiple of WIDTH.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, lower_cast, models, overload, register_model

from gpuseis.backend.kernel import intrinsic

WIDTH = 32  # several registers, so that their latencies overlap and they share the cost of their loops
_INLINE: Any = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_FAST = ("contract",)
_ELEMENTS = {types.boolean: ir.IntType(1), types.float32: ir.FloatType(), types.float64: ir.DoubleType()}


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")

    def unify(self, context: Any, other: Any) -> Any:
        """Numba's common type of a vector and another value, since a sum of vectors may start as a number."""
        return _common(self, other)


class Lane(types.Type):
    """The index of the first of WIDTH lanes."""


class Lanes(types.SimpleIteratorType):
    pass


LANE = Lane("Lane")
LANES = Lanes("Lanes", LANE)
register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _llvm(kind)))
register_model(Lane)(lambda manager, kind: models.PrimitiveModel(manager, kind, cgutils.intp_t))
register_model(Lanes)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("at", types.EphemeralPointer(types.intp)), ("end", types.intp)]
    )
)


def _llvm(kind: Vector) -> Any:
    return ir.VectorType(_ELEMENTS[kind.element], WIDTH)


def _common(*kinds: Any) -> Vector | None:
    """The type of a result, as Numba has it for numbers: an integer or a float64 makes it a float64."""
    if not any(isinstance(kind, Vector) for kind in kinds):
        return None
    elements = {getattr(kind, "element", kind) for kind in kinds}
    return Vector(elements.pop() if len(elements) == 1 else types.float64)


def repeated(builder: Any, value: Any, count: int) -> Any:
    """Emit a vector that has one number in all its lanes."""
    first_lane = builder.insert_element(ir.VectorType(value.type, count)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first_lane, first_lane, ir.VectorType(ir.IntType(32), count)(None))


def vector_at(builder: Any, array: Any, at: Any, kind: Any) -> Any:
    """Emit a pointer to the vector that starts at an index of a contiguous array."""
    return builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer())


def load_vector(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    kind = ir.VectorType(context.get_data_type(array_type.dtype), count)
    return builder.load(vector_at(builder, array, at, kind), align=1, typ=kind)


@lower_cast(types.Number, Vector)
def _spread(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    return repeated(builder, context.cast(builder, value, source, target.element), WIDTH)


@lower_cast(Vector, Vector)
def _resize(context: Any, builder: Any, source: Vector, target: Vector, value: Any) -> Any:
    return (builder.fpext if target.element == types.float64 else builder.fptrunc)(value, _llvm(target))


@intrinsic
def each_vector(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state = context.make_helper(builder, LANES)
        state.at, state.end = cgutils.alloca_once_value(builder, cgutils.intp_t(0)), arguments[0]
        return state._getvalue()

    return LANES(types.intp), build


@lower_builtin("iternext", Lanes)
@iternext_impl(RefType.UNTRACKED)
def _next_lanes(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    state = context.make_helper(builder, LANES, arguments[0])
    at = builder.load(state.at)
    result.set_valid(builder.icmp_signed("<", at, state.end))
    result.yield_(at)
    builder.store(builder.add(at, at.type(WIDTH)), state.at)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array, several = context.make_array(kinds[0])(context, builder, values[0]), kinds[1] != LANE
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True) if several else [(values[1], LANE)]
    index = [value if kind == LANE else context.cast(builder, value, kind, types.intp) for value, kind in given]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(first, _llvm(Vector(kinds[0].dtype)).as_pointer())


@intrinsic
def _load(typing: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, arguments), align=4, typ=_llvm(kind))

    kind = Vector(array.dtype)
    return kind(array, index), build


@intrinsic
def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = context.cast(builder, arguments[2], value, Vector(array.dtype))
        builder.store(stored, _address(context, builder, signature.args, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), build


def _by_lanes(array: Any, index: Any) -> bool:
    indices = index.types if isinstance(index, types.Tuple | types.UniTuple) else (index,)
    return isinstance(array, types.Array) and array.layout == "C" and indices[array.ndim - 1 :] == (LANE,)


@overload(operator.getitem, jit_options=_INLINE)
def _get(array, index):  # type: ignore[no-untyped-def]  # Numba wants the very signature of what is returned
    return (lambda array, index: _load(array, index)) if _by_lanes(array, index) else None


@overload(operator.setitem, jit_options=_INLINE)
def _set(array, index, value):  # type: ignore[no-untyped-def]
    return (lambda array, index, value: _store(array, index, value)) if _by_lanes(array, index) else None


def _binary(functions: list[Callable[..., Any]], emit: Callable[..., Any], gives: Vector | None = None) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(
                builder, *(context.cast(builder, *typed, kind) for typed in zip(arguments, (a, b), strict=True))
            )

        kind: Any = _common(a, b)
        return (gives or kind)(a, b), build

    for function in functions:
        overload(function, jit_options=_INLINE)(lambda a, b: _common(a, b) and (lambda a, b: apply(a, b)))


def _unary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    @intrinsic
    def apply(typing: Any, a: Any) -> Any:
        return a(a), lambda context, builder, signature, arguments: emit(builder, arguments[0])

    overload(function, jit_options=_INLINE)(lambda a: _common(a) and (lambda a: apply(a)))


def _built_in(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        full = f"llvm.{name}.v{WIDTH}{a.type.element.intrinsic_name}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type]), full), [a]
        )

    return emit


_binary([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
_binary([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FAST))
_binary([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FAST))
_binary([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))
_binary([operator.and_, operator.iand], lambda builder, a, b: builder.and_(a, b))
_binary([min], lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_binary([max], lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_binary([operator.lt], lambda builder, a, b: builder.fcmp_ordered("<", a, b), Vector(types.boolean))
_binary([operator.gt], lambda builder, a, b: builder.fcmp_ordered(">", a, b), Vector(types.boolean))
_binary([operator.eq], lambda builder, a, b: builder.fcmp_ordered("==", a, b), Vector(types.boolean))
_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(abs, _built_in("fabs"))
_unary(math.sqrt, _built_in("sqrt"))


@intrinsic
def where(typing: Any, chosen: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ways = (context.cast(builder, *typed, kind) for typed in zip(arguments[1:], (a, b), strict=True))
        return builder.select(arguments[0], *ways)

    kind: Any = _common(Vector(getattr(a, "element", a)), b)
    return kind(chosen, a, b), build
