"""Other libraries' distributions, as this package's."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import Floats, floats
from ..._base.bare_grid import BareGrid
from ..base import Distribution, common_batch
from ..families.discrete import Discrete, merged
from ..families.joint import JointFromLogDensity
from ..families.log_density import FromLogDensity
from ..integrate.adaptive import quadrature
from ..integrate.joint_sums import BareGrids, JointLogPdf
from ..table import Masses, Table, Term, masked_log
from . import circles, from_scipy
from .formulas import Formula, Law
from .from_torch import PinnedSkeleton
from .libraries import Library, SciPy, Torch, promoting

_CDF_DIGITS = 0.65  # the share of a float's digits to which another library's CDF is trusted


class Foreign(Distribution):
    source: Library

    @property
    def _is_built_in(self) -> bool:
        return False

    @property
    def _is_pinned(self) -> bool:
        return isinstance(self.source, Torch) and isinstance(self.source.skeleton, PinnedSkeleton)

    def _pinned(self) -> "Foreign":
        return type(self)(self.source.pinned())

    def _batch_shape(self) -> tuple[int, ...]:
        return common_batch({"distribution": self.source.batch_shape()})

    def _support(self) -> tuple[Any, Any]:
        with promoting():
            return self.source.support()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        with promoting():
            return floats(self.source.log_prob(x.T)).T


class ForeignContinuous(Foreign, FromLogDensity):
    def _table(self, grid: BareGrid) -> Table:
        seen = circles.seen_from(self, grid)
        return super()._table(grid) if seen is self else seen._table(grid)

    def _edges(self) -> list[Any]:
        with promoting():
            inner = [edge for law in self.source.pieces() for edge in (law.low, law.high)]
        return [*self._support(), *inner]

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        if isinstance(self.source, SciPy):
            shape = np.broadcast_shapes(low.T.shape, self._batch_shape())
            by_cdf = functools.partial(from_scipy.log_masses, self.source.wrapped)
            return Masses(from_scipy.call(by_cdf, shape, low.T, high.T).T)
        if pieces := self.source.pieces():
            return _masses_of_sum(pieces, low, high)
        masses = super()._masses(low, high)
        with promoting():
            frozen = jax.tree.map(_without_gradient, self.source).cdf()
            if frozen is None:
                return masses
            # These CDFs have no derivative in a shape parameter, and no digits in the upper tail.
            # So they only overrule the quadrature where it has missed something.
            exact = floats(
                jnp.subtract(*(frozen(end.T) for end in jax.lax.stop_gradient((high, low))))
            ).T
        log = jax.lax.stop_gradient(masses.log)
        missed = abs(exact - jnp.exp(log)) > jnp.finfo(log.dtype).eps ** _CDF_DIGITS
        slope = jnp.where(log > -jnp.inf, masses.log, 0) - jnp.where(log > -jnp.inf, log, 0)
        mended = masked_log(jnp.maximum(jax.lax.stop_gradient(exact), 0)) + slope
        error = masses.log_error if tracing.is_traced(masses.log) else -np.inf
        return Masses(jnp.where(missed, mended, masses.log), error)


class ForeignJoint(JointFromLogDensity):
    """NumPyro's or Distrax's distribution of a vector."""

    wrapped: Any
    read: Callable[[Any], Formula] = eqx.field(static=True)

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        with promoting():
            return floats(self.read(self.wrapped)(x[0]))[None]

    def _on_axes(self, grids: BareGrids) -> JointLogPdf:
        log_pdf, circle = super()._on_axes(grids), circles.STANDARD
        if not circles.is_circular(self.wrapped, affine=False):
            return log_pdf
        fits = jnp.stack([circle.fits(grid) for grid in grids])[None, None]
        return lambda x: log_pdf(circle.turned(x, fits))


class SciPyJoint(JointFromLogDensity):
    """``log_pdf`` takes a NumPy array with a row for each point."""

    log_pdf: Callable[[Any], Any] = eqx.field(static=True)

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return from_scipy.call(self.log_pdf, x.shape[1:2], x[0])[None]


class ForeignDiscrete(Foreign, Discrete):
    def _nearest(self, x: jax.Array) -> jax.Array:
        with promoting():
            values = self.source.values()
            return jnp.round(x) if values is None else floats(values.nearest(x.T)).T

    def _values(self, low: float, high: float) -> Floats | None:
        with promoting(), jax.ensure_compile_time_eval(), contextlib.suppress(tracing.Unknown):
            if (values := self.source.values()) is not None:
                found = merged(values.between(low, high))
                return found[(found >= low) & (found <= high)]
        return None


def _masses_of_sum(pieces: list[Law], low: jax.Array, high: jax.Array) -> Masses:
    """Integrate each piece between its own bounds, so that their slopes count."""

    def masses(law: Law) -> Masses:
        return quadrature(lambda x: law.log(x.T).T, low, high, (law.low, law.high))

    with promoting():
        logs, errors = zip(*map(masses, pieces), strict=True)
    return Masses(Table(tuple(map(Term, logs))).log(), functools.reduce(jnp.logaddexp, errors))


def _without_gradient(leaf: Any) -> Any:
    return jax.lax.stop_gradient(leaf) if tracing.is_traced(leaf) else leaf
