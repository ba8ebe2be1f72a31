"""Call a user's function on grid points, and check what it gives."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from . import arrays, checks, tensors

FINITE_ON_GRID = checks.FINITE._replace(
    cure="Choose a window on which it is finite at every point."
)
_TENSORS = "To train a payoff by Torch or autograd, pass its values to PayoffRotation."


def values_at(
    name: str, function: Callable[..., Any], points: Sequence[Any], batched: bool = False
) -> jax.Array:
    """The function at flat arrays of points, one for each argument. If it may be ``batched``, it
    can give several rows of values.
    """
    try:
        result = function(*points)
    except (TypeError, ValueError, RuntimeError) as error:
        if tensors.is_about_tensors(error):
            raise TypeError(
                f"{name} must be written in JAX, but meets a tensor. {_TENSORS}"
            ) from error
        reason = str(error).partition("\n")[0].rstrip(".")
        raise TypeError(
            f"{name} must take {len(points)} JAX array{'s' * (len(points) > 1)} of all the grid's "
            f"points at once, but raised {type(error).__name__}: {reason}. "
            "Write it with jax.numpy: jnp.maximum in place of max, and jnp.where in place of if."
        ) from error
    if any(map(tensors.is_differentiated, jax.tree.leaves(result))):
        raise TypeError(f"{name} must be written in JAX, but gives a trained tensor. {_TENSORS}")
    values = checks.real(name, tensors.to_numpy(result), ndims=None)
    shape = (*values.shape[:1] * (batched and values.ndim == 2), *points[0].shape)
    if values.shape not in ((), shape):
        raise ValueError(
            f"{name} must give one value for each point, shape {points[0].shape}, but gives "
            f"{values.shape}. Use jax.vmap for several payoffs."
        )
    return jnp.broadcast_to(arrays.floats(values), shape)
