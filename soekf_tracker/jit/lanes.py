"""Test several numbers by one vector instruction, which Numba finds in long loops only."""

from collections.abc import Callable
from typing import Any

from soekf_tracker.jit.compiled import FORMULA, register
from soekf_tracker.jit.records import Array

LANES = 8


def within(values: Array, at: int, bits: int, low: int, high: int) -> int:
    """Return a bit for each of LANES integers from `at` on: whether low <= value & bits < high."""
    some = values[at : at + LANES].tolist()
    return sum([1 << lane for lane, value in enumerate(some) if low <= value & bits < high])


def _compiled_within() -> Callable[..., Any]:
    from llvmlite import ir
    from numba import extending, types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, (array, at, *numbers) = signature.args[0], arguments
        vector = ir.VectorType(context.get_value_type(kind.dtype), LANES)
        bits, low, high = (_in_all_lanes(builder, vector, number) for number in numbers)
        start = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
        values = builder.load(builder.bitcast(start, vector.as_pointer()), align=1)
        values = builder.and_(values, bits)
        found = builder.icmp_signed('>=', values, low), builder.icmp_signed('<', values, high)
        return builder.zext(
            builder.bitcast(builder.and_(*found), ir.IntType(LANES)), ir.IntType(64)
        )

    def typed(_: Any, values: Any, at: Any, bits: Any, low: Any, high: Any) -> Any:
        return types.int64(values, types.int64, *[values.dtype] * 3), generate

    test = extending.intrinsic(typed)
    return lambda values, at, bits, low, high: test(values, at, bits, low, high)


def _in_all_lanes(builder: Any, vector: Any, number: Any) -> Any:
    filled = vector(None)
    for lane in range(LANES):
        filled = builder.insert_element(filled, number, number.type(lane))
    return filled


register(within, _compiled_within, FORMULA)
