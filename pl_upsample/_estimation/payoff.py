"""Evaluate a user's payoff."""

from collections.abc import Callable, Sequence
from typing import Any

import jax

from .._base import checks, limits, tracing
from .._base.evaluation import FINITE_ON_GRID, values_at
from .._distributions.integrate.joint_sums import mesh
from .._sources.base import Source
from .._sums.payoff import SumPayoff

Payoff = Callable[..., Any]


def payoff_values(payoff: Payoff, source: Source) -> jax.Array:
    """The payoff at every entry of the flat table; NaN throughout if a traced one is not finite."""
    limits.check_table_size(source.n_qubits)
    with tracing.eager_if_known(source.grids):
        points = mesh([grid.points for grid in source.grids])
    values = payoff_at(payoff, points)
    return checks.poison(values, checks.check_rule("payoff", values, FINITE_ON_GRID))


def payoff_at(payoff: Payoff, points: Sequence[jax.Array]) -> jax.Array:
    """The payoff at flat arrays of points, one array for each variable."""
    if not callable(payoff):
        raise TypeError(
            f"payoff must be a function of the grid points, but is {payoff!r}. For a table of "
            "values, pass lambda *_: values."
        )
    if isinstance(payoff, SumPayoff):
        payoff._check_count(len(points))
    return values_at("payoff", payoff, points)
