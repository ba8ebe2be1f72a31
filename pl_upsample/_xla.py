"""Helpers that steer XLA on large tables. Values and derivatives change only by rounding."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

_LARGE = 2**13


def isolated(function: Callable[..., Any], *args: jax.Array) -> Any:
    """Call ``function`` so that XLA cannot fuse it, or its derivative, with its neighbours.

    On a CPU, XLA fuses chains of slices and concatenations into scalar loops that recompute every
    earlier level. It ignores an optimisation barrier, but never fuses across a conditional.
    """
    if args[0].shape[-1] < _LARGE:
        return function(*args)

    def never(*args: jax.Array) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *args))

    return jax.lax.cond(jax.lax.optimization_barrier(jnp.array(True)), function, never, *args)


def catalyst_is_tracing() -> bool:
    """Whether this runs under ``qjit``, which turns on JAX's dynamic shapes while it traces."""
    return "catalyst" in sys.modules and bool(getattr(jax.config, "jax_dynamic_shapes", False))


def scan(step: Callable[..., Any], start: Any, items: Any = None, length: int | None = None) -> Any:
    """``jax.lax.scan``, unrolled if Catalyst is in use: it gets the gradients of loops wrong."""
    return jax.lax.scan(step, start, items, length, unroll="catalyst" in sys.modules)


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate an elementwise function of broadcast arguments in forward mode.

    Reverse mode then stores one array for each argument, not one for each operation.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: tuple[jax.Array, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        def term(index: int) -> Any:
            def along(value: jax.Array) -> Any:
                return function(*primals[:index], value, *primals[index + 1 :])

            value, slope = jax.jvp(along, (primals[index],), (jnp.ones_like(primals[index]),))
            return value, jax.tree.map(lambda each: each * tangents[index], slope)

        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        values, terms = zip(*map(term, moving), strict=True)
        return values[0], functools.reduce(functools.partial(jax.tree.map, jnp.add), terms)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


# XLA calls the C library for each sine, cosine and arctangent, but vectorises a polynomial.


@jax.custom_jvp
def half_rotation(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cosines and sines of half the angles, computed once for the value and the derivative."""

    def anywhere() -> tuple[jax.Array, jax.Array]:
        return jnp.cos(angles / 2), jnp.sin(angles / 2)

    def first_quadrant() -> tuple[jax.Array, jax.Array]:
        return _sine((math.pi - angles) / 2), _sine(angles / 2)

    if angles.shape[-1] < _LARGE:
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

    Small arrays use it too, as Catalyst cannot differentiate the built-in one.
    """
    far = x > math.tan(math.pi / 8)
    t = jnp.where(far, (x - 1) / (x + 1), x)
    series = jnp.zeros_like(x)
    for k in range(39 if x.dtype == jnp.float64 else 17, 0, -2):
        series = 1 / k - series * (t * t)
    return jnp.where(far, math.pi / 4 + t * series, t * series)


unit_arctan.defjvps(lambda tangent, _, x: tangent / (1 + x * x))
