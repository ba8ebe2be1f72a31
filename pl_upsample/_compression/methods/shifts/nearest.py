"""The normal that stands in for another source, so that a normal's plan can follow that too."""

import jax
import jax.numpy as jnp
import numpy as np

from ...._base.arrays import Floats, floats
from ...._base.grid_warnings import quiet
from ...._sources.base import Source
from ...resolution import EXACT_QUBITS
from .check import Truth
from .regression import Registers, Scaled


def nearest_normal(source: Source, middle: Floats, steps: Floats) -> Scaled:
    """That with the moments of a small table, or else with the log-density's slope and curvature.

    Those are central differences about the indices ``middle``, by whole ``steps``.
    """
    registers = Registers(source.qubits)
    if source.n_qubits <= EXACT_QUBITS and registers.bits == source.qubits:
        with quiet():
            return _by_moments(source.probabilities().reshape([2**n for n in source.qubits]))
    steps = np.clip(np.rint(steps), 1, registers.sizes / 4)
    middle = np.clip(np.rint(middle), 2 * steps, registers.sizes - 1 - 2 * steps)
    moves = np.diag(steps)[None] * np.array([1, -1])[:, None, None]
    points = middle + moves[:, None, :, None] + moves[None, :, None, :]
    truth, count = Truth.of(source, middle), len(steps)
    log = truth.at(truth.lookup.log_at, points.reshape(-1, count).astype(np.int32))
    (up, across), (back, down) = log.reshape(2, 2, count, count)
    cov = jnp.linalg.inv((across + back - up - down) / floats(4 * np.outer(steps, steps)))
    slope = (up - down).diagonal() / floats(4 * steps)
    return Scaled(floats(middle) + cov @ slope, cov, None)


@jax.jit
def _by_moments(table: jax.Array) -> Scaled:
    axes = range(table.ndim)
    indices = jnp.meshgrid(*(floats(np.arange(n)) for n in table.shape), indexing="ij", sparse=True)
    means = jnp.stack([(table * index).sum() for index in indices])
    centred = [index - mean for index, mean in zip(indices, means, strict=True)]
    cov = [[(table * centred[i] * centred[j]).sum() for j in axes] for i in axes]
    return Scaled(means, jnp.array(cov), None)
