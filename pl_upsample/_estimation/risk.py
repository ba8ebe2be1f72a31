"""Expected loss, value at risk and expected shortfall."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._base import arrays, checks, tracing
from .._base.arrays import Real
from .._base.bridge import bridged
from .._grid import GridOrGrids
from .._sources.base import Source
from .._sources.convert import source_of
from .atoms import contracted_atoms, table_atoms
from .grid_error import check_grid_error
from .payoff import Payoff

LEVEL = checks.SHARE._replace(cure="Try 0.95, or 0.999.")
_ROUNDING = 32  # float epsilons, within which two losses, or two probabilities, are the same
_REACH = 0.49  # of a cell, on each side of the value at risk: just short of half


class Risk(NamedTuple):
    """Three measures of a loss: arrays from ``risk``, and ``Estimate``\\ s from ``estimate_risk``.

    Attributes:
        expected_loss: its mean.
        value_at_risk: the smallest loss on the grid whose cumulative probability reaches the level.
        expected_shortfall: the mean of the worst ``1 - level`` of the outcomes.
    """

    expected_loss: Any
    value_at_risk: Any
    expected_shortfall: Any


def risk(
    loss: Payoff, distribution: Any, grid: GridOrGrids | None = None, *, level: float = 0.95
) -> Risk:
    r"""The expected loss, the value at risk and the expected shortfall, computed classically.

    The value at risk v is the smallest loss on the grid with :math:`P(L \le v) \ge` ``level``. The
    expected shortfall is :math:`v + E[\max(L - v, 0)] / (1 - \text{level})`, which is also right
    where v has a probability of its own.

    All three are differentiable in the distribution, the grid and the loss. On a grid, v is a
    staircase in the distribution. If the model has a continuous variable, its derivative is that of
    the quantile which joins the steps by lines, and not the staircase's zero.

    Args:
        loss: a ``SumPayoff``, which needs no table, or any payoff that ``expectation`` takes.
        distribution: anything that ``probabilities`` takes; a batch gives a batch of results.
        grid: a grid, or a tuple of them.
        level: between 0 and 1.

    >>> defaults, grids = (pu.Binomial(1, 0.1), pu.Binomial(1, 0.2)), (pu.Grid.integers(1),) * 2
    >>> print("{:.1f} {:.1f} {:.1f}".format(*pu.risk(pu.SumPayoff([1, 2]), defaults, grids)))
    0.5 2.0 2.4
    """
    level = checks.real("level", level)
    checks.check_rule("level", level, LEVEL)
    return bridged(_risk, loss, source_of(distribution, grid), level)


def _risk(loss: Payoff, source: Source, level: Real) -> Risk:
    if (atoms := contracted_atoms(loss, source)) is None:
        atoms = table_atoms(loss, source)
        check_grid_error(loss, source, atoms.values)
    varies = tracing.is_traced((atoms.values, atoms.probabilities, level))
    return risk_of(atoms.values, atoms.probabilities, level, atoms.cells() if varies else None)


def risk_of(values: Real, probabilities: Real, level: Real, cells: Real | None = None) -> Risk:
    """The measures of ``Atoms``. With ``cells``, the value at risk has the interpolated slope."""
    given = jax.tree.map(arrays.floats, (values, probabilities, level, cells))
    axes = [0 if each is not None and each.ndim > 1 else None for each in given]
    return (jax.vmap(_measures, axes) if 0 in axes else _measures)(*given)


@jax.jit
def _measures(values: jax.Array, p: jax.Array, level: jax.Array, cells: jax.Array | None) -> Risk:
    losses, weights = jax.lax.stop_gradient((values, p))
    eps, beyond = jnp.finfo(p.dtype).eps, 1 - level
    # Sums from the top keep their digits at a level near 1.
    order = jnp.argsort(losses, descending=True)
    worse = jnp.cumsum(jnp.pad(weights[order], (1, 0))[:-1])
    allowed = (worse <= beyond * (1 + _ROUNDING * eps) + eps) & (weights[order] > 0)
    index = order[len(order) - 1 - allowed[::-1].argmax()]
    quantile = losses[index]
    tie = _ROUNDING * eps * (abs(quantile) + weights @ abs(losses))

    def moving(reach: jax.Array) -> jax.Array:
        """The quantile, with the mean derivative of the losses that are within reach of it."""
        near = jnp.where(abs(losses - quantile) <= reach, weights, 0)
        return quantile + near @ (values - losses) / near.sum()

    value_at_risk = moving(tie)
    excess = jnp.where(losses > quantile + tie, values - value_at_risk, 0)
    shortfall = value_at_risk + p @ excess / beyond
    if cells is not None:
        reach = jnp.maximum(tie, _REACH * cells[index])
        line = _interpolated(losses - quantile, p, beyond, reach)
        value_at_risk = moving(reach) + (line - jax.lax.stop_gradient(line))
    mean = p @ values
    poison = functools.partial(checks.poison, valid=jnp.isfinite(mean) & LEVEL.holds(level))
    return Risk(poison(mean), poison(value_at_risk), poison(shortfall))


def _interpolated(gaps: jax.Array, p: jax.Array, beyond: jax.Array, reach: jax.Array) -> jax.Array:
    """How far up its step the level is met, if that step is a ramp from the loss before it.

    The losses of several variables may lie at any distances, so all those within ``reach`` of the
    quantile make one step. ``gaps`` are measured from the quantile.
    """
    below, above, possible = gaps < -reach, gaps > reach, p > 0
    start = jnp.where(below & possible, gaps, -jnp.inf).max()
    end = jnp.where(~above & possible, gaps, -jnp.inf).max()
    height = jnp.where(below | above, 0, p).sum()
    share = 1 - (beyond - jnp.where(above, p, 0).sum()) / height
    return jnp.where(start > -jnp.inf, end - start, 0) * share
