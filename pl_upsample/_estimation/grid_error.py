"""How far a grid's expectation is from the distribution's, by a finer and wider classical sum.

Along an axis, the sum takes the middles of equal cells in u on [-2, 2], placed at

    x = middle + g(u) width / 2,    g(u) = u                                     for |u| <= 1,
                                    |g(u)| = 1 + sinh(STRETCH (|u| - 1)) / STRETCH  beyond.

So half of them refine the window, and the rest spread out to 17 widths on either side. A discrete
variable already has all its mass on its grid, and keeps its points.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from .._base import arrays, grid_warnings, tracing
from .._base.arrays import Floats
from .._distributions.base import Distribution
from .._distributions.conditional import Conditional, Network
from .._distributions.joint import Joint
from .._distributions.survey import Unknown, host_log_pdf, value_of
from .._distributions.wavefunction import Wavefunction
from .._grid import Grid
from .._tables.discretize import probabilities
from .._tables.variables import Factor, axes_of
from .payoff import Payoff, payoff_at

WARN_AT = 0.1  # of the payoff's standard deviation

_STRETCH = 6.0
_LEAST_EXTRA_BITS = 2  # one to refine the window, and one for outside it
_USUAL_BITS = 15  # of a whole sum, if the grid is small enough
_MOST_BITS_AT_ONCE = 18  # past this, the variables are refined one at a time
_MOST_BITS = 24  # of a whole sum and its batch
_FINE_ENOUGH_BITS = 14  # an axis with this many need not be finer than its grid
# A density with more of its mass in the outer half of the reach has no finite mass of its own, and
# is defined by its window.
_IMPROPER_SHARE = 0.1


class GridError(NamedTuple):
    """For each member of a batch: the error, and the payoff's true standard deviation."""

    error: Floats
    deviation: Floats


class _Nodes(NamedTuple):
    """Points along one axis, with their cells' lengths and their distance g from the middle."""

    x: Floats
    lengths: Floats
    distance: Floats


def check_grid_error(payoff: Payoff, parts: list[Factor], values: jax.Array) -> float:
    """Warn of a large grid error, and return the largest; NaN if it cannot be estimated.

    It cannot if anything is traced, if the payoff is only a table of ``values`` on the grid, or if
    the sum would be too large.
    """
    try:
        known, parts = value_of(values), jax.tree.map(_concrete, parts)
        with grid_warnings.quiet(), np.errstate(all="ignore"):
            error, deviation = _grid_error(payoff, parts, known)
    except Unknown:
        return math.nan
    rounding = 64 * np.finfo(arrays.float_dtype()).eps * abs(known).max()
    excess = np.nan_to_num(abs(error) - WARN_AT * deviation - rounding, nan=-1)
    if excess[worst := excess.argmax()] > 0:
        grid_warnings.warn(
            f"the grid's expectation is off by about {error[worst]:.3g}, where the payoff has a "
            f"standard deviation of {deviation[worst]:.3g}. Use more qubits, or a window that "
            "holds the mass and little else."
        )
    return float(error[worst])


def _concrete(leaf: Any) -> Any:
    return value_of(leaf) if tracing.is_traced(leaf) else leaf


def _grid_error(payoff: Payoff, parts: list[Factor], values: Floats) -> GridError:
    tables = [np.atleast_2d(value_of(probabilities(*part))) for part in parts]
    on_grid, variance = _moments(arrays.outer(tables), values)
    axes = [
        pair for part in parts for pair in zip(axes_of(part.grid), _discrete(part), strict=True)
    ]
    own = [axis.n_qubits for axis, _ in axes]
    free = [index for index, (_, discrete) in enumerate(axes) if not discrete]
    if not free:
        return GridError(np.zeros_like(on_grid), np.sqrt(variance))

    def summed(bits: dict[int, int]) -> Floats:
        nodes = [_nodes(axis, bits.get(index)) for index, (axis, _) in enumerate(axes)]
        return np.array(_sum(payoff, parts, tables, nodes))

    batch_bits = (len(on_grid) - 1).bit_length()
    extra = max(_LEAST_EXTRA_BITS, (_USUAL_BITS - sum(own)) // len(free))
    if sum(own) + extra * len(free) + batch_bits <= _MOST_BITS_AT_ONCE:
        mean, variance = summed({index: own[index] + extra for index in free})
    else:  # to first order, the errors along the axes add up
        extra = min(_LEAST_EXTRA_BITS, _MOST_BITS - sum(own) - batch_bits)
        if extra < _LEAST_EXTRA_BITS and min(own[i] for i in free) + extra < _FINE_ENOUGH_BITS:
            raise Unknown
        refined = np.array([summed({index: own[index] + extra}) for index in free])
        repeated = (len(free) - 1) * summed({})[0] if len(free) > 1 else 0
        mean, variance = refined[:, 0].sum(axis=0) - repeated, refined[:, 1].max(axis=0)
    return GridError(on_grid - mean, np.sqrt(variance))


def _discrete(part: Factor) -> list[bool]:
    """Which of a part's variables are discrete."""
    if isinstance(part.distribution, Network):
        return [traits.discrete for traits in part.distribution._traits()]
    return [part.distribution._is_discrete()] * len(axes_of(part.grid))


def _nodes(grid: Grid, bits: int | None) -> _Nodes:
    """2**bits points that refine and widen the grid, or else its own."""
    if bits is None:
        x = value_of(grid._x()[0])
        return _Nodes(x, np.ones_like(x), np.zeros_like(x))
    u = (np.arange(2**bits) + 0.5) * 4 / 2**bits - 2
    beyond = _STRETCH * np.maximum(abs(u) - 1, 0)
    distance = np.minimum(abs(u), 1) + np.sinh(beyond) / _STRETCH
    x = value_of(grid._middle) + np.sign(u) * distance * value_of(grid.width) / 2
    return _Nodes(x, np.cosh(beyond), distance)


def _sum(
    payoff: Payoff, parts: list[Factor], tables: list[Floats], nodes: list[_Nodes]
) -> tuple[Floats, Floats]:
    """The payoff's mean and variance over all combinations of the nodes."""
    weights, points, remaining = [], [], iter(nodes)
    for part, table in zip(parts, tables, strict=True):
        axes = axes_of(part.grid)
        own = [next(remaining) for _ in axes]
        values = [
            value_of(a.points) if discrete else np.exp(n.x) if a.log else n.x
            for n, a, discrete in zip(own, axes, _discrete(part), strict=True)
        ]
        if isinstance(part.distribution, Network):
            weights.append(_network_weights(part.distribution, own, values))
        else:
            weights.append(table if part.distribution._is_discrete() else _weights(part, own))
        points += values
    try:
        paid = payoff_at(payoff, [arrays.floats(each) for each in _mesh(points)])
    except Exception as error:  # it works on the grid, so it is tied to the grid's points
        raise Unknown from error
    return _moments(arrays.outer(weights), value_of(paid))


def _weights(part: Factor, nodes: list[_Nodes]) -> Floats:
    """Each node's share of a continuous distribution, in a row for each member of a batch."""
    x = _mesh([each.x for each in nodes])
    log_volume = np.log(_mesh([each.lengths for each in nodes])).sum(axis=0)
    distance = np.max(_mesh([each.distance for each in nodes]), axis=0)
    total: Any = 0
    for share, component in part.distribution._parts():
        if isinstance(component, Joint | Wavefunction):
            found = component._on_axes(part.grid)(arrays.floats(np.stack(x, -1)[None]))
            log = (
                value_of(found)
                if isinstance(component, Joint)
                else 2 * np.log(value_of(abs(found)))
            )
            log = np.where(np.isfinite(log), log, -np.inf)
        else:
            log = host_log_pdf(component._on_log_axis() if part.grid.log else component)(x[0][None])
        total = total + value_of(share).reshape(-1, 1) * _shares(log, log_volume, distance)
    return total


def _shares(log: Floats, log_volume: Floats, distance: Floats) -> Floats:
    """Each node's share of a density, along the last axis; 0 if it is undefined."""
    shares = softmax(log + log_volume, axis=-1)
    outermost = distance > max(1, distance.max() / 2)
    improper = shares[..., outermost].sum(axis=-1, keepdims=True) > _IMPROPER_SHARE
    if improper.any():
        windowed = softmax(np.where(distance <= 1, log, -np.inf), axis=-1)
        shares = np.where(improper, windowed, shares)
    return np.nan_to_num(shares)


def _network_weights(network: Network, nodes: list[_Nodes], values: list[Floats]) -> Floats:
    """The same for a network. Values of the parents at which a function fails are left out."""
    tables, batch = [], math.prod(network._batch_shape())
    for entry, grid, own, traits in zip(
        network.entries, network.grids, nodes, network._traits(), strict=True
    ):
        on_nodes = functools.partial(_weights_and_logs, grid, own.x, traits.discrete)
        if not isinstance(entry, Conditional):
            found = value_of(on_nodes(entry))[None]
        else:
            try:
                found = value_of(entry._each(network._columns(entry, values), on_nodes))
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise Unknown from error  # it works on the grid, so it is tied to the grid's points
        weights, logs = found[:, 0], np.where(np.isfinite(found[:, 1]), found[:, 1], -np.inf)
        shares = (weights * _shares(logs, np.log(own.lengths), own.distance)).sum(axis=1)
        tables.append(np.broadcast_to(shares.swapaxes(0, 1), (batch, len(found), len(own.x))))
    qubits = tuple(len(each.x).bit_length() - 1 for each in nodes)
    return network._dependence()._replace(qubits=qubits).joined(tables)


def _weights_and_logs(
    grid: Any, x: Floats, discrete: bool, distribution: Distribution
) -> jax.Array:
    """One variable's weights and log-densities, of shape (2, components, batch, nodes)."""
    if discrete:
        pairs = [(1.0, distribution._table(grid).log())]
    else:
        pairs = [
            (share, (each._on_log_axis() if grid.log else each)._log_pdf(arrays.floats(x[None])))
            for share, each in distribution._parts()
        ]
    flat = jnp.broadcast_arrays(*(a for share, log in pairs for a in (arrays.column(share), log)))
    return jnp.stack([jnp.stack(flat[::2]), jnp.stack(flat[1::2])])


def _mesh(axes: Sequence[Floats]) -> list[Floats]:
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def _moments(weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean and variance in each row, over the points at which the payoff is finite."""
    weights = np.where(np.isfinite(values), weights, 0)
    weights, values = (
        weights / weights.sum(axis=-1, keepdims=True),
        np.where(weights > 0, values, 0),
    )
    mean = (weights * values).sum(axis=-1)
    return mean, (weights * (values - mean[:, None]) ** 2).sum(axis=-1)
