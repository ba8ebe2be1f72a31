"""The location-scale families, each with a periodic sum that is exact to rounding."""

import abc
import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from ..._base.arrays import Real, column, floats
from ..._base.bare_grid import BareGrid
from ..._base.checks import FINITE, POSITIVE
from ..._workarounds.xla import elementwise
from ..base import Distribution, parameter, store
from ..integrate import tails
from ..integrate.wrapped_sum import periodic_table
from ..table import LOG_NO_MASS, Masses, Table, Term, lies_beyond

Positions = Callable[[jax.Array], jax.Array]

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class LocationScale(Distribution):
    """A family that is symmetric about ``mu``, its mode."""

    mu: eqx.AbstractVar[Real]

    @abc.abstractmethod
    def _scale(self) -> Real:
        """The scale parameter, whatever its name."""

    @abc.abstractmethod
    def _standard(self, z: jax.Array) -> jax.Array:
        """The log-density at location 0 and scale 1."""

    @abc.abstractmethod
    def _periodic(self, positions: Positions, start: jax.Array, s: jax.Array) -> Table:
        """The density at location 0 and scale s, summed with period 1, at ``positions(start)``.

        Those lie in [-1/2, 1/2]. They come as a function, so that derivatives go through a scalar.
        """

    @abc.abstractmethod
    def _standard_mass(self, z: jax.Array, width: jax.Array) -> jax.Array:
        """The log-mass within half a width of z, at location 0 and scale 1."""

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        scale = column(self._scale())
        z = ((low + high) / 2 - column(self.mu)) / scale
        return Masses(self._standard_mass(z, (high - low) / scale))

    def _centred(self, distance: jax.Array, scale: jax.Array) -> jax.Array:
        return self._standard(distance / scale) - jnp.log(scale)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return self._centred(x - column(self.mu), column(self._scale()))

    def _on_log_axis(self) -> Distribution:
        return self

    def _table(self, grid: BareGrid) -> Table:
        # Offsets from the centre keep their digits when the window is far from zero.
        gap, width = column(grid.center) - column(self.mu), column(grid.width)
        scale = column(self._scale())

        def sampled(distance: jax.Array, scale: jax.Array, spacing: jax.Array) -> jax.Array:
            if grid.sampling == "point":
                return self._centred(distance, scale)
            return self._standard_mass(distance / scale, spacing / scale) - jnp.log(spacing)

        if grid.tails == "truncate":
            log = sampled(gap + grid._offsets(), scale, column(grid.spacing))
            edges = self._centred(gap + grid._edge_offsets(), scale)
            empty = lies_beyond(log, edges, LOG_NO_MASS - jnp.log(floats(grid.spacing)))
            return Table((Term(log),), empty=empty)
        start = (gap - width * jnp.round(gap / width)) / width + column(grid.zeta) / 2

        def positions(start: jax.Array) -> jax.Array:
            u = start + grid._steps()
            return u - jnp.round(u)

        if grid.sampling == "point":
            table = self._periodic(positions, start, scale / width)
        else:
            cells = functools.partial(
                sampled, scale=scale / width, spacing=column(2.0**-grid.n_qubits)
            )
            table = periodic_table(cells, positions(start), column(0.0), column(1.0), near=1)
        ((log, _),), error, _ = table
        return Table((Term(log - jnp.log(width)),), error)


class Normal(LocationScale):
    """The normal distribution with mean ``mu`` and standard deviation ``sigma``.

    >>> pu.Normal(0, 2.5)
    Normal(mu=0, sigma=2.5)
    """

    mu: Real = parameter(FINITE)
    sigma: Real = parameter(POSITIVE)

    def __init__(self, mu: Real, sigma: Real) -> None:
        store(self, mu=mu, sigma=sigma)

    def _scale(self) -> Real:
        return self.sigma

    def _standard(self, z: jax.Array) -> jax.Array:
        return -0.5 * z * z - _LOG_ROOT_2PI

    def _standard_mass(self, z: jax.Array, width: jax.Array) -> jax.Array:
        return tails.log_mass(self._standard, tails.normal_log_sf, z, width)

    def _periodic(self, positions: Positions, start: jax.Array, s: jax.Array) -> Table:
        return Table((Term(_wrapped_normal(positions, start, s)),))


# At this scale, in widths, three images a side and five harmonics both reach 1e-16.
_CROSSOVER = 0.29


def _normal_images(u: jax.Array, s: jax.Array) -> jax.Array:
    # Relative to the nearest image, image j on either side is ratio**j * exp(-j (j - 1) rate).
    s = jnp.where(s < _CROSSOVER, s, _CROSSOVER)  # a batch evaluates both series: keep each finite
    rate = 0.5 / (s * s)
    second = jnp.exp(-2 * rate)
    others = jnp.zeros_like(u)
    for side in (-2, 2):
        ratio = jnp.exp((side * u - 1) * rate)
        others += ratio * (1 + ratio * (second + ratio * second**3))
    return jnp.log(1 + others) - u * u * rate - (jnp.log(s) + _LOG_ROOT_2PI)


def _normal_harmonics(u: jax.Array, s: jax.Array) -> jax.Array:
    s = jnp.where(s < _CROSSOVER, _CROSSOVER, s)
    first = jnp.cos(2 * math.pi * u)
    previous, cosine, ripple = jnp.ones_like(u), first, jnp.zeros_like(u)
    decay = jnp.exp(-2 * (math.pi * s) ** 2)
    for k in range(1, 6):
        ripple += 2 * decay ** (k * k) * cosine
        previous, cosine = cosine, 2 * first * cosine - previous
    return jnp.log1p(ripple)


def _wrapped_normal(positions: Positions, start: jax.Array, s: jax.Array) -> jax.Array:
    images = elementwise(lambda start, s: _normal_images(positions(start), s))
    harmonics = elementwise(lambda start, s: _normal_harmonics(positions(start), s))
    narrow = s < _CROSSOVER
    if s.size == 1:
        return jax.lax.cond(narrow.reshape(()), images, harmonics, start, s)
    return jnp.where(narrow, images(start, s), harmonics(start, s))


class Laplace(LocationScale):
    """The Laplace distribution, ``exp(-|x - mu| / b) / 2b``.

    Where ``mu`` is exactly a grid point, the slope in ``mu`` is the mean of the two one-sided ones.

    >>> pu.Laplace(0, 1)
    Laplace(mu=0, b=1)
    """

    mu: Real = parameter(FINITE)
    b: Real = parameter(POSITIVE)

    def __init__(self, mu: Real, b: Real) -> None:
        store(self, mu=mu, b=b)

    def _scale(self) -> Real:
        return self.b

    def _standard(self, z: jax.Array) -> jax.Array:
        return -z * jnp.sign(z) - math.log(2)  # jnp.abs would have slope 1 at the kink

    def _standard_mass(self, z: jax.Array, width: jax.Array) -> jax.Array:
        return tails.laplace_log_mass(z, width)

    def _periodic(self, positions: Positions, start: jax.Array, s: jax.Array) -> Table:
        u = positions(start)
        far_side = jnp.log1p(jnp.exp((2 * u * jnp.sign(u) - 1) / s))
        return Table((Term(self._centred(u, s) + far_side - jnp.log(-jnp.expm1(-1 / s))),))


class Cauchy(LocationScale):
    """The Cauchy distribution with median ``mu`` and half-width at half-maximum ``gamma``.

    >>> pu.Cauchy(0, 0.5)
    Cauchy(mu=0, gamma=0.5)
    """

    mu: Real = parameter(FINITE)
    gamma: Real = parameter(POSITIVE)

    def __init__(self, mu: Real, gamma: Real) -> None:
        store(self, mu=mu, gamma=gamma)

    def _scale(self) -> Real:
        return self.gamma

    def _standard(self, z: jax.Array) -> jax.Array:
        return -jnp.log1p(z * z) - math.log(math.pi)

    def _standard_mass(self, z: jax.Array, width: jax.Array) -> jax.Array:
        def log_sf(z: jax.Array) -> jax.Array:
            return jnp.log(jnp.arctan2(jnp.ones_like(z), z) / math.pi)

        return tails.log_mass(self._standard, log_sf, z, width)

    def _periodic(self, positions: Positions, start: jax.Array, s: jax.Array) -> Table:
        # coth(pi s) / (1 + (sin(pi u) / sinh(pi s))**2), in a form that cannot overflow
        decay, gap = jnp.exp(-math.pi * s), -jnp.expm1(-2 * math.pi * s)
        ratio = jnp.sin(math.pi * positions(start)) * (2 * decay / gap)
        return Table((Term(jnp.log((1 + decay * decay) / gap) - jnp.log1p(ratio * ratio)),))


class StudentT(LocationScale):
    """Student's t with ``nu`` degrees of freedom, location ``mu`` and scale ``sigma``.

    ``sigma`` is the standard deviation of the normal that it tends to as ``nu`` grows.

    >>> pu.StudentT(3, 0, 1.5)
    StudentT(nu=3, mu=0, sigma=1.5)
    """

    nu: Real = parameter(POSITIVE)
    mu: Real = parameter(FINITE)
    sigma: Real = parameter(POSITIVE)

    def __init__(self, nu: Real, mu: Real, sigma: Real) -> None:
        store(self, nu=nu, mu=mu, sigma=sigma)

    def _scale(self) -> Real:
        return self.sigma

    def _standard(self, z: jax.Array) -> jax.Array:
        nu = column(self.nu)
        return _log_t_peak(nu) - 0.5 * (nu + 1) * jnp.log1p(z * z / nu)

    def _standard_mass(self, z: jax.Array, width: jax.Array) -> jax.Array:
        def log_sf(z: jax.Array) -> jax.Array:
            return self._standard(z) + jnp.log(tails.student_mills_ratio(z, column(self.nu)))

        return tails.log_mass(self._standard, log_sf, z, width)

    def _periodic(self, positions: Positions, start: jax.Array, s: jax.Array) -> Table:
        log_pdf = functools.partial(self._centred, scale=s)
        return periodic_table(log_pdf, positions(start), column(0.0), column(1.0), near=1)


def _log_t_peak(nu: jax.Array) -> jax.Array:
    """The log-density of the standard t at 0; a series where two log-gammas would cancel."""
    small, r = jnp.where(nu < 40, nu, 40), 1 / jnp.where(nu < 40, 40, nu)
    direct = gammaln((small + 1) / 2) - gammaln(small / 2) - 0.5 * jnp.log(small * math.pi)
    series = r * (-1 / 4 + r**2 * (1 / 24 + r**2 * (-1 / 20 + r**2 * 17 / 112)))
    return jnp.where(nu < 40, direct, series - _LOG_ROOT_2PI)
