"""Stop NaN before it reaches a device, which would sample from it without complaint."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..._workarounds.dynamo import uncompiled
from .arguments import Tensor


def _message(name: str) -> str:
    return (
        f"{name} must have valid parameters, but they gave NaN. "
        "Call it without jax.jit and jax.vmap to see the cause."
    )


def refuse_nan(data: Tensor, name: str) -> None:
    """Raise now if NumPy data hold NaN."""
    if isinstance(data, np.ndarray) and np.isnan(data).any():
        raise ValueError(_message(name))


def raising_on_nan(data: Tensor, name: str) -> Tensor:
    """The data; if they are traced, with an error attached for when they turn out to be NaN."""
    if not qp.math.is_abstract(data) or qp.compiler.active() or qp.capture.enabled():
        return data
    return eqx.error_if(data, jnp.isnan(data).any(), _message(name))


@uncompiled
def raising_unless_differentiated(data: Tensor, name: str) -> Tensor:
    """The same, at no cost under backprop, where nothing is sampled and NaN reaches the result."""
    traced = isinstance(data, jax.core.Tracer) and qp.math.is_abstract(data)
    return _in_value_only(data, name) if traced else data


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _in_value_only(data: jax.Array, name: str) -> jax.Array:
    return raising_on_nan(data, name)


_in_value_only.defjvp(lambda _, primals, tangents: (primals[0], tangents[0]))
