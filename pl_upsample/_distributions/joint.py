"""Distributions of several variables, tabulated on a tuple of grids."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, checks, labels, tracing
from .._base.arrays import Flag, Real, column, floats
from .._base.checks import FINITE
from .._base.lattice import Lattice
from .._workarounds.catalyst import scan
from . import boxes, seams
from .base import Distribution, Table, Term, common_batch, masked_log, parameter
from .continuous import Normal
from .general import Density, guarded, log_axis

Lattices = tuple[Lattice, ...]
# Takes an array of shape (rows, points, variables).
JointLogPdf = Callable[[jax.Array], jax.Array]

COVARIANCE = FINITE._replace(text="have finite entries")  # the rest is checked as a whole
IMAGES = {1: 8, 2: 3}  # a side, by the number of wrapped axes; 2 for more of them
_UNROLLED = 4  # variables; for more, a product of matrices is faster than its terms


def mesh(axes: list[jax.Array]) -> list[jax.Array]:
    """Each axis's value at every entry of the flat table; the first is the most significant."""
    return [axis.ravel() for axis in jnp.meshgrid(*axes, indexing="ij")]


class Joint(Distribution):
    """A density over points whose last axis lists the variables."""

    def _on_log_axis(self) -> Distribution:
        return self

    def _on_axes(self, grids: Lattices) -> JointLogPdf:
        """The log-density of the grids' x."""
        return self._log_pdf

    def _marginals(self) -> list[Normal]:
        """The distribution of each variable, if they are known."""
        return []


def _tabulate(log_pdf: JointLogPdf, x: jax.Array, grids: Lattices, spreads: Any = None) -> Table:
    """The table at ``x``. Cells are averaged by two rules, whose gap is the error."""
    if all(grid.sampling == "point" for grid in grids):
        return wrapped_sum(log_pdf, x, grids)
    wrapped = sum(grid.tails == "wrap" for grid in grids)
    size = x.shape[1] * (2 * IMAGES.get(wrapped, 2) + 1) ** wrapped
    fine, rough = (
        wrapped_sum(
            functools.partial(boxes.mean_over_cells, log_pdf, grids, order, spreads), x, grids
        )
        for order in boxes.orders(grids, size)
    )
    shares = [jax.nn.softmax(jax.lax.stop_gradient(each.log())) for each in (fine, rough)]
    gap = jnp.nan_to_num(abs(shares[0] - shares[1]).sum(axis=-1, keepdims=True))
    return fine._replace(error=fine.error + gap)


def wrapped_sum(log_pdf: JointLogPdf, x: jax.Array, grids: Lattices, reach: int = 0) -> Table:
    """Sum the images along the wrapped axes, in square shells about ``x``; ``reach`` of them,
    if it is given.
    """
    wrapped = [grid.tails == "wrap" for grid in grids]
    if not any(wrapped):
        return Table((Term(log_pdf(x)),))
    reach = reach or IMAGES.get(sum(wrapped), 2)
    images = np.array(
        [*itertools.product(*(range(-reach, reach + 1) if w else [0] for w in wrapped))]
    )
    widths = jnp.stack([floats(grid.width) for grid in grids])

    @jax.checkpoint
    def add(total: jax.Array, image: jax.Array) -> tuple[jax.Array, jax.Array]:
        log = log_pdf(x + (image * widths)[None, None])
        mass = jax.nn.logsumexp(jax.lax.stop_gradient(log), axis=-1)
        return Table((Term(total), Term(log))).log(), mass

    nothing = jnp.full(jax.eval_shape(log_pdf, x).shape, -jnp.inf, x.dtype)
    total, masses = scan(add, nothing, floats(images))

    # What is left out, if the last two shells go on as a geometric series.
    shares, shell = jax.nn.softmax(masses, axis=0), abs(images).max(axis=1)
    inner, outer = (shares[shell == k].sum(axis=0)[:, None] for k in (reach - 1, reach))
    error = jnp.where(outer < inner / 2, outer**2 / (inner - outer), jnp.where(outer > 0, outer, 0))
    return Table((Term(total),), error)


def joint_points(grids: Lattices) -> jax.Array:
    return jnp.stack(mesh([grid._x()[0] for grid in grids]), axis=-1)[None]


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
        least = xp.linalg.eigvalsh(cov / xp.where(scale > 0, scale, 1)).min()
        definite = checks.check_that(
            least > 8 * jnp.finfo(arrays.float_dtype()).eps,
            lambda: (
                f"cov must be positive definite, but its correlation matrix has the eigenvalue "
                f"{least:.3g}. Keep variances positive and correlations inside (-1, 1); to train "
                "it, train a factor L and pass L @ L.T."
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
        table = _tabulate(self._centred(), jnp.stack(distances, axis=-1), grid, spreads)
        return table._replace(empty=empty)


class JointFromLogDensity(Joint):
    """Tabulates any joint ``_log_pdf`` without a batch, also one that is NaN off its support."""

    size: int = eqx.field(static=True)

    @property
    def _is_built_in(self) -> bool:
        return False

    def _dimension(self) -> int:
        return self.size

    def _on_axes(self, grids: Lattices) -> JointLogPdf:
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
        table = _tabulate(seams.mended(finite, grid, safe), x, grid)
        if any(axis.sampling == "cell" for axis in grid):
            return table
        return table._replace(terms=(Term(jnp.where(jnp.isnan(raw), raw, table.log())),))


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

    def _valid(self) -> Flag:
        return self.density._valid()

    def _batch_shape(self) -> tuple[int, ...]:
        return self.density._check_scalar(self.size)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return jax.vmap(self.density._at)(x[0])[None]

    def _normalised_table(self, grid: Any) -> Table:
        whole = self._table(tuple(axis._replace(tails="wrap") for axis in grid))
        table = self._table(grid)
        cell = functools.reduce(jnp.multiply, [floats(axis.spacing) for axis in grid])
        log_total = jax.nn.logsumexp(whole.log(), axis=-1, keepdims=True) + masked_log(cell)
        return Table((Term(table.log() - log_total),), whole.error)
