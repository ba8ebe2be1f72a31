"""The user's own log-density."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from ..._base.arrays import floats
from ..base import parameter, static
from .log_density import (
    FromLogDensity,
)
from .user_function import NOT_NAN, UserFunction


class Density(UserFunction, FromLogDensity):
    """Your own density, as ``log_pdf(x, *params)``. It need not be normalised.

    ``log_pdf`` is written in JAX, for an array of points or for one, and gives -inf where the
    density is zero. It is differentiable in ``params`` (arrays or pytrees of them) and in values
    that it closes over. If one point gives a vector, that is a batch.

    With a tuple of grids it is a joint density. Then ``x`` is one point, a vector with an entry for
    each variable; a ``log_pdf`` with one argument for each variable works too.

    >>> well = pu.Density(lambda x, a: -a * (x**2 - 1) ** 2, 2.0)
    >>> print(pu.probabilities(well, pu.Grid.between(-1.75, 1.75, 3)).round(3))
    [0.    0.192 0.246 0.062 0.062 0.246 0.192 0.   ]
    """

    log_pdf: Callable[..., Any] = static()
    params: tuple[Any, ...] = parameter(NOT_NAN)
    _argument: ClassVar[str] = "log_pdf"

    def __init__(self, log_pdf: Callable[..., Any], *params: Any) -> None:
        self._keep(log_pdf, params)

    def _converted(self, result: jax.Array) -> jax.Array:
        if jnp.iscomplexobj(result):
            raise ValueError("log_pdf must give real values, but gives complex ones.")
        return floats(result)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return self._values(x)
