"""Array types, shapes and the working precision."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from autograd.tracer import getval
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flag: TypeAlias = bool | jax.Array
Real: TypeAlias = Any  # a Python, NumPy or JAX number or array, perhaps traced


def float_dtype() -> np.dtype[Any]:
    """The float type that JAX is set to."""
    return jnp.result_type(float)


def floats(value: Real) -> jax.Array:
    """``value`` as a JAX array in the working precision."""
    return jnp.asarray(value, dtype=float_dtype())


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape of an array or a nested list, without copying an array."""
    if isinstance(value, list | tuple) and value:
        return (len(value), *shape_of(value[0]))
    return tuple(value.shape if hasattr(value, "shape") else np.shape(getval(value)))


def column(value: Real) -> jax.Array:
    """A scalar or a batch of them, shaped to broadcast against rows of points."""
    array = floats(value)
    return array[:, None] if array.ndim else array  # XLA sums to a true scalar ten times faster


def outer(tables: Sequence[Any], combine: Callable[[Any, Any], Any] = operator.mul) -> Any:
    """Every combination of entries along the last axis, flat, with the first table's slowest."""

    def pair(first: Any, second: Any) -> Any:
        both = combine(first[..., :, None], second[..., None, :])
        return both.reshape(*both.shape[:-2], -1)

    return functools.reduce(pair, tables)
