"""The points on which a distribution is sampled."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ._base import arrays, checks, grid_warnings, limits, tensors, tracing
from ._base.arrays import Real
from ._base.bare_grid import BareGrid, Sampling, Tails
from ._base.bridge import bridged
from ._base.checks import FINITE, POSITIVE
from ._distributions.base import Distribution, arguments_of, show
from ._distributions.combined.mixture import as_joint
from ._distributions.families.lognormal import LogNormal
from ._distributions.interop.recognise import as_distribution, entries_of
from ._distributions.windows.around import window_around
from ._distributions.windows.covering import covering_windows, impossible_mass
from ._workarounds.dynamo import uncompiled

_IMPOSSIBLE_MASS = 1e-6  # the most that Grid.around may put off the support without a warning


class Grid(BareGrid):
    """``2**n_qubits`` points, ``x_i = center + width (zeta - 1) / 2 + width i / 2**n_qubits``.

    Args:
        n_qubits: from 1 to 64. A grid holds no table, so it may be larger than any simulator.
        center: the middle of the window. It, ``width`` and ``zeta`` are differentiable.
        width: the length of the window.
        zeta: a shift of less than one spacing, ``0 <= zeta < 2**(1 - n_qubits)``.
        tails: ``"wrap"`` folds mass outside the window back in, as a periodic sum;
            ``"truncate"`` drops it and renormalises.
        log: if true, x is log y, and ``points`` gives y.
        sampling: ``"point"`` weighs each point by the density there; ``"cell"`` gives it the mass
            within half a spacing of it.

    >>> print(pu.Grid(2, center=0.0, width=8.0).points)
    [-4. -2.  0.  2.]
    """

    def __init__(
        self,
        n_qubits: int,
        center: Real,
        width: Real,
        zeta: Real = 0.0,
        *,
        tails: Tails = "wrap",
        log: bool = False,
        sampling: Sampling = "point",
    ) -> None:
        checks.option("sampling", sampling, ("point", "cell"))
        checks.option("tails", tails, ("wrap", "truncate"))
        checks.option("log", log, (False, True))
        self.n_qubits = limits.grid_qubits(n_qubits)
        self.center = checks.real("center", center)
        self.width = checks.real("width", width)
        self.zeta = checks.real("zeta", zeta)
        self.tails = tails
        self.log = bool(log)
        self._ends = None
        self.sampling = sampling

    def __check_init__(self) -> None:
        self._valid()

    def __repr__(self) -> str:
        cells = ", sampling='cell'" * (self.sampling == "cell")
        return (
            f"Grid({self.n_qubits}, center={show(self.center)}, width={show(self.width)}, "
            f"zeta={show(self.zeta)}, tails={self.tails!r}, log={self.log}{cells})"
        )

    @classmethod
    @uncompiled
    def between(
        cls,
        low: Real,
        high: Real,
        n_qubits: int,
        *,
        tails: Tails = "truncate",
        log: bool = False,
        sampling: Sampling = "point",
    ) -> "Grid":
        """The grid whose first point is ``low`` and whose last is ``high``.

        >>> print(pu.Grid.between(1, 1000, 2, log=True).points.round(2))
        [   1.   10.  100. 1000.]
        """
        ends = [checks.real("low", low), checks.real("high", high)]
        rule = POSITIVE._replace(cure="A log grid has only positive points.") if log else FINITE
        for name, end in zip(("low", "high"), ends, strict=True):
            checks.check_rule(name, end, rule)
        if tensors.has_tensors(ends):
            # In float32, the window would round too far from the ends to hold them exactly.
            ends = [e.double() if tensors.library_of(e) == "torch" else e for e in ends]
        grid = cls(
            n_qubits,
            *bridged(_window, ends, n_qubits, log),
            tails=tails,
            log=log,
            sampling=sampling,
        )
        if any(map(tensors.is_mapped, ends)):  # each row has its own, so they stay tensors
            return grid._replace(_ends=tuple(ends))
        ends = [tensors.to_numpy(end) for end in ends]
        traced = tracing.is_traced(ends)
        return grid._replace(_ends=tuple(jax.lax.stop_gradient(ends) if traced else np.array(ends)))

    @classmethod
    def integers(cls, n_qubits: int) -> "Grid":
        """The points 0 to ``2**n_qubits - 1``, for discrete distributions.

        >>> print(pu.Grid.integers(2).points)
        [0. 1. 2. 3.]
        """
        size = 2.0 ** limits.grid_qubits(n_qubits)
        return cls(n_qubits, size / 2, size, tails="truncate")

    @classmethod
    @uncompiled
    def around(
        cls,
        distribution: Any,
        n_qubits: int,
        *,
        width: Real | None = None,
        zeta: Real = 0.0,
        sampling: Sampling = "point",
    ) -> "Grid":
        """A wrapped grid centred on the mode of ``distribution``, whose parameters must be known.

        The default width grows with ``n_qubits`` until it holds all but 1e-9 of the mass.
        ``LogNormal`` gets a log grid, and a discrete distribution consecutive integers. A periodic
        density gets one period, truncated. If the window puts mass on impossible values, as it does
        for a one-sided distribution, a ``GridWarning`` says so.

        >>> pu.Grid.around(pu.Normal(5, 1), 8)
        Grid(8, center=5, width=12.6, zeta=0, tails='wrap', log=False)
        """
        n_qubits, distribution = limits.grid_qubits(n_qubits), _fixed(distribution, "around")
        if distribution._dimension():
            raise ValueError(
                "distribution must describe one variable for Grid.around, but has "
                f"{distribution._dimension()}. Make a grid for each variable, or use Grid.covering."
            )
        log = all(isinstance(part, LogNormal) for _, part in distribution._parts())
        distribution = distribution._on_log_axis() if log else distribution
        with jax.core.eval_context():
            center, natural, period = window_around(distribution, n_qubits)
        width = natural if width is None else width
        tails: Tails = "truncate" if period else "wrap"
        grid = cls(n_qubits, center, width, zeta, tails=tails, log=log, sampling=sampling)
        if (share := impossible_mass(distribution, grid)) > _IMPOSSIBLE_MASS:
            grid_warnings.warn(
                f"the window puts {share:.2g} of the mass on values that the distribution cannot "
                "take. Use Grid.covering, which stays inside the support."
            )
        return grid

    @classmethod
    @uncompiled
    def covering(
        cls, distribution: Any, n_qubits: int | Sequence[int], *, mass: float | None = None
    ) -> Any:
        """A truncated grid of cells inside the support of ``distribution``, with known parameters.

        The window and the axis, linear or logarithmic, keep the loaded CDF close to the true one,
        and cut off as little as that allows. A ``GridWarning`` says when no window does well.

        Args:
            distribution: anything that ``probabilities`` takes, without a batch axis. A joint
                distribution, or a tuple of them, gives a tuple of grids.
            n_qubits: for every variable, or a sequence with an entry for each. A joint ``Density``
                needs the sequence.
            mass: the least share of each variable's mass that its window must hold.

        >>> grid = pu.Grid.covering(pu.LogNormal(0, 1), 8, mass=0.99)
        >>> print(grid.log, grid.sampling, f"{grid.points[0]:.2f} {grid.points[-1]:.0f}")
        True cell 0.07 13
        """
        if mass is not None:
            checks.check_rule("mass", checks.real("mass", mass), checks.SHARE)
        each = list(n_qubits) if isinstance(n_qubits, Sequence) else None
        if (entries := entries_of(distribution)) is not None:
            pairs = zip(entries, _for_each(n_qubits, len(entries)), strict=True)
            return tuple(cls.covering(part, count, mass=mass) for part, count in pairs)
        distribution = _fixed(as_joint(as_distribution(distribution), len(each or [0])), "covering")
        counts = _for_each(n_qubits, distribution._dimension() or 1)
        with jax.core.eval_context():
            windows = covering_windows(distribution, counts, None if mass is None else float(mass))
        grids = tuple(
            cls(
                count,
                (low + high) / 2 + (high - low) / 2 ** (count + 1),
                high - low,
                tails="truncate",
                log=log,
                sampling="cell",
            )
            for count, (low, high, log) in zip(counts, windows, strict=True)
        )
        return grids if distribution._dimension() or each else grids[0]

    @uncompiled
    def shifted(self, key: jax.Array) -> "Grid":
        """The same grid with a uniformly random valid ``zeta``.

        >>> bool(0 <= pu.Grid(3, 0.0, 8.0).shifted(jax.random.key(0)).zeta < 0.25)
        True
        """
        try:
            fraction = jax.random.uniform(key, dtype=arrays.float_dtype())
        except TypeError as error:
            raise TypeError(
                f"key must be a JAX random key, but is {key!r}. Use jax.random.key(seed)."
            ) from error
        return self._replace(zeta=fraction * 2.0 ** (1 - self.n_qubits), _ends=None)


GridOrGrids: TypeAlias = Grid | tuple[Grid, ...]


def axes_of(grid: Any) -> tuple[Grid, ...]:
    """One grid for each variable, from a user's argument."""
    axes = tuple(grid) if isinstance(grid, tuple | list) else (grid,)
    if not axes or not all(isinstance(axis, Grid) for axis in axes):
        raise TypeError(
            f"grid must be a Grid or a tuple of them, but is {grid!r}. Use "
            "Grid(n_qubits, center, width) or Grid.between(low, high, n_qubits)."
        )
    return axes


def _window(ends: list[Real], n_qubits: int, log: bool) -> tuple[Real, Real]:
    """The center and width for a first and a last point."""
    xp: Any = jnp if tracing.is_traced(ends) else np
    pair = xp.stack([xp.asarray(end, dtype=float) for end in ends])
    first, last = xp.log(pair) if log else pair
    checks.check_that(
        first < last,
        lambda: "low must be below high, but they are {:g} and {:g}. Swap or widen them.".format(
            *tracing.known(pair)
        ),
    )
    width = (last - first) / (1 - 2.0 ** -limits.grid_qubits(n_qubits))
    return first + width / 2, width


def _for_each(n_qubits: Any, variables: int) -> list[int]:
    counts = list(n_qubits) if isinstance(n_qubits, Sequence) else [n_qubits] * variables
    if len(counts) != variables:
        raise ValueError(
            f"n_qubits must have one entry for each of the {variables} variables, but has "
            f"{len(counts)}. Pass one number for all of them."
        )
    return [limits.grid_qubits(count) for count in counts]


def _fixed(distribution: Any, constructor: str) -> Distribution:
    """One valid distribution with known parameters, for a constructor to look at."""
    distribution = as_distribution(distribution)
    trained = any(map(tensors.is_differentiated, jax.tree.leaves(distribution)))
    distribution = distribution if trained else tensors.as_constants(distribution, "Grid")
    if trained or tracing.is_traced(arguments_of(distribution)):
        raise ValueError(
            f"distribution must have known parameters for Grid.{constructor}, but they are traced. "
            "A window that follows mu and the scale gives the same state for all their values, so "
            "the gradient would be zero. Make a fixed grid once, outside the gradient and jax.jit, "
            "or from detached tensors."
        )
    if distribution._batch_shape():
        raise ValueError(
            f"distribution must not be a batch for Grid.{constructor}, but has batch shape "
            f"{distribution._batch_shape()}. Make the grid from one member."
        )
    with jax.core.eval_context():
        distribution._valid()
    return distribution
