"""Cross approximation with fixed points, which JAX can differentiate.

Take K points. For variable j, let F_j[a, x, b] be the amplitude with the earlier variables of point
a, the value x, and the later variables of point b. Let P_j[a, b] be the same with x from point b.
If no cut of the state has a rank near K, then

    psi(x_0, x_1, ...) = P_0^+ F_0[x_0] P_1^+ F_1[x_1] ...

with a vector of ones at either end. P^+ is the pseudo-inverse. As K is well above the rank, this is
a least-squares fit, which keeps working when the parameters move. A library's cross approximation
picks new points for each density, and so has no derivative.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._base.arrays import Floats, float_dtype, floats
from ...._base.programs import Uncompilable
from ...._sources.lookup import Lookup, Quadratic
from ...._workarounds.catalyst import scan
from ...file_checks import Record, read_floats, read_indices, require
from .samples import Points

_MOST_POINTS = 256  # in a file
_KEPT_PROGRAMS = 16  # kinds of lookup whose compiled code is kept
_BALANCING = 3  # rounds of scaling the rows and columns of F to unit length
_LEAST_RIDGE, _RIDGE_IN_EPSILONS = 1e-6, 300  # smaller singular values of P count as zero


class Cross(NamedTuple):
    """The points, and a tilt: the amplitudes are multiplied by exp(sum tilts_j z_j z_(j + 1)).

    Independent variables have a P of rank 1, where the formula has no slope in their correlation.
    A tilt that is too small to matter moves them off that point. ``scores`` has z for each index.
    """

    points: Points
    scores: Floats
    tilts: Floats

    def carriages(self, lookup: Lookup, reductions: Any = None) -> jax.Array:
        """The carriages, each up to a factor. ``reductions`` are matrices to apply to each x."""
        others = lookup.sizes, self.points, self._tilt(), reductions
        try:
            form = lookup.as_argument()
            return _compiled(jax.tree.structure(form))(form, *others)
        except Uncompilable:
            return _carriages(lookup.log_at, *others)

    def _tilt(self) -> "_Tilt":
        z = np.pad(self.scores[np.arange(len(self.scores)), self.points], ((0, 0), (1, 1)))
        tilts = np.pad(self.tilts, 1)
        pairs = tilts * z[:, :-1] * z[:, 1:]  # entry j joins the variables j - 1 and j
        before = np.cumsum(pairs, axis=1) - pairs
        after = pairs.sum(axis=1, keepdims=True) - before - pairs
        lead, trail = (tilts * z[:, :-1]).T[:-1], (tilts * z[:, 1:]).T[1:]
        return _Tilt(before[:, :-1].T, lead, self.scores, trail, after[:, 1:].T)

    def record(self) -> Record:
        scores = self.scores.ravel().tolist() if self.tilts.any() else None
        return {"points": self.points.tolist(), "scores": scores, "tilts": self.tilts.tolist()}

    @classmethod
    def from_record(cls, record: Record, sizes: list[int]) -> "Cross":
        """For variables with so many values each."""
        require(0 < len(record["points"]) <= _MOST_POINTS, "the points are too few or too many")
        points = np.array([read_indices(row, max(sizes)) for row in record["points"]], np.int32)
        require(points.shape[1] == len(sizes) and (points < sizes).all(), "a point is off the grid")
        scores = np.zeros((len(sizes), max(sizes)))
        if record["scores"] is not None:
            scores = read_floats(record["scores"], scores.size).reshape(scores.shape)
        return cls(points, scores, read_floats(record["tilts"], len(sizes) - 1))


class _Tilt(NamedTuple):
    """A row for each variable: of the tilt's terms that lie ``before`` and ``after`` it, of its
    ``own`` scores, and of their factors from the neighbours that ``lead`` and ``trail``.
    """

    before: Any
    lead: Any
    own: Any
    trail: Any
    after: Any

    def log(self) -> jax.Array:
        """What one variable's rows add to the logarithm of its F."""
        others = self.before[:, None] + self.after[None]
        factors = self.lead[:, None] + self.trail[None]
        return others[:, None] + factors[:, None] * self.own[None, :, None]


def _carriages(
    form: Any, sizes: tuple[int, ...], points: Any, tilts: _Tilt, reductions: Any
) -> jax.Array:
    """``form`` is a ``Quadratic``, or any ``log_at``."""
    points, is_normal = jnp.asarray(points), isinstance(form, Quadratic)
    block = _quadratic(form, points) if is_normal else _general(form, sizes, points)

    @jax.checkpoint
    def site(earlier: jax.Array, item: Any) -> tuple[jax.Array, jax.Array]:
        """``earlier`` has the logarithms of the factors for the columns of the F before."""
        variable, tilt, reduction = item
        log = block(variable) / 2 + tilt.log()
        pivots = log[:, points[:, variable], jnp.arange(len(points))]
        rows, columns = _balanced(jax.nn.logsumexp(2 * jax.lax.stop_gradient(log), axis=1) / 2)
        earlier = jnp.where(variable == 0, _negated(jax.lax.stop_gradient(pivots[0])), earlier)
        lines = _scaled(log + rows[:, None, None] + columns[None, None, :])
        lines = lines if reduction is None else jnp.einsum("axb,xy->ayb", lines, reduction)
        matrix = _scaled(pivots + rows[:, None] + earlier[None])
        return columns, _solved(matrix, lines.reshape(len(lines), -1)).reshape(lines.shape)

    items = jnp.arange(points.shape[1]), jax.tree.map(floats, tilts), reductions
    return scan(site, floats(np.zeros(len(points))), items)[1]


@functools.lru_cache(_KEPT_PROGRAMS)
def _compiled(structure: Any) -> Any:
    """A function of its own for each structure, so that its code goes when it leaves the cache."""
    return jax.jit(functools.partial(_carriages), static_argnums=1)


def _general(
    log_at: Callable[[jax.Array], jax.Array], sizes: tuple[int, ...], points: jax.Array
) -> Callable[[jax.Array], jax.Array]:
    """The log-weights of F. A variable with fewer values than others repeats its last."""
    order, count = jnp.arange(points.shape[1])[None, None], len(points)

    def block(variable: jax.Array) -> jax.Array:
        joined = jnp.where(order < variable, points[:, None], points[None])

        @jax.checkpoint
        def plane(_: None, x: jax.Array) -> tuple[None, jax.Array]:
            x = jnp.minimum(x, jnp.asarray(sizes, x.dtype)[variable] - 1)
            index = jnp.where(order == variable, x, joined).reshape(count * count, -1)
            return None, log_at(index).reshape(count, count)

        return scan(plane, None, jnp.arange(max(sizes), dtype=points.dtype))[1].swapaxes(0, 1)

    return block


def _quadratic(form: Quadratic, points: jax.Array) -> Callable[[jax.Array], jax.Array]:
    """The same for a normal, whose log-weight is a sum over pairs of the three axes."""
    order = jnp.arange(points.shape[1])[None]
    y, precision = form.offsets[order, points], form.precision

    def block(variable: jax.Array) -> jax.Array:
        left, right = jnp.where(order < variable, y, 0), jnp.where(order > variable, y, 0)
        pulls = [side @ precision for side in (left, right)]
        squares = (pulls[0] * left).sum(axis=1)[:, None] + (pulls[1] * right).sum(axis=1)[None]
        slopes = pulls[0][:, variable, None] + pulls[1][None, :, variable]
        x = form.offsets[variable][None, :, None]
        others = (squares / 2 + pulls[0] @ right.T)[:, None]
        return -others - x * (slopes[:, None] + precision[variable, variable] * x / 2)

    return block


def _negated(log: jax.Array) -> jax.Array:
    """The logarithm of 1 / value, or of 0 for a value of 0."""
    return jnp.where(log == -jnp.inf, log, -log)


def _scaled(log: jax.Array) -> jax.Array:
    """The values, with a sum of squares of 1 for each entry of the first axis, on average."""
    return jnp.exp(log - jax.lax.stop_gradient(jax.nn.logsumexp(2 * log) - math.log(len(log))) / 2)


def _balanced(log: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The logarithms of factors for the rows and the columns that give each about unit length."""
    rows = jnp.where(jnp.isfinite(middle := jnp.diagonal(log) / 2), -middle, 0)
    for _ in range(_BALANCING):
        columns = _negated(jax.nn.logsumexp(2 * (log + rows[:, None]), axis=0) / 2)
        rows = _negated(jax.nn.logsumexp(2 * (log + columns[None]), axis=1) / 2)
    return rows, columns


@jax.custom_jvp
def _solved(matrix: jax.Array, right: jax.Array) -> jax.Array:
    return _pseudo_inverse(matrix) @ right


@_solved.defjvp
def _solved_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """dX = P^+ (dF - dP X). The terms that this leaves out vanish for a train of the same rank,
    and would multiply the rounding by 1 / ridge**2.
    """
    solution = (inverse := _pseudo_inverse(primals[0])) @ primals[1]
    return solution, inverse @ (tangents[1] - tangents[0] @ solution)


def _pseudo_inverse(matrix: jax.Array) -> jax.Array:
    """(P'P + ridge**2)^-1 P', by a QR decomposition, which keeps all the digits."""
    ridge = max(_LEAST_RIDGE, _RIDGE_IN_EPSILONS * float(jnp.finfo(float_dtype()).eps))
    q, r = jnp.linalg.qr(jnp.vstack([matrix, ridge * jnp.eye(len(matrix), dtype=matrix.dtype)]))
    return jax.scipy.linalg.solve_triangular(r, q[: len(matrix)].T)
