"""The one conversion from a user's distribution and grid to a source."""

from typing import Any

from .._distributions.interop.recognise import as_distribution, entries_of
from .._grid import Grid, axes_of
from .._workarounds.dynamo import uncompiled
from .base import Source
from .blocks import Product
from .network import Network
from .sampled import sampled
from .waves import Wave
from .weights import Weights

# Each is asked in turn whether the arguments are of its kind. What none takes is a distribution.
KINDS: list[type[Source]] = [Network, Wave]


@uncompiled
def source_of(value: Any, grid: Any, tables: bool = False) -> Source:
    """Any tensors among the parameters are leaves of the result. ``tables`` admits bare weights."""
    if isinstance(value, Source):
        return value
    kinds: list[type[Source]] = [*KINDS, Weights] if tables else KINDS
    for kind in kinds:
        if (source := kind.read(value, grid)) is not None:
            return source
    grids = axes_of(grid)
    if isinstance(grid, Grid) or (entries := entries_of(value, len(grids))) is None:
        return sampled(as_distribution(value), grids)
    parts = tuple(source_of(*pair) for pair in zip(entries, grids, strict=True))
    return parts[0] if len(parts) == 1 else Product(grids, parts)
