"""Eight floats at once, for kernels. Numba vectorises only long loops, and the rows of a small matrix are short.

LLVM spreads the eight over whichever vector registers the processor has. No index is checked.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, register_model

LANES = 8
# The shortest row that may use them: none, if NUMBA_DISABLE_JIT has the kernels run as Python.
WIDE = 2**61 if numba.config.DISABLE_JIT else LANES
# The same for twice as many lanes, which only AVX-512 has the registers for.
BROAD = 2 * WIDE if "+avx512f" in (numba.config.CPU_FEATURES or codegen.get_host_cpu_features()) else 2**62

_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        super().__init__(f"lanes{count}")
        self.count = count


def vector(kind: Lanes) -> Any:
    return ir.VectorType(ir.DoubleType(), kind.count)


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, vector(kind)))


def _address(context: Any, builder: Any, kind: Any, arguments: Any, lanes: Lanes) -> Any:
    matrix, *place = arguments[:3]
    array = context.make_array(kind)(context, builder, matrix)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, place), vector(lanes).as_pointer())


def _loading(lanes: Lanes, matrix: Any, *more: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, arguments, lanes), align=8)

    return (lanes(matrix, types.intp, types.intp, *more), build) if matrix.layout == "C" else None


@_operation
def zeros(_: Any) -> Any:
    return Lanes(LANES)(), lambda *_: vector(Lanes(LANES))(None)


@_operation
def broad_zeros(_: Any) -> Any:
    return Lanes(2 * LANES)(), lambda *_: vector(Lanes(2 * LANES))(None)


@_operation
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES], of a C-ordered matrix."""
    return _loading(Lanes(LANES), matrix)


@_operation
def load_like(_: Any, matrix: Any, row: Any, column: Any, like: Any) -> Any:
    """The same for as many lanes as `like` has."""
    return _loading(like, matrix, like)


@_operation
def store(_: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, matrix, arguments, values), align=8)

    return (types.none(matrix, types.intp, types.intp, values), build) if matrix.layout == "C" else None


@_operation
def plus(_: Any, total: Any, factor: Any, values: Any) -> Any:
    """total + factor * values, where the factor is one number or one for each lane."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        factors = arguments[1]
        if factor != total:
            first = builder.insert_element(vector(total)(None), factors, cgutils.int32_t(0))
            factors = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, total.count)(None))
        return builder.fadd(arguments[0], builder.fmul(factors, arguments[2], flags=["contract"]), flags=["contract"])

    return total(total, factor if factor == total else types.float64, total), build
