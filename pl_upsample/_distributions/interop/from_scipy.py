"""Evaluate SciPy's distributions on the host, also from inside jit."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ..._base import tracing
from ..._base.arrays import Floats, float_dtype
from ..._workarounds.callback import host_callback
from ..integrate.rules import gauss

# A difference of CDF values below this may have lost most of its digits, as some are integrated
# numerically and some survival functions are only 1 - CDF.
_DOUBTFUL = 1e-5
_ORDERS, _AGREEMENT = (8, 5), 1e-10  # two Gauss rules that agree this well take its place
_KERNELS_AT_ONCE = 2**22


def call(function: Callable[..., Any], shape: tuple[int, ...], *points: jax.Array) -> jax.Array:
    """``function`` of float64 NumPy arrays, which gives an array of this shape."""
    dtype = float_dtype()

    def on_host(*points: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*(np.asarray(each, dtype=float) for each in points))
            return np.asarray(result, dtype=dtype).reshape(shape)

    @jax.custom_jvp
    def traced(*points: jax.Array) -> jax.Array:
        return host_callback(on_host, jax.ShapeDtypeStruct(shape, dtype), *points)

    @traced.defjvp
    def refuse(*_: Any) -> Any:
        raise TypeError(
            "a SciPy distribution has no derivative, so the grid cannot be differentiated. "
            "Use a built-in family, Density, NumPyro or Distrax."
        )

    return traced(*points) if tracing.is_traced(points) else jnp.asarray(on_host(*points))


def log_masses(frozen: Any, low: Floats, high: Floats) -> Floats:
    """From the CDF below the median and the survival function above it, where those have digits."""
    below = frozen.cdf(np.stack([low, high]))
    mass = below[1] - below[0]
    if (upper := below[0] > 0.5).any():
        above = (getattr(frozen, "sf", None) or frozen.ccdf)(np.stack([low, high]))
        mass = np.where(upper, above[0] - above[1], mass)
    if (mass >= _DOUBTFUL).all():
        return np.log(mass)
    first, last = (np.clip(end, *frozen.support()) for end in (low, high))
    fine, rough = (_log_gauss(frozen, first, last, order) for order in _ORDERS)
    smooth = abs(fine - rough) < _AGREEMENT * np.maximum(1, abs(fine))
    by_cdf = (mass >= _DOUBTFUL) | ((mass > 0) & ~smooth & (last > first))
    return np.where(by_cdf, np.log(mass), np.where(fine < np.inf, fine, -np.inf))


def _log_gauss(frozen: Any, low: Floats, high: Floats, order: int) -> Floats:
    roots, weights = (each[:, None, None] for each in gauss(order))
    log = frozen.logpdf((low + high) / 2 + (high - low) / 2 * roots)
    return special.logsumexp(log, axis=0, b=weights) + np.log(high - low)


def kde_log_pdf(kde: Any, points: Floats) -> Floats:
    """SciPy's estimate wants a column for each point."""
    return kde.logpdf(points.T)


@dataclasses.dataclass(frozen=True, eq=False)
class ScalarKde:
    """A ``gaussian_kde`` of one variable, with the methods of a frozen distribution."""

    kde: Any

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def logpdf(self, x: Floats) -> Floats:
        return self.kde.logpdf(x.ravel()).reshape(x.shape)

    def cdf(self, x: Floats) -> Floats:
        return self._share(x, 1)

    def sf(self, x: Floats) -> Floats:
        return self._share(x, -1)

    def _share(self, x: Floats, side: int) -> Floats:
        samples, spread = self.kde.dataset[0], np.sqrt(self.kde.covariance).item()
        chunks = np.array_split(x.ravel(), 1 + x.size * len(samples) // _KERNELS_AT_ONCE)
        shares = [
            special.ndtr(side * (c[:, None] - samples) / spread) @ self.kde.weights for c in chunks
        ]
        return np.concatenate(shares).reshape(x.shape)
