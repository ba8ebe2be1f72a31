"""The one conversion from a user's distribution and grid to a source."""

from collections.abc import Sequence
from typing import Any

from .._distributions.interop.recognise import as_distribution, entries_of
from .._grid import Grid, axes_of
from .._workarounds.dynamo import uncompiled
from .arrays import Amplitudes, Array, long_axes
from .base import Source
from .blocks import Product
from .network import Network
from .sampled import sampled
from .waves import Wave
from .weights import Weights, is_table

# Each is asked in turn whether the arguments are of its kind. What none takes is a distribution.
KINDS: list[type[Source]] = [Array, Network, Wave]


@uncompiled
def source_of(value: Any, grid: Any, tables: bool = False) -> Source:
    """Any tensors among the parameters are leaves of the result. ``tables`` admits bare weights."""
    if isinstance(value, Source):
        return value
    if isinstance(value, list | tuple) and any(isinstance(each, Amplitudes) for each in value):
        return _side_by_side([source_of(*pair) for pair in _with_grids(value, grid)])
    kinds: list[type[Source]] = [*KINDS, Weights] if tables else KINDS
    for kind in kinds:
        if (source := kind.read(value, grid)) is not None:
            return source
    if grid is None and is_table(value):
        raise TypeError(
            "distribution must be a distribution or Amplitudes, but is a bare array. Pass "
            "Amplitudes(values), or Amplitudes(p ** 0.5) for probabilities."
        )
    grids = axes_of(grid)
    if isinstance(grid, Grid) or (entries := entries_of(value, len(grids))) is None:
        return sampled(as_distribution(value), grids)
    return _side_by_side([source_of(*pair) for pair in zip(entries, grids, strict=True)])


def _side_by_side(parts: list[Source]) -> Source:
    grids = tuple(grid for part in parts for grid in part.grids)
    return parts[0] if len(parts) == 1 else Product(grids, tuple(parts))


def _with_grids(entries: Sequence[Any], grid: Any) -> list[tuple[Any, Any]]:
    """Each entry of a tuple that has arrays in it, with its grid, its grids or None."""
    grids = list(grid) if isinstance(grid, list | tuple) else [grid] * (grid is not None)
    if grid is None or len(grids) == len(entries):
        return list(zip(entries, grids or [None] * len(entries), strict=True))
    ranks = [len(long_axes(e._shape)) if isinstance(e, Amplitudes) else 1 for e in entries]
    if len(grids) != sum(ranks):
        raise ValueError(
            f"grid must have an entry for each of the {len(entries)} parts, but has {len(grids)}. "
            "Pass None for those that are Amplitudes."
        )
    own = [tuple(grids.pop(0) for _ in range(rank)) for rank in ranks]
    return [(e, g if len(g) > 1 else g[0]) for e, g in zip(entries, own, strict=True)]
