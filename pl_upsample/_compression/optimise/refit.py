"""Follow a layout's best angles as its target moves, in JAX, and so differentiably.

Angles a prepare psi(a), whose derivatives are the columns of J. For the target t, a damped
Gauss-Newton step solves

    (J'J + RIDGE + |t - psi|**2) step = J'(t - psi).

Damping in proportion to the error keeps far steps short, and is smooth in the target.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ..._workarounds.catalyst import scan
from .ansatz import Ansatz
from .search import RIDGE


def masks_of(ansatz: Ansatz, bits: Sequence[int]) -> NDArray[np.int32]:
    """A row for each RY: the control and target of any CNOT just before it, and its own wire.

    A wire is given as its entry of ``bits``, which is its bit in the index of a basis state.
    """
    rows = [(0, 0, bit) for bit in bits]
    for control, target in ansatz.pairs:
        rows += [(bits[control], bits[target], bits[control]), (0, 0, bits[target])]
    return np.array(rows, np.int32)


def applied(angles: jax.Array, masks: Any, states: jax.Array) -> jax.Array:
    """Apply the gates of ``masks_of`` to a state, or to states in columns.

    Each row is two gathers. A row of zeros with an angle of zero does nothing, and serves to pad.
    """
    index = jnp.arange(len(states), dtype=masks.dtype)

    def apply(states: jax.Array, gate: Any) -> tuple[jax.Array, None]:
        (control, target, wire), cos, sin = gate
        source = jnp.where(index & control, index ^ target, index)
        signs = jnp.expand_dims(jnp.where(index & wire, sin, -sin), range(1, states.ndim))
        return cos * states[source] + signs * states[source[index ^ wire]], None

    return scan(apply, states, (masks, jnp.cos(angles / 2), jnp.sin(angles / 2)))[0]


def refit(
    state_for: Callable[[jax.Array], jax.Array],
    angles: jax.Array,
    free: jax.Array,
    target: jax.Array,
    steps: int,
) -> jax.Array:
    """The angles after a fixed number of steps. ``free`` is 1 for those that may move, else 0."""

    @jax.checkpoint
    def step(angles: jax.Array, _: None) -> tuple[jax.Array, None]:
        jacobian, state = jax.jacfwd(lambda a: (state_for(a),) * 2, has_aux=True)(angles)
        gap, jacobian = target - state, jacobian * free[None]
        damping = (RIDGE + gap @ gap) * jnp.eye(len(angles), dtype=angles.dtype)
        return angles + jnp.linalg.solve(jacobian.T @ jacobian + damping, jacobian.T @ gap), None

    return scan(step, angles, length=steps)[0]
