"""A distribution's curve against what a circuit gave."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._base import checks, grid_warnings, tensors
from ._distributions.adapters import as_distribution, with_tensors_exposed
from ._grid import Grid
from ._tables.discretize import probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_QUBITS = 10
_MOST_BARS = 128


def plot(
    distribution: Any,
    grid: Grid,
    result: Any = None,
    *,
    ax: "Axes | None" = None,
    label: str = "circuit",
) -> "Axes":
    """Draw a distribution's exact curve over a circuit's result. Needs the ``plot`` extra.

    Args:
        distribution: anything that ``probabilities`` takes, without a batch axis.
        grid: the grid that the circuit loaded. Under ``tails="wrap"`` the curve is wrapped too.
        result: what ``qp.probs``, ``qp.counts`` or ``qp.sample`` returned for the grid's wires, or
            a histogram on the grid. Without it, only the curve is drawn.
        ax: the Matplotlib axes to draw on; by default those of a new figure.
        label: the result's name in the legend.

    >>> ax = pu.plot(pu.Normal(0, 1), pu.Grid(2, 0.0, 6.0), {"01": 21, "10": 60, "11": 19})
    >>> ax.get_legend_handles_labels()[1]
    ['Normal(mu=0, sigma=1)', 'circuit, 100 shots']
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be one Grid, but is {grid!r}. Plot each variable by itself.")
    distribution, grid = tensors.as_constants((with_tensors_exposed(distribution), grid), "plot")
    exact = np.asarray(probabilities(distribution, grid))
    if exact.ndim > 1:
        raise ValueError(
            f"distribution must not be a batch, but has {len(exact)} members. Plot them in turn."
        )
    shares, shots = (None, 0) if result is None else _shares(result, grid.n_qubits)
    if ax is None:
        ax = _new_axes()

    if shares is not None:
        _draw_shares(ax, grid, shares, f"{label}, {shots:,} shots" if shots else label)
    name = repr(distribution) if as_distribution(distribution) is distribution else ""
    name = name if 0 < len(name) <= 48 else "exact"
    if as_distribution(distribution)._is_discrete():
        ax.plot(grid.points, exact, "o", markersize=4, label=name)
    else:
        ax.plot(*_curve(distribution, grid, exact), label=name)
    if grid.log:
        _use_log_scale(ax)
    ax.set(xlabel="value", ylabel="probability of a grid point")
    ax.legend(fontsize="small")
    return ax


def _new_axes() -> "Axes":
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plot needs Matplotlib. Run: pip install matplotlib") from error
    return plt.subplots(layout="constrained")[1]


def _use_log_scale(ax: "Axes") -> None:
    from matplotlib.ticker import LogLocator

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 1000 * low:  # Matplotlib's own labels collide on a short logarithmic axis
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()


def _shares(result: Any, n_qubits: int) -> tuple[NDArray[Any], int]:
    """A result as probabilities, and its number of shots (0 if it does not say)."""
    size = 2**n_qubits
    if isinstance(result, Mapping):
        weights = np.zeros(size)
        for key, count in result.items():
            if not isinstance(key, str) or len(key) != n_qubits or set(key) - {"0", "1"}:
                raise ValueError(
                    f"result must have keys of {n_qubits} bits, but has {key!r}. "
                    "Use qp.counts(wires=...) on the grid's wires."
                )
            weights[int(key, 2)] = count
        shots = int(weights.sum())
    else:
        weights, shots = np.asarray(tensors.to_numpy(result)), 0
        if weights.ndim == 2 and weights.shape[1] == n_qubits and np.isin(weights, (0, 1)).all():
            outcomes = weights.astype(int) @ 2 ** np.arange(n_qubits)[::-1]
            weights, shots = np.bincount(outcomes, minlength=size), len(outcomes)
    if weights.shape != (size,):
        raise ValueError(
            f"result must be {size} probabilities or samples of {n_qubits} bits, but has shape "
            f"{weights.shape}. Measure the grid's wires only."
        )
    checks.check_weights("result", weights)
    return weights / weights.sum(), shots


def _draw_shares(ax: "Axes", grid: Grid, shares: NDArray[Any], label: str) -> None:
    x = np.asarray(grid._x()[0], dtype=float)
    edges = np.append(x, x[-1] + float(grid.spacing)) - float(grid.spacing) / 2
    edges = np.exp(edges) if grid.log else edges
    if len(shares) <= _MOST_BARS:
        ax.bar(edges[:-1], shares, np.diff(edges), align="edge", color="0.8", ec="w", label=label)
    else:
        ax.stairs(shares, edges, fill=True, color="0.8", label=label)


def _curve(distribution: Any, grid: Grid, exact: NDArray[Any]) -> tuple[Any, Any]:
    """The density on a finer grid, scaled to pass through the exact probabilities."""
    extra = max(0, _CURVE_QUBITS - grid.n_qubits)
    stride = 2**extra
    center = grid.center + grid.width * grid.zeta / 2
    fine = grid._replace(n_qubits=grid.n_qubits + extra, center=center, zeta=0.0, _ends=None)
    try:
        with grid_warnings.quiet():
            values = np.asarray(probabilities(distribution, fine))
    except ValueError:  # the density is undefined or infinite somewhere between the points
        return grid.points, exact
    end = len(values) - stride + 1
    return fine.points[:end], values[:end] / values[::stride].sum()
