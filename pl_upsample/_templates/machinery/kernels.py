"""Run a function ``kernel(xp, array, ...)`` in the array library that its data came in."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..._base import tensors, tracing
from ..._tables.folding import compiled_fold, compiled_unfold, fold, unfold
from ..._workarounds.dynamo import uncompiled
from .arguments import Tensor

Kernel = Callable[..., Tensor]

_TUNED_FOR_XLA: dict[Kernel, Any] = {fold: compiled_fold, unfold: compiled_unfold}


@uncompiled
def run_kernel(kernel: Kernel, data: Tensor, **options: Hashable) -> Tensor:
    """``kernel(xp, data, **options)``, compiled if ``data`` is JAX's."""
    interface = "torch" if tensors.library_of(data) == "torch" else qp.math.get_interface(data)
    if interface == "jax":
        with tracing.eager_if_known(data):
            return _compiled(kernel, tuple(options))(data, **options)
    if interface == "numpy":
        # Devices refuse to sample from a state whose norm is only as good as float32.
        return kernel(np, np.asarray(data).real.astype(float), **options)
    return kernel(qp.math, data, **options)


@functools.cache
def _compiled(kernel: Kernel, static: tuple[str, ...]) -> Any:
    plain = functools.partial(kernel, jnp)
    return _TUNED_FOR_XLA.get(kernel) or jax.jit(plain, static_argnames=static)
