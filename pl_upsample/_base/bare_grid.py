"""The points of a grid. The public ``Grid`` adds constructors, some of which need distributions."""

import dataclasses
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._workarounds.dynamo import BuiltUncompiled
from . import checks, limits
from .arrays import Flag, Floats, Real, column, floats
from .bridge import bridged
from .checks import FINITE, POSITIVE, Rule

Tails = Literal["wrap", "truncate"]
Sampling = Literal["point", "cell"]


class BareGrid(eqx.Module, metaclass=BuiltUncompiled):
    """Evenly spaced points in a window, with a rule for what lies outside it."""

    n_qubits: int = eqx.field(static=True)
    center: Real
    width: Real
    zeta: Real
    tails: Tails = eqx.field(static=True)
    log: bool = eqx.field(static=True)
    # The ends given to `between`. Rounding must not push one outside a density's support.
    _ends: tuple[Real, Real] | None
    sampling: Sampling = eqx.field(static=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"sampling": "point", **state})  # pickles of 0.1.0 have no sampling

    @property
    def points(self) -> jax.Array:
        """The value that each basis state stands for: x, or y = exp(x) on a log grid."""
        limits.check_table_size(self.n_qubits)
        return bridged(lambda grid: checks.poison(_points(grid), grid._valid()), self)

    @property
    def spacing(self) -> Real:
        """The distance between neighbouring x."""
        return self.width * 2.0**-self.n_qubits

    @property
    def nyquist(self) -> Real:
        """The highest frequency that the grid resolves, ``1 / (2 spacing)``."""
        return 0.5 / self.spacing

    @property
    def _middle(self) -> Real:
        """The x halfway between the first and the last point, and so the middle of the cells."""
        return self.center + (self.width * self.zeta - self.spacing) / 2

    def _valid(self) -> Flag:
        limit = 2.0 ** (1 - self.n_qubits)
        shift = Rule(
            f"lie in [0, {limit:g}) for {self.n_qubits} qubits",
            "Move center for a larger shift, or use grid.shifted(key).",
            lambda v: (v >= 0) & (v < limit),
        )
        rules = {"center": FINITE, "width": POSITIVE, "zeta": shift}
        return checks.all_of(checks.check_rule(k, getattr(self, k), r) for k, r in rules.items())

    def _replace(self, **changes: Any) -> Self:
        grid = object.__new__(type(self))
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

    def _position(self, values: Floats) -> Floats:
        """Where values lie on a known grid, in spacings from its first point."""
        first = float(self.center) + float(self.width) * (float(self.zeta) - 1) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return ((np.log(values) if self.log else values) - first) / float(self.spacing)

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
def _points(grid: BareGrid) -> jax.Array:
    return (grid._with_exact_ends(jnp.exp(grid._x())) if grid.log else grid._x())[0]
