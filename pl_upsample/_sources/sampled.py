"""A distribution that is sampled on its grids: of one variable, or a joint one."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._base import checks, tracing
from .._base.arrays import Flag, Floats, floats
from .._base.tracing import value_of
from .._distributions.base import Distribution, arguments_of, log_pdf_of
from .._distributions.combined.mixture import as_joint
from .._distributions.families.joint import Joint
from .._distributions.families.log_density import FromLogDensity
from .._distributions.interop import circles
from .._distributions.table import Table
from .._grid import Grid
from .._tables import diagnostics, jumps, screen
from .._tables.refusals import check_table
from . import nodes as fine
from .base import Source
from .lookup import Lookup, from_density
from .tabulated import Tabulated


class Sampled(Source):
    """What the kinds with a ``Distribution`` share."""

    distribution: Distribution

    @abc.abstractmethod
    def _unchecked(self) -> Table:
        """The distribution's table on the grids."""

    @abc.abstractmethod
    def _log_pdf(self, component: Any) -> Callable[[jax.Array], jax.Array]:
        """The log-density of the grids' x, at points with a last axis for the variables."""

    def __str__(self) -> str:
        return repr(self.distribution)

    @property
    def is_continuous(self) -> bool:
        return not self.distribution._is_discrete()

    @property
    def compiles_once(self) -> bool:
        counted = not self.is_continuous and self.grids[0].sampling == "cell"
        return self.distribution._is_built_in and not counted

    def batch_shape(self) -> tuple[int, ...]:
        return self.distribution._batch_shape()

    def arguments(self) -> list[Any]:
        return [*arguments_of(self.distribution), *jax.tree.leaves(self.grids)]

    def table(self) -> tuple[Table, Flag]:
        valid, table = self._valid(), self._unchecked()
        return table, checks.all_of([valid, self._examined(table)])

    def _valid(self) -> Flag:
        return checks.all_of([self.distribution._valid(), *(grid._valid() for grid in self.grids)])

    def _examined(self, table: Table) -> Flag:
        valid = self._checked(table)
        self.watch(table)
        return valid

    def _checked(self, table: Table) -> Flag:
        """Check a table, and then warn about it."""
        valid = check_table(table, not self.is_continuous, self.grids)
        self.warn(table)
        return valid

    def is_plainly_sound(self, table: Table) -> Flag:
        """For traced values: whether ``_valid`` and ``_checked`` are sure to find no fault."""
        valid = check_table(table, not self.is_continuous, self.grids)
        return checks.all_of([self._valid(), valid, self._plainly_suits(table)])

    def _plainly_suits(self, table: Table) -> Flag:
        """The same for ``warn``."""
        return False

    def tabulated(self) -> Tabulated:
        """The source with its table worked out, but not checked."""
        batch = self._checked_batch()
        return Tabulated(self.grids, self._unchecked(), batch)

    def _tabulated(self, distribution: Distribution, grid: Any) -> Table:
        return (_compiled_table if self.compiles_once else _table)(distribution, grid)

    def watch(self, table: Table) -> None:
        if jumps.are_looked_for():
            self.moving_jumps(table, aloud=True)

    def moving_jumps(self, table: Table, aloud: bool = False) -> list[jumps.Finding]:
        """What a derivative that is being taken finds. It warns by itself if ``aloud``."""
        if not self.is_continuous:
            return []
        traced = tracing.is_traced(self.grids)
        fixed = self.on(jax.lax.stop_gradient(self.grids)) if traced else self
        return [
            jumps.watch(component, fixed._log_pdf(component), fixed.grids, table, aloud)
            for _, component in self.distribution._parts()
            if jumps.may_move(component)
        ]

    def shares_at(self, nodes: list[fine.Nodes]) -> Floats:
        if not self.is_continuous:
            return super().shares_at(nodes)
        x = floats(np.stack(fine.combinations([each.x for each in nodes]), -1)[None])
        total: Any = 0
        for share, component in self.distribution._parts():
            log = value_of(self._log_pdf(component)(x))
            total = total + value_of(share).reshape(-1, 1) * fine.shares(log, nodes)
        return total


def _table(distribution: Distribution, grid: Any) -> Table:
    return distribution._table(grid)


_compiled_table = jax.jit(_table)


class OneVariable(Sampled):
    """A scalar distribution."""

    def _on_axis(self, distribution: Distribution) -> Distribution:
        """The distribution of the grid's x, which on a log grid is the logarithm of its points."""
        return distribution._on_log_axis() if self.grids[0].log else distribution

    def _unchecked(self) -> Table:
        return self._tabulated(self._on_axis(self.distribution), *self.grids)

    def _log_pdf(self, component: Any) -> Callable[[jax.Array], jax.Array]:
        return lambda x: log_pdf_of(self._on_axis(component), x[..., 0])

    def _plainly_suits(self, table: Table) -> Flag:
        (grid,) = self.grids
        if not self.is_continuous:
            return grid.sampling == "point"
        return screen.plainly_suits(self._on_axis(self.distribution), grid, table)

    def goes_round(self) -> bool:
        if not self.is_continuous or (turn := self.grids[0]._replace(tails="wrap")).log:
            return False
        seen = [circles.seen_from(part, turn) for _, part in self.distribution._parts()]
        return all(isinstance(p, FromLogDensity) and np.all(p._seam(turn, 0).repeats) for p in seen)

    def warn(self, table: Table | None = None) -> None:
        (grid,) = self.grids
        if self.is_continuous:
            diagnostics.warn_of_an_error(self.grids, table and table.error)
            diagnostics.warn_about_grid(self._on_axis(self.distribution), grid, table)
        elif table is not None:
            diagnostics.warn_about_counts(grid, table)


class SeveralVariables(Sampled):
    """A joint distribution."""

    def _unchecked(self) -> Table:
        return self._tabulated(self.distribution, self.grids)

    def _log_pdf(self, component: Joint) -> Callable[[jax.Array], jax.Array]:
        return component._on_axes(self.grids)

    def lookup(self, bits: tuple[int, ...], safe: Any, reach: int = 0) -> Lookup:
        cells = [float(grid.spacing) * (grid.sampling == "cell") for grid in self.grids]
        valid, coarse = self._valid(), self.coarser(bits).grids
        return from_density(self.distribution, coarse, cells, safe, reach).poisoned(valid)

    def warn(self, table: Table | None = None) -> None:
        diagnostics.warn_of_an_error(self.grids, table and table.error)
        diagnostics.warn_about_grids(self.distribution, self.grids, table)


def sampled(distribution: Distribution, grids: tuple[Grid, ...]) -> Sampled:
    """The source for a distribution with as many variables as there are grids."""
    distribution = as_joint(distribution, len(grids))
    sizes = {part._dimension() for _, part in distribution._parts()}
    if sizes == {None} and len(grids) == 1:
        return OneVariable(grids, distribution)
    if sizes != {len(grids)}:
        described = " or ".join(sorted(str(size or 1) for size in sizes))
        raise ValueError(
            f"grid must have one Grid for each variable, but has {len(grids)} where the "
            f"distribution has {described}. For several variables, pass a tuple of grids with a "
            "MultivariateNormal, a joint Density, or a tuple of distributions."
        )
    return SeveralVariables(grids, distribution)
