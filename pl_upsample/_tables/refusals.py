"""Tables that must not be loaded."""

import jax
import jax.numpy as jnp

from .._base import checks, tracing
from .._base.arrays import Flag
from .._distributions.table import Table
from .._grid import Grid

MASS_OFF_GRID = 1e-6  # the most that a discrete distribution may lose
WRAP_FAILS = 1e-3  # the estimated relative error of a table at which jit gives NaN


@jax.jit
def _peak(table: Table) -> jax.Array:
    return jax.lax.stop_gradient(table.log()).max(axis=-1, keepdims=True)


def check_table(table: Table, discrete: bool, grids: tuple[Grid, ...]) -> Flag:
    """Refuse one that is undefined, has no mass, or has lost some of a discrete distribution."""
    peak, grid = _peak(table), grids[0] if len(grids) == 1 else grids
    flags = [
        checks.check_that(
            peak < jnp.inf,
            lambda: (
                "distribution must have a finite density at every grid point, but gives NaN or "
                "+inf. Check its parameters, return -inf where the density is zero, and move the "
                "grid off any pole."
            ),
        )
    ]
    error = tracing.known(table.error)
    if discrete:
        flags.append(
            checks.check_that(
                table.error <= MASS_OFF_GRID,
                lambda: (
                    f"distribution must have all its mass on the grid, but {error.max():.2g} of it "
                    f"is off {grid}. Use Grid.covering, or Grid.integers with enough qubits for "
                    "its largest value."
                ),
            )
        )
    flags.append(
        checks.check_that(
            (peak > -jnp.inf) & jnp.logical_not(table.empty),
            lambda: (
                f"grid must hold some of the distribution's mass, but {grid} has none of it. "
                "Move or widen the window, or use Grid.around."
            ),
        )
    )
    if error is None:
        flags.append(table.error <= WRAP_FAILS)
    return checks.all_of(flags)
