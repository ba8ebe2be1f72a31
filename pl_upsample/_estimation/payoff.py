"""Evaluate a user's payoff."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._base import arrays, checks, limits, tensors, tracing
from .._distributions.integrate.joint_sums import mesh
from .._sources.base import Source

Payoff = Callable[..., Any]

_FINITE = checks.FINITE._replace(cure="Choose a window on which it is finite at every point.")
_TENSORS = "To train a payoff by Torch or autograd, pass its values to PayoffRotation."


def payoff_values(payoff: Payoff, source: Source) -> jax.Array:
    """The payoff at every entry of the flat table; NaN throughout if a traced one is not finite."""
    limits.check_table_size(source.n_qubits)
    with tracing.eager_if_known(source.grids):
        points = mesh([grid.points for grid in source.grids])
    values = payoff_at(payoff, points)
    return checks.poison(values, checks.check_rule("payoff", values, _FINITE))


def payoff_at(payoff: Payoff, points: Sequence[jax.Array]) -> jax.Array:
    """The payoff at flat arrays of points, one array for each variable."""
    if not callable(payoff):
        raise TypeError(
            f"payoff must be a function of the grid points, but is {payoff!r}. For a table of "
            "values, pass lambda *_: values."
        )
    try:
        result = payoff(*points)
    except (TypeError, ValueError, RuntimeError) as error:
        if tensors.is_about_tensors(error):
            raise TypeError(
                f"payoff must be written in JAX, but meets a tensor. {_TENSORS}"
            ) from error
        reason = str(error).partition("\n")[0].rstrip(".")
        raise TypeError(
            f"payoff must take {len(points)} JAX array{'s' * (len(points) > 1)} of all the grid's "
            f"points at once, but raised {type(error).__name__}: {reason}. "
            "Write it with jax.numpy: jnp.maximum in place of max, and jnp.where in place of if."
        ) from error
    if any(map(tensors.is_differentiated, jax.tree.leaves(result))):
        raise TypeError(f"payoff must be written in JAX, but gives a trained tensor. {_TENSORS}")
    values = checks.real("payoff", tensors.to_numpy(result), ndims=None)
    if values.shape not in ((), points[0].shape):
        raise ValueError(
            f"payoff must give one value for each point, shape {points[0].shape}, but gives "
            f"{values.shape}. Use jax.vmap for several payoffs."
        )
    return jnp.broadcast_to(arrays.floats(values), points[0].shape)
