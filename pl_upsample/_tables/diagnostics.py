"""Warnings about a grid that suits its distribution badly.

Compiled steps come here only if they fail ``screen``, so a new warning needs a test there too.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from .._base import arrays, grid_warnings, tracing
from .._distributions.base import Distribution
from .._distributions.combined.correlated import Correlated
from .._distributions.combined.mixture import Mixture
from .._distributions.families.joint import Joint
from .._distributions.families.log_density import FromLogDensity
from .._distributions.interop import circles
from .._distributions.table import Table
from .._distributions.windows import mass_profile
from .._grid import Grid

_DIVERGENT = (
    "the wrapped sum has not converged: its relative error is about {:.0e}. The density has no "
    'finite mass, or has features far outside the window. Use tails="truncate" or a wider grid.'
)
_ROUGH_CELLS = (
    "the masses of the cells have not converged: their relative error is about {:.0e}. The density "
    "is too rough, or its wrapped sum diverges. Use more qubits, put its jumps on the edges of "
    'cells, or use tails="truncate".'
)
CELLS_WARN = 1e-6  # the estimated relative error of the masses of cells
OVERWEIGHT = 1.5  # times the true mass: a sum of samples that takes a pole or an edge
HEAVY_POINT = 2.0  # the same for one sample
MUCH_OF_THE_MASS = 0.05
WRAP_WARNS = {"float64": 1e-8, "float32": 1e-4}  # the estimated relative error of a periodic sum
COARSE = 0.49  # the least scale, in spacings: a half, less the profile's error


def error_limit(grids: Sequence[Grid], precision: Any = None) -> float:
    """The largest relative error of a table that gets no warning."""
    cells = any(grid.sampling == "cell" for grid in grids)
    return max(WRAP_WARNS[(precision or arrays.float_dtype()).name], CELLS_WARN * cells)


def warn_of_an_error(grids: Sequence[Grid], error: Any, precision: Any = None) -> None:
    """Warn if the relative error of a wrapped sum, or of the masses of cells, is too large."""
    limit = error_limit(grids, precision)
    if (error := tracing.known(error)) is not None and not (error <= limit).all():
        cells = any(grid.sampling == "cell" for grid in grids)
        message = (_ROUGH_CELLS if cells else _DIVERGENT).format(error.max())
        wrapped = any(grid.tails == "wrap" for grid in grids)
        grid_warnings.warn(message, "divergence" if wrapped else "grid")


def warn_about_counts(grid: Grid, table: Table) -> None:
    """Only a truncated grid of cells may leave out some of a discrete distribution."""
    if grid.sampling == "cell" and (log := tracing.known(table.log())) is not None:
        _warn_of_mass_outside(1 - np.exp(log).sum(axis=-1).min(), grid, "")


def _warn_of_mass_outside(outside: float, grid: Grid, window: str) -> None:
    if outside > MUCH_OF_THE_MASS:
        fate = "wrapped into it" if grid.tails == "wrap" else "cut off"
        grid_warnings.warn(
            f"{outside:.0%} of the mass lies outside the window{window}{' of log y' * grid.log} "
            f"and is {fate}. Widen the grid or move its center."
        )


def may_be_overweight(distribution: Distribution) -> bool:
    """Whether it is given by a log-density that integrates to 1, which a sample may far exceed."""
    parts = [part for _, part in distribution._parts()]
    return all(isinstance(p, FromLogDensity) and p._is_normalised() for p in parts)


def _overweight(distribution: Distribution, table: Table | None, spacing: float) -> bool:
    """Whether a density that integrates to 1 has samples that add up to far more."""
    if table is None or not may_be_overweight(distribution):
        return False
    log = tracing.known(table.log())
    return log is not None and logsumexp(log, axis=-1).max() + np.log(spacing) > np.log(OVERWEIGHT)


def warn_about_grid(distribution: Distribution, grid: Grid, table: Table | None) -> None:
    """Warn of a badly suited window, and of points in a table that the floats cannot tell apart."""
    if not grid_warnings.is_heard():
        return
    if (window := _warn_about_window(distribution, grid, table)) is not None and table is not None:
        _warn_of_rounding(*window)


def least_spacing(reach: Any) -> Any:
    """At which the floats still tell apart points of this size."""
    return jnp.finfo(arrays.float_dtype()).eps * reach / 2


def _warn_of_rounding(reach: float, spacing: float) -> None:
    dtype = arrays.float_dtype()
    if spacing < least_spacing(reach):
        grid_warnings.warn(
            f"{dtype} cannot tell neighbouring grid points apart at a spacing of {spacing:.2g}. "
            'Centre the data on zero, or set jax.config.update("jax_enable_x64", True).'
        )


def _warn_about_window(
    distribution: Distribution, grid: Grid, table: Table | None = None
) -> tuple[float, float] | None:
    """Warn if the grid is too coarse or too narrow. ``distribution`` is that of the grid's x.

    Gives the largest size of a point and the spacing, if all is known.
    """
    window = [tracing.known(value) for value in (grid.center, grid.width, grid.zeta)]
    if distribution._is_discrete() or any(value is None for value in window):
        return None
    center, width, zeta = map(float, window)
    spacing = width / 2**grid.n_qubits
    low = center + width * (zeta - 1) / 2 - spacing / 2
    try:
        parts = [
            (
                tracing.value_of(share),
                mass_profile.profile_of(circles.seen_from(part, grid, True), center),
            )
            for share, part in distribution._parts()
        ]
        within = (circles.is_within(part, grid) for _, part in distribution._parts())
        open_ended = [not tracing.value_of(each) for each in within]
    except tracing.Unknown:
        return None

    def outside(low: float) -> float:
        shares = (w * p.proper * (1 - np.nan_to_num(p.between(low, low + width))) for w, p in parts)
        return float(np.max(sum(itertools.compress(shares, open_ended))))

    # Wrapped points take nothing from outside a support that runs once round from the first.
    once_round = (grid.tails, grid.sampling) == ("wrap", "point")
    if not once_round or outside(low + spacing / 2) > MUCH_OF_THE_MASS:
        _warn_of_mass_outside(outside(low), grid, f" [{low:.3g}, {low + width:.3g}]")
    scale = min(np.where(p.proper & (w > 0), p.scale, np.inf).min() for w, p in parts)
    if grid.sampling == "cell":
        pass  # a cell has its true mass, however narrow the peak
    elif scale < COARSE * spacing:
        grid_warnings.warn(
            f"the grid is too coarse to resolve the distribution: its spacing is {spacing:.2g}, "
            f"and a peak has a scale of {scale:.2g}. Use more qubits or a narrower window."
        )
    elif _overweight(distribution, table, spacing) or any(
        (p.proper & (w > 0) & (p.nearest_weight(low + spacing / 2, spacing) > HEAVY_POINT)).any()
        for w, p in parts
    ):
        grid_warnings.warn(
            "a grid point lies next to a pole or a steep edge of the density, and takes far more "
            'than its share. Use sampling="cell", or shift the grid with zeta.'
        )
    return abs(center) + width / 2, spacing


def _marginals(distribution: Distribution, grids: tuple[Grid, ...]) -> list[tuple[Grid, Mixture]]:
    """Each grid with its variable's distribution, if those are known."""
    shares, parts = zip(*distribution._parts(), strict=True)
    marginals = [part._marginals() for part in parts if isinstance(part, Joint)]
    if not all(marginals):
        return []
    weights = np.stack(np.broadcast_arrays(*map(tracing.value_of, shares)), axis=-1)
    each = zip(grids, zip(*marginals, strict=True), strict=True)
    return [(grid, Mixture(weights, components)) for grid, components in each]


def warn_about_grids(
    distribution: Distribution, grids: tuple[Grid, ...], table: Table | None
) -> None:
    """The same for a joint distribution: by its marginals if they are known, and by its table."""
    if tracing.known(table.terms[0].log) is None if table else tracing.is_traced(distribution):
        return
    for grid, marginal in _marginals(distribution, grids):
        if (window := _warn_about_window(marginal, grid)) is not None and table is not None:
            _warn_of_rounding(*window)
    if table is None:
        return
    log = tracing.value_of(table.log()).reshape(-1, *(2**grid.n_qubits for grid in grids))
    if isinstance(distribution, Correlated) and distribution._is_normalised():
        _warn_of_mass_cut_off(log, grids)
    for row, axis in itertools.product(log, range(len(grids))):
        peak = np.unravel_index(row.argmax(), row.shape)
        line = row[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        warn_of_a_ridge(axis, grids[axis], line[max(peak[axis] - 1, 0) : peak[axis] + 2])


def _warn_of_mass_cut_off(log: arrays.Floats, grids: tuple[Grid, ...]) -> None:
    """From the table of a density that integrates to 1."""
    if (spacings := tracing.known(jnp.asarray([grid.spacing for grid in grids]))) is not None:
        warn_of_mass_outside_windows(1 - np.exp(logsumexp(log)) * spacings.prod())


def warn_of_mass_outside_windows(outside: float) -> None:
    """For several variables whose own distributions are not known."""
    if outside > MUCH_OF_THE_MASS:
        grid_warnings.warn(
            f"{outside:.0%} of the mass lies outside the windows, or falls between their points. "
            "Use Grid.covering, or widen the grids."
        )


def warn_of_a_ridge(axis: int, grid: Grid, around: arrays.Floats) -> None:
    """A narrow ridge can have wide marginals, so look at the log-weights around the highest one."""
    is_point = grid.sampling == "point" and len(around) == 3
    if is_point and -np.inf < np.diff(around, 2)[0] < -1 / COARSE**2:
        grid_warnings.warn(
            f"grid {axis} is too coarse to resolve the distribution when the other variables "
            "are held fixed. Use more qubits or a narrower window."
        )
