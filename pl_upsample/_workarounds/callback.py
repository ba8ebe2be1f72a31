"""Call NumPy code from a compiled program, without the two faults of ``jax.pure_callback``.

In JAX 0.7 to 0.10, that puts its arguments into new JAX arrays. One of 100 KiB or more, unless it
happens to be aligned, is copied by a task in a pool that has a thread for each core. A program that
had to wait for its inputs runs in the same pool. So on one core, the copy waits for the program and
the program for the copy. The primitive here hands over XLA's buffers as NumPy arrays.

A callback may also run on a thread that ``in_float64`` does not reach, where JAX would round its
results to float32. So they travel as bytes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax._src import callback, dispatch
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


def host_callback(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """``function`` of NumPy arrays, which gives floats of these ``shapes``. ``vmap`` is a loop."""
    leaves, structure = jax.tree.flatten(arguments)
    results, result_structure = jax.tree.flatten(shapes)

    def host(*buffers: Any) -> list[Any]:
        copies = [np.array(each) for each in buffers]  # XLA will use its buffers again
        found = jax.tree.leaves(function(*jax.tree.unflatten(structure, copies)))
        pairs = zip(found, results, strict=True)
        return [np.array(each, like.dtype)[..., None].copy().view(np.uint8) for each, like in pairs]

    sizes = tuple((*like.shape, like.dtype.itemsize) for like in results)
    packed = _call.bind(*map(jnp.asarray, leaves), host=host, sizes=sizes)
    floats = map(jax.lax.bitcast_convert_type, packed, [like.dtype for like in results])
    return jax.tree.unflatten(result_structure, floats)


def _at_once(*arrays: jax.Array, host: Callable[..., Any], sizes: Any) -> list[jax.Array]:
    return [
        jnp.asarray(each).reshape(size) for each, size in zip(host(*arrays), sizes, strict=True)
    ]


def _types(*_: Any, host: Callable[..., Any], sizes: Any) -> list[Any]:
    return [jax.core.ShapedArray(size, np.uint8) for size in sizes]


def _row_by_row(arrays: Sequence[Any], axes: Sequence[int | None], **options: Any) -> Any:
    def one(row: dict[int, jax.Array]) -> Any:
        return _call.bind(*(row.get(i, each) for i, each in enumerate(arrays)), **options)

    rows = {i: jnp.moveaxis(arrays[i], axis, 0) for i, axis in enumerate(axes) if axis is not None}
    results = jax.lax.map(one, rows)
    return results, [0] * len(results)


def _lowered(context: Any, *operands: Any, host: Callable[..., Any], sizes: Any) -> Any:
    types = context.avals_in, context.avals_out
    # As for pure_callback, a sharded program calls it once, on its first device.
    first = callback._callback_op_sharding(context.module_context.axis_context, None, types[1])
    return callback.emit_python_callback(
        context, host, None, list(operands), *types, has_side_effect=False, sharding=first
    )[0]


_call = Primitive("pl_upsample_host_callback")
_call.multiple_results = True
_call.def_impl(_at_once)
_call.def_abstract_eval(_types)
batching.primitive_batchers[_call] = _row_by_row
mlir.register_lowering(_call, _lowered, cacheable=False)
dispatch.prim_requires_devices_during_lowering.add(_call)
