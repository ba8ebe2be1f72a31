"""Count each value once where a wrapped window meets itself.

The wrapped sum, of f(x + j width) over all j, counts too much in two cases.

- f repeats with the window, as a density on a circle does. One period is then the whole of it, and
  the other images are left out.
- The two ends of f's support are a whole number of widths apart, and fall on one grid point. The
  sum has a jump there, and would add both of its sides. As at any edge, the higher side counts. So
  both ends are nudged the same way, which takes one into the support and the other out of it.

Both are read off the function's values, so they need no declared support, and work under jit.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import column, float_dtype, floats
from ..._base.bare_grid import BareGrid

Function = Callable[[jax.Array], jax.Array]

_REACH, _SAMPLES = 9, 16  # widths a side that are looked at, and points in each
# Those points, in widths from the middle. The odd shift keeps them off round numbers.
_OFFSETS = (np.arange(-_REACH * _SAMPLES, _REACH * _SAMPLES) + 0.382)[None] / _SAMPLES
_SAME = {"float64": 1e-5, "float32": 3e-4}  # between periods, as a share of the change within one
_NUDGE = 32  # in float epsilons of the position: further than rounding can have moved a point
_MOST_NUDGE = 0.45  # in spacings, so that it catches no second point
_FURTHER, _FLAT = 16, 0.02  # at so many nudges, an end's logarithm may differ by this much


class Seam(NamedTuple):
    """What was found along one axis, in columns with an entry for each row of a batch."""

    repeats: Any = False
    ends: tuple[Any, ...] = ()  # of the support; NaN unless they share a grid point
    nudge: Any = 0.0

    def moved(self, x: jax.Array) -> jax.Array:
        """The points, with those on an end nudged."""
        fixed = jax.lax.stop_gradient(x) if self.ends else x
        for end in self.ends:
            x = x + jnp.where(abs(fixed - end) <= abs(self.nudge), end + self.nudge - fixed, 0)
        return x

    def once(self, grid: BareGrid, x: jax.Array, values: jax.Array, zero: float) -> jax.Array:
        """The values at x, with ``zero`` for those of a further period."""
        if self.repeats is False:
            return values
        outside = abs(x - column(grid._middle)) > column(grid.width) / 2
        return jnp.where(self.repeats & outside, zero, values)


def _plain(value: Any) -> Any:
    """In NumPy if it is known, which leaves JAX nothing to compile; else without derivatives."""
    known = tracing.known(value)
    return jax.lax.stop_gradient(value) if known is None else known


def _xp(*values: Any) -> Any:
    return jnp if tracing.is_traced(values) else np


def seam_of(line: Function, grid: BareGrid, shift: Any = 0.0, amplitudes: bool = False) -> Seam:
    """``line`` is a log-density, or else gives ``amplitudes``. Its mass is ``shift`` widths off."""
    center, width, shift = (_plain(column(v)) for v in (grid.center, grid.width, shift))
    xp = _xp(center, width, shift)
    near = center + width * _OFFSETS.astype(float_dtype())
    near, far = xp.broadcast_arrays(near, near + width * shift.reshape(-1, 1))

    def log_at(x: Any) -> Any:
        return _logarithm(_plain(line(floats(x))), amplitudes)

    with np.errstate(all="ignore"):
        values = _plain(line(floats(xp.concatenate([near, far], axis=-1))))
        around, at_mass = values[:, : _OFFSETS.size], values[:, _OFFSETS.size :]
        repeats = _repeats(around)
        seam = Seam(repeats if tracing.is_traced(repeats) or repeats.any() else False)
        live = _logarithm(at_mass, amplitudes) > -np.inf
        bounded = live.any(axis=-1, keepdims=True) & ~live[:, :1] & ~live[:, -1:]
        if grid.sampling == "cell" or not (tracing.is_traced(bounded) or bounded.any()):
            return seam
        low, high, nudge, shared = _ends(log_at, grid, far, live)
    if not (tracing.is_traced(shared := shared & bounded) or shared.any()):
        return seam
    ends = tuple(floats(_xp(shared).where(shared, end, np.nan)) for end in (low, high))
    return seam._replace(ends=ends, nudge=floats(nudge))


def _logarithm(values: Any, amplitudes: bool) -> Any:
    xp = _xp(values)
    log = xp.log(abs(values)) if amplitudes else values
    return xp.where(xp.isnan(log), -np.inf, log)


def _repeats(values: Any) -> Any:
    """Whether each row is the same in every width. A constant has no period of its own."""
    xp, periods = _xp(values), values.reshape(len(values), -1, _SAMPLES)
    own, finite = periods[:, _REACH : _REACH + 1], xp.isfinite(periods)
    change = abs(own - own.swapaxes(1, 2))
    ripple = xp.where(xp.isfinite(change), change, 1).max(axis=(1, 2))
    gap = xp.where(finite, abs(periods - own), xp.where(xp.isfinite(own), np.inf, 0))
    same = gap.max(axis=(1, 2)) < _SAME[float_dtype().name] * ripple
    return (same & finite.any(axis=(1, 2)))[:, None]


def _ends(log_at: Function, grid: BareGrid, samples: Any, live: Any) -> tuple[Any, ...]:
    """The support's ends, the nudge, and whether they share a grid point and are both jumps."""
    xp, x = _xp(live), _plain(grid._x())
    width, spacing = _plain(column(grid.width)), _plain(column(grid.spacing))
    first = xp.where(live, samples, np.inf).min(axis=-1, keepdims=True)
    last = xp.where(live, samples, -np.inf).max(axis=-1, keepdims=True)
    first, last = (xp.where(xp.isfinite(each), each, 0) for each in (first, last))
    length = width * xp.maximum(xp.round((last - first) / width), 1)

    # The lowest image with mass, among those of the grid's points within half a width of the end.
    images = x + width * xp.round((first - x) / width)
    lowest = xp.where(log_at(images) > -np.inf, images, first + width).min(axis=-1, keepdims=True)
    low = xp.concatenate([lowest, lowest - spacing], axis=-1)  # rounding may have lost the end
    size = abs(lowest) + abs(x).max() + length
    nudge = xp.minimum(_NUDGE * float(np.finfo(float_dtype()).eps) * size, _MOST_NUDGE * spacing)
    probes = [
        end + inward * nudge * steps
        for end, inward in ((low, 1), (low + length, -1))
        for steps in (-1, 1, _FURTHER)
    ]
    logs = log_at(xp.concatenate(probes, axis=-1)).reshape(-1, 2, 3, 2)  # end, probe, candidate
    outside, inside, further = (logs[:, :, k] for k in range(3))
    jumps = ((outside == -np.inf) & (abs(inside - further) < _FLAT)).all(axis=1)
    low = xp.where(jumps[:, :1], low[:, :1], low[:, 1:])
    lower_is_higher = (jumps & (inside[:, 0] >= inside[:, 1])).any(axis=-1, keepdims=True)
    shared = jumps.any(axis=-1, keepdims=True)
    return low, low + length, xp.where(lower_is_higher, nudge, -nudge), shared


def along(function: Function, through: jax.Array, axis: int, values: jax.Array) -> jax.Array:
    """A function of several variables, on the line through a point along one axis."""
    if through.size == 1:
        return function(values[..., None])
    return function(jnp.tile(through.ravel(), (*values.shape, 1)).at[..., axis].set(values))


def mended(
    function: Function, grids: Sequence[BareGrid], through: jax.Array, amplitudes: bool = False
) -> Function:
    """A function of points with a last axis for the variables, whose wrapped sum counts each value
    once. It is examined on lines ``through`` a point where it has mass.
    """
    seams = {
        axis: seam_of(functools.partial(along, function, through, axis), grid, 0.0, amplitudes)
        for axis, grid in enumerate(grids)
        if grid.tails == "wrap"
    }

    def counted_once(x: jax.Array) -> jax.Array:
        moved = x
        if any(seam.ends for seam in seams.values()):
            each = (seams.get(i, Seam()).moved(x[..., i]) for i in range(len(grids)))
            moved = jnp.stack(jnp.broadcast_arrays(*each), axis=-1)
        values = function(moved)
        for axis, seam in seams.items():
            values = seam.once(grids[axis], x[..., axis], values, 0 if amplitudes else -np.inf)
        return values

    return counted_once
