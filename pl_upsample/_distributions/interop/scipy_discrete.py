"""Read a discrete SciPy distribution whose values are not all integers as a law.

SciPy compares values exactly, so a point that rounding has moved would get no mass from it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import floats
from . import formulas, from_scipy
from .formulas import Law


def read(frozen: Any) -> Law | None:
    """None for a distribution on the integers."""
    family = getattr(frozen, "dist", frozen)
    args, options = getattr(frozen, "args", ()), dict(getattr(frozen, "kwds", {}))
    shapes, rest = args[: (count := getattr(family, "numargs", 0))], args[count:]
    loc = np.asarray(rest[0] if rest else options.pop("loc", 0), dtype=float)
    listed = np.asarray(getattr(family, "xk", 0), dtype=float)
    if not (loc % 1).any() and not (listed % 1).any():
        return None
    if listed.ndim:
        with np.errstate(divide="ignore"):
            law = formulas.listed(listed, np.log(family.pk))
    else:
        unshifted = family(*shapes, **options)
        low, high = (np.asarray(end, dtype=float) for end in unshifted.support())

        def log_mass(k: jax.Array) -> jax.Array:
            return from_scipy.call(
                unshifted.logpmf, np.broadcast_shapes(k.shape, low.shape), floats(k)
            )

        law = formulas.counting(log_mass, low, high)
    return formulas.mapped(
        law, lambda k: k + floats(loc), lambda x: (x - floats(loc), jnp.zeros(()))
    )
