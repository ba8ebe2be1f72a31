"""Distributions made of others."""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from ..._base import checks, labels, tracing
from ..._base.arrays import Flag, Real, column, shape_of
from ..._base.bare_grid import BareGrid
from ..._base.checks import WEIGHT
from ..._workarounds import catalyst
from ..base import Distribution, common_batch, parameter
from ..families.density import Density
from ..families.joint import JointDensity
from ..families.wavefunction import Wavefunction
from ..interop.recognise import as_distribution
from ..table import Table, Term


class Mixture(Distribution):
    """A weighted sum of distributions, all continuous or all discrete.

    ``weights`` has one entry a component, after an optional batch axis, and is normalised on use.
    A ``Density`` among the components is normalised numerically, by its periodic sum.

    >>> pu.Mixture([0.25, 0.75], [pu.Normal(-1, 0.5), pu.Laplace(2, 1)])
    Mixture(weights=[0.25, 0.75], components=(Normal(mu=-1, sigma=0.5), Laplace(mu=2, b=1)))
    """

    weights: Real = parameter(WEIGHT)
    components: tuple[Distribution, ...] = eqx.field(kw_only=True)

    def __init__(self, weights: Real, components: Sequence[Any]) -> None:
        if not isinstance(components, Sequence):
            raise TypeError(
                f"components must be a list of distributions, but is {components!r}. "
                "Give each component an object of its own."
            )
        self.weights = checks.real("weights", labels.in_order("weights", weights), ndims=(1, 2))
        self.components = tuple(as_distribution(each, "components") for each in components)
        if not components or self.weights.shape[-1] != len(components):
            raise ValueError(
                f"weights must have one entry for each of the {len(components)} components, but "
                f"has {self.weights.shape[-1]}. Pass at least one component, and a weight for each."
            )
        if any(isinstance(each, Wavefunction) for each in self.components):
            raise TypeError(
                "components must be distributions, but one is a Wavefunction, and a mixture of "
                "those is not a state. Add their amplitudes in one Wavefunction."
            )
        if len({each._is_discrete() for each in self.components}) > 1:
            raise ValueError(
                "components must be all continuous or all discrete, but are of both kinds. "
                "Mix their probabilities yourself, and use angles_from_probabilities."
            )

    @property
    def _is_built_in(self) -> bool:
        return all(each._is_built_in for each in self.components)

    def _pinned(self) -> "Mixture":
        return self._with_components(tuple(each._pinned() for each in self.components))

    def _with_components(self, components: tuple[Any, ...]) -> "Mixture":
        mixture = object.__new__(type(self))
        vars(mixture).update(weights=self.weights, components=components)
        return mixture

    def _valid(self) -> Flag:
        catalyst.refuse_mixture(tracing.is_traced(self))
        flags = [each._valid() for each in self.components]
        return checks.all_of([checks.check_weights("weights", self.weights), *flags])

    def _batch_shape(self) -> tuple[int, ...]:
        shapes = {f"components[{i}]": c._batch_shape() for i, c in enumerate(self.components)}
        return common_batch({"weights": shape_of(self.weights)[:-1], **shapes})

    def _dimension(self) -> int | None:
        return self.components[0]._dimension()

    def _is_discrete(self) -> bool:
        return self.components[0]._is_discrete()

    def _is_normalised(self) -> bool:
        return all(each._is_normalised() for each in self.components)

    def _parts(self) -> list[tuple[Real, Distribution]]:
        shares = self.weights / self.weights.sum(axis=-1, keepdims=True)
        return [
            (shares[..., i] * share, part)
            for i, component in enumerate(self.components)
            for share, part in component._parts()
        ]

    def _support(self) -> tuple[Real, Real]:
        lows, highs = zip(*(each._support() for each in self.components), strict=True)
        return functools.reduce(jnp.minimum, lows), functools.reduce(jnp.maximum, highs)

    def _on_log_axis(self) -> Distribution:
        moved = tuple(each._on_log_axis() for each in self.components)
        return self._with_components(moved)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return Table(tuple(Term(part._log_pdf(x), column(w)) for w, part in self._parts())).log()

    def _table(self, grid: BareGrid) -> Table:
        parts = [(column(share), part._normalised_table(grid)) for share, part in self._parts()]
        terms = tuple(
            Term(log, share if factor is None else share * factor)
            for share, table in parts
            for log, factor in table.terms
        )
        error = sum(jax.lax.stop_gradient(share) * table.error for share, table in parts)
        absent = ((share == 0) | table.empty | _vanishes(table) for share, table in parts)
        return Table(terms, error, functools.reduce(jnp.logical_and, absent))


def as_joint(distribution: Distribution, size: int) -> Distribution:
    """The distribution for this many variables. A user's function does not know its number."""
    if size > 1 and isinstance(distribution, Mixture):
        components = tuple(as_joint(each, size) for each in distribution.components)
        return distribution._with_components(components)
    if size > 1 and isinstance(distribution, Wavefunction):
        return distribution._of_variables(size)
    if size > 1 and isinstance(distribution, Density):
        return JointDensity(size, distribution)
    return distribution


def _vanishes(table: Table) -> jax.Array:
    return jnp.isneginf(table.log()).all(axis=-1, keepdims=True)
