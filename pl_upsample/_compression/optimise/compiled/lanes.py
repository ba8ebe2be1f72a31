"""A Numba type for one row of a tile: eight numbers, with ``+``, ``-`` and ``*`` on all at once.

Numba's own vectoriser does poorly on loops this short. LLVM maps this type to whatever vector
registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .cache import inner

LANES = 8
_LINE = 8 * LANES  # bytes; a row that starts at a multiple of this is read in one go
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_ROW = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _ROW if left == right == _ROW else None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))  # may fuse a * b + c

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Lanes, _Lanes)(code)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """That of the row ``tiles[tile, row]``, from the first three arguments."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = builder.add(builder.mul(values[1], builder.extract_value(array.shape, 1)), values[2])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, tiles: Any, tile: Any, row: Any) -> Any:
    """``tiles[tile, row]``."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _ROW(tiles, types.int64, types.int64), code


@intrinsic
def store(_: Any, tiles: Any, tile: Any, row: Any, value: Any) -> Any:
    """``tiles[tile, row] = value``."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return types.void(tiles, types.int64, types.int64, _ROW), code


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _ROW(types.float64), lambda _, builder, __, values: _repeated(builder, values[0])


@intrinsic
def spread_from(_: Any, tiles: Any, tile: Any, row: Any, lane: Any) -> Any:
    """``tiles[tile, row, lane]`` in every lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature, values)
        numbers = builder.bitcast(start, ir.DoubleType().as_pointer())
        return _repeated(builder, builder.load(builder.gep(numbers, [values[3]])))

    return _ROW(tiles, types.int64, types.int64, types.int64), code


@intrinsic
def but_in(_: Any, lane: Any, special: Any, usual: Any) -> Any:
    """``special`` in this lane, if there is such a lane, and ``usual`` in the others."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, *choices = (_repeated(builder, value) for value in values)
        numbers = ir.VectorType(_INDEX, LANES)(list(range(LANES)))
        return builder.select(builder.icmp_signed("==", lanes, numbers), *choices)

    return _ROW(types.int64, types.float64, types.float64), code


@intrinsic
def total(_: Any, row: Any) -> Any:
    """The sum of the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], _INDEX(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_ROW), code


@inner
def new_tiles(count: int, rows: int) -> Any:
    """Tiles whose values are not yet set."""
    size = count * rows * LANES
    memory = np.empty(size + LANES)
    skipped = -np.int64(memory.ctypes.data) % _LINE // 8
    return memory[skipped : skipped + size].reshape(count, rows, LANES)
