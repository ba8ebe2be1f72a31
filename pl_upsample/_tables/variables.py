"""Match a distribution with a grid, or with a tuple of grids for several variables."""

from typing import Any, NamedTuple, TypeAlias

import jax

from .._base import limits
from .._distributions.adapters import as_distribution, with_tensors_exposed
from .._distributions.base import Distribution
from .._distributions.composite import as_joint
from .._distributions.conditional import Conditional, Network
from .._distributions.joint import mesh
from .._grid import Grid

GridOrGrids: TypeAlias = Grid | tuple[Grid, ...]


class Factor(NamedTuple):
    """An independent part of a distribution. A joint one has a tuple of grids."""

    distribution: Distribution
    grid: Any

    @property
    def n_qubits(self) -> int:
        return total_qubits(self.grid)

    @property
    def compiles_once(self) -> bool:
        """Whether its table can be compiled with the parameters and the window as arguments."""
        counted = self.distribution._is_discrete() and self.grid.sampling == "cell"
        return self.distribution._is_built_in and not counted

    def on_axis(self) -> Distribution:
        """The distribution of the grid's x, which on a log grid is the logarithm of its points."""
        log = isinstance(self.grid, Grid) and self.grid.log
        return self.distribution._on_log_axis() if log else self.distribution


def axes_of(grid: Any) -> tuple[Grid, ...]:
    """One grid for each variable."""
    axes = tuple(grid) if isinstance(grid, tuple | list) else (grid,)
    if not axes or not all(isinstance(axis, Grid) for axis in axes):
        raise TypeError(
            f"grid must be a Grid or a tuple of them, but is {grid!r}. Use "
            "Grid(n_qubits, center, width) or Grid.between(low, high, n_qubits)."
        )
    return axes


def total_qubits(grid: Any) -> int:
    """The number of qubits of the flat table."""
    return sum(axis.n_qubits for axis in axes_of(grid))


def flat_points(grid: Any) -> list[jax.Array]:
    """Each variable's value at every entry of the flat table."""
    limits.check_table_size(total_qubits(grid))
    return mesh([axis.points for axis in axes_of(grid)])


def factors(distribution: Any, grid: Any) -> list[Factor]:
    """The independent parts, the most significant first. A tuple of distributions is a product,
    unless it has a ``Conditional``, which makes it one ``Network``.
    """
    axes, distribution = axes_of(grid), with_tensors_exposed(distribution)
    if isinstance(distribution, tuple | list) and not isinstance(grid, Grid):
        parts = [e if isinstance(e, Conditional) else as_distribution(e) for e in distribution]
        if len(parts) != len(axes):
            raise ValueError(
                f"distribution must have one entry for each of the {len(axes)} grids, but has "
                f"{len(parts)}. Pass a distribution for each variable."
            )
        if any(isinstance(part, Conditional) for part in parts):
            return [Factor(Network(parts, axes), axes)]
        return [_factor(as_distribution(p), (axis,)) for p, axis in zip(parts, axes, strict=True)]
    return [_factor(as_distribution(distribution), axes)]


def _factor(distribution: Distribution, axes: tuple[Grid, ...]) -> Factor:
    distribution = as_joint(distribution, len(axes))
    sizes = {part._dimension() for _, part in distribution._parts()}
    if sizes == {None} and len(axes) == 1:
        return Factor(distribution, axes[0])
    if sizes != {len(axes)}:
        described = " or ".join(sorted(str(size or 1) for size in sizes))
        raise ValueError(
            f"grid must have one Grid for each variable, but has {len(axes)} where the "
            f"distribution has {described}. For several variables, pass a tuple of grids with a "
            "MultivariateNormal, a joint Density, or a tuple of distributions."
        )
    return Factor(distribution, axes)
