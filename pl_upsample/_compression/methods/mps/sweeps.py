"""Follow a train's best angles as its density moves, in JAX.

All sites are padded to one size, so that each loop is compiled once, however long the train. A
sweep poses each site's problem as ``sites.py`` does, and takes damped Gauss-Newton steps on it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._base.arrays import floats
from ...._workarounds.catalyst import scan
from ...optimise.search import RIDGE
from ..table.part import TablePart
from ..table.peeling import with_links
from .sites import incoming_of

_SWEEPS, _STEPS = 4, 3
_JITTER = 1e-6  # added to a bond's density matrix, whose unused levels have no weight


class Padded(NamedTuple):
    """An entry for each site. A core's basis states are numbered x * levels + outgoing level."""

    angles: Any
    free: Any
    masks: Any  # for each RY: the control and target of the CNOT before it, and its own wire
    starts: Any  # the core's basis state for each level of the incoming bond, in columns
    links: Any  # from the variable's values to those of the core

    @classmethod
    def of(cls, sites: Sequence[TablePart]) -> "Padded":
        incoming = incoming_of(sites)
        levels, count = 2 ** max(incoming), max(len(site.core.angles) for site in sites)
        values = max(2 ** (site.bits[0] - len(site.links)) for site in sites)
        angles, free = np.zeros((2, len(sites), count))
        masks = np.zeros((len(sites), count, 3), np.int32)
        starts = np.zeros((len(sites), values * levels, levels))
        links = np.zeros((len(sites), max(2 ** site.bits[0] for site in sites), values))
        for index, (site, held) in enumerate(zip(sites, incoming, strict=True)):
            own, bond = site.bits[0] - len(site.links), sum(site.bits[1:])
            bits = [levels << i for i in range(own)][::-1] + [1 << i for i in range(bond)][::-1]
            cnot, slot = [0, 0], 0
            for gate in site.core.gates():
                if len(gate) == 2:
                    cnot = [bits[wire] for wire in gate]
                else:
                    masks[index, slot], cnot, slot = [*cnot, bits[gate[0]]], [0, 0], slot + 1
            angles[index, :slot], free[index, :slot] = site.core.angles, ~site.core.fixed
            for level in range(2**held):
                ones = [bits[wire] for wire in range(held) if level >> held - 1 - wire & 1]
                starts[index, sum(ones), level] = 1
            matrix = with_links(np, np.eye(2**own), site.links)
            links[index, : len(matrix), : 2**own] = matrix
        return cls(angles, free, masks, starts, links)


def _applied(angles: jax.Array, masks: jax.Array, states: jax.Array) -> jax.Array:
    index = jnp.arange(len(states), dtype=masks.dtype)

    def apply(states: jax.Array, gate: Any) -> tuple[jax.Array, None]:
        (control, target, wire), cos, sin = gate
        source = jnp.where(index & control, index ^ target, index)
        signs = jnp.where(index & wire, sin, -sin)[:, None]
        return cos * states[source] + signs * states[source[index ^ wire]], None

    return scan(apply, states, (masks, jnp.cos(angles / 2), jnp.sin(angles / 2)))[0]


def _as_carriage(columns: jax.Array) -> jax.Array:
    return columns.T.reshape(columns.shape[1], -1, columns.shape[1])


@jax.jit
def circuit_carriages(padded: Padded, angles: jax.Array) -> jax.Array:
    """The train of the sites' cores, before their links."""
    return jax.vmap(lambda *site: _as_carriage(_applied(*site)))(
        angles, padded.masks, padded.starts
    )


def _unit(array: jax.Array) -> jax.Array:
    return array / jnp.linalg.norm(array.ravel())


def _tuned(site: Padded, angles: jax.Array, root: jax.Array, target: jax.Array) -> jax.Array:
    """Steps towards a state, damped in proportion to the error, which is smooth in the target."""

    def state(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = _as_carriage(_applied(angles, site.masks, site.starts @ root)).ravel()
        return found, found

    @jax.checkpoint
    def step(angles: jax.Array, _: None) -> tuple[jax.Array, None]:
        jacobian, present = jax.jacfwd(state, has_aux=True)(angles)
        gap, jacobian = target - present, jacobian * site.free[None]
        damping = (RIDGE + gap @ gap) * jnp.eye(len(angles), dtype=angles.dtype)
        return angles + jnp.linalg.solve(jacobian.T @ jacobian + damping, jacobian.T @ gap), None

    return scan(step, angles, length=_STEPS)[0]


@jax.jit
def refitted(padded: Padded, carriages: jax.Array) -> jax.Array:
    """The angles for the carriages of ``Cross.carriages``, reduced by the links."""
    levels = padded.starts.shape[-1]
    ground = floats(np.eye(levels, 1))
    end = ground * jnp.ones((1, carriages.shape[1]), carriages.dtype)

    def back(right: jax.Array, pair: Any) -> tuple[jax.Array, jax.Array]:
        return _unit(jnp.einsum("ixj,jb,axb->ia", pair[0], right, pair[1])), right

    def forth(carry: Any, item: Any) -> tuple[Any, jax.Array]:
        (density, left), (site, angles, carriage, right) = carry, item
        root = jnp.linalg.cholesky(density + _JITTER * jnp.eye(levels, dtype=density.dtype))
        ahead = jnp.einsum("ia,axb->ixb", left, carriage)
        pulled = jnp.einsum("ixb,jb->ixj", ahead, right).reshape(levels, -1)
        target = _unit(jax.scipy.linalg.solve_triangular(root, pulled, lower=True)).ravel()
        angles = _tuned(site, angles, root, target)
        ours = _as_carriage(_applied(angles, site.masks, site.starts))
        density = jnp.einsum("ik,ixj,kxl->jl", density, ours, ours)
        return (density, _unit(jnp.einsum("ixj,ixb->jb", ours, ahead))), angles

    @jax.checkpoint
    def sweep(angles: jax.Array, _: None) -> tuple[jax.Array, None]:
        rights = scan(back, end, (circuit_carriages(padded, angles)[::-1], carriages[::-1]))[1][
            ::-1
        ]
        return scan(forth, (ground @ ground.T, end), (padded, angles, carriages, rights))[1], None

    return scan(sweep, padded.angles, length=_SWEEPS)[0]


@jax.jit
def infidelity(ours: jax.Array, theirs: jax.Array) -> jax.Array:
    """Between the circuit's carriages and those of ``Cross.carriages``, on the same values."""

    def step(carry: Any, pair: Any) -> tuple[Any, None]:
        left = jnp.einsum("ia,ixj,axb->jb", carry[0], *pair)
        gram = jnp.einsum("ac,axb,cxd->bd", carry[1], pair[1], pair[1])
        return (left / jnp.sqrt(jnp.trace(gram)), gram / jnp.trace(gram)), None

    ones = jnp.ones((1, theirs.shape[1]), theirs.dtype)
    start = floats(np.eye(ours.shape[1], 1)) * ones, ones.T * ones
    left, gram = scan(step, start, (ours, theirs))[0]
    return 1 - left[0].sum() ** 2 / gram.sum()
