"""Tell inside compiled code that ``diagnostics`` would have nothing to say about a table.

Each test here is a little stricter than its warning there. A table that fails is examined in full.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import checks
from .._base.arrays import Flag
from .._distributions.base import Distribution
from .._distributions.families.location_scale import LocationScale
from .._distributions.interop import circles
from .._distributions.table import Table
from .._distributions.windows import mass_profile
from .._distributions.windows.mass_profile import STEPS
from .._grid import Grid
from . import diagnostics

_PROFILE_ERROR = 1.1  # the most that a profile overstates the mass in the tails
_LEAST_SCALE = 0.6  # in spacings: a scale parameter that is clear of the warnings in any family


def plainly_suits(distribution: Distribution, grid: Grid, table: Table) -> Flag:
    """Whether a grid is sure to suit the continuous ``distribution`` of its x."""
    outside: Any = 0.0
    flags = [
        jnp.all(table.error <= diagnostics.error_limit([grid])),
        grid.spacing >= diagnostics.least_spacing(abs(grid.center) + grid.width / 2),
    ]
    for share, part in distribution._parts():
        own, resolved = (_by_formula if isinstance(part, LocationScale) else _by_profile)(
            part, grid
        )
        outside += share * own
        flags.append(grid.sampling == "cell" or jnp.all(resolved))
    if grid.sampling == "point" and diagnostics.may_be_overweight(distribution):
        total = jnp.exp(table.log()).sum(axis=-1) * grid.spacing
        flags.append(jnp.all(total <= diagnostics.OVERWEIGHT))
    return checks.all_of([*flags, jnp.all(outside <= diagnostics.MUCH_OF_THE_MASS)])


def _by_formula(part: Any, grid: Grid) -> tuple[jax.Array, jax.Array]:
    """For each row, a bound on the mass that is found outside, and whether the peak is resolved."""
    ends = (grid._middle + jnp.array([[side / 2]]) * grid.width for side in (-1, 1))
    outside = -jnp.expm1(part._masses(*ends).log[:, 0])
    return _PROFILE_ERROR * outside, part._scale() >= _LEAST_SCALE * grid.spacing


def _by_profile(part: Any, grid: Grid) -> tuple[jax.Array, jax.Array]:
    """The same for any density. One without a finite mass gets no warning."""
    profile = mass_profile.traced_profile(circles.seen_from(part, grid, True), grid.center)
    open_ended = jnp.logical_not(circles.is_within(part, grid))
    outside = jnp.where(profile.proper & open_ended, _most_outside(profile, grid), 0)
    return outside, ~profile.proper | _is_resolved(profile, grid.spacing)


def _most_outside(profile: mass_profile.Weighed, grid: Grid) -> jax.Array:
    """The mass of the profile's intervals that are not wholly inside the window."""
    middle = grid._middle - profile.mode
    inside = abs(STEPS - middle) <= grid.width / 2
    return jnp.where(inside[:, :-1] & inside[:, 1:], 0, profile.shares).sum(axis=-1)


def _is_resolved(profile: mass_profile.Weighed, spacing: Any) -> jax.Array:
    """Whether the intervals that reach into the least core hold too little to be its peak."""
    nearer_end = np.minimum(abs(STEPS[:, :-1]), abs(STEPS[:, 1:]))
    in_core = nearer_end <= mass_profile.CORE_REACH * diagnostics.COARSE * spacing
    wide = jnp.where(in_core, profile.shares, 0).sum(axis=-1) < mass_profile.CORE_MASS
    return wide & (profile.density.max(axis=-1) * spacing <= diagnostics.HEAVY_POINT)
