"""The loss, read off a circuit, and its curvature, which needs only the table."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

from .._base import arrays, grid_warnings
from .._base.arrays import Floats
from .._devices.choice import first_wires
from .._state_shift.automatic import differentiable
from .._tables.discretize import log_weights
from .._tables.folding import floor_log
from .._tables.variables import axes_of, total_qubits
from .._templates.distribution import DistributionStatePrep
from .._workarounds.xla import jit_briefly
from .parameters import Parameters

LOSSES = ("likelihood", "cramer")


class Geometry(NamedTuple):
    """Matrices over the free parameters, for one sample of the current distribution."""

    fisher: Floats  # the Fisher information
    curvature: Floats  # the loss's expected Hessian
    scatter: Floats  # the covariance of the loss's gradient
    caps: Floats  # how far each parameter should move in a step; it may go twice as far


class Objective:
    """The loss of a vector of free parameters against the data's ``shares`` of the grid."""

    def __init__(
        self, parameters: Parameters, grid: Any, shares: Floats, loss: str, device: Any, shots: Any
    ) -> None:
        self.parameters, self._grid, self._shares, self._loss = parameters, grid, shares, loss
        self._shape = tuple(2**axis.n_qubits for axis in axes_of(grid))
        wires = first_wires(device, total_qubits(grid))

        def circuit(distribution: Any) -> Any:
            DistributionStatePrep(distribution, grid, wires)
            return qp.probs(wires=wires)

        self._circuit = differentiable(circuit, device, shots)
        self._compiled_gradient = jit_briefly(jax.value_and_grad(self.value))
        self._compiled_scores = jit_briefly(self._scores)

    def _log_table(self, free: jax.Array) -> jax.Array:
        log = log_weights(self.parameters.distribution(free), self._grid)
        return jax.nn.log_softmax(floor_log(jnp, log))

    def value(self, free: jax.Array) -> jax.Array:
        """The loss; infinite where the distribution is not valid, which no device gets to see."""
        log = self._log_table(free)
        valid = jnp.isfinite(log).all()
        safe = jnp.where(valid, free, arrays.floats(self.parameters.start))
        p = self._circuit(self.parameters.distribution(safe))
        shares = arrays.floats(self._shares)
        if self._loss == "cramer":
            loss = jnp.mean(_cumulative(jnp, p - shares, self._shape) ** 2)
        else:
            # A circuit's rounding swamps probabilities this small, but an outlier still has to
            # pull on the fit. Those entries take their logarithm from the density.
            resolved = p > jnp.finfo(p.dtype).eps
            loss = -shares @ jnp.where(resolved, jnp.log(jnp.where(resolved, p, 1)), log)
        return jnp.where(valid, loss, jnp.inf)

    def __call__(self, free: Floats) -> tuple[float, Floats]:
        """The loss and its gradient."""
        with grid_warnings.quiet():
            loss, gradient = self._compiled_gradient(arrays.floats(free))
        return float(loss), np.asarray(gradient, dtype=float)

    def _scores(self, free: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jacfwd(lambda free: (self._log_table(free),) * 2, has_aux=True)(free)

    def geometry(self, free: Floats) -> Geometry:
        """The expected shape of the loss at this point."""
        with grid_warnings.quiet():
            scores, log = (np.asarray(a, float) for a in self._compiled_scores(arrays.floats(free)))
        p = np.exp(log)[:, None]
        fisher = scores.T @ (p * scores)
        # A parameter of unknown kind may be a scale. This cap keeps one from crossing zero.
        natural = 0.5 / np.sqrt(np.maximum(np.diag(fisher), 1e-300))
        caps = np.where(np.isfinite(self.parameters.caps), self.parameters.caps, natural)
        if self._loss == "likelihood":
            return Geometry(fisher, fisher, fisher, caps)
        slopes = _cumulative(np, p * scores, self._shape)
        # How one sample at each point moves the gradient: the sum of the slopes at and above it.
        influence = 2 * _cumulative(np, slopes[::-1], self._shape)[::-1] / len(p)
        influence -= (p * influence).sum(axis=0)
        return Geometry(fisher, 2 * slopes.T @ slopes / len(p), influence.T @ (p * influence), caps)


def _cumulative(xp: Any, table: Any, shape: tuple[int, ...]) -> Any:
    """Running sums over each variable, for a flat table along the first axis."""
    blocks = table.reshape(*shape, *table.shape[1:])
    return functools.reduce(xp.cumsum, range(len(shape)), blocks).reshape(table.shape)
