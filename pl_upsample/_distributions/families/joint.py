"""Distributions of several variables, tabulated on a tuple of grids."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._base import arrays, checks, labels, tracing
from ..._base.arrays import Flag, Real, column, floats
from ..._base.checks import FINITE
from ..base import Distribution, common_batch, parameter
from ..integrate import seams
from ..integrate.joint_sums import (
    BareGrids,
    JointLogPdf,
    joint_points,
    joint_table,
    mesh,
)
from ..table import Table, Term, masked_log
from .density import Density
from .location_scale import Normal
from .log_density import guarded, log_axis

COVARIANCE = FINITE._replace(text="have finite entries")  # the rest is checked as a whole
_INVOLVED = 0.05  # of the largest weight in a combination: a variable with less is not named
_UNROLLED = 4  # variables; for more, a product of matrices is faster than its terms


class Joint(Distribution):
    """A density over points whose last axis lists the variables."""

    def _on_log_axis(self) -> Distribution:
        return self

    def _on_axes(self, grids: BareGrids) -> JointLogPdf:
        """The log-density of the grids' x."""
        return self._log_pdf

    def _marginals(self) -> list[Normal]:
        """The distribution of each variable, if they are known."""
        return []


class MultivariateNormal(Joint):
    """The normal distribution with a vector ``mean`` and a covariance matrix ``cov``.

    It takes a tuple of grids, one for each variable. On a log grid a variable is log y, so two log
    grids give correlated lognormal prices. Both arguments may have a leading batch axis.

    >>> pair = pu.MultivariateNormal([0, 0], [[1, 0.8], [0.8, 1]])
    >>> grid = pu.Grid(5, 0.0, 12.0)
    >>> table = pu.probabilities(pair, (grid, grid)).reshape(32, 32)
    >>> print(f"{grid.points @ table @ grid.points:.4f}")
    0.8000
    """

    mean: Real = parameter(FINITE)
    cov: Real = parameter(COVARIANCE)

    def __init__(self, mean: Real, cov: Real) -> None:
        labels.check_same_order("cov", cov, "mean", mean)
        self.mean = checks.real("mean", mean, ndims=(1, 2))
        self.cov = checks.real("cov", cov, ndims=(2, 3))
        size = self.mean.shape[-1]
        if size == 0 or self.cov.shape[-2:] != (size, size):
            raise ValueError(
                f"cov must have shape ({size}, {size}) for a mean of {size} entries, but has "
                f"{self.cov.shape}. Pass the full matrix, with variances on its diagonal."
            )

    def _dimension(self) -> int:
        return self.mean.shape[-1]

    def _batch_shape(self) -> tuple[int, ...]:
        return common_batch(
            {"mean": tuple(self.mean.shape[:-1]), "cov": tuple(self.cov.shape[:-2])}
        )

    def _valid(self) -> Flag:
        finite = super()._valid()
        value = tracing.known(self.cov)
        xp, cov = (jnp, jax.lax.stop_gradient(self.cov)) if value is None else (np, value)
        spread = xp.sqrt(abs(xp.diagonal(cov, axis1=-2, axis2=-1)))
        scale = spread[..., None] * spread[..., None, :]
        symmetric = checks.check_that(
            (abs(cov - cov.mT) <= 1e-3 * scale).all(),
            lambda: f"cov must be symmetric, but is {cov.tolist()}. For a factor L, pass L @ L.T.",
        )
        correlation = cov / xp.where(scale > 0, scale, 1)
        least = xp.linalg.eigvalsh(correlation).min()
        definite = checks.check_that(
            least > 8 * jnp.finfo(arrays.float_dtype()).eps,
            lambda: (
                f"cov must be positive definite, but its correlation matrix has the eigenvalue "
                f"{least:.3g}, from the variables {most_dependent(np.asarray(correlation))}. No "
                "number of qubits can load that. Leave out a variable that the others determine, "
                "and keep correlations inside (-1, 1); to train it, train a factor L and pass "
                "L @ L.T."
            ),
        )
        return checks.all_of([finite, symmetric, definite])

    def _marginals(self) -> list[Normal]:
        variances = self.cov.diagonal(axis1=-2, axis2=-1)
        return [
            Normal(self.mean[..., i], variances[..., i] ** 0.5) for i in range(self._dimension())
        ]

    def _centred(self) -> JointLogPdf:
        size = self._dimension()
        factor = jnp.linalg.cholesky(floats(self.cov).reshape(-1, size, size))
        inverse = jnp.linalg.inv(factor)
        log_volume = jnp.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=-1, keepdims=True)

        def log_pdf(distance: jax.Array) -> jax.Array:
            if size > _UNROLLED:
                z = distance @ inverse.mT
                return -(z * z).sum(axis=-1) / 2 - log_volume - size / 2 * math.log(2 * math.pi)
            rows = (
                sum(inverse[:, i, j, None] * distance[..., j] for j in range(i + 1))
                for i in range(size)
            )
            return -sum(z * z for z in rows) / 2 - log_volume - size / 2 * math.log(2 * math.pi)

        return log_pdf

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return self._centred()(x - floats(self.mean).reshape(-1, 1, self._dimension()))

    def _table(self, grid: Any) -> Table:
        offsets = mesh([axis._offsets()[0] for axis in grid])
        distances, empty = [], False
        for axis, offset, marginal in zip(grid, offsets, self._marginals(), strict=True):
            distance = column(axis.center) - column(marginal.mu) + offset[None]
            if axis.tails == "wrap":
                distance -= floats(axis.width) * jnp.round(distance / floats(axis.width))
            else:
                empty |= marginal._table(axis).empty
            distances.append(distance)
        spreads = [column(marginal.sigma) for marginal in self._marginals()]
        table = joint_table(self._centred(), jnp.stack(distances, axis=-1), grid, spreads)
        return table._replace(empty=empty)


def most_dependent(correlation: arrays.Floats, share: float = _INVOLVED) -> list[int]:
    """The variables of the combination with the least variance, above a share of its top weight."""
    values, vectors = np.linalg.eigh(correlation.reshape(-1, *correlation.shape[-2:]))
    weights = abs(vectors[values[:, 0].argmin(), :, 0])
    return np.flatnonzero(weights > share * weights.max()).tolist()


class JointFromLogDensity(Joint):
    """Tabulates any joint ``_log_pdf`` without a batch, also one that is NaN off its support."""

    size: int = eqx.field(static=True)

    @property
    def _is_built_in(self) -> bool:
        return False

    def _dimension(self) -> int:
        return self.size

    def _on_axes(self, grids: BareGrids) -> JointLogPdf:
        """Each log axis follows the rule for one variable."""
        middle = jnp.stack([grid.points[2 ** (grid.n_qubits - 1)] for grid in grids])

        def log_pdf(x: jax.Array) -> jax.Array:
            jacobian: Any = 0
            for i in (i for i, grid in enumerate(grids) if grid.log):
                line = functools.partial(seams.along, self._log_pdf, middle, i)
                argument, stretch = log_axis(line, x[..., i])
                x, jacobian = x.at[..., i].set(argument), jacobian + stretch
            return self._log_pdf(x) + jacobian

        return log_pdf

    def _table(self, grid: Any) -> Table:
        x, log_pdf = joint_points(grid), self._on_axes(grid)
        raw = jax.lax.stop_gradient(log_pdf(x))
        safe = jax.lax.stop_gradient(x)[0, jnp.where(jnp.isfinite(raw), raw, -jnp.inf).argmax()]
        finite = functools.partial(guarded, log_pdf, safe[None, None])
        table = joint_table(seams.mended(finite, grid, safe), x, grid)
        if any(axis.sampling == "cell" for axis in grid):
            return table
        return table._replace(terms=(Term(jnp.where(jnp.isnan(raw), raw, table.log())),))

    def _normalised_table(self, grid: Any) -> Table:
        if self._is_normalised():
            return self._table(grid)
        whole = self._table(tuple(axis._replace(tails="wrap") for axis in grid))
        table = self._table(grid)
        cell = functools.reduce(jnp.multiply, [floats(axis.spacing) for axis in grid])
        log_total = jax.nn.logsumexp(whole.log(), axis=-1, keepdims=True) + masked_log(cell)
        return Table((Term(table.log() - log_total),), whole.error)


class MultivariateT(JointFromLogDensity):
    """SciPy's ``multivariate_t``, in JAX, which is many times faster inside a compiled loop."""

    nu: float = eqx.field(static=True)
    normal: MultivariateNormal  # with the same location and shape matrix

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        half, size = self.nu / 2, self.size / 2
        peak = self.normal._centred()(0 * x[:, :1])
        constant = math.lgamma(half + size) - math.lgamma(half) - size * math.log(half)
        return peak + constant - (half + size) * jnp.log1p((peak - self.normal._log_pdf(x)) / half)


class JointDensity(JointFromLogDensity):
    """A ``Density`` that has met a tuple of grids."""

    density: Density

    def _pinned(self) -> "JointDensity":
        return JointDensity(self.size, self.density._pinned_for(self.size))

    def _valid(self) -> Flag:
        return self.density._valid()

    def _batch_shape(self) -> tuple[int, ...]:
        return self.density._check_scalar(self.size)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return jax.vmap(self.density._at)(x[0])[None]

    def _is_normalised(self) -> bool:
        return False
