"""Continuous distributions that are known only through their log-density."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base import checks, tensors, tracing
from .._base.arrays import Flag, Real, column, floats
from .._base.checks import FINITE, POSITIVE
from .._base.lattice import Lattice
from .base import (
    LOG_NO_MASS,
    Distribution,
    Table,
    Term,
    common_batch,
    lies_beyond,
    parameter,
)
from .continuous import Normal
from .periodic import REACH, LogPdf, periodic_table

NEAR_IMAGES = 8  # a side, which are summed point by point
# Points that happen to be as many as a batch of parameters would broadcast against it, and hide it.
# So a function is tried on a large prime number of them.
_UNLIKELY_LENGTH = 7919
_NOT_NAN = FINITE._replace(text="not be NaN", holds=lambda v: v == v)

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

    def _is_normalised(self) -> bool:
        return True

    def _on_log_axis(self) -> Distribution:
        return _LogAxis(self)

    def _table(self, grid: Lattice) -> Table:
        x = grid._x()
        around = _surroundings(grid)
        raw = self._log_pdf(jnp.concatenate([x, around], axis=-1))
        scan = _scan(jax.lax.stop_gradient(raw), x, around, grid.spacing, self._is_normalised())
        log_pdf = functools.partial(guarded, self._log_pdf, scan.safe)
        if grid.tails == "truncate":
            table = Table((Term(log_pdf(x)),), empty=scan.empty)
        else:
            width = column(grid.width)
            shift = scan.shift * width
            middle = column(grid.center) + width * column(grid.zeta) / 2 + shift
            table = periodic_table(log_pdf, x + shift, middle, width, NEAR_IMAGES)
        return table._replace(terms=(Term(table.terms[0].log + scan.undefined),))

    def _normalised_table(self, grid: Lattice) -> Table:
        table = self._table(grid)
        if self._is_normalised():
            return table
        whole = table if grid.tails == "wrap" else self._table(grid._replace(tails="wrap"))
        log_total = jax.nn.logsumexp(whole.log(), axis=-1, keepdims=True)
        log = table.log() - log_total - jnp.log(floats(grid.spacing))
        return Table((Term(log),), whole.error, table.empty)


@jax.jit
def _surroundings(grid: Lattice) -> jax.Array:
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

    def _batch_shape(self) -> tuple[int, ...]:
        return self.base._batch_shape()

    def _is_normalised(self) -> bool:
        return self.base._is_normalised()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        argument, jacobian = log_axis(self.base._log_pdf, x)
        return self.base._log_pdf(argument) + jacobian


def log_axis(log_pdf: LogPdf, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where to evaluate ``log_pdf`` for a log grid's x, and the log-Jacobian to add."""
    below_zero = log_pdf(floats(-np.geomspace(1e-9, 1e9, 512)[None]))
    describes_x = (below_zero > -jnp.inf).any(axis=-1, keepdims=True)
    in_range = abs(x) < 0.9 * float(np.log(jnp.finfo(x.dtype).max))
    y = jnp.exp(jnp.where(in_range, x, 0))
    return jnp.where(describes_x, x, y), jnp.where(describes_x, 0, jnp.where(in_range, x, -jnp.inf))


class LogNormal(FromLogDensity):
    """The distribution of y whose logarithm is ``Normal(mu, sigma)``.

    >>> pu.Grid.around(pu.LogNormal(0, 0.25), 6).log
    True
    """

    mu: Real = parameter(FINITE)
    sigma: Real = parameter(POSITIVE)

    def __init__(self, mu: Real, sigma: Real) -> None:
        self._store(mu=mu, sigma=sigma)

    def _on_log_axis(self) -> Distribution:
        return Normal(self.mu, self.sigma)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        log_x = jnp.log(jnp.where(x > 0, x, 1))
        return jnp.where(x > 0, self._on_log_axis()._log_pdf(log_x) - log_x, -jnp.inf)


class Density(FromLogDensity):
    """Your own density, as ``log_pdf(x, *params)``. It need not be normalised.

    ``log_pdf`` is written in JAX, for an array of points or for one, and gives -inf where the
    density is zero. It is differentiable in ``params`` (arrays or pytrees of them) and in values
    that it closes over. If one point gives a vector, that is a batch.

    With a tuple of grids it is a joint density. Then ``x`` is one point, a vector with an entry for
    each variable; a ``log_pdf`` with one argument for each variable works too.

    >>> well = pu.Density(lambda x, a: -a * (x**2 - 1) ** 2, 2.0)
    >>> print(pu.probabilities(well, pu.Grid.between(-1.75, 1.75, 3)).round(3))
    [0.    0.192 0.246 0.062 0.062 0.246 0.192 0.   ]
    """

    log_pdf: Callable[..., Any] = eqx.field(static=True)
    params: tuple[Any, ...] = parameter(_NOT_NAN)

    @property
    def _is_built_in(self) -> bool:
        return False

    def __init__(self, log_pdf: Callable[..., Any], *params: Any) -> None:
        if not callable(log_pdf):
            raise TypeError(
                f"log_pdf must be a function log_pdf(x, *params), but is {log_pdf!r}. "
                "For a table of values, use angles_from_probabilities."
            )
        self.log_pdf = log_pdf
        self.params = jax.tree.map(_as_parameter, tensors.unboxed_containers(params))

    def _is_normalised(self) -> bool:
        return False

    def _valid(self) -> Flag:
        return checks.all_of(
            checks.check_rule("params", leaf, _NOT_NAN) for leaf in jax.tree.leaves(self.params)
        )

    def _call(self, *variables: jax.Array) -> jax.Array:
        params = jax.tree.map(jnp.asarray, self.params)
        try:
            return jnp.asarray(self.log_pdf(*variables, *params))
        except (TypeError, RuntimeError) as error:
            if not any(word in str(error) for word in ("Tensor", "ArrayBox")):
                raise
            raise TypeError(
                "log_pdf must be written in JAX, but meets a Torch or autograd tensor. Pass the "
                "tensor in params, and it arrives as a JAX array."
            ) from error

    def _shape_for(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        result = jax.eval_shape(
            lambda x: self._call(x), jax.ShapeDtypeStruct(shape, floats(0).dtype)
        )
        if jnp.issubdtype(result.dtype, jnp.complexfloating):
            raise ValueError("log_pdf must give real values, but gives complex ones.")
        return result.shape

    def _takes_arrays(self) -> bool:
        """Whether ``log_pdf`` maps an array of points to as many values, with no batch."""
        try:
            return self._shape_for((_UNLIKELY_LENGTH,)) == (_UNLIKELY_LENGTH,)
        except (TypeError, ValueError, IndexError):
            return False

    def _batch_shape(self) -> tuple[int, ...]:
        if self._takes_arrays():
            return ()
        try:
            return common_batch({"log_pdf's result": self._shape_for(())})
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise TypeError(
                "log_pdf must be written in JAX, but needs the value of a traced array. Use "
                "jax.numpy and jnp.where, or pass a frozen SciPy distribution in place of Density."
            ) from error

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        if self._takes_arrays():
            return floats(self._call(x.ravel())).reshape(x.shape)
        log = jax.vmap(self._call, out_axes=-1)(x[0] if len(x) == 1 else x.T)
        return floats(log).reshape(-1, x.shape[-1])


def _as_parameter(leaf: Any) -> Any:
    """Integer arrays stay integers, for use as indices; everything else becomes a float."""
    leaf = leaf if tensors.is_live(leaf) else tensors.to_numpy(leaf)
    if eqx.is_array(leaf) and leaf.ndim and leaf.dtype.kind in "biu":
        return leaf
    return checks.real("params", leaf, ndims=None)
