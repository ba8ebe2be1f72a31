"""Distributions whose mass lies on separate values, which are usually the integers."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from .._base import checks, tracing
from .._base.arrays import Floats, Real, column, float_dtype, floats
from .._base.checks import UNIT
from .._base.lattice import Lattice
from .base import Distribution, Table, Term, parameter, store
from .quadrature import log_segment_sum

MOST_INTEGERS = 2**24  # that a grid of cells may span, with its images
_WRAPPED_IMAGES = 8  # a side
_ON_AN_EDGE = 1e-9  # in spacings: a value this far below a cell's lower edge belongs to it


def integers_between(low: float, high: float) -> Floats:
    """The integers from ``low`` and below ``high``, if they are not too many."""
    first, last = np.ceil([low, high])
    if not last - first <= MOST_INTEGERS:
        raise ValueError(
            f"grid must span at most {MOST_INTEGERS:,} integers for a discrete distribution, "
            f"but spans {last - first:.3g}. Narrow the window, or truncate its tails."
        )
    return np.arange(first, last)


def merged(values: Floats) -> Floats:
    """The values in order, without those that only rounding tells from the one before."""
    values = np.unique(values[np.isfinite(values)])
    return values[np.diff(values, prepend=-np.inf) > rounding_of(values)]


def rounding_of(values: Any) -> Any:
    """How far rounding may have moved a value. Integers always count as different."""
    return (8 * float(np.finfo(float_dtype()).eps) * abs(values)).clip(max=0.25)


class Discrete(Distribution):
    """Gives each grid point that is one of its values that mass, whatever the tail rule.

    On a grid of cells, each point gets the mass of the values in its cell.
    """

    def _is_discrete(self) -> bool:
        return True

    def _on_log_axis(self) -> Distribution:
        return self

    def _mass(self, k: jax.Array) -> Term:
        return Term(self._log_pdf(k))

    def _nearest(self, x: jax.Array) -> jax.Array:
        """The value that each point may be, but for rounding."""
        return jnp.round(x)

    def _values(self, low: float, high: float) -> Floats | None:
        """The values between two ends, in order; None if they are the integers, or traced."""
        return None

    def _cell_table(self, grid: Lattice) -> Table:
        """The sum over the values in each cell, which holds its lower edge but not its upper."""
        window = [tracing.known(value) for value in (grid.center, grid.width, grid.zeta)]
        if any(value is None for value in window):
            raise ValueError(
                "grid must be known for the cells of a discrete distribution, but is traced. Make "
                "it outside jax.jit, and do not pass it as an argument."
            )
        (center, width, zeta), size = map(float, window), 2**grid.n_qubits
        low = center + width * (zeta - 1 - 1 / size) / 2
        images = _WRAPPED_IMAGES if grid.tails == "wrap" and not grid.log else 0
        ends = np.array([low - images * width, low + (images + 1) * width])
        ends -= _ON_AN_EDGE * width / size
        ends = np.exp(ends) if grid.log else ends
        listed = self._values(*ends)
        k = integers_between(*ends) if listed is None else listed
        exist, k = len(k) > 0, k if len(k) else ends[:1]
        position = ((np.log(k) if grid.log else k) - low) / width * size
        cell = np.floor(position + _ON_AN_EDGE).astype(int)
        log = jnp.where(exist, self._log_pdf(floats(k[None])), -jnp.inf)
        log = log_segment_sum(
            log.T, jnp.asarray(cell % size if images else cell.clip(0, size - 1)), size
        ).T
        lost = abs(1 - jnp.exp(jax.lax.stop_gradient(log)).sum(axis=-1, keepdims=True))
        significant = (grid.tails == "wrap") & (lost > jnp.finfo(lost.dtype).eps ** 0.5)
        if listed is None:  # traced values cannot be listed, and so have to be integers
            nearest = self._nearest(floats(k[None] + 0.5))
            significant |= (nearest != jnp.round(nearest)).any(axis=-1, keepdims=True)
        return Table((Term(log),), jnp.where(significant, lost, 0))

    def _table(self, grid: Lattice) -> Table:
        if grid.sampling == "cell":
            return self._cell_table(grid)
        points = jax.lax.stop_gradient(grid.points)[None]
        k = jax.lax.stop_gradient(self._nearest(points))
        # Rounding grows with the size of the points, but must never claim two for one value.
        slack = 8 * jnp.finfo(k.dtype).eps * abs(points).max()
        gaps = jnp.diff(points, append=2 * points[:, -1:] - points[:, -2:-1])
        whole = abs(points - k) <= jnp.minimum(slack, gaps / 4)
        log, factor = self._mass(k)
        table = Table((Term(jnp.where(whole, log, -jnp.inf), factor),))

        mass = jnp.exp(jax.lax.stop_gradient(table.log()))
        # A mass function is built from terms of size k log k, and is only as accurate as they are.
        size = (mass * abs(k) * jnp.log1p(abs(k))).sum(axis=-1, keepdims=True)
        rounding = jnp.minimum(16 * jnp.finfo(k.dtype).eps * (1 + size), 0.01)
        lost = abs(1 - mass.sum(axis=-1, keepdims=True))
        return table._replace(error=jnp.where(lost > rounding, lost, 0))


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
