"""A wavefunction on its grids."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base import checks, tracing
from .._base.arrays import Flag
from .._distributions.families.wavefunction import Wavefunction, squared_size, table_of
from .._distributions.table import Table, masked_log
from .._grid import axes_of
from .._tables import diagnostics, screen
from .sampled import Sampled
from .tabulated import Tabulated


class Wave(Sampled):
    """Signed or complex amplitudes, of one variable or several."""

    distribution: Wavefunction

    @classmethod
    def read(cls, value: Any, grid: Any) -> "Wave | None":
        if not isinstance(value, Wavefunction):
            return None
        grids = axes_of(grid)
        return cls(grids, value._of_variables(len(grids)) if len(grids) > 1 else value)

    @property
    def is_signed(self) -> bool:
        return True

    def _unchecked(self) -> Table:
        return self.distribution._table(self.grids)

    def _log_pdf(self, component: Wavefunction) -> Callable[[jax.Array], jax.Array]:
        psi = component._on_axes(self.grids)
        return lambda x: 2 * masked_log(abs(psi(x)))

    def amplitudes(self) -> jax.Array:
        batch = self._checked_batch()
        with tracing.eager_if_known(self.arguments()):
            valid, found = self._valid(), self.distribution._amplitudes(self.grids)
            valid = checks.all_of([valid, self._examined(table_of(found))])
            return checks.poison(_unit(found.values), valid).reshape(*batch, -1)

    def tabulated(self) -> Tabulated:
        batch, found = self._checked_batch(), self.distribution._amplitudes(self.grids)
        return Tabulated(self.grids, table_of(found), batch, _unit(found.values))

    def _plainly_suits(self, table: Table) -> Flag:
        grid, *others = self.grids
        return not (others or grid.log) and screen.plainly_suits(self.distribution, grid, table)

    def warn(self, table: Table | None = None) -> None:
        """Its zeros look like narrow peaks in the logarithm, so only one axis's profile applies."""
        diagnostics.warn_of_an_error(self.grids, table and table.error)
        if len(self.grids) == 1 and not self.grids[0].log:
            diagnostics.warn_about_grid(self.distribution, *self.grids, table)


@jax.jit
def _unit(values: jax.Array) -> jax.Array:
    return values / jnp.sqrt(squared_size(values).sum(axis=-1, keepdims=True))
