"""The points on which a distribution is sampled."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._base import arrays, checks, limits, tensors, tracing
from ._base.arrays import Real
from ._base.bridge import bridged
from ._base.checks import FINITE, POSITIVE
from ._base.lattice import Lattice, Tails
from ._distributions.adapters import as_distribution
from ._distributions.base import show
from ._distributions.general import LogNormal
from ._distributions.survey import natural_window


class Grid(Lattice):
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
        checks.option("tails", tails, ("wrap", "truncate"))
        checks.option("log", log, (False, True))
        self.n_qubits = limits.grid_qubits(n_qubits)
        self.center = checks.real("center", center)
        self.width = checks.real("width", width)
        self.zeta = checks.real("zeta", zeta)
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
        ends = [checks.real("low", low), checks.real("high", high)]
        rule = POSITIVE._replace(cure="A log grid has only positive points.") if log else FINITE
        for name, end in zip(("low", "high"), ends, strict=True):
            checks.check_rule(name, end, rule)
        if tensors.has_tensors(ends):
            # In float32, the window would round too far from the ends to hold them exactly.
            ends = [e.double() if tensors.library_of(e) == "torch" else e for e in ends]
        grid = cls(n_qubits, *bridged(_window, ends, n_qubits, log), tails=tails, log=log)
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
    def around(
        cls, distribution: Any, n_qubits: int, *, width: Real | None = None, zeta: Real = 0.0
    ) -> "Grid":
        """A wrapped grid centred on the mode of ``distribution``, whose parameters must be known.

        The default width grows with ``n_qubits`` until it holds all but 1e-9 of the mass.
        ``LogNormal`` gets a log grid, and a discrete distribution consecutive integers.

        >>> pu.Grid.around(pu.Normal(5, 1), 8)
        Grid(8, center=5, width=12.6, zeta=0, tails='wrap', log=False)
        """
        n_qubits, distribution = limits.grid_qubits(n_qubits), as_distribution(distribution)
        trained = any(map(tensors.is_differentiated, jax.tree.leaves(distribution)))
        distribution = jax.tree.map(tensors.to_numpy, distribution)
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
        if trained or tracing.is_traced(distribution._arguments()):
            raise ValueError(
                "distribution must have known parameters for Grid.around, but they are traced. A "
                "window that follows mu and the scale gives the same state for all their values, "
                "so the gradient would be zero. Make a fixed grid once, outside "
                "the gradient and jax.jit, or from detached tensors."
            )
        with jax.core.eval_context():
            distribution._valid()
            center, natural = natural_window(
                distribution._on_log_axis() if log else distribution, n_qubits
            )
        return cls(n_qubits, center, natural if width is None else width, zeta, log=log)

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
