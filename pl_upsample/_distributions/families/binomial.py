"""The binomial distribution, in a form that keeps its digits for any number of trials."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from ..._base import checks
from ..._base.arrays import Real, column
from ..._base.checks import UNIT
from ..base import parameter, store
from ..table import Table, Term
from .discrete import (
    Discrete,
)


class Binomial(Discrete):
    """The number of successes in ``trials`` tries, each with probability ``p``.

    >>> print(pu.probabilities(pu.Binomial(3, 0.5), pu.Grid.integers(2)).round(3))
    [0.125 0.375 0.375 0.125]
    """

    trials: int = eqx.field(static=True)
    p: Real = parameter(UNIT)

    def __init__(self, trials: int, p: Real) -> None:
        self.trials = checks.integer("trials", trials, 0, 2**31 - 1, "It cannot be traced.")
        store(self, p=p)

    def _support(self) -> tuple[Real, Real]:
        return 0.0, float(self.trials)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return Table((self._mass(x),)).log()

    def _mass(self, k: jax.Array) -> Term:
        possible = (k >= 0) & (k <= self.trials)
        k = jnp.where(possible, k, 0)
        p, rest, n = column(self.p), self.trials - k, float(self.trials)
        # At p = 0 or 1 the power of the vanishing probability goes into the factor.
        end = (p == 0) | (p == 1)
        inner = jnp.where(end, 0.5, p)
        few = jnp.where(p == 0, k, rest)
        choose = sum((few == j) * math.log(max(math.comb(self.trials, j), 1)) for j in range(4))
        at_end = choose + (n - few) * jnp.log(jnp.where(p == 0, 1 - p, jnp.where(end, p, 1)))
        # The saddle-point form, in which no large terms cancel, however many the trials.
        inside = _stirling_rest(column(n)) - _stirling_rest(k) - _stirling_rest(rest)
        inside -= _deviance(k, n * inner) + _deviance(rest, n * (1 - inner))
        factor = _vanishing_power(p, k) * _vanishing_power(1 - p, rest)
        return Term(jnp.where(possible, jnp.where(end, at_end, inside), -jnp.inf), factor)


def _vanishing_power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    """``base**exponent`` where the base is 0, right to its third derivative; 1 elsewhere."""
    power = jnp.select([exponent == j for j in range(4)], [base**j for j in range(4)], 0)
    return jnp.where(base == 0, power, 1)


def _stirling_rest(k: jax.Array) -> jax.Array:
    """log(k!) - k log(k) + k."""
    small, large = jnp.minimum(k, 20), jnp.maximum(k, 20)
    direct = gammaln(small + 1) - small * jnp.log(jnp.maximum(small, 1)) + small
    r = 1 / (large * large)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / large
    return jnp.where(k < 20, direct, 0.5 * jnp.log(2 * math.pi * large) + series)


def _deviance(k: jax.Array, mean: jax.Array) -> jax.Array:
    """k log(k / mean) - k + mean."""
    close = abs(k - mean) < mean / 2
    near = jnp.log1p(jnp.where(close, k - mean, 0) / jnp.where(close, mean, 1))
    far = jnp.log(jnp.maximum(k, 1)) - jnp.log(jnp.where(mean > 0, mean, 1))
    return k * jnp.where(close, near, far) - (k - mean)
