"""Where a distribution with known parameters has its mass.

Automatic grids and warnings rest on this. It reads the log-density alone, at distances from the
mode that grow geometrically, so it suits any scale and is good to a few percent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import arrays
from .._base.arrays import Floats
from .._base.tracing import value_of
from .base import Distribution, log_pdf_of
from .continuous import LocationScale

REACH = 1e15
_OUTWARD = np.geomspace(1 / REACH, REACH, 1024)
STEPS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])[None]

# Periodic densities
_FAR_STEPS = 32  # at either end
_NEAR_THE_PEAK = 10.0  # in the logarithm
_MOST_PEAKS = 32  # in a stretch that is searched for a period
_LEAST_RIPPLE = 1e-3  # in the logarithm; anything less is taken for a constant
_SAME = 1e-2  # the largest change of the density over a period, as a share of its peak


class Profile(NamedTuple):
    """Density and cumulative mass at ``STEPS`` from the mode. ``proper`` rows have finite mass."""

    mode: Floats
    log_total: Floats
    density: Floats
    cumulative: Floats
    proper: NDArray[np.bool_]

    def between(self, low: Any, high: Any) -> Floats:
        """The mass between ``low`` and ``high``, which may be vectors, for each row."""
        rows = zip(self.mode[:, 0], self.cumulative, strict=True)
        return np.array(
            [np.interp(high - m, STEPS[0], c) - np.interp(low - m, STEPS[0], c) for m, c in rows]
        )

    def nearest_weight(self, first: float, spacing: float) -> Floats:
        """The density times the spacing, at the point of a lattice that is nearest the mode."""
        gaps = (first - self.mode[:, 0] + spacing / 2) % spacing - spacing / 2
        rows = zip(gaps, self.density, strict=True)
        return spacing * np.array([np.interp(gap, STEPS[0], density) for gap, density in rows])

    @property
    def scale(self) -> Floats:
        """The standard deviation of a normal with as much mass close to its mode."""
        middle = len(_OUTWARD)
        held = self.cumulative[:, middle + 1 :] - self.cumulative[:, middle - 1 :: -1]
        return np.array([np.interp(0.2, row, _OUTWARD) for row in held]) / 0.2533


def no_finite_mass(constructor: str) -> ValueError:
    """The error for a density that no window can be chosen for."""
    return ValueError(
        f"distribution must have a finite, non-zero mass for Grid.{constructor}, but none was "
        "found. Choose the window yourself, with Grid or Grid.between."
    )


def host_log_pdf(distribution: Distribution) -> Callable[[Floats], Floats]:
    """The log-density as a NumPy function, with -inf wherever it is not finite."""

    def log_pdf(x: Floats) -> Floats:
        log = value_of(log_pdf_of(distribution, arrays.floats(x)))
        return np.where(np.isfinite(log), log, -np.inf)

    return log_pdf


def climb(log_pdf: Callable[[Floats], Floats], x: Floats) -> Floats:
    """The highest point, found by zooming in on the best of the sorted rows of points ``x``."""
    fractions = np.linspace(0, 1, STEPS.size)[None]
    for _ in range(4):
        log = log_pdf(x)
        x = np.broadcast_to(x, log.shape)
        top = log == log.max(axis=-1, keepdims=True)
        first = top.argmax(axis=-1, keepdims=True)
        # Follow a plateau to its end, so that its middle is taken.
        beyond = ~top & (np.arange(x.shape[-1]) > first)
        last = np.where(beyond.any(-1, keepdims=True), beyond.argmax(-1, keepdims=True), 0) - 1
        last %= x.shape[-1]
        best = (np.take_along_axis(x, first, -1) + np.take_along_axis(x, last, -1)) / 2
        low = np.take_along_axis(x, np.maximum(first - 1, 0), -1)
        high = np.take_along_axis(x, np.minimum(last + 1, x.shape[-1] - 1), -1)
        x = low + (high - low) * fractions
    return best


def survey(distribution: Distribution, start: float = 0.0) -> Profile:
    """Profile a continuous distribution that is not a mixture, searching outward from ``start``."""
    log_pdf = host_log_pdf(distribution)
    if isinstance(distribution, LocationScale):
        mode = value_of(distribution.mu).reshape(-1, 1)
    else:
        mode = climb(log_pdf, start + STEPS)
    log = log_pdf(mode + STEPS)
    peak = log.max(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        density = np.exp(log - peak)
        cells = (density[:, 1:] + density[:, :-1]) / 2 * np.diff(STEPS)
        total = cells.sum(axis=-1, keepdims=True)
        cumulative = np.pad(np.cumsum(cells, axis=-1), ((0, 0), (1, 0))) / total
        proper = ((cells[:, :1] + cells[:, -1:] < 1e-3 * total) & (abs(mode - start) < 1e14))[:, 0]
        proper &= ~_recurs(log)
        mode = np.broadcast_to(mode, peak.shape)
        return Profile(mode, peak + np.log(total), density / total, cumulative, proper)


def _recurs(log: Floats) -> NDArray[np.bool_]:
    """Whether the density at ``STEPS`` is still near its peak at their far ends, on both sides."""
    ends = np.minimum(log[:, :_FAR_STEPS].max(axis=-1), log[:, -_FAR_STEPS:].max(axis=-1))
    return ends > log.max(axis=-1) - _NEAR_THE_PEAK


def period_of(distribution: Distribution) -> tuple[float, float] | None:
    """For a periodic density, the mode that is nearest to 0, and the period."""
    log_pdf = host_log_pdf(distribution)
    if distribution._is_discrete() or not _recurs(log_pdf(STEPS))[0]:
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


def natural_window(distribution: Distribution, n_qubits: int) -> tuple[float, float]:
    """The mode, and a width about it that balances lost tails against coarse spacing."""
    if distribution._is_discrete():
        return _integer_window(distribution, n_qubits)
    parts = [(float(w), part, survey(part)) for w, part in distribution._parts() if w > 0]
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
        held = sum(share * p.between(mode - _OUTWARD, mode + _OUTWARD)[0] for share, _, p in parts)
        return 2 * float(np.interp(mass, held, _OUTWARD))

    scale, points = min(profile.scale[0] for _, _, profile in parts), 2.0**n_qubits
    # For a normal, cut tails and aliasing are equally small at this width.
    balanced = scale * np.sqrt(2 * np.pi * points)
    # Heavy tails get more, while the spacing stays within a scale; separate peaks always do.
    reach = max(
        min(width_holding(0.999), 0.75 * scale * points), 2 * abs(modes - mode).max() + 4 * scale
    )
    return float(mode), float(f"{min(width_holding(1 - 1e-9), max(balanced, reach)):.3g}")


def integer_mode(distribution: Distribution) -> float:
    """The most likely value of a discrete distribution."""
    log_mass = host_log_pdf(distribution)
    return np.round(climb(lambda x: log_mass(np.round(x)), np.clip(STEPS, -1e9, 1e9))[0, 0])


def _integer_window(distribution: Distribution, n_qubits: int) -> tuple[float, float]:
    """``2**n_qubits`` integers: from 0 if they hold the mass, else those that hold the most."""
    log_mass, size = host_log_pdf(distribution), 2**n_qubits
    mode, reach = integer_mode(distribution), min(size, 2**16)
    k = mode + np.arange(-reach, reach + 1)
    cumulative = np.pad(np.cumsum(np.exp(log_mass(k[None])[0])), (1, 0))
    held = cumulative[reach:] - cumulative[:-reach]
    starts = k[: len(held)][held >= held.max() - 1e-12]
    if reach < size:
        starts = np.array([min(starts[-1], max(0, starts[0] + reach - size))])
    return float(starts[abs(starts).argmin()]) + size / 2, float(size)
