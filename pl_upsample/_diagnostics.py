"""Warnings about a grid that suits its distribution badly."""

import jax.numpy as jnp
import numpy as np

from . import _checks, _survey
from ._distributions.base import Distribution
from ._grid import Grid

MUCH_OF_THE_MASS = 0.05


def warn_about_grid(distribution: Distribution, grid: Grid) -> None:
    """Warn if the grid is too coarse or too narrow. ``distribution`` is that of the grid's x."""
    window = [_checks.known(value) for value in (grid.center, grid.width, grid.zeta)]
    if distribution._is_discrete() or any(value is None for value in window):
        return
    center, width, zeta = map(float, window)
    spacing = width / 2**grid.n_qubits
    low = center + width * (zeta - 1) / 2 - spacing / 2
    try:
        parts = [
            (_survey.value_of(share), _survey.survey(part, center))
            for share, part in distribution._parts()
        ]
    except _survey.Unknown:
        return

    outside = np.max(
        sum(w * p.proper * (1 - np.nan_to_num(p.between(low, low + width))) for w, p in parts)
    )
    if outside > MUCH_OF_THE_MASS:
        fate = "wrapped into it" if grid.tails == "wrap" else "cut off"
        _checks.warn(
            f"{outside:.0%} of the mass lies outside the window [{low:.3g}, {low + width:.3g}]"
            f"{' of log y' * grid.log} and is {fate}. Widen the grid or move its center."
        )
    scale = min(np.where(p.proper & (w > 0), p.scale, np.inf).min() for w, p in parts)
    if scale < 0.49 * spacing:
        _checks.warn(
            f"the grid is too coarse to resolve the distribution: its spacing is {spacing:.2g}, "
            f"and a peak has a scale of {scale:.2g}. Use more qubits or a narrower window."
        )
    dtype = _checks.float_dtype()
    if spacing < jnp.finfo(dtype).eps * (abs(center) + width / 2) / 2:
        _checks.warn(
            f"{dtype} cannot tell neighbouring grid points apart at a spacing of {spacing:.2g}. "
            'Centre the data on zero, or set jax.config.update("jax_enable_x64", True).'
        )
