"""A distribution's curve against what a circuit gave."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray

from .._base import grid_warnings, limits, tensors
from .._compression.plan import CompressionPlan
from .._grid import Grid
from .._sources.arrays import Amplitudes, Array
from .._sources.base import Source
from .._sources.convert import source_of
from .._templates.compressed import CompressedStatePrep
from .arrays import Picture
from .results import shares_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_QUBITS = 10
_MOST_BARS = 128
_LONGEST_NAME = 48  # in the legend
_FAINT = 0.01  # of the largest amplitude; no phase is drawn below it


def plot(
    distribution: Any,
    grid: Any = None,
    result: Any = None,
    *,
    ax: "Axes | None" = None,
    label: str = "circuit",
) -> "Axes":
    """Draw a distribution's exact curve over a circuit's result. Needs the ``plot`` extra.

    ``Amplitudes`` are drawn in their own units: a signal under the result, and an image beside it.

    Args:
        distribution: anything that ``probabilities`` takes, without a batch axis. The phase of a
            ``Wavefunction`` is drawn on a second axis.
        grid: the grid that the circuit loaded. Under ``tails="wrap"`` the curve is wrapped too.
            A tuple of two gives shades for the result, under contours. For ``Amplitudes`` it is
            left out.
        result: what ``qp.probs``, ``qp.counts``, ``qp.sample`` or ``qp.state`` returned for the
            grid's wires, a histogram on the grid, or a ``CompressionPlan``, whose gates are then
            simulated. Without it, only the curve is drawn.
        ax: the Matplotlib axes to draw on; by default those of a new figure.
        label: the result's name in the legend.

    >>> ax = pu.plot(pu.Normal(0, 1), pu.Grid(2, 0.0, 6.0), {"01": 21, "10": 60, "11": 19})
    >>> ax.get_legend_handles_labels()[1]
    ['Normal(mu=0, sigma=1)', 'circuit, 100 shots']
    """
    if isinstance(distribution, Amplitudes) and result is None and not _is_grid(grid):
        grid, result = None, grid  # the grid was left out
    source = tensors.as_constants(source_of(distribution, grid), "plot")
    if (count := len(axes := source.grids)) > 2 and not isinstance(source, Array):
        raise TypeError(f"grid must be one Grid or two, but has {count}. Plot two at a time.")
    if batch := source.batch_shape():
        raise ValueError(
            f"distribution must not be a batch, but has {batch[0]} members. Plot them in turn."
        )
    if isinstance(result, CompressionPlan):
        label, result = f"{label}, {result.cnots:,} CNOTs", _loaded(result, source)
    if isinstance(source, Array):
        picture = Picture.of(source, result, label)
        picture.draw(ax := _new_axes() if ax is None else ax)
        return ax
    exact = np.asarray(source.probabilities())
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


def _is_grid(value: Any) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, Grid)


def _loaded(plan: CompressionPlan, source: Source) -> NDArray[Any]:
    """The state of a plan's gates. That of a data set first encodes the source."""
    if plan.n_qubits != source.n_qubits:
        raise ValueError(
            f"result must be a plan of {source.n_qubits} qubits, but has {plan.n_qubits}. Pass the "
            "plan that was made for what is drawn."
        )
    limits.check_table_size(plan.n_qubits)
    angles = plan.angles if plan.angles.ndim == 1 else np.asarray(plan.angles_for(source))
    with qp.QueuingManager.stop_recording():
        gates = CompressedStatePrep(angles, plan, range(plan.n_qubits))
        tape = qp.tape.QuantumScript([gates], [qp.state()])
    device = qp.device("default.qubit", wires=plan.n_qubits)
    return np.asarray(qp.execute([tape], device)[0], complex)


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
