"""Probabilities to angles and back.

Entry ``2**k - 1 + i`` of an angle array rotates bit k (0 is the least significant) when the k bits
below it read i.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._base import arrays, checks, labels, limits, tracing
from .._base.arrays import Flag, Real, floats
from .._base.bridge import bridged
from .._distributions.table import masked_log
from .folding import choice_angles, compiled_fold, compiled_unfold

_PAYOFF = checks.UNIT._replace(cure="Rescale the payoff, or use expectation, which does.")


def angles_from_probabilities(p: Real) -> jax.Array:
    """The angles that load a table or histogram, with an optional leading batch axis.

    The weights are normalised, and padded with zeros to a power of two. A ``Counter``, the result
    of ``qp.counts`` and a pandas Series that is out of order are placed by their labels.

    >>> print((pu.angles_from_probabilities([1, 2, 1]) / np.pi).round(3))
    [0.5 0.5 0. ]
    """
    return _of_table(_angles_from_weights, p)


def probabilities_from_angles(angles: Real) -> jax.Array:
    """The ``2**n`` probabilities that any real angles load, with an optional leading batch axis.

    >>> print(pu.probabilities_from_angles([np.pi / 2, np.pi / 2, 0]).round(3))
    [0.25 0.5  0.25 0.  ]
    """
    limits.qubits_of_angles(arrays.shape_of(angles))
    angles = checks.real("angles", angles, ndims=None)
    return bridged(_probabilities, angles, checks.check_rule("angles", angles, checks.FINITE))


def heralded_angles(p: Real) -> jax.Array:
    """The paper's flagged state for a table, as angles on one more qubit than ``p`` needs.

    They suit ``UpsamplingStatePrep`` and ``ForkingStatePrep``. The most significant bit is the
    flag, and the other bits hold ``p`` when it reads 0. The angle for an entry of 0 or 1 has
    derivative 0.

    >>> print((pu.heralded_angles([0.75, 0.25]) / np.pi).round(3))
    [0.5   0.333 0.667]
    """
    return _of_table(lambda *table: _after_hadamards(_flag_angles(*table)), p, flags=1)


def flag_angles(p: Real) -> jax.Array:
    """The angle 2 arccos(sqrt(p_i)) for each entry of a table, after normalising and padding it."""
    return _of_table(_flag_angles, p, flags=1)


def payoff_angles(values: Real) -> jax.Array:
    """The angle 2 arcsin(sqrt(v)) for each value in [0, 1], with derivative 0 at either end."""
    valid = checks.check_rule("values", values, _PAYOFF)
    return bridged(lambda v: tracing.call_eagerly_if_known(_payoff_angles, v, valid), values)


def _of_table(function: Callable[..., jax.Array], p: Real, flags: int = 0) -> jax.Array:
    """``function`` of the padded weights and their validity, for a table of any array library."""

    def of_weights(p: Real) -> jax.Array:
        return tracing.call_eagerly_if_known(function, *_padded(p))

    return bridged(of_weights, _weights(p, flags))


def padded_weights(p: Real) -> tuple[jax.Array, Flag]:
    """Check a table of weights, scale its largest entry to 1, and pad it to a power of two."""
    return _padded(_weights(p, flags=0))


def _qubits_for(size: int) -> int:
    return max(1, (size - 1).bit_length())


def _weights(p: Real, flags: int) -> Real:
    shape = arrays.shape_of(p := labels.in_order("p", p))
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(
            f"p must have shape (size,) or (batch, size) and not be empty, but has shape {shape}. "
            "Flatten the table, or use jax.vmap for further axes."
        )
    limits.check_table_size(_qubits_for(shape[-1]) + flags, math.prod(shape[:-1]))
    return checks.real("p", p, ndims=None)


def _padded(p: Real) -> tuple[jax.Array, Flag]:
    size = p.shape[-1]
    valid = checks.check_weights("p", p)
    with tracing.eager_if_known(p):
        # Scaling comes before the cast, as NumPy weights may lie outside float32's range.
        largest = p.max(axis=-1, keepdims=True)
        p = floats(p / (jax.lax.stop_gradient(largest) if tracing.is_traced(p) else largest))
        return jnp.pad(p, [(0, 0)] * (p.ndim - 1) + [(0, 2 ** _qubits_for(size) - size)]), valid


@jax.jit
def _angles_from_weights(weights: jax.Array, valid: Flag) -> jax.Array:
    return checks.poison(compiled_fold(masked_log(weights)), valid)


@jax.jit
def _probabilities(angles: Real, valid: Flag) -> jax.Array:
    return checks.poison(compiled_unfold(floats(angles)) ** 2, valid)


@jax.jit
def _flag_angles(weights: jax.Array, valid: Flag) -> jax.Array:
    size = weights.shape[-1]
    # Only the largest entry's complement could cancel, so that one is summed afresh.
    largest = jax.nn.one_hot(weights.argmax(axis=-1), size, dtype=bool)
    rest = jnp.where(largest, 0, weights).sum(axis=-1, keepdims=True)
    others = jnp.where(largest, rest, weights.sum(axis=-1, keepdims=True) - weights)
    return checks.poison(choice_angles(masked_log(weights), masked_log(others)), valid)


@jax.jit
def _after_hadamards(top: jax.Array) -> jax.Array:
    return jnp.concatenate([math.pi / 2 + 0 * top[..., 1:], top], axis=-1)  # 0 * keeps any NaN


@jax.jit
def _payoff_angles(values: Real, valid: Flag) -> jax.Array:
    lower, upper = masked_log(floats(1 - values)), masked_log(floats(values))
    return checks.poison(choice_angles(lower, upper), valid)
