"""A plan's angles and state at one point of a fit, with their slopes in the free parameters.

An array of *columns* has a value and then each of its slopes along a last axis. They are found in
NumPy, as a fit changes its plan sooner than compiling for one would pay.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Floats, floats
from .._compression.methods.table.part import TablePart
from .._compression.methods.table.peeling import transform, with_links
from .._compression.methods.table.searched_core import SearchedCircuit
from .._compression.plan import CompressionPlan

_KEPT_PROGRAMS = 8  # for cores that are too large to search


class Refit(NamedTuple):
    """The columns of one part's core: of its angles, and of the state that they prepare."""

    part: TablePart
    angles: Floats
    state: Floats

    @classmethod
    def of(cls, part: TablePart, probabilities: Floats, scores: Any) -> "Refit":
        """``scores`` has the slopes of the log-weights, in columns."""
        factors = np.column_stack([np.ones(len(scores)), scores / 2])
        table = (np.sqrt(probabilities)[:, None] * factors).reshape(*(2**n for n in part.bits), -1)
        for link in part.links:
            table = transform(np, table, link.axis, link.isometry().T)
        table = table.reshape(-1, table.shape[-1]) / np.linalg.norm(table[..., 0])
        target = table[:, 0]
        tangents = table[:, 1:] - np.outer(target, target @ table[:, 1:])
        if isinstance(part.core, SearchedCircuit):
            found = part.core.linearised(target, tangents)
        else:
            found = _compiled(part)(floats(target), floats(tangents))
        return cls(
            part, *(np.column_stack(pair).astype(float) for pair in zip(*found, strict=True))
        )


@functools.lru_cache(maxsize=_KEPT_PROGRAMS)
def _compiled(part: TablePart) -> Any:
    """What ``SearchedCircuit.linearised`` gives, for any other core."""

    def both(target: jax.Array) -> tuple[jax.Array, jax.Array]:
        angles = part.core.refitted(target)
        return angles, part.core.state_for(jnp, angles)

    return jax.jit(jax.vmap(lambda x, v: jax.jvp(both, [x], [v]), (None, 1), (None, 1)))


def angle_columns(plan: CompressionPlan, refits: Sequence[Refit]) -> Floats:
    """Of all the plan's angles."""
    each = zip(*(refit.angles.T for refit in refits), strict=True)
    columns = np.column_stack([plan._whole(np, cores) for cores in each])
    constants = plan._whole(np, [np.zeros(len(refit.angles)) for refit in refits])
    columns[:, 1:] -= constants[:, None]
    return columns


def state_columns(refits: Sequence[Refit]) -> Floats:
    """Of the state that all the parts prepare."""

    def joined(first: Floats, second: Floats) -> Floats:
        columns = first[:, None] * second[None, :, :1]
        columns[..., 1:] += first[:, None, :1] * second[None, :, 1:]
        return columns.reshape(-1, columns.shape[-1])

    tables = (
        with_links(np, state.reshape(*part.core_shape, -1), part.links).reshape(-1, state.shape[1])
        for part, _, state in refits
    )
    return functools.reduce(joined, tables)
