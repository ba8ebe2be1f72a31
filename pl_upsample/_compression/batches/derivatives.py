"""An encoder as a JAX function, with derivatives of every order.

The angles a make the gradient of 1 - <t|psi(a)> + ridge |a - c|**2 / 2 vanish, and c does not move
with the target t. So, by the implicit function theorem,

    (ridge - K) da = J' dt,

where J is the Jacobian of psi, and K the Hessian of <t|psi>. No step of the fit is differentiated.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.tracing import is_traced
from ..._workarounds.blas import one_blas_thread
from ..._workarounds.callback import host_callback
from ..._workarounds.catalyst import is_compiling
from ..optimise.refit import applied
from .chain import Chain
from .encoder import Encoder


def encoded(encoder: Encoder, targets: jax.Array) -> jax.Array:
    """``encoder.angles(targets)``."""
    if is_traced(targets) and is_compiling():  # Catalyst cannot call back
        raise ValueError(
            "distribution must be constant under qjit for this plan, whose angles are fitted "
            "outside the compiled program. Call plan.angles_for first, and pass the angles in."
        )
    return _angles(encoder, targets)


@functools.partial(jax.jit, static_argnums=0)
def states(chain: Chain, angles: jax.Array) -> jax.Array:
    """``chain.states(angles)``."""
    return jax.vmap(functools.partial(_state, chain))(angles)


def _state(chain: Chain, angles: jax.Array) -> jax.Array:
    one, two, flip, first, second, _ = chain.blocks.T
    masks = np.column_stack([one, flip, one, 0 * one, 0 * one, two]).reshape(-1, 3)
    slots = np.column_stack([first, second]).ravel()
    needed = (slots < chain.count) | (masks[:, 1] > 0)
    start = jnp.asarray(np.arange(chain.size) == 0, angles.dtype)
    state = applied(jnp.pad(angles, (0, 1))[slots[needed]], masks[needed].astype(np.int32), start)
    return state[np.argsort(chain.order)]


def _overlap(chain: Chain, angles: jax.Array, target: jax.Array) -> jax.Array:
    return _state(chain, angles) @ target


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _angles(encoder: Encoder, targets: jax.Array) -> jax.Array:
    shape = jax.ShapeDtypeStruct((len(targets), encoder.chain.count), targets.dtype)
    return host_callback(encoder.angles, shape, targets)


@_angles.defjvp
def _angles_rule(encoder: Encoder, primals: Any, tangents: Any) -> Any:
    angles = _angles(encoder, *primals)
    return angles, _change(encoder.chain, angles, _inverses(encoder, angles, *primals), *tangents)


@functools.partial(jax.jit, static_argnums=0)
def _change(chain: Chain, angles: jax.Array, inverses: jax.Array, moves: jax.Array) -> jax.Array:
    (pulled,) = jax.vjp(functools.partial(states, chain), angles)[1](moves)
    return jnp.einsum("rij,rj->ri", inverses, pulled)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _inverses(encoder: Encoder, angles: jax.Array, targets: jax.Array) -> jax.Array:
    def on_host(*arrays: Any) -> Any:
        with one_blas_thread():
            return encoder.inverse_hessians(*(each.astype(float) for each in arrays))

    shape = jax.ShapeDtypeStruct((*angles.shape, encoder.chain.count), angles.dtype)
    return host_callback(on_host, shape, angles, targets)


@_inverses.defjvp
def _inverses_rule(encoder: Encoder, primals: Any, tangents: Any) -> Any:
    inverses = _inverses(encoder, *primals)
    hessians = jax.vmap(jax.hessian(functools.partial(_overlap, encoder.chain)))
    return inverses, inverses @ jax.jvp(hessians, primals, tangents)[1] @ inverses
