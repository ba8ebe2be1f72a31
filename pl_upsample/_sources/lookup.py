"""A source's log-weights at chosen points, for a table that is too large to build."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from .._base import checks, tracing
from .._base.arrays import Flag, floats
from .._base.dependence import Dependence
from .._base.programs import Uncompilable
from .._distributions.base import Distribution, arguments_of
from .._distributions.families.joint import Joint, MultivariateNormal, MultivariateT
from .._distributions.families.log_density import guarded
from .._distributions.integrate import seams
from .._distributions.integrate.joint_sums import wrapped_sum
from .._distributions.table import Table, Term
from .._grid import Grid
from .._workarounds.catalyst import scan

MOST_WRAPPED = 3  # axes; each multiplies the images by 5
_ROOT, _SIDE = 0.6**0.5 / 2, 5 / 18  # the outer nodes of Gauss's rule of three, and their weight


class Quadratic(NamedTuple):
    """The log-weight -y' precision y / 2, where y_j = ``offsets[j, i_j]``."""

    offsets: jax.Array
    precision: jax.Array


class Lookup(NamedTuple):
    """``log_at`` gives a log-weight for each row of indices, which has a column for each variable.

    A density also takes a second array, by which each point is moved, in spacings. Its
    ``error_at`` gives the relative error of its wrapped sum, from points that are drawn from it.
    """

    log_at: Callable[..., jax.Array]
    sizes: tuple[int, ...]
    normalised: bool = False
    quadratic: Quadratic | None = None
    error_at: Callable[[jax.Array], jax.Array] | None = None

    def as_argument(self) -> Any:
        """Its ``quadratic`` or ``log_at``, as a pytree for compiled code; or ``Uncompilable``."""
        if self.quadratic or isinstance(self.log_at, Partial):
            return self.quadratic or self.log_at
        if isinstance(self.log_at, _Density):
            return self.log_at.pinned()
        raise Uncompilable

    def poisoned(self, valid: Flag) -> "Lookup":
        """The same, with NaN if a traced check failed."""
        if valid is True:
            return self
        quadratic = jax.tree.map(lambda each: checks.poison(each, valid), self.quadratic)
        return self._replace(
            log_at=lambda *where: checks.poison(self.log_at(*where), valid), quadratic=quadratic
        )


class NoLookup(Exception):
    """Why a density cannot be read point by point, and the cure."""


def from_table(log: jax.Array) -> Lookup:
    """For log-weights with an axis for each variable."""
    return Lookup(Partial(_in_table, log), log.shape)


def _in_table(log: jax.Array, index: jax.Array) -> jax.Array:
    return log[tuple(index.T)]


def from_rows(dependence: Dependence, rows: Sequence[jax.Array]) -> Lookup:
    """The sum of one entry from each variable's table."""
    starts = np.cumsum([0, *(each.size for each in rows[:-1])], dtype=np.int32)
    widest = 1 + max(map(len, dependence.parents))
    sources, strides = np.zeros((2, len(rows), widest), np.int32)
    for variable, parents in enumerate(dependence.parents):
        own = [variable, *parents[::-1]]
        sources[variable, : len(own)] = own
        strides[variable, : len(own)] = np.cumprod([1, *(2 ** dependence.qubits[i] for i in own)])[
            :-1
        ]
    log_at = Partial(_in_rows, _end_to_end(rows), starts, sources, strides)
    return Lookup(log_at, tuple(2**n for n in dependence.qubits), normalised=True)


@jax.jit
def _end_to_end(tables: Sequence[jax.Array]) -> jax.Array:
    return jnp.concatenate([each.ravel() for each in tables])


def _in_rows(flat: jax.Array, starts: Any, sources: Any, strides: Any, index: Any) -> jax.Array:
    return flat[starts[None] + (index[:, sources] * strides[None]).sum(axis=-1)].sum(axis=-1)


def _check(distribution: Distribution, grids: Sequence[Grid]) -> None:
    if (wrapped := sum(grid.tails == "wrap" for grid in grids)) > MOST_WRAPPED:
        raise NoLookup(
            f"at most {MOST_WRAPPED} of so many variables can be wrapped, but {wrapped} are. Use "
            'tails="truncate", or Grid.between.'
        )
    parts = [part for _, part in distribution._parts()]
    if len(parts) > 1 and any(isinstance(p, Joint) and not p._is_normalised() for p in parts):
        raise NoLookup(
            "a Density in a Mixture is normalised by its table. Write it all as one Density."
        )


def from_density(
    distribution: Distribution, grids: Sequence[Grid], cells: Sequence[float], safe: Any, reach: int
) -> Lookup:
    """For a joint density, which is finite at the indices ``safe``.

    ``cells`` has the length over which each variable is averaged, or 0. That is done one axis at a
    time, and the ratios to the middle are multiplied, with an error of fourth order in the lengths.
    ``reach`` is as for ``wrapped_sum``.
    """
    _check(distribution, grids)
    size = max(sizes := tuple(2**grid.n_qubits for grid in grids))
    points, spacings, harmless = _stacked([_axis(grid, size) for grid in grids], np.asarray(safe))
    density = _Density(distribution, tuple(grids), points, spacings, harmless, tuple(cells), reach)
    plain = not any(cells) and all(grid.tails == "truncate" for grid in grids)
    if plain and isinstance(distribution, MultivariateNormal):
        return Lookup(density, sizes, False, _quadratic(points, distribution))
    return Lookup(density, sizes, error_at=Partial(_Density.error_at, density))


class _Density(eqx.Module):
    """The ``log_at`` of a joint density. The arrays are those of ``_stacked``."""

    distribution: Distribution
    grids: tuple[Grid, ...]
    points: jax.Array
    spacings: jax.Array
    harmless: jax.Array
    cells: tuple[float, ...] = eqx.field(static=True)
    reach: int = eqx.field(static=True)

    def pinned(self) -> "_Density":
        """A copy that holds the user's code only as what it does now."""
        if isinstance(self.distribution, MultivariateT):
            return self
        return dataclasses.replace(self, distribution=self.distribution._pinned())

    def _parts(self) -> list[tuple[jax.Array, Callable[..., Table]]]:
        with tracing.eager_if_known([self, arguments_of(self.distribution)]):
            return [
                (floats(weight), _on_grids(part, self.grids, self.harmless, self.reach))
                for weight, part in self.distribution._parts()
            ]

    def _x(self, index: jax.Array) -> jax.Array:
        return self.points[np.arange(len(self.grids))[None], index]

    def __call__(self, index: jax.Array, moves: Any = 0.0) -> jax.Array:
        parts, x = self._parts(), self._x(index) + moves * self.spacings

        def density(x: jax.Array) -> jax.Array:
            if len(parts) == 1:
                return parts[0][1](x[None]).log()[0]
            return Table(tuple(Term(part(x[None]).log(), w) for w, part in parts)).log()[0]

        middle = density(x)
        known = jnp.where(middle > -jnp.inf, middle, 0)

        @jax.checkpoint
        def add(total: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
            sides = (Term(density(x + s * step[None]) - known, floats(_SIDE)) for s in (-1, 1))
            return total + Table((Term(0 * known, floats(1 - 2 * _SIDE)), *sides)).log(), None

        steps = np.diag(np.multiply(self.cells, _ROOT))[np.flatnonzero(self.cells)]
        return scan(add, middle, floats(steps))[0] if len(steps) else middle

    def error_at(self, index: jax.Array) -> jax.Array:
        parts = self._parts()

        def at_one(x: jax.Array) -> jax.Array:
            tables = [(w, part(x[None, None])) for w, part in parts]
            shares = jax.nn.softmax(jnp.stack([t.log().sum() + jnp.log(w) for w, t in tables]))
            return shares @ jnp.stack([floats(table.error).sum() for _, table in tables])

        return jax.vmap(at_one)(self._x(index)).mean()


@functools.partial(jax.jit, static_argnums=1)
def _axis(grid: Grid, size: int) -> tuple[jax.Array, jax.Array]:
    """A grid's x, with the last repeated up to ``size``, and its spacing."""
    return jnp.pad(grid._x()[0], (0, size - 2**grid.n_qubits), "edge"), floats(grid.spacing)


@jax.jit
def _stacked(axes: Sequence[tuple[jax.Array, jax.Array]], safe: Any) -> tuple[jax.Array, ...]:
    """A row of x for each variable, a row of spacings, and the point at the indices ``safe``."""
    points, spacings = map(jnp.stack, zip(*axes, strict=True))
    harmless = jax.lax.stop_gradient(points[np.arange(len(points)), safe])
    return points, spacings[None], harmless[None, None]


@jax.jit
def _quadratic(points: jax.Array, normal: MultivariateNormal) -> Quadratic:
    return Quadratic(points - floats(normal.mean)[:, None], jnp.linalg.inv(floats(normal.cov)))


def _on_grids(
    part: Any, grids: tuple[Grid, ...], safe: jax.Array, reach: int
) -> Callable[..., Table]:
    """One component's density under the grids' tail rules. It keeps NaN inside the window."""
    assert isinstance(part, Joint)
    raw = part._on_axes(grids)
    wraps = np.array([grid.tails == "wrap" for grid in grids])[None, None]

    def of_a_normal(mean: jax.Array, x: jax.Array) -> Table:
        if wraps.any():  # start from the image that is nearest to the mean
            widths = jnp.stack([floats(grid.width) for grid in grids])[None, None]
            x = x - wraps * widths * jnp.round((x - mean[None, None]) / widths)
        return wrapped_sum(raw, x, grids, reach)

    if isinstance(part, MultivariateNormal):
        return functools.partial(of_a_normal, floats(part.mean))
    finite = seams.mended(functools.partial(guarded, raw, safe), grids, safe)

    def of_any(x: jax.Array) -> Table:
        table = wrapped_sum(finite, x, grids, reach)
        log = jnp.where(jnp.isnan(jax.lax.stop_gradient(raw(x))), jnp.nan, table.log())
        return table._replace(terms=(Term(log),))

    return of_any
