"""Float64 for one thread, while JAX as a whole may be set to float32."""

import contextlib
import importlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def in_float64() -> contextlib.AbstractContextManager[Any]:
    """JAX 0.7.1 has this context only under ``jax.experimental``, and 0.10 only at the top."""
    home: Any = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64(True)


def exact_callback(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """``jax.pure_callback`` on NumPy arrays, with each float passed as its bytes.

    In JAX 0.7 to 0.10 a callback may run on a thread that ``in_float64`` does not reach, where
    arguments and results would be rounded to float32.
    """
    dtypes = jax.tree.map(lambda each: each.dtype, arguments)

    def host(*packed: Any) -> Any:
        unpacked = jax.tree.map(lambda p, t: np.array(p).view(t)[..., 0], packed, dtypes)
        return jax.tree.map(
            lambda result, shape: np.array(result, shape.dtype)[..., None].copy().view(np.uint8),
            function(*unpacked),
            shapes,
        )

    def as_bytes(array: jax.Array) -> jax.Array:
        return jax.lax.bitcast_convert_type(array, np.uint8)

    packed_shapes = jax.eval_shape(lambda tree: jax.tree.map(as_bytes, tree), shapes)
    packed = jax.pure_callback(
        host, packed_shapes, *jax.tree.map(as_bytes, arguments), vmap_method="sequential"
    )
    return jax.tree.map(lambda p, s: jax.lax.bitcast_convert_type(p, s.dtype), packed, shapes)
