"""Whether JAX is tracing. Versions 0.7.1 and 0.10 share no public name that tells."""

from jax._src.core import trace_state_clean


def inside_a_transformation() -> bool:
    """Whether the caller runs under ``jax.jit``, ``jax.grad``, ``jax.vmap`` or their like."""
    return not trace_state_clean()
