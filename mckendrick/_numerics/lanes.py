"""Eight floats at once, for kernels. Numba vectorises only long loops, and the rows of a small matrix are short.

LLVM spreads the eight over whichever vector registers the processor has. No index is checked.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
# The shortest row that may use them: none, if NUMBA_DISABLE_JIT has the kernels run as Python.
WIDE = 2**62 if numba.config.DISABLE_JIT else LANES

_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_TYPE, _VECTOR = _Lanes("lanes"), ir.VectorType(ir.DoubleType(), LANES)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (matrix, *place) = signature.args[0], arguments[:3]
    array = context.make_array(kind)(context, builder, matrix)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, place), _VECTOR.as_pointer())


@_operation
def zeros(_: Any) -> Any:
    return _TYPE(), lambda *_: _VECTOR(None)


@_operation
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES], of a C-ordered matrix."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_TYPE(matrix, types.intp, types.intp), build) if matrix.layout == "C" else None


@_operation
def store(_: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return (types.none(matrix, types.intp, types.intp, values), build) if matrix.layout == "C" else None


@_operation
def plus(_: Any, total: Any, factor: Any, values: Any) -> Any:
    """total + factor * values, where the factor is one number or one for each lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors = arguments[1]
        if factor != _TYPE:
            first = builder.insert_element(_VECTOR(None), factors, cgutils.int32_t(0))
            factors = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))
        return builder.fadd(arguments[0], builder.fmul(factors, arguments[2], flags=["contract"]), flags=["contract"])

    return _TYPE(total, factor if factor == _TYPE else types.float64, values), build
