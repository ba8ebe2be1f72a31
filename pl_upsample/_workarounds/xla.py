"""Steer the XLA of JAX 0.7 to 0.10. Values and derivatives change only by rounding."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

LARGE = 2**13  # entries; below this, the time goes into compiling and not into running

# Compiling a small level of a tree takes far longer than running it, so this many are done as one.
SMALL_LEVELS = 8

# For programs that run only a few times: the older emitters compile them a third faster.
jit_briefly = functools.partial(jax.jit, compiler_options={"xla_cpu_use_fusion_emitters": False})


def isolated(function: Callable[..., Any], *args: jax.Array) -> Any:
    """Call ``function`` so that XLA cannot fuse it, or its derivative, with its neighbours.

    On a CPU, XLA fuses chains of slices and concatenations into scalar loops that recompute every
    earlier level. It ignores an optimisation barrier, but never fuses across a conditional.
    """
    if args[0].shape[-1] < LARGE:
        return function(*args)

    def never(*args: jax.Array) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *args))

    return jax.lax.cond(jax.lax.optimization_barrier(jnp.array(True)), function, never, *args)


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
