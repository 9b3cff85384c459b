"""Eight complex numbers at once, for kernels: their real parts, then their imaginary parts.

Numba does not vectorize a gate by itself, as the amplitudes that it mixes can be neighbours in
memory. These few instructions are in LLVM's own vector type, which suits every processor.
"""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from llvmlite import ir
from numba.extending import models, register_model

from dss_hw._kernels import instruction

LANE_BITS = 3
LANES = 2**LANE_BITS

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.ArrayType(_FLOATS, 2)
_INDEX = ir.IntType(32)
_FUSED = ["contract"]
# Kernels call these without the first argument, which no type can say.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.extending.intrinsic


class _Register(numba.types.Type):
    """Numba's type for eight complex numbers."""


_REGISTER = _Register("Register")
register_model(_Register)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


@instruction(_REGISTER())
def zeros(_builder: Any) -> Any:
    return ir.Constant(_PAIR, None)


@_intrinsic
def load(_context: Any, array: Any, _place: Any) -> Any:
    """Read from a contiguous float32 array. Places count whole registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _REGISTER(array, numba.int64), build


@_intrinsic
def store(_context: Any, array: Any, _place: Any, _register: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return numba.void(array, numba.int64, _REGISTER), build


@instruction(_REGISTER(_REGISTER, numba.int32))
def exchanged(builder: Any, register: Any, mask: Any) -> Any:
    """Return lane i ^ mask in lane i. Only the mask's last three bits count."""
    parts, done = _parts(builder, register), builder.append_basic_block()
    results = [(register, builder.block)]
    # Only a constant order is sure to become one instruction.
    switch = builder.switch(builder.and_(mask, _INDEX(LANES - 1)), done)
    for case in range(1, LANES):
        switch.add_case(case, block := builder.append_basic_block())
        builder.position_at_end(block)
        order = [lane ^ case for lane in range(LANES)]
        results.append((_whole(builder, *(_shuffled(builder, p, order) for p in parts)), block))
        builder.branch(done)
    builder.position_at_end(done)
    chosen = builder.phi(_PAIR)
    for result in results:
        chosen.add_incoming(*result)
    return chosen


@instruction(_REGISTER(_REGISTER, _REGISTER, _REGISTER))
def plus_product(builder: Any, start: Any, left: Any, right: Any) -> Any:
    (real, imaginary), (a, b), (x, y) = (_parts(builder, each) for each in (start, left, right))
    real = _plus(builder, _plus(builder, real, a, x), builder.fneg(b), y)
    return _whole(builder, real, _plus(builder, _plus(builder, imaginary, a, y), b, x))


@instruction(_REGISTER(_REGISTER, _REGISTER))
def plus_squares(builder: Any, start: Any, register: Any) -> Any:
    """Add each part's square to the same part of `start`."""
    pairs = zip(_parts(builder, start), _parts(builder, register), strict=True)
    return _whole(builder, *(_plus(builder, sums, part, part) for sums, part in pairs))


@instruction(_REGISTER(_REGISTER, numba.float32))
def scaled(builder: Any, register: Any, factor: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), factor, _INDEX(0))
    factors = _shuffled(builder, first, [0] * LANES)
    return _whole(builder, *(builder.fmul(part, factors) for part in _parts(builder, register)))


@instruction(numba.float32(_REGISTER))
def total(builder: Any, register: Any) -> Any:
    """Add up all real and imaginary parts."""
    sums = builder.fadd(*_parts(builder, register))
    for bit in range(LANE_BITS):
        order = [lane ^ 1 << bit for lane in range(LANES)]
        sums = builder.fadd(sums, _shuffled(builder, sums, order))
    return builder.extract_element(sums, _INDEX(0))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _PAIR.as_pointer()), [arguments[1]])


def _parts(builder: Any, register: Any) -> list[Any]:
    return [builder.extract_value(register, side) for side in (0, 1)]


def _whole(builder: Any, real: Any, imaginary: Any) -> Any:
    half = builder.insert_value(ir.Constant(_PAIR, None), real, 0)
    return builder.insert_value(half, imaginary, 1)


def _shuffled(builder: Any, floats: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(floats, floats, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _plus(builder: Any, start: Any, left: Any, right: Any) -> Any:
    return builder.fadd(start, builder.fmul(left, right, flags=_FUSED), flags=_FUSED)
