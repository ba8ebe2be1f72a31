"""Argument checks and their messages.

A value that is known is checked at once. One that is traced cannot raise, so its check returns a
traced flag, and the caller turns a false flag into NaN with :func:`poison`.
"""

import contextlib
import functools
import inspect
import operator
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flag: TypeAlias = bool | jax.Array
Real: TypeAlias = Any  # a Python, NumPy or JAX number or array, perhaps traced

MAX_GRID_QUBITS = 64
MAX_TABLE_QUBITS = 26
MAX_GATE_QUBITS = 18
MAX_TABLE_ENTRIES = 2**28  # over a whole batch


class GridWarning(UserWarning):
    """The grid suits the distribution badly, so the table may not be what was meant."""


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
WEIGHT = Rule(
    "be finite and not negative",
    "To train weights, pass jax.nn.softmax of free values.",
    lambda v: (v >= 0) & (v < np.inf),
)


def float_dtype() -> np.dtype[Any]:
    """The float type that JAX is set to."""
    return jnp.result_type(float)


def floats(value: Real) -> jax.Array:
    """``value`` as a JAX array in the working precision."""
    return jnp.asarray(value, dtype=float_dtype())


def is_traced(tree: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def constants_kept(arguments: Any) -> contextlib.AbstractContextManager[Any]:
    """A context in which untraced ``arguments`` give untraced results, even inside jit.

    Such results can be checked, and PennyLane does not take them for trainable.
    """
    return contextlib.nullcontext() if is_traced(arguments) else jax.core.eval_context()


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape of an array or a nested list, without copying an array."""
    if isinstance(value, list | tuple) and value:
        return (len(value), *shape_of(value[0]))
    return tuple(np.shape(value))


def known(value: Any) -> Any:
    """The NumPy value, also under an eager ``jax.grad``; None under jit or vmap."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def real(name: str, value: Any, ndims: tuple[int, ...] | None = (0,)) -> Real:
    """Convert an argument to floats. Known values stay in NumPy, so that jit can check them."""
    library = type(value).__module__.partition(".")[0]
    if library == "autograd" or (library == "torch" and value.requires_grad):
        raise TypeError(
            f"{name} is being differentiated by {library}, but this function is written in JAX. "
            "Use jax.grad, or train the angles of UpsamplingStatePrep directly."
        )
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
    return array[()]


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


def grid_qubits(n_qubits: Any) -> int:
    """Check a number of qubits for which no table has to exist."""
    return integer("n_qubits", n_qubits, 1, MAX_GRID_QUBITS, "Pass a plain int in that range.")


def option(name: str, value: Any, allowed: tuple[Any, ...]) -> None:
    """Check that an argument is one of a few constants."""
    if value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, but is {value!r}.")


def require(holds: Any, message: Callable[[], str]) -> Flag:
    """Raise if ``holds`` is known to be false anywhere; return it if it is traced."""
    value = known(holds)
    if value is None:
        return holds
    if not value.all():
        raise ValueError(message())
    return True


def check(name: str, value: Real, rule: Rule) -> Flag:
    """Hold every entry of ``value`` to ``rule``."""
    array = known(value)
    if array is None:
        return jnp.all(rule.holds(value))

    def message() -> str:
        where = np.argwhere(~np.asarray(rule.holds(array)))[0]
        entry = f"{name}[{', '.join(map(str, where))}] " if array.ndim else ""
        return f"{name} must {rule.text}, but {entry}is {array[tuple(where)]:g}. {rule.cure}"

    return require(rule.holds(array), message)


def check_weights(name: str, weights: Real) -> Flag:
    """Weights are finite, not negative, and not all zero along the last axis."""
    each = check(name, weights, WEIGHT)
    array = known(weights)
    some = require(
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


def check_table_size(n_qubits: int, rows: int = 1) -> None:
    """Refuse a table that is too large, before it is allocated."""
    if n_qubits > MAX_TABLE_QUBITS:
        raise ValueError(
            f"n_qubits must be at most {MAX_TABLE_QUBITS} for a table of 2**n_qubits values, "
            f"but is {n_qubits}. Use fewer qubits."
        )
    if rows * 2**n_qubits > MAX_TABLE_ENTRIES:
        raise ValueError(
            f"a batch must hold at most {MAX_TABLE_ENTRIES:,} values, but {rows} rows of "
            f"2**{n_qubits} make {rows * 2**n_qubits:,}. Split the batch."
        )


def qubits_of_angles(shape: tuple[int, ...]) -> int:
    """The n for which the last axis holds 2**n - 1 angles."""
    if len(shape) not in (1, 2) or 0 in shape[:-1]:
        raise ValueError(
            f"angles must have shape (2**n - 1,) or (batch, 2**n - 1), but has shape {shape}. "
            "Use jax.vmap for further axes."
        )
    n_qubits = shape[-1].bit_length()
    if shape[-1] != 2**n_qubits - 1 or n_qubits == 0:
        raise ValueError(
            f"angles must have 2**n - 1 entries (1, 3, 7, ...), but has {shape[-1]}. "
            "For a table of probabilities, use angles_from_probabilities."
        )
    check_table_size(n_qubits, int(np.prod(shape[:-1])))
    return n_qubits


def warn(message: str) -> None:
    """Issue a GridWarning that points at the caller's own code."""
    ours = {"pl_upsample", "equinox", "jax", "pennylane", "contextlib"}
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GridWarning, stacklevel=level)


def quiet() -> contextlib.AbstractContextManager[Any]:
    """A context without GridWarnings, for tables that are only resampled or on the way to one."""
    return warnings.catch_warnings(action="ignore", category=GridWarning)
