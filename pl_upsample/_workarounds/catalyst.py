"""Keep clear of the gradients that Catalyst 0.15 gets wrong."""

import sys
from collections.abc import Callable
from typing import Any

import jax


def is_compiling() -> bool:
    """Whether this runs under ``qjit``, which turns on JAX's dynamic shapes while it traces.

    That setting is part of the key of JAX's caches, so they keep the two cases apart.
    """
    return "catalyst" in sys.modules and bool(getattr(jax.config, "jax_dynamic_shapes", False))


def scan(step: Callable[..., Any], start: Any, items: Any = None, length: int | None = None) -> Any:
    """``jax.lax.scan``, unrolled under ``qjit``, where the gradient of a loop can crash."""
    return jax.lax.scan(step, start, items, length, unroll=is_compiling())


def refuse_mixture(traced: bool) -> None:
    """Raise for a mixture with traced parameters under ``qjit``."""
    if traced and is_compiling():
        raise ValueError(
            "a Mixture must have constant parameters under qjit, but has traced ones, whose "
            "gradients Catalyst gets wrong. Use jax.jit with state_shift, or compute the "
            "angles outside and pass them in."
        )
