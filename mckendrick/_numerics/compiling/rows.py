"""Rows of sixteen floats that a kernel holds in registers, and on which + - * / and abs act entry by entry.

Run as Python, a row is a NumPy array. No index is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from ..arrays import Array
from .lanes import Lanes, vector

ROW = 16
_ROW = Lanes(ROW)
_VECTOR = vector(_ROW)
_WHOLE = ir.VectorType(ir.IntType(64), ROW)


def exp(x: Array) -> Array:
    return np.exp(x)


def higher(x: Array, y: Array | float) -> Array:
    return np.maximum(x, y)


def lower(x: Array, y: Array | float) -> Array:
    return np.minimum(x, y)


def row(array: Array, index: tuple[int, ...]) -> Array:
    """array[index], where the array is C-ordered and one axis is left."""
    return np.array(array[index])


def put(array: Array, index: tuple[int, ...], values: Array | float) -> None:
    array[index] = values


def filled(value: float) -> Array:
    return np.full(ROW, value)


def summed(values: Array) -> float:
    return float(values.sum())


def largest(values: Array) -> float:
    return float(values.max())


def _define(function: Any, result: Any, build: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    """Compile `function` to build(builder, *arguments), with each number spread over a row."""

    def typer(*kinds: Any) -> Any:
        return result if kinds in signatures else None

    def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, *(_spread(builder, x) for x in arguments))

    type_callable(function)(lambda _: (lambda x: typer(x)) if len(signatures[0]) == 1 else lambda x, y: typer(x, y))
    for signature in signatures:
        lower_builtin(function, *signature)(lowered)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, ROW)(None))


def _call(name: str, builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{ROW}f64"), [value])


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"])


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        for shift in (8, 4, 2, 1):
            turn = ir.VectorType(cgutils.int32_t, ROW)([(k + shift) % ROW for k in range(ROW)])
            value = combine(builder, value, builder.shuffle_vector(value, value, turn))
        return builder.extract_element(value, cgutils.int32_t(0))

    return build


def _exp(builder: Any, x: Any) -> Any:
    """2**k times a Taylor series. The C library's exp takes one number at a time."""
    add, times = _arithmetic("fadd"), _arithmetic("fmul")
    k = _call("rint", builder, times(builder, x, _VECTOR(1 / math.log(2))))
    rest, series = x, _VECTOR(0.0)
    for part in (-6.93147180369123816490e-01, -1.90821492927058770002e-10):  # ln 2, with exact multiples of the first
        rest = add(builder, rest, times(builder, k, _VECTOR(part)))
    for term in range(13, -1, -1):
        series = add(builder, times(builder, series, rest), _VECTOR(1 / math.factorial(term)))
    exponent = builder.fptosi(_choice("<")(builder, add(builder, k, _VECTOR(1023.0)), _VECTOR(2047.0)), _WHOLE)
    result = times(builder, series, builder.bitcast(builder.shl(exponent, _WHOLE(52)), _VECTOR))
    return builder.select(builder.fcmp_ordered("<", x, _VECTOR(-708.0)), _VECTOR(0.0), result)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[:2]
    place = cgutils.unpack_tuple(builder, arguments[1], len(index))
    place = [context.cast(builder, i, given, types.intp) for i, given in zip(place, index, strict=True)]
    array, offset = context.make_array(kind)(context, builder, arguments[0]), cgutils.intp_t(0)
    for size, i in zip(cgutils.unpack_tuple(builder, array.shape)[:-1], place, strict=True):
        offset = builder.add(builder.mul(offset, size), i)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [offset])


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(_spread(builder, arguments[2]), _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


_PAIRS = (_ROW, _ROW), (_ROW, types.float64), (types.float64, _ROW)
for _operator, _name in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _operator), _ROW, _arithmetic(_name), *_PAIRS)
_define(higher, _ROW, _choice(">"), *_PAIRS)
_define(lower, _ROW, _choice("<"), *_PAIRS)
_define(abs, _ROW, lambda builder, x: _call("fabs", builder, x), (_ROW,))
_define(exp, _ROW, _exp, (_ROW,))
_define(filled, _ROW, lambda _, x: x, (types.float64,))
_define(summed, types.float64, _folded(_arithmetic("fadd")), (_ROW,))
_define(largest, types.float64, _folded(_choice(">")), (_ROW,))
type_callable(row)(lambda _: lambda array, index: _ROW if array.layout == "C" else None)
type_callable(put)(lambda _: lambda array, index, values: types.none if array.layout == "C" else None)
lower_builtin(row, types.Array, types.BaseTuple)(_load)
lower_builtin(put, types.Array, types.BaseTuple, types.Any)(_store)
