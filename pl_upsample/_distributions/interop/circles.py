"""Other libraries' distributions of an angle, on any window of one turn.

Each library picks a turn of its own, such as -pi to pi. A window of at most one turn sees the
density repeated instead, so it may start anywhere. A longer one sees it as the library gives it.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import Flag, Real, column
from ..._base.bare_grid import BareGrid
from ..._workarounds.families import distrax_components, numpyro_kind
from ..base import Distribution
from ..families.log_density import FromLogDensity
from ..integrate.seams import Seam
from .formulas import formula_owner

_ONE_TURN = 1e-3  # the relative gap within which a width counts as a turn: 6.28 does


class Circle(NamedTuple):
    """The turn on which a library defines a density."""

    low: Real
    period: Real

    def fits(self, grid: BareGrid) -> Any:
        """Whether the grid goes round exactly once, or is truncated and goes round at most once."""
        last_cell = grid.spacing if (grid.tails, grid.sampling) == ("truncate", "point") else 0
        excess = (column(grid.width) - column(last_cell)) / column(self.period) - 1
        return ((abs(excess) if grid.tails == "wrap" else excess) < _ONE_TURN) & (not grid.log)

    def turned(self, x: jax.Array, fits: Any) -> jax.Array:
        """The same angles on this turn, wherever it ``fits``."""
        turns = jnp.floor((x - column(self.low)) / column(self.period))
        return x - column(self.period) * jnp.where(fits, turns, 0)


STANDARD = Circle(-math.pi, 2 * math.pi)


def is_circular(source: Any, affine: bool = True) -> bool:
    """Whether a NumPyro, Distrax or Torch object describes angles. If it is not allowed an
    ``affine`` map, such as to degrees, they lie on the standard turn.
    """
    inner = getattr(source, "base_dist", None) or getattr(source, "distribution", None)
    match formula_owner(source):
        case "VonMises":
            return True
        case "ExpandedDistribution" | "Independent" | "MaskedDistribution":
            return is_circular(inner, affine)
        case "TransformedDistribution":
            kinds = {type(each).__name__ for each in source.transforms}
            return affine and kinds <= {"AffineTransform"} and is_circular(inner)
        case "Transformed":
            return affine and source.bijector.is_constant_jacobian and is_circular(inner)
        case "MixtureOfTwo":
            return all(is_circular(each, False) for each in distrax_components(source))
    for name in ("component_distributions", "component_distribution", "components_distribution"):
        if (parts := getattr(source, name, None)) is not None:
            listed = parts if isinstance(parts, list | tuple) else [parts]
            return all(is_circular(each, False) for each in listed)
    return type(source).__module__.startswith("numpyro") and (
        numpyro_kind(source.support) == "Circular"
    )


def scipy_circle(frozen: Any) -> Circle | None:
    """The turn of SciPy's two families on a circle, which have one shape each."""
    low = {"vonmises": -math.pi, "wrapcauchy": 0.0}.get(frozen.dist.name)
    given = dict(zip(("shape", "loc", "scale"), frozen.args, strict=False)) | frozen.kwds
    loc, scale = (np.asarray(given.get(*each), float) for each in (("loc", 0), ("scale", 1)))
    return None if low is None else Circle(loc + scale * low, 2 * math.pi * scale)


class Unrolled(FromLogDensity):
    """A circle's density, repeated where it ``fits``; or only on the turn about a ``middle``."""

    base: Distribution
    circle: Circle
    fits: Any
    middle: Real = None

    @property
    def _is_built_in(self) -> bool:
        return False

    def _batch_shape(self) -> tuple[int, ...]:
        return self.base._batch_shape()

    def _seam(self, grid: BareGrid, shift: Real) -> Seam:
        return super()._seam(grid, shift)._replace(repeats=self.fits)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        log = self.base._log_pdf(self.circle.turned(x, self.fits))
        if self.middle is None:
            return log
        beyond = abs(x - column(self.middle)) > column(self.circle.period) / 2
        return jnp.where(self.fits & beyond, -jnp.inf, log)


def circle_of(distribution: Distribution) -> Circle | None:
    """The turn of a distribution that is not a mixture of this package's, if it has one."""
    source = getattr(distribution, "source", None)
    return None if source is None else source.circle()


def seen_from(distribution: Distribution, grid: BareGrid, one_turn: bool = False) -> Distribution:
    """The distribution as this grid sees it: repeated, or on the ``one_turn`` about the window."""
    if (circle := circle_of(distribution)) is None:
        return distribution
    if (known := tracing.known(fits := circle.fits(grid))) is not None and not known.any():
        return distribution
    return Unrolled(distribution, circle, fits, grid._middle if one_turn else None)


def is_within(distribution: Distribution, grid: BareGrid) -> Flag:
    """Whether it lies on a circle, of which the window holds the whole turn."""
    if (circle := circle_of(distribution)) is None:
        return False
    whole = circle.fits(grid) & (column(grid.width) > (1 - _ONE_TURN) * column(circle.period))
    return whole.all()


def repeated(distribution: Distribution) -> Distribution:
    """The distribution with each of its circles repeated along the whole line."""

    def unrolled(part: Any) -> Any:
        return Unrolled(part, circle, True) if (circle := circle_of(part)) else part

    return jax.tree.map(unrolled, distribution, is_leaf=lambda part: hasattr(part, "source"))
