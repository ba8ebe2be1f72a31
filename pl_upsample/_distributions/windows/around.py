"""The window that ``Grid.around`` takes: about the mode, or one period."""

import numpy as np

from ..._base.arrays import Floats
from ..base import Distribution
from ..interop import circles
from .atoms import Atoms, atoms_of
from .mass_profile import (
    OUTWARD,
    STEPS,
    climb,
    host_log_pdf,
    integer_mode,
    no_finite_mass,
    profile_of,
    recurs,
)

_NO_GAIN = 1e-12  # in mass, between two windows
_MOST_PEAKS = 32  # in a stretch that is searched for a period
_LEAST_RIPPLE = 1e-3  # in the logarithm; anything less is taken for a constant
_SAME = 1e-2  # the largest change of the density over a period, as a share of its peak


def window_around(distribution: Distribution, n_qubits: int) -> tuple[float, float, bool]:
    """The center, the width, and whether that is one period."""
    if period := period_of(distribution):
        return *period, True
    if atoms := atoms_of(distribution):
        return *_atoms_window(atoms, n_qubits), False
    center, width = _natural_window(distribution, n_qubits)
    low, high = distribution._support()
    if not (low <= center - width / 2 and center + width / 2 <= high):
        period = period_of(circles.repeated(distribution))
    return *(period or (center, width)), period is not None


def _atoms_window(atoms: Atoms, n_qubits: int) -> tuple[float, float]:
    """Points at their common step, from the lowest value that lets them hold the most."""
    size, below = 2.0**n_qubits, np.append(0, atoms.masses.cumsum())
    held = below[np.searchsorted(atoms.indices, atoms.indices + size)] - below[:-1]
    start = atoms.indices[np.argmax(held >= held.max() - _NO_GAIN)]
    return atoms.first + atoms.step * (start + size / 2), atoms.step * size


def period_of(distribution: Distribution) -> tuple[float, float] | None:
    """For a periodic density, the mode that is nearest to 0, and the period."""
    log_pdf = host_log_pdf(distribution)
    if distribution._is_discrete() or not recurs(log_pdf(STEPS))[0]:
        return None
    for span in np.geomspace(1e-6, 1e9, 31):  # the shortest that holds a few periods resolves them
        x = np.linspace(-span, span, STEPS.size)
        log = log_pdf(x[None])[0]
        depth = log.max() - log[np.isfinite(log)].min(initial=log.max())
        tops = (
            (log[1:-1] > log[:-2]) & (log[1:-1] >= log[2:]) & (log[1:-1] > log.max() - depth / 100)
        )
        if not 4 <= len(found := np.flatnonzero(tops)) <= _MOST_PEAKS or depth < _LEAST_RIPPLE:
            continue
        if log[found[0] : found[-1]].min() > log.max() - depth / 2:
            continue  # no valleys, only the steps that rounding leaves on one flat peak
        peaks = np.array(
            [climb(log_pdf, np.linspace(x[i], x[i + 2], STEPS.size)[None])[0, 0] for i in found]
        )
        for apart in range(1, len(peaks) // 2 + 1):
            period = np.mean(peaks[apart:] - peaks[:-apart])
            repeated = np.exp(log_pdf(x[None] + period)[0] - log.max())
            if abs(repeated - np.exp(log - log.max())).max() < _SAME * min(depth, 1):
                return float(
                    np.round(peaks[abs(peaks).argmin()] / period, 7) * period
                ) + 0.0, float(period)
    return None


def _natural_window(distribution: Distribution, n_qubits: int) -> tuple[float, float]:
    """The mode, and a width about it that balances lost tails against coarse spacing."""
    if distribution._is_discrete():
        return _integer_window(distribution, n_qubits)
    parts = [(float(w), part, profile_of(part)) for w, part in distribution._parts() if w > 0]
    if not all(profile.proper.all() for _, _, profile in parts):
        raise no_finite_mass("around")

    def log_pdf(x: Floats) -> Floats:
        logs = [host_log_pdf(d)(x) - p.log_total + np.log(share) for share, d, p in parts]
        return np.logaddexp.reduce(logs)

    modes = np.concatenate([profile.mode for _, _, profile in parts], axis=-1)
    mode = modes[0, 0]
    if len(parts) > 1:
        mode = climb(log_pdf, modes[0, log_pdf(modes).argmax()] + STEPS)[0, 0]

    def width_holding(mass: float) -> float:
        held = sum(share * p.between(mode - OUTWARD, mode + OUTWARD)[0] for share, _, p in parts)
        return 2 * float(np.interp(mass, held, OUTWARD))

    scale, points = min(profile.scale[0] for _, _, profile in parts), 2.0**n_qubits
    # For a normal, cut tails and aliasing are equally small at this width.
    balanced = scale * np.sqrt(2 * np.pi * points)
    # Heavy tails get more, while the spacing stays within a scale; separate peaks always do.
    reach = max(
        min(width_holding(0.999), 0.75 * scale * points), 2 * abs(modes - mode).max() + 4 * scale
    )
    return float(mode), float(f"{min(width_holding(1 - 1e-9), max(balanced, reach)):.3g}")


def _integer_window(distribution: Distribution, n_qubits: int) -> tuple[float, float]:
    """``2**n_qubits`` integers: from 0 if they hold the mass, else those that hold the most."""
    log_mass, size = host_log_pdf(distribution), 2**n_qubits
    mode, reach = integer_mode(distribution), min(size, 2**16)
    k = mode + np.arange(-reach, reach + 1)
    cumulative = np.pad(np.cumsum(np.exp(log_mass(k[None])[0])), (1, 0))
    held = cumulative[reach:] - cumulative[:-reach]
    starts = k[: len(held)][held >= held.max() - _NO_GAIN]
    if reach < size:
        starts = np.array([min(starts[-1], max(0, starts[0] + reach - size))])
    return float(starts[abs(starts).argmin()]) + size / 2, float(size)
