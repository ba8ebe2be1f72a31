"""What the optimisers and the report ask of a loss, however it is computed."""

import abc
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.arrays import Floats
from .._compression.plan import CompressionPlan
from .parameters import Vector


class Geometry(NamedTuple):
    """Matrices over the free parameters, for one sample of the current distribution."""

    fisher: Floats  # the Fisher information
    curvature: Floats  # the loss's expected Hessian
    scatter: Floats  # the covariance of the loss's gradient
    caps: Floats  # how far each parameter should move in a step; it may go twice as far


class Loss(abc.ABC):
    """A mean over the samples, as a function of a vector of free parameters."""

    parameters: Vector

    @abc.abstractmethod
    def __call__(self, free: Floats) -> tuple[float, Floats]:
        """The loss and its gradient; infinite for an invalid distribution, which no device sees."""

    @abc.abstractmethod
    def value(self, free: jax.Array) -> jax.Array:
        """The same loss as a JAX function, for an optimiser's own line search."""

    @abc.abstractmethod
    def geometry(self, free: Floats) -> Geometry:
        """The expected shape of the loss at this point."""

    def is_stale(self, free: Floats) -> bool:
        """Whether this point needs another compressed circuit."""
        return False

    def follow(self, free: Floats) -> bool:
        """Change the circuit if this point needs that, and say whether the loss has changed."""
        return False

    def plan_at(self, free: Floats) -> CompressionPlan | None:
        """The compressed circuit, if there is one."""
        return None

    @abc.abstractmethod
    def finished(self, free: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        """Warn if the grid suits this point badly, and give the parameters and their slopes."""

    def _caps(self, fisher: Floats) -> Floats:
        """A parameter of unknown kind may be a scale. Its cap keeps one from crossing zero."""
        natural = 0.5 / np.sqrt(np.maximum(np.diag(fisher), 1e-300))
        return np.where(np.isfinite(self.parameters.caps), self.parameters.caps, natural)
