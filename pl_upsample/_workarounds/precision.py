"""Float64 for one thread, while JAX as a whole may be set to float32."""

import contextlib
import importlib
from typing import Any

import jax


def in_float64() -> contextlib.AbstractContextManager[Any]:
    """JAX 0.7.1 has this context only under ``jax.experimental``, and 0.10 only at the top."""
    home: Any = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    return home.enable_x64(True)
