"""The two walks over the tree of angles: down from a table, and up to amplitudes.

``fold`` and ``unfold`` take the array library as ``xp``, for NumPy, autograd and Torch. Their
compiled twins do the same sums, arranged so that XLA compiles and runs them quickly.
"""

import functools
import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._workarounds.catalyst import scan
from .._workarounds.trigonometry import half_rotation, unit_arctan
from .._workarounds.xla import SMALL_LEVELS, elementwise, isolated

# Stands for log 0. It is finite, so that differences of it are not NaN.
LOG_ZERO = -1e30
_FLOOR_POWER = 0.8  # of the float's epsilon: the least nudge, where the neighbours vanish too


def floor_log(xp: Any, log: Any) -> Any:
    """Replace -inf by ``LOG_ZERO``, and keep NaN."""
    return xp.where(log < LOG_ZERO, LOG_ZERO, log)


def fold(xp: Any, log: Any) -> Any:
    """Angles from log-weights: each level compares the halves of the table, then adds them."""
    log, levels = floor_log(xp, log), []
    while half := log.shape[-1] // 2:
        angles, log = _merge(xp, functools.partial(_node, xp), log[..., :half], log[..., half:])
        levels.append(angles)
    return xp.concatenate(levels[::-1], axis=-1)


def unfold(xp: Any, angles: Any) -> Any:
    """The real amplitudes that the angles prepare."""
    state = xp.ones_like(angles[..., :1])
    while (size := state.shape[-1]) <= angles.shape[-1]:
        half = angles[..., size - 1 : 2 * size - 1] / 2
        state = xp.concatenate([state * xp.cos(half), state * xp.sin(half)], axis=-1)
    return state


def _node(xp: Any, log_odds: Any) -> tuple[Any, Any]:
    """The angle for these odds, and the log of the sum over its larger part."""
    rising = log_odds > 0  # one branch throughout, so that all derivatives are right at a tie
    ratio = xp.exp(xp.where(rising, -log_odds, log_odds) / 2)
    smaller = 2 * (unit_arctan if xp is jnp else xp.arctan)(ratio)
    return xp.where(rising, math.pi - smaller, smaller), xp.log(1 + ratio * ratio)


def _merge(xp: Any, node: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    log_odds = xp.where(upper <= LOG_ZERO, LOG_ZERO, upper - lower)
    angles, gain = node(log_odds)
    return angles, xp.where(log_odds > 0, upper, lower) + gain


def _halve(log: jax.Array) -> tuple[jax.Array, jax.Array]:
    return _merge(jnp, elementwise(functools.partial(_node, jnp)), *jnp.split(log, 2, axis=-1))


def choice_angles(lower: jax.Array, upper: jax.Array) -> jax.Array:
    """One level alone: the angles that choose between two tables of log-weights."""
    return _halve(floor_log(jnp, jnp.concatenate([lower, upper], axis=-1)))[0]


@jax.jit
def compiled_fold(log: jax.Array) -> jax.Array:
    """``fold`` for JAX arrays."""
    log, levels = floor_log(jnp, log), []
    while log.shape[-1] > 2**SMALL_LEVELS:
        angles, log = isolated(_halve, log)
        levels.append(angles)

    def step(log: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        angles, log = _halve(log)
        return jnp.repeat(log, 2, axis=-1), angles  # repeats keep the shape, as a loop must

    count = log.shape[-1].bit_length() - 1
    rows = jnp.moveaxis(scan(step, log, length=count)[1], 0, -2)
    row = np.concatenate([np.full(2**k, count - 1 - k) for k in range(count)])
    index = np.concatenate([np.arange(2**k) for k in range(count)]) << row
    return jnp.concatenate([rows[..., row, index], *levels[::-1]], axis=-1)


@jax.jit
def compiled_unfold(angles: jax.Array) -> jax.Array:
    """``unfold`` for JAX arrays."""
    n_qubits = angles.shape[-1].bit_length()
    count = min(n_qubits, SMALL_LEVELS)
    small, *levels = jnp.split(angles, [2**k - 1 for k in range(count, n_qubits)], axis=-1)

    # Each amplitude is a product of one cosine or sine from every level.
    i, k = np.arange(2**count), np.arange(count)[:, None]
    index = (i >> k & 1) * small.shape[-1] + 2**k - 1 + i % 2**k
    factors = jnp.concatenate(half_rotation(small), axis=-1)[..., index]
    state = functools.reduce(operator.mul, jnp.unstack(factors, axis=-2))

    for level in levels:
        halves = isolated(lambda a, cos, sin: (a * cos, a * sin), state, *half_rotation(level))
        state = jnp.concatenate(halves, axis=-1)
    return state


def fold_signed(xp: Any, state: Any, guard: bool = False) -> Any:
    """Angles for real amplitudes. The top level takes the signs; those below it see only norms.

    ``guard`` is for amplitudes that are differentiated; see ``off_zero``.
    """
    half = state.shape[-1] // 2
    lower, upper = state[..., :half], state[..., half:]
    lower = off_zero(xp, lower, upper) if guard else lower
    top = 2 * xp.arctan2(upper, lower)
    if half == 1:
        return top
    squares = lower * lower + upper * upper
    log = xp.where(squares > 0, xp.log(xp.where(squares > 0, squares, 1)), LOG_ZERO)
    below = compiled_fold(log) if xp is jnp else fold(xp, log)
    return xp.concatenate([below, top], axis=-1)


def off_zero(xp: Any, x: Any, y: Any) -> Any:
    """``x``, nudged wherever the point (x, y) is so near the origin that its angle has no slope.

    A node's derivative is of the size of its neighbours. At a distance of sqrt(eps) times that
    size, the error of the nudge and the rounding of the angle's huge slope are equally small.
    """
    eps = float(np.finfo(np.float32 if "32" in str(x.dtype) else np.float64).eps)
    detach = jax.lax.stop_gradient if xp is jnp else getattr(xp, "detach", lambda each: each)
    size = (detach(x) ** 2 + detach(y) ** 2) ** 0.5
    around = xp.concatenate([size[..., -1:], size, size[..., :1]], axis=-1)
    floor = eps**0.5 * (around[..., :-2] + around[..., 2:]) + eps**_FLOOR_POWER
    return x + xp.where(size < floor, 2 * floor, 0 * floor)
