"""What NumPyro, Distrax and Torch keep private about their distributions."""

import copy
from collections.abc import Callable
from typing import Any


def numpyro_unvalidated(distribution: Any) -> Any:
    """A copy that evaluates its formula on the edge of its support, and does not warn.

    NumPyro 0.22 has no public way to turn validation off for one existing distribution.
    """
    distribution = copy.copy(distribution)
    distribution._validate_args = False
    return distribution


def numpyro_mask(masked: Any) -> Any:
    """The mask of a ``MaskedDistribution``, as of NumPyro 0.22."""
    return masked._mask


def distrax_components(mixture: Any) -> tuple[Any, Any]:
    """The components of a ``MixtureOfTwo``, as of Distrax 0.1.9."""
    return mixture._component_a, mixture._component_b


def torch_copy(value: Any, change: Callable[[Any], Any]) -> Any:
    """A distribution or transform without validation or caches, and with each attribute changed.

    Torch 2.13 has no public way to list a distribution's tensors, or to replace them.
    """
    if type(value) in (list, tuple):
        return type(value)(torch_copy(each, change) for each in value)
    if not {"Distribution", "Transform"} & {cls.__name__ for cls in type(value).__mro__}:
        return change(value)
    state = vars(value) | {"_validate_args": False, "_cache_size": 0, "_cached_x_y": None}
    if "_inv" in state and type(value).__name__ != "_InverseTransform":
        state["_inv"] = None  # a cache of the inverse, which points back here
    new = object.__new__(type(value))
    vars(new).update({name: torch_copy(each, change) for name, each in state.items()})
    return new


def numpyro_kind(constraint: Any) -> str:
    """A constraint's kind, such as "Positive". In NumPyro 0.22 most of the classes are private."""
    return type(getattr(constraint, "base_constraint", constraint)).__name__.lstrip("_")


NUMPYRO_MIXTURE = "_MixtureBase"  # the class whose log_prob both mixtures of NumPyro 0.22 use
