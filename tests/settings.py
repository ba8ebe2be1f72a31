"""Global settings that tests change for a while."""

import contextlib

import jax


@contextlib.contextmanager
def precision(x64):
    """Unlike JAX's own context manager, this also reaches the threads that run callbacks."""
    jax.config.update("jax_enable_x64", x64)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", True)
