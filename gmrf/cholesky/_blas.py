"""SciPy's BLAS and LAPACK, and the pointers that they take, for use inside kernels.

Routines are bound by symbol name, not by address, so kernels that call them can be cached on disk.
They take Fortran's arguments, with scalars by value.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LOWER, UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED, NON_UNIT = np.frombuffer(b"LULRNTN", np.uint8)


def _at(typing_context: Any, source: Any, offset: Any) -> Any:
    """Point `offset` elements into a contiguous array, or beyond another pointer.

    Indexing a pointer costs no reference count and no test for a negative index, so short loops stay cheap and long
    ones vectorise. A pointer does not keep its array alive: point only into the arguments of a kernel.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, steps = arguments
        if isinstance(source, types.Array):
            start = context.make_array(source)(context, builder, start).data
        return builder.gep(start, [steps])

    return types.CPointer(source.dtype)(source, types.intp), generate


def _by_reference(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.CPointer):
        return value
    if isinstance(kind, types.Integer) and kind != types.uint8:
        value = context.cast(builder, value, kind, types.intc)
    return cgutils.alloca_once_value(builder, value)


def _bind(library: str, name: str) -> Any:
    """Bind a routine so that a call returns its last argument, which is LAPACK's status."""
    symbol = f"gmrf_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def routine(typing_context: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0])
            pointers = [_by_reference(context, builder, *pair) for pair in zip(values, signature.args[0], strict=True)]
            prototype = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
            builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
            return builder.load(pointers[-1])

        return types.intc(types.StarArgTuple.from_types([types.unliteral(kind) for kind in kinds])), generate

    return intrinsic(routine)


at: Any = intrinsic(_at)
gemm = _bind("blas", "dgemm")
gemv = _bind("blas", "dgemv")
symm = _bind("blas", "dsymm")
syrk = _bind("blas", "dsyrk")
trmm = _bind("blas", "dtrmm")
trsm = _bind("blas", "dtrsm")
lauum = _bind("lapack", "dlauum")
potrf = _bind("lapack", "dpotrf")
trtri = _bind("lapack", "dtrtri")
