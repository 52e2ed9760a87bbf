"""A hint that lets many cache misses overlap."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from v2xstack.core.compiling import is_compiled


def _prefetch_code(_typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(
            builder.gep(data, [context.cast(builder, values[1], index, numba.intp)]), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *(cgutils.int32_t(flag) for flag in (0, 3, 1))])  # read, soon, data

    return numba.void(array, index), generate


# prefetch(array, index) asks the processor to fetch an item of a contiguous array. It changes no result.
prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch_code) if is_compiled() else lambda array, index: None
