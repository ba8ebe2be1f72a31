"""Choose a window of cells that keeps the loaded CDF close to the true one.

The loaded CDF is a staircase with a step at each point. Its *gap* is its largest distance from the
true CDF. Cutting off more of the tails makes the steps lower, but shifts the whole staircase, and
distorts expectations. So among the windows whose gap is near the least, the one that cuts off the
least mass is taken.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..._base import grid_warnings, tracing
from ..._base.bare_grid import BareGrid
from ..._base.tracing import value_of
from ..base import Distribution
from ..families.log_density import FromLogDensity
from ..families.user_function import UserFunction
from .atoms import Atoms, atoms_of
from .marginals import Marginal, marginals, of_indices
from .mass_profile import host_log_pdf

_TAILS = (0, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 4e-3, 7e-3, 0.01, 0.015, 0.02, 0.03)
_MOST_LOST = 0.04  # by both tails together
_NEAR_THE_LEAST = 1.3  # times the least gap
_LOG_HANDICAP = 1.5  # a log axis is taken only if its gap is smaller by this factor
_POOR_GAP, _POOR_STEPS = 0.04, 10  # a gap is poor past both this and so many even steps
_JUDGED_QUBITS = 12  # a larger grid is judged by its top bits


class Window(NamedTuple):
    """The outer edges of the cells, in x."""

    low: float
    high: float
    log: bool


class _Option(NamedTuple):
    window: Window
    gap: float
    lost: float


def covering_windows(
    distribution: Distribution, qubits: Sequence[int], mass: float | None
) -> list[Window]:
    """One for each variable."""
    scalar, windows = distribution._dimension() is None, []
    atoms = atoms_of(distribution)
    each = marginals(distribution) if atoms is None else [of_indices(atoms.indices, atoms.masses)]
    for marginal, n_qubits in zip(each, qubits, strict=True):
        choose = _for_integers if distribution._is_discrete() else _for_density
        option = choose(marginal, n_qubits, mass, scalar)
        option = option if atoms is None else _on_values(option, atoms, n_qubits)
        if option.gap > max(_POOR_GAP, _POOR_STEPS / 2**n_qubits):
            grid_warnings.warn(
                f"no window of {n_qubits} qubits loads this distribution well: the CDF is off by "
                f"up to {option.gap:.2g}. Use more qubits, or load a transformed variable."
            )
        windows.append(option.window)
    return windows


def _on_values(option: _Option, atoms: Atoms, n_qubits: int) -> _Option:
    """From the indices of atoms to their values. A cell of its own is all that a value can get."""
    low, high, _ = option.window
    cells = np.floor((atoms.indices - low) / (high - low) * 2.0**n_qubits)
    window = Window(atoms.first + atoms.step * low, atoms.first + atoms.step * high, log=False)
    return _Option(window, option.lost if np.diff(cells).all() else option.gap, option.lost)


def _cuts(mass: float | None) -> list[tuple[float, float]]:
    """The masses to cut off below and above."""
    if mass is None:
        return [pair for pair in itertools.product(_TAILS, _TAILS) if sum(pair) <= _MOST_LOST]
    spare = 0.9 * (1 - mass)  # a little is kept in hand for the error of the marginal
    return [(share * spare, (1 - share) * spare) for share in (0.5, 0, 1)]


def _judged(marginal: Marginal, window: Window, n_qubits: int, rounded: bool = False) -> _Option:
    bits = min(n_qubits, _JUDGED_QUBITS)
    x = np.linspace(window.low, window.high, 2 ** (bits + 1) + 1)
    # A discrete CDF steps at the integers, which are the middles of its knots.
    below, upto = (np.ceil(x) - 0.5, np.floor(x) + 0.5) if rounded else (x, x)
    before, after = (marginal.cdf(np.exp(each) if window.log else each) for each in (below, upto))
    edges = before[::2]
    loaded = (edges - edges[0]) / max(edges[-1] - edges[0], 1e-300)
    gap = max(abs(loaded[1:] - after[1::2]).max(), abs(loaded[:-1] - before[1::2]).max())
    lost = edges[0] + 1 - edges[-1]
    return _Option(window, max(gap * 2.0 ** (bits - n_qubits), edges[0], 1 - edges[-1]), lost)


def _best(options: list[_Option]) -> _Option:
    def cost(option: _Option) -> float:
        return option.gap * (_LOG_HANDICAP if option.window.log else 1)

    least = min(options, key=cost)
    near = [
        o
        for o in options
        if o.window.log == least.window.log and o.gap <= _NEAR_THE_LEAST * least.gap
    ]
    good = [option for option in near if option.gap <= _POOR_GAP]
    fair = near if least.gap > _POOR_GAP else [least, *good]
    return min(fair, key=lambda option: option.lost)


def _for_density(marginal: Marginal, n_qubits: int, mass: float | None, scalar: bool) -> _Option:
    windows = []
    for low, high in (marginal.ends(*cut) for cut in _cuts(mass)):
        if math.isfinite(high - low) and high > low:
            windows.append(Window(low, high, log=False))
            if scalar and marginal.low >= 0 and low > 0:
                windows.append(Window(math.log(low), math.log(high), log=True))
    return _best([_judged(marginal, window, n_qubits) for window in windows])


def _for_integers(marginal: Marginal, n_qubits: int, mass: float | None, _: bool) -> _Option:
    """Cells of a whole number of integers, and of one if that is enough."""
    size, options = 2**n_qubits, []
    for low, high in (marginal.ends(*cut) for cut in _cuts(mass)):
        if math.isfinite(high - low):
            first, last = math.floor(low + 0.5), math.ceil(high - 0.5)
            width = size * (-(-(last - first + 1) // size) | 1)  # odd, so the points are integers
            spare = width - (last - first + 1)
            start = max(min(first - spare // 2, marginal.high + 0.5 - width), marginal.low + 0.5)
            options.append(
                _judged(marginal, Window(start - 0.5, start - 0.5 + width, False), n_qubits, True)
            )
    return _best(options)


def impossible_mass(distribution: Distribution, grid: BareGrid) -> float:
    """The share of a wrapped table that lies where the density is zero; 0 if it is not known."""
    parts = [part for _, part in distribution._parts()]
    bounded = all(isinstance(part, FromLogDensity | UserFunction) for part in parts)
    if not bounded or grid.tails != "wrap" or tracing.is_traced(grid):
        return 0.0
    with jax.core.eval_context():
        grid = jax.tree.map(
            tracing.known, grid._replace(n_qubits=min(grid.n_qubits, _JUDGED_QUBITS))
        )
        x = value_of(grid._x())
        low, high = (value_of(end) for end in distribution._support())
        impossible = (x < low) | (x > high)
        if any(isinstance(part, UserFunction) for part in parts):
            impossible |= host_log_pdf(distribution)(x) == -np.inf
        if not impossible.any():
            return 0.0
        log = value_of(distribution._table(grid).log())
    weights = np.exp(
        np.where(np.isfinite(log), log - log[np.isfinite(log)].max(initial=-1e300), -np.inf)
    )
    return float(weights[impossible].sum() / max(weights.sum(), 1e-300))
