"""How far a grid's expectation is from the distribution's, by a finer and wider classical sum.

``Nodes`` has its points. A discrete variable already has all its mass on its grid, and keeps that.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base import arrays, grid_warnings, tracing
from .._base.arrays import Floats
from .._base.tracing import Unknown, value_of
from .._sources.base import Source
from .._sources.nodes import Nodes, combinations
from .payoff import Payoff, payoff_at

WARN_AT = 0.1  # of the payoff's standard deviation

_LEAST_EXTRA_BITS = 2  # one to refine the window, and one for outside it
_USUAL_BITS = 15  # of a whole sum, if the grid is small enough
_MOST_BITS_AT_ONCE = 18  # past this, the variables are refined one at a time
_MOST_BITS = 24  # of a whole sum and its batch
_FINE_ENOUGH_BITS = 14  # an axis with this many need not be finer than its grid


class GridError(NamedTuple):
    """For each member of a batch: the error, and the payoff's true standard deviation."""

    error: Floats
    deviation: Floats


def check_grid_error(payoff: Payoff, source: Source, values: jax.Array) -> float:
    """Warn of a large grid error, and return the largest; NaN if it cannot be estimated.

    It cannot if anything is traced, if the payoff is only a table of ``values`` on the grid, or if
    the sum would be too large.
    """
    try:
        known, source = value_of(values), jax.tree.map(_concrete, source)
        with grid_warnings.quiet(), np.errstate(all="ignore"):
            error, deviation = _grid_error(payoff, source, known)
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


def _grid_error(payoff: Payoff, source: Source, values: Floats) -> GridError:
    on_grid, variance = _moments(np.atleast_2d(value_of(source.probabilities())), values)
    own, free = source.qubits, [i for i, discrete in enumerate(source.discrete()) if not discrete]
    if not free:
        return GridError(np.zeros_like(on_grid), np.sqrt(variance))

    def summed(bits: dict[int, int]) -> Floats:
        nodes = [Nodes.of(grid, bits.get(index)) for index, grid in enumerate(source.grids)]
        return np.array(_sum(payoff, source, nodes))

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


def _sum(payoff: Payoff, source: Source, nodes: list[Nodes]) -> tuple[Floats, Floats]:
    """The payoff's mean and variance over all combinations of the nodes."""
    shares, points = source.shares_at(nodes), combinations([each.values for each in nodes])
    try:
        paid = payoff_at(payoff, [*map(arrays.floats, points)])
    except Exception as error:  # it works on the grid, so it is tied to the grid's points
        raise Unknown from error
    return _moments(shares, value_of(paid))


def _moments(weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean and variance in each row, over the points at which the payoff is finite."""
    weights = np.where(np.isfinite(values), weights, 0)
    weights, values = (
        weights / weights.sum(axis=-1, keepdims=True),
        np.where(weights > 0, values, 0),
    )
    mean = (weights * values).sum(axis=-1)
    return mean, (weights * (values - mean[:, None]) ** 2).sum(axis=-1)
