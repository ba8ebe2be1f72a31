"""Argument checks and their messages.

A value that is known is checked at once. One that is traced cannot raise, so its check returns a
traced flag, and the caller turns a false flag into NaN with :func:`poison`.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._workarounds.dynamo import uncompiled
from . import constants, tensors
from .arrays import Flag, Real, floats, shape_of
from .bridge import bridged
from .tracing import is_traced, known


class Rule(NamedTuple):
    """What a value must satisfy. ``holds`` takes NumPy and JAX arrays alike."""

    text: str
    cure: str
    holds: Callable[[Any], Any]


FINITE = Rule("be finite", "Look for a NaN or an overflow upstream.", lambda v: abs(v) < np.inf)
POSITIVE = Rule(
    "be positive and finite",
    "To train it, train its logarithm.",
    lambda v: (v > 0) & (v < np.inf),
)
UNIT = Rule("lie in [0, 1]", "To train it, train its logit.", lambda v: (v >= 0) & (v <= 1))
SHARE = Rule("lie between 0 and 1", "Try 0.999.", lambda v: (v > 0) & (v < 1))
WEIGHT = Rule(
    "be finite and not negative",
    "To train weights, pass jax.nn.softmax of free values.",
    lambda v: (v >= 0) & (v < np.inf),
)


def unmasked(name: str, value: Any) -> None:
    """Refuse masked entries, also inside lists. NumPy's conversions would uncover their values."""
    if isinstance(value, list | tuple):
        for each in value:
            if isinstance(each, list | tuple | np.ma.MaskedArray):
                unmasked(name, each)
    elif np.ma.isMaskedArray(value) and (count := np.ma.count_masked(value)):
        raise ValueError(
            f"{name} must have no masked entries, but has {count}. Say what they stand for, as "
            "with .filled(0)."
        )


@uncompiled
def real(name: str, value: Any, ndims: tuple[int, ...] | None = (0,)) -> Real:
    """Convert an argument to floats. Known values stay in NumPy, so that jit can check them.

    A tensor that Torch or autograd may train stays as it is, for ``bridged`` to deal with. A
    constant one becomes a NumPy value, which remembers if it was Torch's.
    """
    ready = tensors.is_real(value) and tensors.is_live(value)
    if ready and (ndims is None or len(shape_of(value)) in ndims):
        return value
    unmasked(name, value)
    origin = tensors.origin_of(value)
    if tensors.has_tensors(value):
        value = tensors.unboxed_containers(value)
        if not any(map(tensors.is_live, jax.tree.leaves(value))):
            value = jax.tree.map(tensors.to_numpy, value)
        elif isinstance(value, list | tuple):
            value = bridged(jnp.asarray, value)
    if tensors.is_live(value):
        real(name, np.zeros(shape_of(value), tensors.to_numpy(value).dtype), ndims)
        return value * 1.0 if tensors.is_integral(value) else value
    if isinstance(value, jax.Array) or is_traced(value):
        array: Any = jnp.asarray(value)
    else:
        array = np.asarray(value)
    if array.dtype.kind not in "biuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise TypeError(f"{name} must be real, but is {value!r}. Pass real numbers.")
    if ndims is not None and array.ndim not in ndims:
        raise ValueError(
            f"{name} must have {' or '.join(map(str, ndims))} axes, but has shape {array.shape}. "
            "Use jax.vmap for further axes."
        )
    if isinstance(array, jax.Array):
        return array if jnp.issubdtype(array.dtype, jnp.floating) else floats(array)
    array = array.astype(float)
    array.flags.writeable = False
    return constants.remembering(array[()], origin)


def integer(name: str, value: Any, low: int, high: int, cure: str) -> int:
    """Check a structural argument, which has to be a plain integer in ``[low, high]``."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not low <= number <= high:
        raise ValueError(
            f"{name} must be an integer from {low} to {high}, but is {value!r}. {cure}"
        )
    return number


def option(name: str, value: Any, allowed: tuple[Any, ...]) -> None:
    """Check that an argument is one of a few constants."""
    if value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, but is {value!r}.")


def check_that(holds: Any, message: Callable[[], str]) -> Flag:
    """Raise if ``holds`` is known to be false anywhere; return it if it is traced."""
    value = known(holds)
    if value is None:
        return holds
    if not value.all():
        raise ValueError(message())
    return True


@uncompiled
def check_rule(name: str, value: Real, rule: Rule) -> Flag:
    """Hold every entry of ``value`` to ``rule``."""
    array = known(value)
    if array is None:
        return jnp.all(rule.holds(value))
    if array.ndim == 0 and rule.holds(array[()]):  # ten times faster than for an array
        return True

    def message() -> str:
        where = np.argwhere(~np.asarray(rule.holds(array)))[0]
        entry = f"{name}[{', '.join(map(str, where))}] " if array.ndim else ""
        return f"{name} must {rule.text}, but {entry}is {array[tuple(where)]:g}. {rule.cure}"

    return check_that(rule.holds(array), message)


def check_weights(name: str, weights: Real) -> Flag:
    """Weights are finite, not negative, and not all zero along the last axis."""
    each = check_rule(name, weights, WEIGHT)
    array = known(weights)
    some = check_that(
        ((weights if array is None else array) > 0).any(axis=-1).all(),
        lambda: f"{name} must have a positive entry, but is all zero. Give some outcome weight.",
    )
    return all_of([each, some])


def all_of(flags: Iterable[Flag]) -> Flag:
    """The conjunction of flags; plain True when none is traced."""
    traced = [flag for flag in flags if flag is not True]
    return functools.reduce(operator.and_, traced) if traced else True


def poison(value: jax.Array, valid: Flag) -> jax.Array:
    """``value``, or NaN (in its derivatives too) where a traced check failed."""
    return value if valid is True else value * jnp.where(valid, 1.0, jnp.nan).astype(value.dtype)
