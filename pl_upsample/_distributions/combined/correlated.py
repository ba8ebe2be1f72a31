"""Linear combinations of independent noises."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._base import checks, labels, tracing
from ..._base.arrays import Flag, Real, floats
from ..._base.checks import FINITE
from ..base import Distribution, parameter, static
from ..families.joint import JointFromLogDensity
from ..families.wavefunction import Wavefunction
from ..interop.recognise import as_distribution

FACTOR = FINITE._replace(text="have finite entries")  # the rest is checked as a whole


class Correlated(JointFromLogDensity):
    """The joint distribution of ``mean + factor @ e``, where the entries of e are independent.

    With standard normal noises it is the normal whose covariance is ``factor @ factor.T``. Other
    noises give it heavy or skewed tails. It takes a tuple of grids, one for each variable, and is
    differentiable in ``factor``, ``mean`` and the noises' parameters.

    Args:
        noises: the distribution of each entry of e, of any continuous family.
        factor: a lower triangular matrix with a positive diagonal, such as a Cholesky factor.
        mean: a number, or one for each variable.

    >>> pair = pu.Correlated((pu.Laplace(0, 0.5), pu.StudentT(5, 0, 1)), [[1, 0], [0.8, 0.6]])
    >>> grid = pu.Grid.between(-8, 8, 8)
    >>> table = pu.probabilities(pair, (grid, grid)).reshape(256, 256)
    >>> print(f"{grid.points @ table @ grid.points:.2f}")
    0.40
    """

    size: int = static(repr=False)
    noises: tuple[Distribution, ...] = eqx.field(kw_only=True)
    factor: Real = parameter(FACTOR)
    mean: Real = parameter(FINITE)

    def __init__(self, noises: Sequence[Any], factor: Real, mean: Real = 0.0) -> None:
        if not isinstance(noises, tuple | list) or len(noises) < 2:
            raise TypeError(
                f"noises must be a tuple of two or more distributions, but is {noises!r}. For "
                "the same noise in n variables, pass (noise,) * n."
            )
        self.noises = tuple(_checked_noise(*each) for each in enumerate(noises))
        self.size = size = len(noises)
        labels.check_same_order("factor", factor, "mean", mean)
        self.factor = checks.real("factor", factor, ndims=(2,))
        mean = checks.real("mean", mean, ndims=(0, 1))
        self.mean = mean if mean.shape else checks.real("mean", [mean] * size, ndims=(1,))
        for name, shape in (("factor", (size, size)), ("mean", (size,))):
            if (found := tuple(getattr(self, name).shape)) != shape:
                raise ValueError(
                    f"{name} must have shape {shape} for {size} noises, but has {found}. Pass a "
                    "noise for each variable."
                )

    @property
    def _is_built_in(self) -> bool:
        return all(noise._is_built_in for noise in self.noises)

    def _pinned(self) -> "Correlated":
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), noises=tuple(noise._pinned() for noise in self.noises))
        return copy

    def _is_normalised(self) -> bool:
        return all(noise._is_normalised() for noise in self.noises)

    def _batch_shape(self) -> tuple[int, ...]:
        for index, noise in enumerate(self.noises):
            if shape := noise._batch_shape():
                raise ValueError(
                    f"noises must have no batch axis, but noises[{index}] has batch shape {shape}. "
                    "Give each variable a noise of its own, and use jax.vmap for a batch."
                )
        return ()

    def _valid(self) -> Flag:
        finite = super()._valid()
        value = tracing.known(self.factor)
        xp, factor = (jnp, jax.lax.stop_gradient(self.factor)) if value is None else (np, value)
        above, diagonal = xp.triu(factor, 1) != 0, xp.diagonal(factor, axis1=-2, axis2=-1) > 0
        triangular = checks.check_that(
            ~above.any(),
            lambda: (
                f"factor must be lower triangular, but factor{np.argwhere(above)[0, -2:].tolist()} "
                "is not zero. Pass np.linalg.cholesky(cov); to train it, pass jnp.tril(factor)."
            ),
        )
        regular = checks.check_that(
            diagonal.all(),
            lambda: (
                "factor must have a positive diagonal, but does not for the variables "
                f"{np.unique(np.nonzero(~diagonal)[-1]).tolist()}. Give each a noise of its own, "
                "or leave it out; to train the diagonal, train its logarithm."
            ),
        )
        return checks.all_of([finite, triangular, regular, *(e._valid() for e in self.noises)])

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        factor = jnp.tril(floats(self.factor))
        e = (x - floats(self.mean)[None, None]) @ jnp.linalg.inv(factor).T
        logs = (noise._log_pdf(e[..., i]) for i, noise in enumerate(self.noises))
        return sum(logs) - jnp.log(factor.diagonal()).sum()


def _checked_noise(index: int, value: Any) -> Distribution:
    noise = as_distribution(value, name := f"noises[{index}]")
    if isinstance(noise, Wavefunction) or noise._is_discrete() or noise._dimension():
        raise ValueError(
            f"{name} must be a continuous distribution of one variable, but is {value!r}. For "
            "other kinds of variable, write the model with Conditional."
        )
    if len(noise._parts()) > 1 and not noise._is_normalised():
        raise ValueError(
            f"{name} must not be a Mixture that holds a Density, as only a grid normalises that. "
            "Write it all as one Density."
        )
    return noise
