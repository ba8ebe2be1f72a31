"""The values of a discrete distribution that does not keep to the integers, for choosing a grid."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, float_dtype
from ..base import Distribution
from ..families.discrete import MOST_INTEGERS, Discrete, merged
from .mass_profile import host_log_pdf

_GROWTH = 16  # of the stretch that is searched, until it holds the mass
_LEAST_MASS = 1e-10  # that may be left outside it, if the floats can tell
_FINEST = 2**16  # the most steps between the two closest values


class Atoms(NamedTuple):
    """``masses`` at ``first + step * indices``: exactly, if the values have a common step."""

    first: float
    step: float
    indices: Floats
    masses: Floats


def atoms_of(distribution: Distribution) -> Atoms | None:
    """For known parameters; None if all the values are integers."""
    parts = [(float(w), p) for w, p in distribution._parts() if isinstance(p, Discrete) and w > 0]
    if all(part._values(0, 0) is None for _, part in parts):
        return None
    found = [_with_masses(part) for _, part in parts]
    values = np.concatenate([values for values, _ in found])
    if (values == np.round(values)).all():
        return None
    masses = np.concatenate([w * masses for (w, _), (_, masses) in zip(parts, found, strict=True)])
    first, step = values.min(), _common_step(merged(values))
    indices, owner = np.unique(np.round((values - first) / step), return_inverse=True)
    return Atoms(float(first), step, indices, np.bincount(owner, masses).astype(float))


def _with_masses(part: Discrete) -> tuple[Floats, Floats]:
    """The values that hold all but a trace of the mass, searching outward from 0."""
    enough, reach = max(_LEAST_MASS, 100 * float(np.finfo(float_dtype()).eps)), 1e-6
    while True:
        values = part._values(-reach, reach)
        values = np.arange(-(reach // 1), reach) if values is None else values
        masses = np.exp(host_log_pdf(part)(values[None])[0]) if len(values) else values
        if 1 - masses.sum() < enough or _GROWTH * len(values) > MOST_INTEGERS or reach > 1e30:
            return values[masses > 0], masses[masses > 0]
        reach *= _GROWTH


def _common_step(values: Floats) -> float:
    """The longest step that reaches all the sorted values, or else a very short one."""
    if len(values) == 1:
        return 1.0
    gaps, parts = np.diff(values), 1
    rounding = 16 * np.finfo(float_dtype()).eps * abs(values).max() / gaps.min()
    for ratio in np.unique(np.round(gaps / gaps.min(), 12)):
        if abs(ratio * parts - round(ratio * parts)) > rounding * ratio * parts:
            nearest = Fraction(ratio).limit_denominator(int((rounding * ratio) ** -0.5 / 2) + 1)
            parts = min(math.lcm(parts, nearest.denominator), _FINEST)
    span = values[-1] - values[0]
    return float(span / np.round(gaps / gaps.min() * parts).sum())
