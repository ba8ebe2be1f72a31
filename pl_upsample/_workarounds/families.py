"""What NumPyro and Distrax keep private about their distributions."""

import copy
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
