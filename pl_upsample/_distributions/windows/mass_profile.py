"""Where a distribution with known parameters has its mass.

Automatic grids and warnings rest on this. It reads the log-density alone, at distances from the
mode that grow geometrically, so it suits any scale and is good to a few percent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ..._base import arrays
from ..._base.arrays import Floats
from ..._base.tracing import value_of
from ..base import Distribution, log_pdf_of
from ..families.categorical import Categorical
from ..families.location_scale import LocationScale

REACH = 1e15
OUTWARD = np.geomspace(1 / REACH, REACH, 1024)
STEPS = np.concatenate([-OUTWARD[::-1], [0], OUTWARD])[None]
_ZOOMS, _FRACTIONS = 4, np.linspace(0, 1, STEPS.size)[None]
CORE_MASS, CORE_REACH = 0.2, 0.2533  # a normal has this mass within so many deviations of its mode

# Periodic densities
_FAR_STEPS = 32  # at either end
_NEAR_THE_PEAK = 10.0  # in the logarithm


class Weighed(NamedTuple):
    """A ``Profile`` in NumPy or JAX, with the ``shares`` of the mass between its steps."""

    mode: Any
    log_total: Any
    density: Any
    shares: Any
    proper: Any


class Profile(NamedTuple):
    """Density and cumulative mass at ``STEPS`` from the mode. ``proper`` rows have finite mass."""

    mode: Floats
    log_total: Floats
    density: Floats
    cumulative: Floats
    proper: NDArray[np.bool_]

    def between(self, low: Any, high: Any) -> Floats:
        """The mass between ``low`` and ``high``, which may be vectors, for each row."""
        rows = zip(self.mode[:, 0], self.cumulative, strict=True)
        return np.array(
            [np.interp(high - m, STEPS[0], c) - np.interp(low - m, STEPS[0], c) for m, c in rows]
        )

    def nearest_weight(self, first: float, spacing: float) -> Floats:
        """The density times the spacing, at the point of a lattice that is nearest the mode."""
        gaps = (first - self.mode[:, 0] + spacing / 2) % spacing - spacing / 2
        rows = zip(gaps, self.density, strict=True)
        return spacing * np.array([np.interp(gap, STEPS[0], density) for gap, density in rows])

    @property
    def scale(self) -> Floats:
        """The standard deviation of a normal with as much mass close to its mode."""
        middle = len(OUTWARD)
        held = self.cumulative[:, middle + 1 :] - self.cumulative[:, middle - 1 :: -1]
        return np.array([np.interp(CORE_MASS, row, OUTWARD) for row in held]) / CORE_REACH


def no_finite_mass(constructor: str) -> ValueError:
    """The error for a density that no window can be chosen for."""
    return ValueError(
        f"distribution must have a finite, non-zero mass for Grid.{constructor}, but none was "
        "found. Choose the window yourself, with Grid or Grid.between."
    )


def host_log_pdf(distribution: Distribution) -> Callable[[Floats], Floats]:
    """The log-density as a NumPy function, with -inf wherever it is not finite."""

    def log_pdf(x: Floats) -> Floats:
        log = value_of(log_pdf_of(distribution, arrays.floats(x)))
        return np.where(np.isfinite(log), log, -np.inf)

    return log_pdf


def climb(log_pdf: Callable[[Floats], Floats], x: Floats) -> Floats:
    """The highest point, found by zooming in on the best of the sorted rows of points ``x``."""
    for _ in range(_ZOOMS):
        x, best = _zoom(np, x, log_pdf(x))
    return best


def _zoom(xp: Any, x: Any, log: Any) -> tuple[Any, Any]:
    """Closer points about the best of these, and that best one."""
    x = xp.broadcast_to(x, log.shape)
    top = log == log.max(axis=-1, keepdims=True)
    first = top.argmax(axis=-1, keepdims=True)
    # Follow a plateau to its end, so that its middle is taken.
    beyond = ~top & (np.arange(x.shape[-1])[None] > first)
    last = xp.where(beyond.any(-1, keepdims=True), beyond.argmax(-1, keepdims=True), 0) - 1
    last %= x.shape[-1]
    places = [first, last, xp.maximum(first - 1, 0), xp.minimum(last + 1, x.shape[-1] - 1)]
    found = xp.take_along_axis(x, xp.concatenate(places, axis=-1), -1)
    left, right, low, high = (found[:, k, None] for k in range(len(places)))
    return low + (high - low) * _FRACTIONS, (left + right) / 2


def profile_of(distribution: Distribution, start: float = 0.0) -> Profile:
    """Profile a continuous distribution that is not a mixture, searching outward from ``start``."""
    log_pdf = host_log_pdf(distribution)
    if isinstance(distribution, LocationScale):
        mode = value_of(distribution.mu).reshape(-1, 1)
    else:
        mode = climb(log_pdf, start + STEPS)
    with np.errstate(invalid="ignore", divide="ignore"):
        mode, log_total, density, shares, proper = _weighed(np, mode, log_pdf(mode + STEPS), start)
    cumulative = np.pad(np.cumsum(shares, axis=-1), ((0, 0), (1, 0)))
    return Profile(mode, log_total, density, cumulative, proper)


def traced_profile(distribution: Distribution, start: jax.Array) -> Weighed:
    """The same inside compiled code, in float64."""

    def log_pdf(x: jax.Array) -> jax.Array:
        log = distribution._log_pdf(x)
        return jnp.where(jnp.isfinite(log), log, -jnp.inf)

    x = jnp.tile(start + STEPS, (max(distribution._batch_shape(), default=1), 1))
    mode = jax.lax.scan(lambda x, _: _zoom(jnp, x, log_pdf(x)), x, length=_ZOOMS)[1][-1]
    return _weighed(jnp, mode, log_pdf(mode + STEPS), start)


def _weighed(xp: Any, mode: Any, log: Any, start: Any) -> Weighed:
    peak = log.max(axis=-1, keepdims=True)
    density = xp.exp(log - peak)
    cells = (density[:, 1:] + density[:, :-1]) / 2 * np.diff(STEPS)
    total = cells.sum(axis=-1, keepdims=True)
    proper = ((cells[:, :1] + cells[:, -1:] < 1e-3 * total) & (abs(mode - start) < 1e14))[:, 0]
    mode = xp.broadcast_to(mode, peak.shape)
    return Weighed(
        mode, peak + xp.log(total), density / total, cells / total, proper & ~recurs(log)
    )


def recurs(log: Any) -> Any:
    """Whether the density at ``STEPS`` is still near its peak at their far ends, on both sides."""
    near = log.max(axis=-1) - _NEAR_THE_PEAK
    return (log[:, :_FAR_STEPS].max(axis=-1) > near) & (log[:, -_FAR_STEPS:].max(axis=-1) > near)


def integer_mode(distribution: Distribution) -> float:
    """The most likely value of a discrete distribution."""
    log_mass = host_log_pdf(distribution)
    if all(isinstance(part, Categorical) for _, part in distribution._parts()):  # no slope to climb
        return float(log_mass(np.arange(float(distribution._support()[1]) + 1)[None]).argmax())
    return np.round(climb(lambda x: log_mass(np.round(x)), np.clip(STEPS, -1e9, 1e9))[0, 0])
