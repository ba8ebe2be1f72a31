"""The points on which a distribution is sampled."""

import dataclasses
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from . import _checks, _survey
from ._checks import FINITE, POSITIVE, Flag, Real, Rule, floats
from ._distributions.adapters import as_distribution
from ._distributions.base import column, show
from ._distributions.general import LogNormal

Tails = Literal["wrap", "truncate"]


class Grid(eqx.Module):
    """``2**n_qubits`` points, ``x_i = center + width (zeta - 1) / 2 + width i / 2**n_qubits``.

    Args:
        n_qubits: from 1 to 64. A grid holds no table, so it may be larger than any simulator.
        center: the middle of the window. It, ``width`` and ``zeta`` are differentiable.
        width: the length of the window.
        zeta: a shift of less than one spacing, ``0 <= zeta < 2**(1 - n_qubits)``.
        tails: ``"wrap"`` folds mass outside the window back in, as a periodic sum;
            ``"truncate"`` drops it and renormalises.
        log: if true, x is log y, and ``points`` gives y.

    >>> print(pu.Grid(2, center=0.0, width=8.0).points)
    [-4. -2.  0.  2.]
    """

    n_qubits: int = eqx.field(static=True)
    center: Real
    width: Real
    zeta: Real
    tails: Tails = eqx.field(static=True)
    log: bool = eqx.field(static=True)
    # The ends given to `between`. Rounding must not push one outside a density's support.
    _ends: tuple[Real, Real] | None

    def __init__(
        self,
        n_qubits: int,
        center: Real,
        width: Real,
        zeta: Real = 0.0,
        *,
        tails: Tails = "wrap",
        log: bool = False,
    ) -> None:
        _checks.option("tails", tails, ("wrap", "truncate"))
        _checks.option("log", log, (False, True))
        self.n_qubits = _checks.grid_qubits(n_qubits)
        self.center = _checks.real("center", center)
        self.width = _checks.real("width", width)
        self.zeta = _checks.real("zeta", zeta)
        self.tails = tails
        self.log = bool(log)
        self._ends = None

    def __check_init__(self) -> None:
        self._valid()

    def __repr__(self) -> str:
        return (
            f"Grid({self.n_qubits}, center={show(self.center)}, width={show(self.width)}, "
            f"zeta={show(self.zeta)}, tails={self.tails!r}, log={self.log})"
        )

    @classmethod
    def between(
        cls, low: Real, high: Real, n_qubits: int, *, tails: Tails = "truncate", log: bool = False
    ) -> "Grid":
        """The grid whose first point is ``low`` and whose last is ``high``.

        >>> print(pu.Grid.between(1, 1000, 2, log=True).points.round(2))
        [   1.   10.  100. 1000.]
        """
        ends = [_checks.real("low", low), _checks.real("high", high)]
        rule = POSITIVE._replace(cure="A log grid has only positive points.") if log else FINITE
        for name, end in zip(("low", "high"), ends, strict=True):
            _checks.check(name, end, rule)
        xp: Any = jnp if _checks.is_traced(ends) else np
        pair = xp.stack([xp.asarray(end, dtype=float) for end in ends])
        first, last = xp.log(pair) if log else pair
        _checks.require(
            first < last,
            lambda: f"low must be below high, but they are {low} and {high}. Swap or widen them.",
        )
        width = (last - first) / (1 - 2.0 ** -_checks.grid_qubits(n_qubits))
        grid = cls(n_qubits, first + width / 2, width, tails=tails, log=log)
        return grid._replace(_ends=tuple(pair if xp is np else jax.lax.stop_gradient(pair)))

    @classmethod
    def integers(cls, n_qubits: int) -> "Grid":
        """The points 0 to ``2**n_qubits - 1``, for discrete distributions.

        >>> print(pu.Grid.integers(2).points)
        [0. 1. 2. 3.]
        """
        size = 2.0 ** _checks.grid_qubits(n_qubits)
        return cls(n_qubits, size / 2, size, tails="truncate")

    @classmethod
    def around(
        cls, distribution: Any, n_qubits: int, *, width: Real | None = None, zeta: Real = 0.0
    ) -> "Grid":
        """A wrapped grid centred on the mode of ``distribution``, whose parameters must be known.

        The default width grows with ``n_qubits`` until it holds all but 1e-9 of the mass.
        ``LogNormal`` gets a log grid, and a discrete distribution consecutive integers.

        >>> pu.Grid.around(pu.Normal(5, 1), 8)
        Grid(8, center=5, width=12.6, zeta=0, tails='wrap', log=False)
        """
        n_qubits, distribution = _checks.grid_qubits(n_qubits), as_distribution(distribution)
        if distribution._dimension():
            raise ValueError(
                "distribution must describe one variable for Grid.around, but has "
                f"{distribution._dimension()}. Make a grid for each variable."
            )
        if distribution._batch_shape():
            raise ValueError(
                "distribution must not be a batch for Grid.around, but has batch shape "
                f"{distribution._batch_shape()}. Make the grid from one member."
            )
        log = all(isinstance(part, LogNormal) for _, part in distribution._parts())
        if _checks.is_traced(distribution._arguments()):
            raise ValueError(
                "distribution must have known parameters for Grid.around, but they are traced. A "
                "window that follows mu and the scale gives the same state for all their values, "
                "so the gradient would be zero. Make a fixed grid once, outside "
                "jax.grad and jax.jit."
            )
        with jax.core.eval_context():
            distribution._valid()
            center, natural = _survey.natural_window(
                distribution._on_log_axis() if log else distribution, n_qubits
            )
        return cls(n_qubits, center, natural if width is None else width, zeta, log=log)

    def shifted(self, key: jax.Array) -> "Grid":
        """The same grid with a uniformly random valid ``zeta``.

        >>> bool(0 <= pu.Grid(3, 0.0, 8.0).shifted(jax.random.key(0)).zeta < 0.25)
        True
        """
        try:
            fraction = jax.random.uniform(key, dtype=_checks.float_dtype())
        except TypeError as error:
            raise TypeError(
                f"key must be a JAX random key, but is {key!r}. Use jax.random.key(seed)."
            ) from error
        return self._replace(zeta=fraction * 2.0 ** (1 - self.n_qubits), _ends=None)

    @property
    def points(self) -> jax.Array:
        """The value that each basis state stands for: x, or y = exp(x) on a log grid."""
        _checks.check_table_size(self.n_qubits)
        return _checks.poison(_points(self), self._valid())

    @property
    def spacing(self) -> Real:
        """The distance between neighbouring x."""
        return self.width * 2.0**-self.n_qubits

    @property
    def nyquist(self) -> Real:
        """The highest frequency that the grid resolves, ``1 / (2 spacing)``."""
        return 0.5 / self.spacing

    def _valid(self) -> Flag:
        limit = 2.0 ** (1 - self.n_qubits)
        shift = Rule(
            f"lie in [0, {limit:g}) for {self.n_qubits} qubits",
            "Move center for a larger shift, or use grid.shifted(key).",
            lambda v: (v >= 0) & (v < limit),
        )
        rules = {"center": FINITE, "width": POSITIVE, "zeta": shift}
        return _checks.all_of(_checks.check(k, getattr(self, k), r) for k, r in rules.items())

    def _replace(self, **changes: Any) -> "Grid":
        grid = object.__new__(Grid)
        for field in dataclasses.fields(self):
            object.__setattr__(grid, field.name, changes.get(field.name, getattr(self, field.name)))
        return grid

    def _steps(self, indices: jax.Array | None = None) -> jax.Array:
        """A row of ``i / 2**n - 1/2``, for the whole grid or the given indices."""
        size = 2**self.n_qubits
        if indices is None:
            indices = jax.lax.broadcasted_iota(jnp.int32, (1, size), 1)
        return floats(indices - size // 2) * (1 / size)

    def _offsets(self, indices: jax.Array | None = None) -> jax.Array:
        """A row of ``x - center``."""
        return column(self.width) * (self._steps(indices) + column(self.zeta) / 2)

    def _edge_offsets(self) -> jax.Array:
        """The offsets of the two points that would continue the grid at its ends."""
        return self._offsets(jnp.array([[-1, 2**self.n_qubits]]))

    def _x(self) -> jax.Array:
        """The row of x."""
        x = column(self.center) + self._offsets()
        return x if self.log else self._with_exact_ends(x)

    def _with_exact_ends(self, points: jax.Array) -> jax.Array:
        if self._ends is None:
            return points
        ends = jax.lax.stop_gradient(floats(self._ends))
        rounding = 64 * jnp.finfo(points.dtype).eps * abs(ends).max()
        index = jax.lax.broadcasted_iota(jnp.int32, points.shape, 1)
        end = jnp.where(index == 0, ends[0], ends[1])
        snap = ((index == 0) | (index == points.size - 1)) & (abs(points - end) < rounding)
        return jnp.where(snap, end + (points - jax.lax.stop_gradient(points)), points)


@jax.jit
def _points(grid: Grid) -> jax.Array:
    return (grid._with_exact_ends(jnp.exp(grid._x())) if grid.log else grid._x())[0]
