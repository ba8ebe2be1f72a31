"""Follow a train's best angles as its density moves, in JAX.

All sites are padded to one size, so that each loop is compiled once, however long the train. A
sweep poses each site's problem as ``sites.py`` does, and takes a few steps of ``refit`` on it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._base.arrays import floats
from ...._workarounds.catalyst import scan
from ...optimise.refit import applied, masks_of, refit
from ..table.part import TablePart
from ..table.peeling import with_links
from .sites import incoming_of

_SWEEPS, _STEPS = 4, 3
_JITTER = 1e-6  # added to a bond's density matrix, whose unused levels have no weight


class Padded(NamedTuple):
    """An entry for each site. A core's basis states are numbered x * levels + outgoing level."""

    angles: Any
    free: Any
    masks: Any  # from masks_of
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
            used = np.s_[index, : len(site.core.angles)]
            angles[used], free[used] = site.core.angles, ~site.core.fixed
            masks[used] = masks_of(site.core.ansatz, bits)
            for level in range(2**held):
                ones = [bits[wire] for wire in range(held) if level >> held - 1 - wire & 1]
                starts[index, sum(ones), level] = 1
            matrix = with_links(np, np.eye(2**own), site.links)
            links[index, : len(matrix), : 2**own] = matrix
        return cls(angles, free, masks, starts, links)


def _carriage(angles: jax.Array, masks: jax.Array, starts: jax.Array) -> jax.Array:
    """What a site's core makes of the states in the columns of ``starts``."""
    levels = starts.shape[1]
    return applied(angles, masks, starts).T.reshape(levels, -1, levels)


def _core_carriages(padded: Padded, angles: jax.Array) -> jax.Array:
    """The train of the sites' cores, before their links."""
    return jax.vmap(_carriage)(angles, padded.masks, padded.starts)


@jax.jit
def linked_carriages(padded: Padded, angles: jax.Array) -> jax.Array:
    """The train of the whole circuit."""
    return jnp.einsum("jayb,jxy->jaxb", _core_carriages(padded, angles), padded.links)


def _unit(array: jax.Array) -> jax.Array:
    return array / jnp.linalg.norm(array.ravel())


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
        inputs = site.starts @ root
        angles = refit(
            lambda a: _carriage(a, site.masks, inputs).ravel(), angles, site.free, target, _STEPS
        )
        ours = _carriage(angles, site.masks, site.starts)
        density = jnp.einsum("ik,ixj,kxl->jl", density, ours, ours)
        return (density, _unit(jnp.einsum("ixj,ixb->jb", ours, ahead))), angles

    @jax.checkpoint
    def sweep(angles: jax.Array, _: None) -> tuple[jax.Array, None]:
        ours = _core_carriages(padded, angles)
        rights = scan(back, end, (ours[::-1], carriages[::-1]))[1][::-1]
        return scan(forth, (ground @ ground.T, end), (padded, angles, carriages, rights))[1], None

    return scan(sweep, padded.angles, length=_SWEEPS)[0]


@jax.jit
def infidelity(ours: jax.Array, theirs: jax.Array, sizes: Any) -> jax.Array:
    """Between the circuit's carriages and those of ``Cross.carriages``, on so many values each."""
    real = jnp.arange(theirs.shape[2])[None] < sizes[:, None]
    theirs = jnp.where(real[:, None, :, None], theirs, 0)

    def step(carry: Any, pair: Any) -> tuple[Any, None]:
        left = jnp.einsum("ia,ixj,axb->jb", carry[0], *pair)
        gram = jnp.einsum("ac,axb,cxd->bd", carry[1], pair[1], pair[1])
        return (left / jnp.sqrt(jnp.trace(gram)), gram / jnp.trace(gram)), None

    ones = jnp.ones((1, theirs.shape[1]), theirs.dtype)
    start = floats(np.eye(ours.shape[1], 1)) * ones, ones.T * ones
    left, gram = scan(step, start, (ours, theirs))[0]
    return 1 - left[0].sum() ** 2 / gram.sum()
