"""Apply a circuit to a state level by level: exactly the unitary of its gates, in O(n 2**n).

A level's gates act on their target as RY(theta_i) when the controls read i. The multiplexer of a
fresh target leaves out a CNOT from its top control, and so acts as RY(theta_i) Z for the upper half
of the i. A Hadamard is RY(pi / 2) Z. So each level is a table of 2 x 2 matrices,

    [[cos, -sin * sign], [sin, cos * sign]]    of theta_i / 2,

and its inverse has their transposes.

States have three axes: the batch (or 1), all other wires, and the circuit's own. Angles have two.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Floats
from .._workarounds.catalyst import scan
from .._workarounds.trigonometry import half_rotation
from .._workarounds.xla import SMALL_LEVELS, isolated
from .gates import Array


def upsampling(xp: Any, angles: Array, state: Array, inverse: bool) -> Array:
    """The divide-and-conquer circuit."""
    levels = angles.shape[-1].bit_length()
    return _levels(xp, angles, np.concatenate([*map(_fresh, range(levels))]), state, inverse)


def heralded(xp: Any, angles: Array, state: Array, inverse: bool) -> Array:
    """Hadamards on the register, and the rotation of the flag above it."""
    size = angles.shape[-1]
    angles = xp.concatenate([math.pi / 2 + 0 * angles[:, 1:], angles], axis=-1)
    signs = np.append(np.full(size - 1, -1), _fresh(size.bit_length() - 1))
    return _levels(xp, angles, signs, state, inverse)


def payoff(xp: Any, angles: Array, state: Array, inverse: bool) -> Array:
    """The rotation of a flag in any state, which here is the top bit."""
    return _level(xp, state, *_entries(xp, angles, np.ones(angles.shape[-1]), inverse))


def multiplexed(xp: Any, angles: Array, state: Array, inverse: bool) -> Array:
    """The multiplexer of a fresh target, which here is the top bit."""
    signs = _fresh(angles.shape[-1].bit_length() - 1)
    return _level(xp, state, *_entries(xp, angles, signs, inverse))


def phases(xp: Any, angles: Array, state: Array, inverse: bool) -> Array:
    """Multiply each basis state by exp(i angle)."""
    turns = xp.cos(angles) + (-1j if inverse else 1j) * xp.sin(angles)
    return state * turns[:, None, :]


def _fresh(level: int) -> Floats:
    """The signs for a fresh target with this many controls."""
    return np.repeat([1.0, -1.0], 2 ** (level - 1)) if level else np.ones(1)


def _entries(xp: Any, angles: Array, signs: Floats, inverse: bool) -> list[Array]:
    """The four entries of each angle's matrix, row by row."""
    if xp is jnp:
        (cos, sin), sign = half_rotation(angles), jnp.asarray(signs[None], angles.dtype)
    else:
        cos, sin = xp.cos(angles / 2), xp.sin(angles / 2)
        sign = xp.asarray(signs) if xp is np else xp.cast_like(xp.convert_like(signs, cos), cos)
    return [cos, *[-sin * sign, sin][:: -1 if inverse else 1], cos * sign]


def _level(xp: Any, state: Array, *entries: Array) -> Array:
    """Apply one level to the bit above its controls, which are the state's lowest bits."""
    a, b, c, d = (each[:, None, :] for each in entries)
    pairs = state.reshape(state.shape[0], -1, 2, a.shape[-1])
    zero, one = pairs[:, :, 0], pairs[:, :, 1]
    turned = xp.stack([a * zero + b * one, c * zero + d * one], axis=2)
    return turned.reshape(-1, *state.shape[1:])


def _levels(xp: Any, angles: Array, signs: Floats, state: Array, inverse: bool) -> Array:
    entries, count = _entries(xp, angles, signs, inverse), angles.shape[-1].bit_length()

    def one_level(k: int, state: Array) -> Array:
        own = [each[:, 2**k - 1 : 2 ** (k + 1) - 1] for each in entries]
        if xp is not jnp:
            return _level(xp, state, *own)
        flat = isolated(functools.partial(_level, jnp), state.reshape(len(state), -1), *own)
        return flat.reshape(-1, *state.shape[1:])

    looped = min(count, SMALL_LEVELS) if xp is jnp else 0
    steps = [functools.partial(one_level, k) for k in range(looped, count)]
    if looped:
        steps.insert(0, functools.partial(_looped_levels, entries, looped, inverse))
    for step in steps[:: -1 if inverse else 1]:
        state = step(state)
    return state


def _looped_levels(entries: list[jax.Array], count: int, inverse: bool, state: jax.Array) -> Any:
    """The lowest levels as a loop of one shape, which XLA compiles only once.

    Each step turns the lowest of these bits and moves it to the top. So at step k, the controls are
    the top k bits of a pair's index. The inverse undoes the steps.
    """
    half, level = 2 ** (count - 1), np.arange(count)[:, None]
    index = 2**level - 1 + (np.arange(half) >> count - 1 - level)
    small = jnp.stack([each[:, : 2 * half - 1] for each in entries])
    tables = jnp.moveaxis(small[..., index[::-1] if inverse else index], 2, 0)

    def step(state: jax.Array, table: jax.Array) -> tuple[jax.Array, None]:
        a, b, c, d = table[:, :, None, :].astype(state.real.dtype)
        pairs = state.reshape(len(state), -1, *((2, half) if inverse else (half, 2)))
        zero, one = jnp.unstack(pairs, axis=2 if inverse else 3)
        turned = jnp.stack([a * zero + b * one, c * zero + d * one], axis=3 if inverse else 2)
        return turned.reshape(state.shape), None

    rows = max(len(state), len(entries[0]))
    return scan(step, jnp.broadcast_to(state, (rows, *state.shape[1:])), tables)[0]
