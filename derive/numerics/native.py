"""How compiled integrators call a model's routines: by address, so each is compiled once for all models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from derive.numerics import leg


def compiled(function: Callable[..., Any]) -> Any:
    options = {"error_model": "numpy", "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(**options)(function)


@intrinsic
def call(typing_context: Any, address: Any, t: Any, arrays: Any) -> Any:
    """`call(address, t, (y, p, out))` runs a generated routine on contiguous arrays of floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[2], i)).data
            for i, kind in enumerate(signature.args[2])
        ]
        routine = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *(pointer.type for pointer in pointers)])
        builder.call(builder.inttoptr(arguments[0], routine.as_pointer()), [arguments[1], *pointers])
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.float64, arrays), emit


watch = compiled(leg.watch)
