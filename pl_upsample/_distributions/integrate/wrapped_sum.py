"""The periodic sum of a density that has no closed form.

Near images are added point by point. The sum of the far ones varies slowly across the window, so it
is computed at a few Chebyshev nodes and interpolated. At each node it runs over ``REACH`` images a
side, then becomes an integral (the Euler-Maclaurin midpoint rule), which is taken by quadrature
over 16 e-folds and as a power law beyond.

The caller's ``log_pdf`` runs between compiled stages, not inside one: a user's function may be new
on every call, and would then be compiled again each time.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from ..table import Table, Term, masked_log
from .rules import gauss

LogPdf = Callable[[jax.Array], jax.Array]

REACH = 256
_NODES = chebyshev.chebpts1(20)
_PANELS = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 12, 16])  # in e-folds past the last image
_POINTS_AT_ONCE = 2**22


def periodic_table(
    log_pdf: LogPdf,
    x: jax.Array,
    middle: jax.Array,
    width: jax.Array,
    near: int,
    far_log_pdf: LogPdf | None = None,
) -> Table:
    """Sum ``exp(log_pdf(x + j width))`` over all j, for x within half a width of ``middle``.

    ``far_log_pdf`` may be a cheaper form of the same function, for the smooth far tails.
    """
    images = np.arange(-near, near + 1)
    chunks = min(len(images), -(-len(images) * x.size // _POINTS_AT_ONCE))
    near_sum = None
    for chunk in np.array_split(images, chunks):
        values = log_pdf(_images(x, width, tuple(chunk.tolist())))
        near_sum = _add_images(near_sum, values, len(chunk))
    far = (far_log_pdf or log_pdf)(_far_points(middle, width, near))
    return _add_far_images(near_sum, far, x, middle, width, near)


@functools.partial(jax.jit, static_argnames="images")
def _images(x: jax.Array, width: jax.Array, images: tuple[int, ...]) -> jax.Array:
    return jnp.concatenate([x + j * width for j in images], axis=-1)


@functools.partial(jax.jit, static_argnames="count")
def _add_images(total: jax.Array | None, values: jax.Array, count: int) -> jax.Array:
    values = values.reshape(len(values), count, -1)
    if total is not None:
        values = jnp.concatenate([total[:, None], values], axis=1)
    shift = _finite_max(values, axis=1)
    return masked_log(jnp.exp(values - shift).sum(axis=1)) + shift[:, 0]


def _finite_max(values: jax.Array, axis: int | tuple[int, ...]) -> jax.Array:
    largest = jax.lax.stop_gradient(values).max(axis=axis, keepdims=True)
    return jnp.where(jnp.isfinite(largest), largest, 0)


@functools.cache
def _far_rule(near: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances in widths, shaped (node, side, point), and two sets of weights for them.

    The second set turns to the integral after half as many images; the gap between the two
    results measures the error. The last three points, an e-fold apart, give the power law.
    """
    start = _NODES[:, None, None] / 2 * np.array([1, -1])[:, None]
    roots, means = gauss(8)
    half = np.diff(_PANELS)[:, None] / 2
    growth = np.exp(_PANELS[:-1, None] + half * (roots + 1)).ravel()
    lengths = (2 * half * means).ravel()

    images = np.arange(near + 1, REACH + 3)
    lasts = (REACH, REACH // 2)
    tails = [(start + last + 0.5) * growth for last in lasts]
    ends = (start + REACH + 0.5) * np.exp(_PANELS[-1] - np.array([2, 1, 0]))
    distances = np.concatenate([start + images, *tails, ends], axis=-1)

    weights = np.zeros((2, *distances.shape))
    for rule, last in enumerate(lasts):
        stop = last - near
        weights[rule, ..., :stop] = 1
        # f'/24 - 7 f'''/5760 at the switch, by differences of the four images around it
        corrections = np.array([0, -1, 1, 0]) / 24 - 17 / 5760 * np.array([-1, 3, -3, 1])
        weights[rule, ..., stop - 2 : stop + 2] += corrections
        first = len(images) + rule * len(growth)
        weights[rule, ..., first : first + len(growth)] = tails[rule] * lengths
    return distances, weights


@functools.partial(jax.jit, static_argnames="near")
def _far_points(middle: jax.Array, width: jax.Array, near: int) -> jax.Array:
    offsets = _far_rule(near)[0] * np.array([1, -1])[:, None]
    return middle + width * jnp.asarray(offsets.reshape(1, -1), middle.dtype)


def _remainder(ends: jax.Array, distance: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The integral past the last point if the tail is a power law, and the doubt about it."""
    alive = jnp.isfinite(ends).all(axis=-1)
    ends = jnp.where(alive[..., None], ends, jnp.array([[[[4, 2, 0]]]], ends.dtype))
    excess = -jnp.diff(ends, axis=-1) - 1  # the power minus 1, over each of two e-folds
    slow = (excess < 1e-3).any(axis=-1)
    scale = jnp.where(alive, jnp.exp(ends[..., -1]) * distance[None], 0)
    earlier, later = jnp.moveaxis(scale[..., None] / jnp.where(slow[..., None], 1, excess), -1, 0)
    doubt = jnp.where(slow, 1e3 * scale, abs(later - earlier) / excess[..., -1])
    return later.sum(axis=-1), doubt.sum(axis=-1)


@functools.partial(jax.jit, static_argnames="near")
def _add_far_images(
    near_sum: jax.Array,
    far: jax.Array,
    x: jax.Array,
    middle: jax.Array,
    width: jax.Array,
    near: int,
) -> Table:
    distances, weights = (jnp.asarray(part, far.dtype) for part in _far_rule(near))
    far = far.reshape(-1, *distances.shape)
    level = _finite_max(far, axis=(1, 2, 3))
    far = far - level
    fine, coarse = (jnp.exp(far)[None] * weights[:, None]).sum(axis=(-2, -1))
    rest, doubt = _remainder(far[..., -3:], distances[..., -1])
    to_series = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
    series = ((fine + rest)[..., None] * jnp.asarray(to_series[None].copy(), far.dtype)).sum(axis=1)

    t = 2 * (x - middle) / width
    upper, lower = jnp.zeros_like(t), jnp.zeros_like(t)
    for k in range(len(_NODES) - 1, 0, -1):  # Clenshaw's recurrence
        upper, lower = series[:, k, None] + 2 * t * upper - lower, upper
    far_sum = series[:, :1] + t * upper - lower

    level = level[:, 0, 0]
    table = Table((Term(near_sum), Term(level, jnp.where(far_sum < 0, 0, far_sum))))
    log = table.log()
    slack = (abs(fine - coarse) + doubt).max(axis=-1) + abs(series[:, -2:]).sum(axis=-1)
    log_mean = jax.nn.logsumexp(log, axis=-1, keepdims=True) - float(np.log(log.shape[-1]))
    error = jnp.exp(jnp.log(slack[:, None]) + level - log_mean)
    return Table((Term(log),), jax.lax.stop_gradient(error))
