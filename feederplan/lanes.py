"""A short row of numbers that compiled loops use like one number, with one instruction for all.

Numba does this by itself only in long loops, and a walk along a tree has short ones. Lanes add,
subtract, multiply and divide, with each other or with a float.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from feederplan.arrays import Complexes, Floats
from feederplan.compiled import compiled

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, value: Any) -> Any:
    """A float stands for itself in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, zero = signature.args[0], context.get_constant(types.intp, 0)
    block = context.make_array(kind)(context, builder, values[0])
    item = cgutils.get_item_pointer(context, builder, kind, block, [*values[1:3], zero])
    return builder.bitcast(item, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, block: Any, row: Any, part: Any) -> Any:
    """`block[row, part, :]`, of a plain array whose last axis is `WIDTH` long."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return LANES(block, types.intp, types.intp), code


@intrinsic
def store(_: Any, block: Any, row: Any, part: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return types.none(block, types.intp, types.intp, LANES), code


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return LANES(types.float64), lambda _, builder, __, values: _vector(builder, values[0])


@compiled
def put(values: Complexes, first: int, count: int, block: Floats, part: int) -> None:
    """So many columns into two parts of a block, real and imaginary. The last fills the lanes."""
    for row in range(len(block)):
        for at in range(WIDTH):
            own = values[row, first + min(at, count - 1)]
            block[row, part, at], block[row, part + 1, at] = own.real, own.imag


def _by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, one: Any, other: Any) -> Any:
        def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
            return instruction(builder, *(_vector(builder, each) for each in values))

        return LANES(*(each if each == LANES else types.float64 for each in (one, other))), code

    return intrinsic(typed)


def _greater(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _define(function: Callable[..., Any], instruction: Callable[[Any, Any, Any], Any]) -> None:
    by_lane = _by_lane(instruction)

    def chosen(one: Any, other: Any) -> Any:
        def apply(one: Any, other: Any) -> Any:
            return by_lane(one, other)

        return apply if LANES in (one, other) else None

    overload(function)(chosen)


greater = _by_lane(_greater)  # of two in each lane; the second if either is NaN
_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
