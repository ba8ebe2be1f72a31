"""Sines and arctangents as polynomials.

On a CPU, the XLA of JAX 0.7 to 0.10 calls the C library for each sine, cosine and arctangent, but
vectorises a polynomial.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp

from .xla import LARGE


@jax.custom_jvp
def half_rotation(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cosines and sines of half the angles, computed once for the value and the derivative."""

    def anywhere() -> tuple[jax.Array, jax.Array]:
        return jnp.cos(angles / 2), jnp.sin(angles / 2)

    def first_quadrant() -> tuple[jax.Array, jax.Array]:
        return _sine((math.pi - angles) / 2), _sine(angles / 2)

    if angles.shape[-1] < LARGE:
        return anywhere()
    return jax.lax.cond(((angles >= 0) & (angles <= math.pi)).all(), first_quadrant, anywhere)


@half_rotation.defjvp
def _half_rotation_slope(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    cos, sin = half_rotation(*primals)
    half = tangents[0] / 2
    return (cos, sin), (-(sin * half), cos * half)


def _sine(x: jax.Array) -> jax.Array:
    """The Taylor series, exact to rounding on [0, pi/2]."""
    series = jnp.ones_like(x)
    for k in range(20 if x.dtype == jnp.float64 else 12, 0, -2):
        series = 1 - series * (x * x * (1 / (k * (k + 1))))
    return x * series


@jax.custom_jvp
def unit_arctan(x: jax.Array) -> jax.Array:
    """The arctangent on [0, 1]: the Taylor series about 0 or about 1, whichever is nearer.

    Small arrays use it too, as Catalyst 0.15 cannot differentiate the built-in one.
    """
    far = x > math.tan(math.pi / 8)
    t = jnp.where(far, (x - 1) / (x + 1), x)
    series = jnp.zeros_like(x)
    for k in range(39 if x.dtype == jnp.float64 else 17, 0, -2):
        series = 1 / k - series * (t * t)
    return jnp.where(far, math.pi / 4 + t * series, t * series)


unit_arctan.defjvps(lambda tangent, _, x: tangent / (1 + x * x))
