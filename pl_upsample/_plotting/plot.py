"""A distribution's curve against what a circuit gave."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base import grid_warnings, tensors
from .._grid import Grid, axes_of
from .._sources.base import Source
from .._sources.convert import source_of
from .results import shares_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_QUBITS = 10
_MOST_BARS = 128
_LONGEST_NAME = 48  # in the legend
_FAINT = 0.01  # of the largest amplitude; no phase is drawn below it


def plot(
    distribution: Any,
    grid: Any,
    result: Any = None,
    *,
    ax: "Axes | None" = None,
    label: str = "circuit",
) -> "Axes":
    """Draw a distribution's exact curve over a circuit's result. Needs the ``plot`` extra.

    Args:
        distribution: anything that ``probabilities`` takes, without a batch axis. The phase of a
            ``Wavefunction`` is drawn on a second axis.
        grid: the grid that the circuit loaded. Under ``tails="wrap"`` the curve is wrapped too.
            A tuple of two gives shades for the result, under contours.
        result: what ``qp.probs``, ``qp.counts``, ``qp.sample`` or ``qp.state`` returned for the
            grid's wires, or a histogram on the grid. Without it, only the curve is drawn.
        ax: the Matplotlib axes to draw on; by default those of a new figure.
        label: the result's name in the legend.

    >>> ax = pu.plot(pu.Normal(0, 1), pu.Grid(2, 0.0, 6.0), {"01": 21, "10": 60, "11": 19})
    >>> ax.get_legend_handles_labels()[1]
    ['Normal(mu=0, sigma=1)', 'circuit, 100 shots']
    """
    if (count := len(axes_of(grid))) > 2:
        raise TypeError(f"grid must be one Grid or two, but has {count}. Plot two at a time.")
    source = tensors.as_constants(source_of(distribution, grid), "plot")
    exact, axes = np.asarray(source.probabilities()), source.grids
    if exact.ndim > 1:
        raise ValueError(
            f"distribution must not be a batch, but has {len(exact)} members. Plot them in turn."
        )
    shares, shots = (None, 0) if result is None else shares_of(result, axes)
    label = f"{label}, {shots:,} shots" if shots else label
    ax = _new_axes() if ax is None else ax
    if len(axes) == 2:
        _draw_pair(ax, axes, exact, shares, label)
        return ax
    (grid,) = axes

    if shares is not None:
        _draw_shares(ax, grid, shares, label)
    name = str(source) if len(str(source)) <= _LONGEST_NAME else "exact"
    if not source.is_continuous:
        ax.plot(grid.points, exact, "o", markersize=4, label=name)
    else:
        ax.plot(*_curve(source, exact), label=name)
    topmost = ax
    if source.is_signed:
        state = np.asarray(source.amplitudes())
        topmost = _draw_phase(ax, grid, state, tensors.to_numpy(result))
    if grid.log:
        _use_log_scale(ax)
    ax.set(xlabel="value", ylabel="probability of a grid point")
    topmost.legend(*ax.get_legend_handles_labels(), fontsize="small", framealpha=1)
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


def _edges(grid: Grid) -> NDArray[Any]:
    x, spacing = np.asarray(grid._x()[0], dtype=float), float(grid.spacing)
    edges = np.append(x, x[-1] + spacing) - spacing / 2
    return np.exp(edges) if grid.log else edges


def _draw_pair(ax: "Axes", grids: tuple[Grid, ...], exact: Any, shares: Any, label: str) -> None:
    """The result as shades under the exact table's contours; or that table as shades."""
    exact = exact.reshape([2**grid.n_qubits for grid in grids]).T
    shown = exact if shares is None else shares.reshape(exact.T.shape).T
    mesh = ax.pcolormesh(*map(_edges, grids), shown, cmap="Blues", vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label=f"probability ({'exact' if shares is None else label})")
    if shares is not None and np.ptp(exact) > 0:
        ax.contour(*(grid.points for grid in grids), exact, 5, colors="C1", linewidths=1)
        ax.plot([], [], "C1", linewidth=1, label="exact")
        ax.legend(fontsize="small")
    scales = ["log" if grid.log else "linear" for grid in grids]
    ax.set(xlabel="first variable", ylabel="second variable", xscale=scales[0], yscale=scales[1])


def _draw_phase(ax: "Axes", grid: Grid, state: Any, result: Any) -> "Axes":
    """On a second axis, wherever there is enough amplitude for it to mean something."""
    twin, shown = ax.twinx(), abs(state) > _FAINT * abs(state).max()
    points = np.asarray(grid.points)[shown]
    twin.plot(points, np.angle(state[shown]), ".", color="C1", markersize=4)
    ax.plot([], [], ".", color="C1", label="phase")
    if np.iscomplexobj(result):
        twin.plot(points, np.angle(result[shown]), "o", color="0.4", fillstyle="none", markersize=6)
        ax.plot([], [], "o", color="0.4", fillstyle="none", label="the circuit's phase")
    twin.set(ylabel="phase", ylim=(-1.1 * np.pi, 1.1 * np.pi))
    twin.set_yticks([-np.pi, 0, np.pi], [r"$-\pi$", "0", r"$\pi$"])
    return twin


def _draw_shares(ax: "Axes", grid: Grid, shares: NDArray[Any], label: str) -> None:
    edges = _edges(grid)
    if len(shares) <= _MOST_BARS:
        ax.bar(edges[:-1], shares, np.diff(edges), align="edge", color="0.8", ec="w", label=label)
    else:
        ax.stairs(shares, edges, fill=True, color="0.8", label=label)


def _curve(source: Source, exact: NDArray[Any]) -> tuple[Any, Any]:
    """The density on a finer grid, scaled to pass through the exact probabilities."""
    (grid,) = source.grids
    extra = max(0, _CURVE_QUBITS - grid.n_qubits)
    stride = 2**extra
    center = grid.center + grid.width * grid.zeta / 2
    if grid.sampling == "cell":  # the finer cells fill the same window
        center -= grid.spacing * (1 - 1 / stride) / 2
    fine = grid._replace(n_qubits=grid.n_qubits + extra, center=center, zeta=0.0, _ends=None)
    try:
        with grid_warnings.quiet():
            values = np.asarray(source.on([fine]).probabilities())
    except ValueError:  # the density is undefined or infinite somewhere between the points
        return grid.points, exact
    if grid.sampling == "cell":
        return fine.points, values * stride
    end = len(values) - stride + 1
    return fine.points[:end], values[:end] / values[::stride].sum()
