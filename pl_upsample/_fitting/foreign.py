"""NumPyro and Distrax distributions as their constructors' arguments, so that they can be trained.

Their own pytrees will not do: they hold some values twice, and others that are derived.
"""

import inspect
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import FINITE, POSITIVE, UNIT, WEIGHT, Rule
from .._distributions.base import Distribution
from .._distributions.combined.mixture import Mixture
from .._distributions.families.joint import COVARIANCE
from .._distributions.interop.recognise import as_distribution, wrapped_by
from .._workarounds.families import distrax_components, numpyro_kind

# By the kind of NumPyro's constraint. An integer, or a bound of the support, has no rule.
_NUMPYRO = {
    "Real": FINITE,
    "RealVector": FINITE,
    "Positive": POSITIVE,
    "Nonnegative": POSITIVE,
    "UnitInterval": UNIT,
    "OpenInterval": UNIT,
    "Simplex": WEIGHT,
    "PositiveDefinite": COVARIANCE,
}
_DISTRAX = {  # by the argument's name
    **dict.fromkeys(["loc", "log_scale", "logits", "shift"], FINITE),
    **dict.fromkeys(["scale", "scale_diag", "concentration", "rate", "alpha", "beta"], POSITIVE),
    **dict.fromkeys(["probs", "prob_a"], UNIT),
    "covariance_matrix": COVARIANCE,
}
_ALTERNATIVES = {  # an argument, and those that say the same again
    "probs": ("logits",),
    "scale": ("log_scale",),
    "covariance_matrix": ("precision_matrix", "scale_tril"),
}
_ATTRIBUTES = {"base_distribution": "base_dist"}  # where a name differs from its argument's
_SUPPORT_BOUNDS = {("Pareto", "scale"), ("Levy", "loc")}
_ONLY_EDGES = ("Uniform", "LogUniform")  # families that are nothing but their bounds
EDGE = FINITE._replace(text="be a finite bound")


class Rebuilt(eqx.Module):
    """``family(**arguments, **fixed)``. An argument is an array with a rule, or one of these."""

    arguments: dict[str, Any]
    family: Any = eqx.field(static=True)
    rules: tuple[tuple[str, Rule], ...] = eqx.field(static=True)
    fixed: Any = eqx.field(static=True)  # a function that gives the other arguments
    adapted: bool = eqx.field(static=True)

    def built(self) -> Any:
        distribution = self.family(**built(self.arguments), **self.fixed())
        return as_distribution(distribution) if self.adapted else distribution


def built(tree: Any) -> Any:
    """The tree with each ``Rebuilt`` replaced by its distribution."""

    def is_rebuilt(node: Any) -> bool:
        return isinstance(node, Rebuilt)

    if not any(map(is_rebuilt, jax.tree.leaves(tree, is_leaf=is_rebuilt))):
        return tree
    return jax.tree.map(lambda n: n.built() if is_rebuilt(n) else n, tree, is_leaf=is_rebuilt)


def trainable(initial: Any, inside: bool = False, edges: bool = False) -> Any:
    """The distribution, or tuple of them, with a ``Rebuilt`` for each of those libraries'.

    The bounds of a support stay fixed, except for the ``edges`` of a family that has nothing else.
    """
    if isinstance(initial, tuple):
        return tuple(trainable(each, inside, edges) for each in initial)
    if isinstance(initial, Mixture):
        return initial._with_components(trainable(initial.components, inside=True))
    if (source := wrapped_by(initial)) is None:
        return initial
    try:
        rebuilt = _rebuilt(source, inside, edges and type(source).__name__ in _ONLY_EDGES)
        faithful = _agree(initial, as_distribution(rebuilt.built()))
    except (AttributeError, TypeError, ValueError):
        faithful = False
    if not faithful:
        raise ValueError(
            f"initial must be made again from its constructor's arguments to be trained, but a "
            f"{type(source).__name__} cannot be. Wrap it as Density(lambda x, *params: ...)."
        )
    return rebuilt


def _rebuilt(source: Any, adapted: bool, edges: bool = False) -> Rebuilt:
    names = [
        n
        for n in inspect.signature(type(source).__init__).parameters
        if n not in ("self", "validate_args")
    ]
    repeated = {other for name in names for other in _ALTERNATIVES.get(name, ())}
    values = {
        n: getattr(source, _ATTRIBUTES.get(n, n))
        for n in names
        if n not in repeated and hasattr(source, _ATTRIBUTES.get(n, n))
    }
    if type(source).__name__ == "MixtureOfTwo":
        values["component_a"], values["component_b"] = distrax_components(source)
    arguments, rules, fixed = dict[str, Any](), {}, {}
    for name, value in values.items():
        if hasattr(value, "log_prob"):
            arguments[name] = _rebuilt(value, adapted=False)
        elif (rule := EDGE if edges else _rule(source, name)) is not None and value is not None:
            arguments[name], rules[name] = np.asarray(value, dtype=float), rule
        else:
            fixed[name] = value
    return Rebuilt(arguments, type(source), tuple(rules.items()), lambda: fixed, adapted)


def _rule(source: Any, name: str) -> Rule | None:
    if (type(source).__name__, name) in _SUPPORT_BOUNDS or name in ("low", "high"):
        return None
    if not hasattr(source, "arg_constraints"):
        return (
            WEIGHT if name == "probs" and hasattr(source, "num_categories") else _DISTRAX.get(name)
        )
    kind = numpyro_kind(constraint := source.arg_constraints.get(name))
    if kind in ("GreaterThan", "GreaterThanEq") and np.all(
        getattr(constraint, "lower_bound", 1) == 0
    ):
        return POSITIVE
    return _NUMPYRO.get(kind)


def _agree(first: Distribution, second: Distribution) -> bool:
    points = jnp.arange(-8.0, 9.0) / (1 if first._is_discrete() else 2.7)
    if size := first._dimension():
        points = jnp.stack([jnp.roll(points, axis) for axis in range(size)], axis=-1)
    logs = first._log_pdf(points[None]), second._log_pdf(points[None])
    return bool(np.allclose(*logs, rtol=1e-4, atol=1e-4, equal_nan=True))
