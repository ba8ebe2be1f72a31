"""Tell values that are known from those that JAX is tracing."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._workarounds.dynamo import uncompiled
from .arrays import Floats
from .tensors import to_numpy


@uncompiled
def is_traced(tree: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def eager_if_known(arguments: Any) -> contextlib.AbstractContextManager[Any]:
    """A context in which untraced ``arguments`` give untraced results, even inside jit.

    Such results can be checked, and PennyLane does not take them for trainable.
    """
    return contextlib.nullcontext() if is_traced(arguments) else jax.core.eval_context()


@uncompiled
def known(value: Any) -> Any:
    """The NumPy value, also of a tensor and under an eager ``jax.grad``; None under jit or vmap.

    Under ``torch.vmap`` it holds every row, along further leading axes.
    """
    if type(value) in (np.ndarray, np.float64):
        return np.asarray(value)
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(to_numpy(value))


class Unknown(Exception):
    """Something is traced, so a question about its value has no answer."""


def value_of(value: Any) -> Floats:
    """``value`` in NumPy's floats, or ``Unknown``."""
    if (array := known(value)) is None:
        raise Unknown
    return array.astype(float)


def call_eagerly_if_known(function: Callable[..., Any], *args: Any) -> Any:
    """Call ``function``; if no argument is traced, neither is the result, even inside jit."""
    with eager_if_known(args):
        return function(*args)
