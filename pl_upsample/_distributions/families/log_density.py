"""Continuous distributions that are known only through their log-density."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import Real, column, floats
from ..._base.bare_grid import BareGrid
from ..base import Distribution
from ..integrate.adaptive import quadrature
from ..integrate.rules import gauss
from ..integrate.seams import Seam, seam_of
from ..integrate.wrapped_sum import REACH, LogPdf, periodic_table
from ..table import LOG_NO_MASS, Masses, Table, Term, lies_beyond

NEAR_IMAGES = 8  # a side, which are summed point by point
_FAR_NODES = 3  # for the mean over a cell of an image further away

# Where to look for mass outside the window, in whole widths from its centre.
_OUTWARD = np.concatenate([np.arange(1, REACH), np.round(np.geomspace(REACH, 1e9, 128))])
_PROBES = np.concatenate([-_OUTWARD[::-1], _OUTWARD])


class _Scan(NamedTuple):
    """What a look at the log-density, on the grid and far around it, found for each row."""

    safe: jax.Array  # a point at which the density is finite, to stand in for those where it is not
    shift: jax.Array  # the image with the highest peak, in widths, if that is far away; else 0
    empty: jax.Array  # whether all the mass lies outside the window
    undefined: jax.Array  # NaN at each grid point where the density is NaN, and 0 elsewhere


class FromLogDensity(Distribution):
    """Tabulates any ``_log_pdf``, also one that is NaN or -inf outside its support."""

    def _edges(self) -> list[Real]:
        """The jumps that ``_masses`` follows when they move."""
        return [*self._support()]

    def _on_log_axis(self) -> Distribution:
        return _LogAxis(self)

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        return quadrature(self._log_pdf, low, high, self._support())

    def _table(self, grid: BareGrid) -> Table:
        x = grid._x()
        around = _surroundings(grid)
        raw = self._log_pdf(jnp.concatenate([x, around], axis=-1))
        if grid.sampling == "cell":
            return self._cell_table(grid, x, around, raw[:, x.shape[-1] :])
        scan = _scan(jax.lax.stop_gradient(raw), x, around, grid.spacing, self._is_normalised())
        log_pdf = functools.partial(guarded, self._log_pdf, scan.safe)
        if grid.tails == "truncate":
            table = Table((Term(log_pdf(x)),), empty=scan.empty)
        else:
            table = self._wrapped(log_pdf, log_pdf, grid, x, scan.shift)
        return table._replace(terms=(Term(table.terms[0].log + scan.undefined),))

    def _cell_table(self, grid: BareGrid, x: jax.Array, around: jax.Array, raw: jax.Array) -> Table:
        """The same for the mean over each cell. ``raw`` is the log-density ``around`` the grid."""
        half, log_errors = column(grid.spacing) / 2, []

        def cells(x: jax.Array) -> jax.Array:
            low, high = x - half, x + half
            masses = self._masses(low, high)
            log_errors.append(masses.log_error)
            return masses.log - jnp.log(high - low)

        own = cells(x)
        seen = jax.lax.stop_gradient(jnp.concatenate([own, raw], axis=-1))
        scan = _scan(seen, x, around, grid.spacing, self._is_normalised())
        table = Table((Term(own),), empty=scan.empty)
        if grid.tails == "wrap":
            log_errors.clear()  # the images include the window itself
            log_pdf = functools.partial(guarded, self._log_pdf, scan.safe)
            far = functools.partial(_smoothed, log_pdf, half)
            table = self._wrapped(cells, far, grid, x, scan.shift)
        total = jax.nn.logsumexp(table.log(), axis=-1, keepdims=True) + jnp.log(2 * half)
        share = sum(jnp.exp(each - jnp.where(total > -jnp.inf, total, 0)) for each in log_errors)
        return table._replace(error=table.error + jax.lax.stop_gradient(share))

    def _normalised_table(self, grid: BareGrid) -> Table:
        table = self._table(grid)
        if self._is_normalised():
            return table
        whole = table if grid.tails == "wrap" else self._table(grid._replace(tails="wrap"))
        log_total = jax.nn.logsumexp(whole.log(), axis=-1, keepdims=True)
        log = table.log() - log_total - jnp.log(floats(grid.spacing))
        return Table((Term(log),), whole.error, table.empty)

    def _seam(self, grid: BareGrid, shift: Real) -> Seam:
        return seam_of(self._log_pdf, grid, shift)

    def _wrapped(
        self, near: LogPdf, far: LogPdf, grid: BareGrid, x: jax.Array, shift: jax.Array
    ) -> Table:
        """The periodic sum, about the image that lies ``shift`` widths away."""
        width, seam = column(grid.width), self._seam(grid, shift)
        shift = (shift if seam.repeats is False else jnp.where(seam.repeats, 0, shift)) * width
        return periodic_table(
            lambda x: seam.once(grid, x, near(seam.moved(x)), -np.inf),
            x + shift,
            column(grid.center) + width * column(grid.zeta) / 2 + shift,
            width,
            NEAR_IMAGES,
            lambda x: seam.once(grid, x, far(x), -np.inf),
        )


def _smoothed(log_pdf: LogPdf, half: jax.Array, x: jax.Array) -> jax.Array:
    """The log of a smooth density's mean within ``half`` of x, by Gauss-Legendre quadrature."""
    roots, weights = gauss(_FAR_NODES)
    pairs = zip(roots.tolist(), weights.tolist(), strict=True)
    return Table(tuple(Term(log_pdf(x + r * half), floats(w)) for r, w in pairs)).log()


@jax.jit
def _surroundings(grid: BareGrid) -> jax.Array:
    """The two points next to the grid's ends, then the probes."""
    probes = column(grid.width) * floats(_PROBES[None])
    return column(grid.center) + jnp.concatenate([grid._edge_offsets(), probes], axis=-1)


@functools.partial(jax.jit, static_argnames="normalised")
def _scan(
    raw: jax.Array, x: jax.Array, around: jax.Array, spacing: Real, normalised: bool
) -> _Scan:
    """Find where the mass is, from the log-density on the grid and in its surroundings."""
    size = x.shape[-1]
    log = jnp.where(jnp.isfinite(raw), raw, -jnp.inf)
    inside, edges, probed = log[:, :size], log[:, size : size + 2], log[:, size + 2 :]
    best = probed.argmax(axis=-1, keepdims=True)
    peak = probed.max(axis=-1, keepdims=True)
    # A density that still grows at the last probe has no mass of its own: the window defines it.
    elsewhere = (peak > inside.max(axis=-1, keepdims=True)) & (best % (len(_PROBES) - 1) != 0)
    if normalised:
        floor = LOG_NO_MASS - jnp.log(floats(spacing))
    else:
        floor = jnp.where(elsewhere, peak + LOG_NO_MASS, -jnp.inf)
    widths = floats(_PROBES)[best]
    move = elsewhere & (abs(widths) > NEAR_IMAGES / 2)
    points = jax.lax.stop_gradient(jnp.concatenate([x, around], axis=-1))[0]
    # The first point of the largest density, unless that is a growing tail.
    tame = jnp.concatenate([inside, edges, jnp.where(elsewhere, probed, -jnp.inf)], axis=-1)
    return _Scan(
        safe=points[tame.argmax(axis=-1, keepdims=True)],
        shift=jnp.where(move, widths, 0),
        empty=lies_beyond(inside, edges, floor),
        undefined=jnp.where(jnp.isnan(raw[:, :size]), jnp.nan, 0).astype(raw.dtype),
    )


def guarded(log_pdf: LogPdf, safe: jax.Array, x: jax.Array) -> jax.Array:
    """``log_pdf(x)``, with -inf and a zero derivative where it is NaN or about to overflow.

    Masking the result is not enough, as 0 * NaN would reach the gradient. So traced values are
    computed a second time, with a ``safe`` point in place of each bad one.
    """
    log = log_pdf(x)
    live = log > -(float(jnp.finfo(log.dtype).max) ** 0.5)
    if tracing.is_traced(log):
        log = log_pdf(jnp.where(live if x.ndim == 2 else live[..., None], x, safe))
    return jnp.where(live, log, -jnp.inf)


class _LogAxis(FromLogDensity):
    """The distribution of x = log y. A base that reaches below zero already describes x."""

    base: FromLogDensity

    @property
    def _is_built_in(self) -> bool:
        return False

    @property
    def _is_pinned(self) -> bool:
        return self.base._is_pinned

    def _batch_shape(self) -> tuple[int, ...]:
        return self.base._batch_shape()

    def _is_normalised(self) -> bool:
        return self.base._is_normalised()

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        reach = 0.9 * float(np.log(jnp.finfo(low.dtype).max))
        describes_x = reaches_below_zero(self.base._log_pdf)
        ends = (jnp.where(describes_x, e, jnp.exp(jnp.clip(e, -reach, reach))) for e in (low, high))
        return self.base._masses(*ends)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        argument, jacobian = log_axis(self.base._log_pdf, x)
        return self.base._log_pdf(argument) + jacobian


def reaches_below_zero(log_pdf: LogPdf) -> jax.Array:
    """For each row, whether the density is positive anywhere on a wide range of negative values."""
    below_zero = log_pdf(floats(-np.geomspace(1e-9, 1e9, 512)[None]))
    return (below_zero > -jnp.inf).any(axis=-1, keepdims=True)


def log_axis(log_pdf: LogPdf, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where to evaluate ``log_pdf`` for a log grid's x, and the log-Jacobian to add."""
    describes_x = reaches_below_zero(log_pdf)
    in_range = abs(x) < 0.9 * float(np.log(jnp.finfo(x.dtype).max))
    y = jnp.exp(jnp.where(in_range, x, 0))
    return jnp.where(describes_x, x, y), jnp.where(describes_x, 0, jnp.where(in_range, x, -jnp.inf))
