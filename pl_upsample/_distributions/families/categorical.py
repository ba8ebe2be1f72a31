"""The distribution with a probability of its own for each of a few values."""

import jax
import jax.numpy as jnp

from ..._base import checks, labels
from ..._base.arrays import Flag, Real, floats, shape_of
from ..._base.checks import WEIGHT
from ..base import common_batch, parameter
from ..table import Table, Term
from .discrete import Discrete


class Categorical(Discrete):
    """The values 0 to ``len(p) - 1``, with probabilities in proportion to ``p``.

    ``p`` may have a leading batch axis, and is normalised on use. It may also be counts that are
    labelled by value, as from ``value_counts`` or a ``Counter``.

    >>> print(pu.probabilities(pu.Categorical([2, 1, 1]), pu.Grid.integers(2)))
    [0.5  0.25 0.25 0.  ]
    """

    p: Real = parameter(WEIGHT)

    def __init__(self, p: Real) -> None:
        self.p = checks.real("p", labels.in_order("p", p), ndims=(1, 2))
        if not shape_of(self.p)[-1]:
            raise ValueError("p must have an entry for each value, but is empty. Try [0.5, 0.5].")

    def _valid(self) -> Flag:
        return checks.check_weights("p", self.p)

    def _batch_shape(self) -> tuple[int, ...]:
        return common_batch({"p": shape_of(self.p)[:-1]})

    def _support(self) -> tuple[Real, Real]:
        return 0.0, shape_of(self.p)[-1] - 1.0

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return Table((self._mass(x),)).log()

    def _mass(self, k: jax.Array) -> Term:
        p = jnp.atleast_2d(floats(self.p))
        possible = (k >= 0) & (k < p.shape[-1]) & (k == jnp.round(k))
        index = jnp.where(possible, k, 0).astype(jnp.int32)
        # As a factor, a probability of zero keeps its slope.
        share = jnp.take_along_axis(p / p.sum(axis=-1, keepdims=True), index, axis=-1)
        return Term(jnp.where(possible, jnp.zeros_like(share), -jnp.inf), share)
