"""The lognormal distribution."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Real, column
from ..._base.bare_grid import BareGrid
from ..._base.checks import FINITE, POSITIVE
from ..base import Distribution, parameter, store
from ..integrate.seams import Seam
from ..integrate.tails import normal_log_sf
from ..table import Masses
from .location_scale import Normal
from .log_density import FromLogDensity


class LogNormal(FromLogDensity):
    """The distribution of y whose logarithm is ``Normal(mu, sigma)``.

    >>> pu.Grid.around(pu.LogNormal(0, 0.25), 6).log
    True
    """

    mu: Real = parameter(FINITE)
    sigma: Real = parameter(POSITIVE)

    def __init__(self, mu: Real, sigma: Real) -> None:
        store(self, mu=mu, sigma=sigma)

    def _on_log_axis(self) -> Distribution:
        return Normal(self.mu, self.sigma)

    def _support(self) -> tuple[Real, Real]:
        return 0.0, np.inf

    def _seam(self, grid: BareGrid, shift: Real) -> Seam:
        return Seam()  # it has no period and one end, so there is nothing to look for

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        normal, sigma = Normal(0, 1), column(self.sigma)
        top = (jnp.log(jnp.where(high > 0, high, 1)) - column(self.mu)) / sigma
        width = jnp.log1p((high - low) / jnp.where(low > 0, low, 1)) / sigma
        between = normal._standard_mass(top - width / 2, width)
        log = jnp.where(low > 0, between, normal_log_sf(-top))
        return Masses(jnp.where(high > 0, log, -jnp.inf))

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        log_x = jnp.log(jnp.where(x > 0, x, 1))
        return jnp.where(x > 0, self._on_log_axis()._log_pdf(log_x) - log_x, -jnp.inf)
