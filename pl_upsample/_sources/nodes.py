"""Points that refine and widen a grid, for a classical sum over the true distribution.

Along an axis, the sum takes the middles of equal cells in u on [-2, 2], placed at

    x = middle + g(u) width / 2,    g(u) = u                                     for |u| <= 1,
                                    |g(u)| = 1 + sinh(STRETCH (|u| - 1)) / STRETCH  beyond.

So half of them refine the window, and the rest spread out to 17 widths on either side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._base.arrays import Floats
from .._base.tracing import value_of
from .._grid import Grid

_STRETCH = 6.0
# A density with more of its mass in the outer half of the reach has no finite mass of its own, and
# is defined by its window.
_IMPROPER_SHARE = 0.1


class Nodes(NamedTuple):
    """Points along one axis, with their cells' lengths and their distance g from the middle."""

    x: Floats
    values: Floats  # of the variable, which on a log grid is exp(x)
    lengths: Floats
    distance: Floats

    @classmethod
    def of(cls, grid: Grid, bits: int | None) -> "Nodes":
        """2**bits points that refine and widen the grid, or else its own."""
        if bits is None:
            x = value_of(grid._x()[0])
            return cls(x, value_of(grid.points), np.ones_like(x), np.zeros_like(x))
        u = (np.arange(2**bits) + 0.5) * 4 / 2**bits - 2
        beyond = _STRETCH * np.maximum(abs(u) - 1, 0)
        distance = np.minimum(abs(u), 1) + np.sinh(beyond) / _STRETCH
        x = value_of(grid._middle) + np.sign(u) * distance * value_of(grid.width) / 2
        return cls(x, np.exp(x) if grid.log else x, np.cosh(beyond), distance)


def combinations(axes: Sequence[Floats]) -> list[Floats]:
    """Each axis's value at every combination of nodes."""
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def shares(log: Floats, nodes: Sequence[Nodes]) -> Floats:
    """Each combination's share of a density, along the last axis; 0 if it is undefined."""
    log = np.where(np.isfinite(log), log, -np.inf)
    log_volume = np.log(combinations([each.lengths for each in nodes])).sum(axis=0)
    distance = np.max(combinations([each.distance for each in nodes]), axis=0)
    found = softmax(log + log_volume, axis=-1)
    outermost = distance > max(1, distance.max() / 2)
    improper = found[..., outermost].sum(axis=-1, keepdims=True) > _IMPROPER_SHARE
    if improper.any():
        found = np.where(improper, softmax(np.where(distance <= 1, log, -np.inf), axis=-1), found)
    return np.nan_to_num(found)
