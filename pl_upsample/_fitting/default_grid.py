"""The grid of a fit that is given none. It covers the data and the tails of the distribution."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats
from scipy.special import softmax

from .._base.arrays import Floats, floats
from .._base.tracing import value_of
from .._distributions.base import Distribution, log_pdf_of
from .._distributions.combined.conditional import Conditional
from .._distributions.combined.correlated import Correlated
from .._distributions.combined.mixture import as_joint
from .._distributions.families.joint import MultivariateNormal
from .._distributions.families.lognormal import LogNormal
from .._distributions.interop import circles
from .._distributions.windows.around import period_of
from .._distributions.windows.marginals import Marginal, marginal_of, marginals
from .._grid import Grid
from .._sources.nodes import combinations
from .data import Samples
from .density import MOST_UNNORMALISED
from .parameters import spread_over
from .start import centre_and_spread

QUICK_QUBITS = 18  # of a table that a fit runs through in seconds
_LEAST_QUBITS, _MOST_QUBITS = 6, 12  # of a continuous variable
_MOST_IN_A_NETWORK = 7  # of a continuous parent, or of a variable that has one
_ON_A_CIRCLE = 8  # qubits
# The mass that is cut off on each side: that of a normal past 4 sigma, or more if it saves a qubit.
_TAILS = (3e-5, 1e-4, 3e-4)
_FURTHEST = 2  # the most that a window reaches past the data, in units of their range
# Points for each scale. Rounding to them adds 1 / (12 points**2) to a variance.
_POINTS_ALONE, _POINTS_FINE, _POINTS_COARSE = 24, 6, 1
_NEAR_A_BOUND = 0.05  # in widths: a window that ends this close to one is taken up to it
_U = np.linspace(-12, 12, 2049)  # a density is read at sinh(u) spreads from the data's centre
_IMPROPER = 0.01  # with more of its mass in the outer half of u, a density has no finite mass
_ROWS = 128  # of a Conditional that are looked at: among the data, and on its parents' grids
_LOST_COUNTS = 1e-8  # the mass that a discrete variable may have beyond each end
_MOST_COUNTS = 2**16  # integers that are searched for it


class _Extent(NamedTuple):
    """Windows for one variable from the widest on, and the scale that its points must resolve."""

    windows: list[tuple[float, float]]
    scale: float
    log: bool = False
    cells: bool = False

    def qubits(self, points: float, window: tuple[float, float]) -> int:
        return math.ceil(math.log2((window[1] - window[0]) / self.scale * points + 1))

    def grid(self, points: float, most: int) -> Grid:
        """With so many points for each scale, if at most ``most`` qubits give that."""
        needs = [min(max(self.qubits(points, w), _LEAST_QUBITS), most) for w in self.windows]
        n_qubits, (low, high) = min(needs), self.windows[np.argmin(needs)]
        if not self.cells:
            first, last = np.exp([low, high]) if self.log else (low, high)
            return Grid.between(first, last, n_qubits, log=self.log)
        center = (low + high) / 2 + (high - low) / 2 ** (n_qubits + 1)
        return Grid(n_qubits, center, high - low, tails="truncate", sampling="cell")


def _windows(marginal: Marginal | None, x: Floats) -> list[tuple[float, float]]:
    low, high = x.min(), x.max()
    reach = _FURTHEST * (high - low)
    ends = [marginal.ends(tail, tail) for tail in _TAILS] if marginal else [(low, high)]
    return [(np.clip(a, low - reach, low), np.clip(b, high, high + reach)) for a, b in ends]


def for_joint(distribution: Distribution, samples: Samples) -> tuple[tuple[Grid, ...], bool]:
    """The grids, and whether they are fine enough for a fit to round the data to them."""
    values, size = samples.values, samples.values.shape[1]
    distribution = as_joint(distribution, size)
    parts = [part for _, part in distribution._parts()]
    covariances = [np.cov(values.T), *(p.cov for p in parts if isinstance(p, MultivariateNormal))]
    scales = np.min([_given_the_others(value_of(cov)) for cov in covariances], axis=0)
    each = zip(_marginals(distribution, values), values.T, scales, strict=True)
    extents = [_Extent(_windows(marginal, x), scale) for marginal, x, scale in each]
    fine = tuple(extent.grid(_POINTS_FINE, QUICK_QUBITS) for extent in extents)
    if sum(grid.n_qubits for grid in fine) <= QUICK_QUBITS:
        return fine, True
    most = _MOST_QUBITS if distribution._is_normalised() else QUICK_QUBITS // size
    return tuple(extent.grid(_POINTS_COARSE, most) for extent in extents), False


def _given_the_others(cov: Floats) -> Floats:
    """Each variable's standard deviation about its regression on the others."""
    spread = np.sqrt(np.diag(cov := np.atleast_2d(cov)))
    return spread / np.sqrt(np.diag(np.linalg.inv(cov / np.outer(spread, spread))))


def _marginals(distribution: Distribution, values: Floats) -> list[Any]:
    """Those of a normal stand in where they would take a sum over too many variables."""
    parts = (part for _, part in distribution._parts())
    linear = all(isinstance(part, MultivariateNormal | Correlated) for part in parts)
    if linear or values.shape[1] < MOST_UNNORMALISED:
        try:
            return marginals(distribution, rough=True)
        except ValueError:  # it has no finite mass, and so the data's range is its window
            return [None] * values.shape[1]
    z = np.linspace(-6, 6, 241)
    masses = np.diff(stats.norm.cdf(z))
    return [marginal_of(x.mean() + x.std() * z, masses, -np.inf, np.inf) for x in values.T]


def for_entries(
    entries: tuple[Any, ...], samples: Samples, discrete: list[bool]
) -> tuple[Grid, ...]:
    """For scalar distributions, among which there may be ``Conditional`` ones."""
    families = [
        {index, *entry.on} for index, entry in enumerate(entries) if isinstance(entry, Conditional)
    ]
    grids: list[Grid] = []
    for index, entry in enumerate(entries):
        x, rows = samples.values[:, index], _Rows(entry, samples.values, index, grids)
        if discrete[index]:
            grids.append(_for_counts(rows, x, samples.where(index)))
            continue
        if period := _period(entry):
            grids.append(Grid(_ON_A_CIRCLE, *period, tails="truncate"))
            continue
        sizes = [sum(not discrete[i] for i in own) for own in families if index in own]
        together = max(sizes, default=1)
        most = _MOST_QUBITS if together == 1 else min(_MOST_IN_A_NETWORK, QUICK_QUBITS // together)
        points = _POINTS_ALONE if len(entries) == 1 else _POINTS_FINE
        extent = _extent(rows, x)
        if together == 1:  # a qubit is cheap here, and a cut tail pulls on the fit
            extent = extent._replace(windows=extent.windows[:1])
        grids.append(extent.grid(points, max(most, 2)))
    return tuple(grids)


def _period(entry: Any) -> tuple[float, float] | None:
    """The mode and the period of a density on a circle. None of this package's families is one."""
    if isinstance(entry, Conditional) or entry._is_built_in:
        return None
    return period_of(circles.repeated(entry))


class _Rows:
    """An entry's distribution for some rows of the data, and then for some of its grids."""

    def __init__(self, entry: Any, values: Floats, index: int, grids: list[Grid]) -> None:
        self._entry, self.of_data = entry, 1
        if isinstance(entry, Conditional):
            seen = spread_over(values[values[:, index].argsort()], _ROWS)
            most = max(2, round(_ROWS ** (1 / len(entry.on))))
            points = combinations([spread_over(value_of(grids[i].points), most) for i in entry.on])
            pairs = zip(entry.on, points, strict=True)
            self._columns = [floats(np.append(seen[:, i], each)) for i, each in pairs]
            self.of_data = len(seen)

    def each(self, job: Any) -> Floats:
        if isinstance(self._entry, Conditional):
            return value_of(self._entry._each(self._columns, job))
        return value_of(job(self._entry))[None]

    def log_pdf(self, x: Floats, log_axis: bool = False) -> Floats:
        def job(each: Distribution) -> Any:
            return log_pdf_of(each._on_log_axis() if log_axis else each, floats(x[None]))[0]

        return np.where(np.isfinite(log := self.each(job)), log, -np.inf)

    @functools.cached_property
    def support(self) -> tuple[float, float]:
        ends = self.each(lambda each: jnp.stack([*map(floats, each._support())]))
        return ends[:, 0].min(), ends[:, 1].max()


def _is_lognormal(distribution: Distribution) -> Any:
    return jnp.array(all(isinstance(part, LogNormal) for _, part in distribution._parts()))


def _extent(rows: _Rows, values: Floats) -> _Extent:
    log_axis = bool(rows.each(_is_lognormal).all() and (values > 0).all())
    centre, spread = centre_and_spread(x := np.log(values) if log_axis else values)
    edges = centre + spread * np.sinh(_U)
    nodes, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    log = rows.log_pdf(nodes, log_axis)
    with np.errstate(invalid="ignore"):
        masses = np.nan_to_num(softmax(log + np.log(lengths), axis=-1))
    mixed = masses[: rows.of_data].mean(axis=0)
    if not mixed.any() or mixed[abs(_U[1:]) > _U[-1] / 2].sum() > _IMPROPER + _heavy(rows):
        return _Extent(_windows(None, x), spread, log_axis)

    # The support ends where the family says, or else where the density stops being finite.
    finite = nodes[np.isfinite(log).any(axis=0)][[0, -1]]
    declared = (-np.inf, np.inf) if log_axis else rows.support
    floor, ceiling = np.where(np.isfinite(declared), declared, finite)
    floor, ceiling = min(floor, x.min()), max(ceiling, x.max())
    # Every row needs some mass on the grid, also one that only its parents' tails lead to.
    peaks = nodes[log.argmax(axis=-1)[masses.any(axis=-1)]]
    windows, bounded = [], False
    for low, high in _windows(marginal_of(edges, mixed, floor, ceiling), x):
        low, high, near = (
            min(low, peaks.min()),
            max(high, peaks.max()),
            _NEAR_A_BOUND * (high - low),
        )
        at_floor, at_ceiling = low - floor < near, ceiling - high < near
        windows.append((floor if at_floor else low, ceiling if at_ceiling else high))
        bounded |= at_floor or at_ceiling
    if bounded and not log_axis:  # a jump or a pole may lie there, which only cells weigh rightly
        return _Extent(windows, spread, cells=True)
    # The information on a shift is 1 / sigma**2 for a normal, and feels a mixture's narrow peaks.
    steps = np.diff(np.sqrt(masses[: rows.of_data] / lengths), axis=-1)
    information = 4 * (steps**2 / np.diff(nodes)).sum(axis=-1).mean()
    return _Extent(windows, min(information**-0.5, spread), log_axis)


def _heavy(rows: _Rows) -> float:
    """Any share of the mass may lie far out, if the density is known to integrate to 1."""
    return float(rows.each(lambda each: jnp.array(each._is_normalised())).all())


def has_few_values(entry: Any, values: Floats) -> bool:
    """Whether a discrete entry's grid is its whole support, whatever its parameters."""
    if isinstance(entry, Conditional):
        columns = [floats(values[:1, i]) for i in entry.on]
        ends = entry._each(columns, lambda each: jnp.stack([*map(floats, each._support())]))
    else:
        ends = entry._support()
    return bool(np.ptp(value_of(ends)) < 2**_LEAST_QUBITS)


def _for_counts(rows: _Rows, values: Floats, where: str) -> Grid:
    """Consecutive integers that hold the mass of every row: from 0, if that costs no qubit."""
    low, high = rows.support
    if (values != np.round(values)).any() or (np.isfinite(low) and low != round(low)):
        raise ValueError(
            f"data must be integers for a discrete distribution{where}, unless there is a grid. "
            "Round them, pass a grid whose points are its values, or fit a continuous family."
        )
    if not high - low < 2**_LEAST_QUBITS:
        low, high = _holding_the_mass(rows, values, where)
    low, high = min(low, values.min()), max(high, values.max())
    n_qubits = max(int(high - low).bit_length(), 1)
    if low >= 0 and high < 2**n_qubits:
        return Grid.integers(n_qubits)
    return Grid(n_qubits, low + 2 ** (n_qubits - 1), 2**n_qubits, tails="truncate")


def _holding_the_mass(rows: _Rows, values: Floats, where: str) -> tuple[float, float]:
    reach = 2**_LEAST_QUBITS
    while np.ptp(values) + 2 * reach <= _MOST_COUNTS:
        k = np.arange(values.min() - reach, values.max() + reach + 1)
        masses = np.exp(rows.log_pdf(k))
        below, above = masses.cumsum(axis=-1), masses[:, ::-1].cumsum(axis=-1)[:, ::-1]
        held = k[(np.minimum(below, above) > _LOST_COUNTS).any(axis=0)]
        if (below[:, -1] > 1 - _IMPROPER).all() and k[0] + reach / 2 < held[0] <= held[-1] < k[
            -1
        ] - reach / 2:
            return held[0], held[-1]
        reach *= 4
    raise ValueError(
        f"grid must be given for a discrete distribution that spreads over more than "
        f"{_MOST_COUNTS:,} integers, as it does{where or ' here'}. Use Grid.covering."
    )
