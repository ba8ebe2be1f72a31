"""The masses of intervals under a density that is known only through its logarithm.

Each interval is cut into panels. A panel's mass is an 8-point Gauss-Legendre sum, and its error is
the gap to a 5-point Lobatto sum, which also sees the panel's ends. Round by round, the panels with
the largest errors are split, until the errors add up to almost nothing. That homes in on poles and
jumps. A peak that lies between the nodes has no visible mass, but shows as a bump in the logarithm,
and such a panel is split too.

The panels are chosen without derivatives, and all arrays keep their shapes, so this works under
jit. The user's function runs between compiled stages, as in ``wrapped_sum``.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import Real, column, floats
from ..table import Masses, masked_log
from .rules import gauss

LogPdf = Callable[[jax.Array], jax.Array]

_LEAST_PANELS = 1024  # over all the intervals, at the start
_CANDIDATES = 64  # first panels that may be split
_SPLITS, _PIECES, _ROUNDS = 12, 8, 32  # panels a round, and pieces a panel
_TOLERANCE = {"float64": 1e-12, "float32": 1e-6}  # for the errors' sum, over the total mass
_NARROWEST = 64  # in float epsilons of its position: a panel that cannot be split
_BUMP = 5.0  # the rise in the logarithm, from just outside a panel on both sides, that hides a peak

# Nodes as fractions of a panel: Gauss, then Lobatto, then the two just outside.
_GAUSS, _GAUSS_WEIGHTS = (gauss(8)[0] + 1) / 2, gauss(8)[1]
_LOBATTO = (np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]) + 1) / 2
_LOBATTO_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_NODES = np.concatenate([_GAUSS, _LOBATTO, [-0.05, 1.05]])


class _Panels(NamedTuple):
    """In rows. A panel that has been split, or is not yet in use, has a width of 0."""

    start: jax.Array
    width: jax.Array
    owner: jax.Array  # the index of its interval
    log_mass: jax.Array
    log_error: jax.Array
    bump: jax.Array


_EMPTY = (0, 0, 0, -jnp.inf, -jnp.inf, False)  # the fields of such a panel


def quadrature(
    log_pdf: LogPdf, low: jax.Array, high: jax.Array, support: tuple[Real, Real]
) -> Masses:
    """The masses between rows of ends. NaN and +inf count as a density of zero.

    They are differentiable in the density's parameters, in the ends, and in the ``support``.
    """
    fixed = jax.lax.stop_gradient((low, high))
    first, last = (jnp.clip(end, *map(column, support)) for end in fixed)
    rows = jax.eval_shape(lambda x: log_pdf(x), jax.ShapeDtypeStruct((1, 1), low.dtype)).shape
    first, last = jnp.broadcast_arrays(first, last, jnp.zeros(rows, low.dtype))[:2]

    panels = _partition(log_pdf, *jax.lax.stop_gradient((first, last)))
    safe = _heaviest(panels)
    if tracing.is_traced(panels.log_mass) or _varies(log_pdf, first, last):
        x, width = _moving_nodes(panels, first, last)
        log = _finite_log(log_pdf, safe, x).reshape(*width.shape, -1)
        panels = panels._replace(log_mass=_gauss(log, width))
    log = _by_interval(panels, first.shape[-1])
    if tracing.is_traced((low, high)):
        log = _with_moving_ends(functools.partial(_finite_log, log_pdf, safe), log, low, high)
    return Masses(log, _log_sum(panels.log_error))


def _varies(log_pdf: LogPdf, first: jax.Array, last: jax.Array) -> bool:
    return tracing.is_traced((first, last, log_pdf(first[:, :1])))


def _values(log_pdf: LogPdf, x: jax.Array) -> jax.Array:
    """The log-density with no derivative; outside any trace if its values are known."""
    log = jax.lax.stop_gradient(log_pdf(x))
    return log if (value := tracing.known(log)) is None else jnp.asarray(value)


def _partition(log_pdf: LogPdf, first: jax.Array, last: jax.Array) -> _Panels:
    def measured(start: jax.Array, width: jax.Array, owner: jax.Array) -> _Panels:
        return _measured(_values(log_pdf, _nodes(start, width)), start, width, owner)

    first, last = (e if (v := tracing.known(e)) is None else jnp.asarray(v) for e in (first, last))
    settled, pool = _set_aside(measured(*_first_panels(first, last)))
    floor = _log_sum(settled.log_mass)

    def refine(state: tuple[Any, _Panels]) -> tuple[Any, _Panels]:
        done, pool = state
        pool, *pieces = _split_worst(pool, floor)
        return done + 1, _added(pool, measured(*pieces), done)

    def unfinished(state: tuple[Any, _Panels]) -> jax.Array:
        return _unfinished(*state, floor)

    state = jnp.zeros((), int), pool
    if tracing.is_traced(pool):
        state = jax.lax.while_loop(unfinished, refine, state)
    else:
        while unfinished(state):
            state = refine(state)
    return _joined(settled, state[1])


@jax.jit
def _first_panels(first: jax.Array, last: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    count = -(-_LEAST_PANELS // first.shape[-1])
    width = jnp.repeat((last - first) / count, count, axis=-1)
    index = jax.lax.broadcasted_iota(jnp.int32, width.shape, 1)
    return jnp.repeat(first, count, axis=-1) + width * floats(index % count), width, index // count


@jax.jit
def _nodes(start: jax.Array, width: jax.Array) -> jax.Array:
    return (start[..., None] + width[..., None] * floats(_NODES[None, None])).reshape(
        len(start), -1
    )


def _log_sum(log: jax.Array) -> jax.Array:
    return jax.nn.logsumexp(log, axis=-1, keepdims=True)


def _scaled(log: jax.Array) -> tuple[jax.Array, jax.Array]:
    top = jax.lax.stop_gradient(log).max(axis=-1, keepdims=True)
    top = jnp.where(jnp.isfinite(top), top, 0)
    return jnp.exp(log - top), top[..., 0]


@jax.jit
def _gauss(log: jax.Array, width: jax.Array) -> jax.Array:
    values, top = _scaled(log)
    return masked_log(values @ floats(_GAUSS_WEIGHTS)) + top + masked_log(width)


@jax.jit
def _measured(log: jax.Array, start: jax.Array, width: jax.Array, owner: jax.Array) -> _Panels:
    log = jnp.where(jnp.isfinite(log), log, -jnp.inf).reshape(*width.shape, -1)
    inside, outside = log[..., :-2], log[..., -2:]
    values, top = _scaled(inside)
    gap = values @ floats(np.concatenate([_GAUSS_WEIGHTS, -_LOBATTO_WEIGHTS]))
    bump = (inside.max(axis=-1) > outside.max(axis=-1) + _BUMP) & (width > 0)
    mass = _gauss(log[..., : len(_GAUSS)], width)
    return _Panels(start, width, owner, mass, masked_log(abs(gap) * width) + top, bump)


def _urgency(panels: _Panels, log_total: jax.Array) -> jax.Array:
    """Each panel's log-error, as far as splitting can lower it. A bump may hide any mass."""
    precision = jnp.finfo(panels.width.dtype)
    splittable = panels.width > _NARROWEST * precision.eps * abs(panels.start) + precision.tiny**0.5
    return jnp.where(splittable, jnp.where(panels.bump, log_total, panels.log_error), -jnp.inf)


def _without(panels: _Panels, chosen: jax.Array) -> tuple[_Panels, _Panels]:
    """The panels with the chosen ones emptied, and those."""
    rows = jnp.arange(len(chosen))[:, None]
    rest = (field.at[rows, chosen].set(value) for field, value in zip(panels, _EMPTY, strict=True))
    return _Panels(*rest), _Panels(*(field[rows, chosen] for field in panels))


@jax.jit
def _set_aside(panels: _Panels) -> tuple[_Panels, _Panels]:
    """The panels that stay as they are, and a pool of the others with room for their pieces."""
    urgency = _urgency(panels, _log_sum(panels.log_mass))
    settled, chosen = _without(panels, jax.lax.top_k(urgency, _CANDIDATES)[1])
    room = [(0, 0), (0, _ROUNDS * _SPLITS * _PIECES)]
    pairs = zip(chosen, _EMPTY, strict=True)
    return settled, _Panels(*(jnp.pad(field, room, constant_values=v) for field, v in pairs))


@jax.jit
def _split_worst(
    pool: _Panels, floor: jax.Array
) -> tuple[_Panels, jax.Array, jax.Array, jax.Array]:
    urgency = _urgency(pool, jnp.logaddexp(floor, _log_sum(pool.log_mass)))
    pool, worst = _without(pool, jax.lax.top_k(urgency, _SPLITS)[1])
    start, width, owner = (jnp.repeat(field, _PIECES, axis=-1) for field in worst[:3])
    place = floats(np.tile(np.arange(_PIECES), _SPLITS)[None] / _PIECES)
    return pool, start + width * place, width / _PIECES, owner


@jax.jit
def _added(pool: _Panels, pieces: _Panels, done: jax.Array) -> _Panels:
    place = _CANDIDATES + done * _SPLITS * _PIECES
    update = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=place, axis=1)
    return _Panels(*map(update, pool, pieces))


@jax.jit
def _unfinished(done: jax.Array, pool: _Panels, floor: jax.Array) -> jax.Array:
    total = jnp.logaddexp(floor, _log_sum(pool.log_mass))
    allowed = total + float(np.log(_TOLERANCE[floor.dtype.name]))
    return (done < _ROUNDS) & (_log_sum(_urgency(pool, total)) > allowed).any()


@jax.jit
def _joined(settled: _Panels, pool: _Panels) -> _Panels:
    return _Panels(*(jnp.concatenate(pair, axis=-1) for pair in zip(settled, pool, strict=True)))


@jax.jit
def _heaviest(panels: _Panels) -> jax.Array:
    """A node of the heaviest panel in each row, at which the density is almost surely finite."""
    nodes = panels.start + panels.width * float(_GAUSS[len(_GAUSS) // 2])
    return jnp.take_along_axis(nodes, panels.log_mass.argmax(axis=-1, keepdims=True), axis=-1)


@jax.jit
def _moving_nodes(
    panels: _Panels, first: jax.Array, last: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The panels' nodes and widths, which stretch with an interval that the support cuts short."""
    first, last = (jnp.take_along_axis(end, panels.owner, axis=-1) for end in (first, last))
    origin, length = jax.lax.stop_gradient((first, last - first))
    stretch = (last - first - length) / jnp.where(length > 0, length, 1)  # zero, but not its slope
    x = panels.start[..., None] + panels.width[..., None] * floats(_GAUSS[None, None])
    x = x + (first - origin)[..., None] + (x - origin[..., None]) * stretch[..., None]
    return x.reshape(len(x), -1), panels.width * (1 + stretch)


def _finite_log(log_pdf: LogPdf, safe: jax.Array, x: jax.Array) -> jax.Array:
    """``log_pdf(x)``, with -inf and no derivative where it is not finite or about to overflow."""
    log = _values(log_pdf, jax.lax.stop_gradient(x))
    live = abs(log) < float(jnp.finfo(log.dtype).max) ** 0.5
    return jnp.where(live, log_pdf(jnp.where(live, x, safe)), -jnp.inf)


@functools.partial(jax.jit, static_argnames="count")
def _by_interval(panels: _Panels, count: int) -> jax.Array:
    return jax.vmap(functools.partial(log_segment_sum, count=count))(panels.log_mass, panels.owner)


def log_segment_sum(log: jax.Array, segment: jax.Array, count: int) -> jax.Array:
    """The logarithm of the sum of ``exp(log)`` over each segment of the first axis."""
    top = jax.ops.segment_max(jax.lax.stop_gradient(log), segment, count)
    top = jnp.where(jnp.isfinite(top), top, 0)
    return masked_log(jax.ops.segment_sum(jnp.exp(log - top[segment]), segment, count)) + top


def _with_moving_ends(
    log_pdf: LogPdf, log: jax.Array, low: jax.Array, high: jax.Array
) -> jax.Array:
    """Add the mass that each end sweeps over. It is zero, but right to its second derivative."""
    swept: Any = 0
    for sign, end in ((-1, low), (1, high)):
        move = end - jax.lax.stop_gradient(end)
        ratio = log_pdf(end - move / 2) - jnp.where(jnp.isfinite(log), log, 0)
        swept += sign * move * jnp.exp(jnp.where(jnp.isfinite(log), ratio, -jnp.inf))
    return log + jnp.log1p(swept)
