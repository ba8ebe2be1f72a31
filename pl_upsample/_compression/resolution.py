"""The real amplitudes of a source, at a resolution that fits in memory.

``bits`` has the number of each variable's top bits that are sampled. A complex state has an
``anchor``, the position at which its phase is read before it is taken off.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import grid_warnings
from .._sources.base import Source
from . import phases

Bits = tuple[int, ...]

EXACT_QUBITS = 24  # up to here, infidelities come from the whole table
SAMPLED_QUBITS = 20  # past it, from this many


def bits_within(source: Source, total: int) -> Bits:
    """At most ``total`` in all, if the source can be sampled."""
    bits, continuous = list(source.qubits), source.is_continuous
    while continuous and sum(bits) > total:
        bits[int(np.argmax(bits))] -= 1
    return tuple(bits)


def finest_bits(source: Source) -> Bits:
    """The bits on which infidelities are measured."""
    return source.qubits if source.n_qubits <= EXACT_QUBITS else bits_within(source, SAMPLED_QUBITS)


def finest_state(source: Source, anchor: float | None) -> jax.Array:
    """The real state on ``finest_bits``. Any warning is about the user's own grids."""
    if (bits := finest_bits(source)) == source.qubits:
        return real_state(source, bits, anchor)
    with grid_warnings.quiet(but="divergence"):
        state = real_state(source, bits, anchor)
    source.warn()
    return state


def real_state(
    source: Source, bits: Bits, anchor: float | None = None, limit: bool = False
) -> jax.Array:
    """``source.state``, without its phase if it has an anchor."""
    state = source.state(bits, limit)
    if anchor is None and jnp.iscomplexobj(state):
        raise ValueError(
            "distribution must be real, as the plan's own is, but is a complex Wavefunction. "
            "Compress it by itself."
        )
    if anchor is None:
        return state
    phase = phases.fitted(jnp, state, anchor).at(phases.positions(len(state)))
    real = (state * jnp.exp(-1j * phase)).real
    return real / jnp.linalg.norm(real)


def unseen(xp: Any, state: Any, qubits: Bits) -> Any:
    """The estimated infidelity from variation within the cells of sampled amplitudes.

    Each further bit adds a quarter of what the last one did if the density is smooth, and a
    half if it has a jump. The ratio is read from the last two bits, within those bounds.
    """
    total = 0.0
    for axis, n_qubits in enumerate(qubits):
        left = n_qubits - (state.shape[axis].bit_length() - 1)
        if left == 0:
            continue
        pairs = xp.moveaxis(state, axis, -1).reshape(-1, 2)
        last = ((pairs[:, 0] - pairs[:, 1]) ** 2).sum() / 2
        sums = pairs.sum(axis=1).reshape(-1, 2)
        before = ((sums[:, 0] - sums[:, 1]) ** 2).sum() / 4
        ratio = xp.clip(last / xp.where(before > 0, before, 1), 0.25, 0.5)
        total += last * ratio * (1 - ratio**left) / (1 - ratio)
    return total
