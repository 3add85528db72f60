"""Eight numbers that kernels handle as one, in the processor's vector registers.

The compiler vectorises only long loops well, and most panels are short. Lanes add, subtract and multiply with each
other and with plain numbers. LLVM splits them where registers are narrower, so they work on any processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
# The user's choice of processor features, if any, and whether one register then holds all the lanes.
_FEATURES = getattr(config, "CPU_FEATURES", None)
ONE_REGISTER = "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES)

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FAST = ("contract", "reassoc")


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, _INT32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _mask(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", ir.VectorType(_INT64, LANES)(list(range(LANES))), _spread(builder, count))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments, **options)


def _define(operation: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in arguments), flags=_FAST)

    type_callable(operation)(lambda context: lambda left, right: _lanes if left == _lanes else None)
    for right in (_Lanes, types.float64):
        lower_builtin(operation, _Lanes, right)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")


def _zeros(typing_context: Any) -> Any:
    """Return lanes of zeros."""
    return _lanes(), lambda *_: _VECTOR(None)


def _load(typing_context: Any, source: Any, offset: Any, count: Any) -> Any:
    """Read up to `count` numbers from `offset` beyond a pointer. Other lanes are zero, and touch no memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())
        mask = _mask(builder, arguments[2])
        return _call(builder, f"llvm.masked.load.v{LANES}f64.p0", _VECTOR, start, _INT32(8), mask, _VECTOR(None))

    return _lanes(source, types.intp, types.int64), generate


def _store(typing_context: Any, target: Any, offset: Any, count: Any, values: Any) -> Any:
    """Write up to `count` lanes at `offset` beyond a pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())
        mask = _mask(builder, arguments[2])
        _call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), arguments[3], start, _INT32(8), mask)

    return types.void(target, types.intp, types.int64, values), generate


def _total(typing_context: Any, values: Any) -> Any:
    """Return the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType()(-0.0)
        return _call(builder, name, zero.type, zero, arguments[0], fastmath=_FAST)

    return types.float64(values), generate


def _is_zero(typing_context: Any, values: Any) -> Any:
    """Tell whether a number, or every lane, is zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        equal = builder.fcmp_ordered("==", arguments[0], arguments[0].type(None))
        return _call(builder, f"llvm.vector.reduce.and.v{LANES}i1", ir.IntType(1), equal) if values == _lanes else equal

    return types.boolean(values), generate


def _aligned(typing_context: Any, source: Any) -> Any:
    """Advance a pointer, by fewer than `LANES` numbers, to an address that suits whole lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.add(builder.ptrtoint(arguments[0], _INT64), _INT64(8 * LANES - 1))
        return builder.inttoptr(builder.and_(address, _INT64(-8 * LANES)), arguments[0].type)

    return source(source), generate


def _as_lanes(typing_context: Any, source: Any) -> Any:
    """Read an aligned pointer to numbers as one to whole lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _VECTOR.as_pointer())

    return types.CPointer(_lanes)(source), generate


def _keep_scalar(typing_context: Any) -> Any:
    """Stop the compiler from vectorising or unrolling the enclosing loop, which is too short to repay the set-up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


def _prefetch(typing_context: Any, source: Any, offset: Any) -> Any:
    """Start to bring a number into the cache. An address outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t)
        read, keep, data = _INT32(0), _INT32(3), _INT32(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep, data)

    return types.void(source, types.intp), generate


aligned: Any = intrinsic(_aligned)
as_lanes: Any = intrinsic(_as_lanes)
is_zero: Any = intrinsic(_is_zero)
keep_scalar: Any = intrinsic(_keep_scalar)
load: Any = intrinsic(_load)
prefetch: Any = intrinsic(_prefetch)
store: Any = intrinsic(_store)
total: Any = intrinsic(_total)
zeros: Any = intrinsic(_zeros)
