"""Each kind of parameter as free numbers, so that no step can make it invalid."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from .._base.arrays import Floats
from .._base.checks import POSITIVE, UNIT, WEIGHT, Rule
from .._distributions.combined.correlated import FACTOR
from .._distributions.families.joint import COVARIANCE

_INSIDE = 1e-6  # how far inside its range a weight or probability of 0 or 1 starts
SHARES = WEIGHT._replace(text="be rows of probabilities")  # some of which may well end at zero


class Map(NamedTuple):
    """From a parameter to free numbers and back, and the most that each should move in a step."""

    free: Callable[[Floats], Floats]
    value: Callable[[jax.Array, jax.Array], jax.Array]  # takes the parameter's first value too
    cap: Any

    @property
    def is_plain(self) -> bool:
        """Whether the free numbers are the parameter itself, and so have its unit."""
        return self.value is _as_it_is


def _logits(weights: Floats) -> Floats:
    logs = np.log(np.maximum(weights / weights.sum(), _INSIDE))
    return logs[:-1] - logs[-1]


def _odds_against_the_rest(p: Floats) -> Floats:
    """z_k = log(p_k / (p_k+1 + p_k+2 + ...)). The data tell about each z_k independently, so a
    category that never occurs does not disturb the others.
    """
    p = np.maximum(p / p.sum(axis=-1, keepdims=True), _INSIDE)
    return np.log(p[..., :-1] / np.cumsum(p[..., :0:-1], axis=-1)[..., ::-1])


def _shares(free: jax.Array, first: jax.Array) -> jax.Array:
    z = free.reshape(-1, first.shape[-1] - 1)
    taken, left = jax.nn.log_sigmoid(z), jnp.cumsum(jax.nn.log_sigmoid(-z), axis=-1)
    return jnp.exp(jnp.pad(taken, ((0, 0), (0, 1))) + jnp.pad(left, ((0, 0), (1, 0))))


def _as_it_is(free: jax.Array, _: jax.Array) -> jax.Array:
    return free


def _factor(free: jax.Array, first: jax.Array) -> jax.Array:
    """The first factor, times a triangular one with a logarithmic diagonal."""
    factor = jnp.zeros(first.shape).at[np.tril_indices(len(first))].set(free)
    return jnp.tril(first @ (jnp.tril(factor, -1) + jnp.diag(jnp.exp(jnp.diag(factor)))))


def _covariance(free: jax.Array, first: jax.Array) -> jax.Array:
    factor = _factor(free, jnp.linalg.cholesky(first))
    return factor @ factor.T


_MAPS = {
    POSITIVE: Map(np.log, lambda free, _: jnp.exp(free), 1.0),
    UNIT: Map(
        lambda p: logit(np.clip(p, _INSIDE, 1 - _INSIDE)), lambda free, _: jax.nn.sigmoid(free), 2.0
    ),
    WEIGHT: Map(_logits, lambda free, _: jax.nn.softmax(jnp.append(free, 0)), 1.0),
    SHARES: Map(_odds_against_the_rest, _shares, 2.0),
}


def map_for(rule: Rule, value: Floats, periods: Floats | None) -> Map:
    """``periods`` are the widths of the grids that a location lies on."""
    if rule is COVARIANCE or rule is FACTOR:
        rows, columns = np.tril_indices(len(value))
        matrix = _factor if rule is FACTOR else _covariance
        return Map(lambda _: np.zeros(len(rows)), matrix, np.where(rows == columns, 1, np.inf))
    return _MAPS.get(rule, Map(np.array, _as_it_is, np.inf if periods is None else periods / 4))
