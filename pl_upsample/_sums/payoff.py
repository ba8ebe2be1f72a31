"""A payoff that depends on the variables only through a sum."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, checks, limits, tensors, tracing
from .._base.arrays import Real
from .._base.bridge import bridged
from .._base.evaluation import FINITE_ON_GRID, values_at
from .._grid import Grid
from .._workarounds.dynamo import BuiltUncompiled
from .register import MOST_BITS, Terms

Function = Callable[[Any], Any]


class SumPayoff(eqx.Module, metaclass=BuiltUncompiled):
    r"""The payoff :math:`f(t_1(x_1) + \dots + t_N(x_N))`, with one term for each variable.

    It goes wherever a payoff does, and needs no table over all the variables: ``expectation`` and
    ``risk`` add one variable at a time, and the oracle, ``SumRotation``, adds the terms into a
    register of ``n_bits`` qubits. Terms that are integers are exact. Others are rounded.

    Args:
        terms: for each variable, a weight w, for the term w x, or a JAX function of that variable.
            Weights may be Torch or autograd tensors.
        function: a JAX function f of an array of sums. By default the payoff is the sum itself.
        n_bits: the most bits that the register may have. By default it has as many as integer
            terms need, and at least 10 for others.

    >>> call = pu.SumPayoff([1, 2, lambda x: x**2], lambda total: jnp.maximum(total - 10, 0))
    >>> print(call(1.0, 2.0, 3.0))
    4.0
    """

    _weights: Real  # 1 where the term is a function
    _functions: tuple[Function | None, ...] = eqx.field(static=True)
    function: Function | None = eqx.field(static=True)
    n_bits: int | None = eqx.field(static=True)

    def __init__(
        self, terms: Any, function: Function | None = None, *, n_bits: int | None = None
    ) -> None:
        if not (function is None or callable(function)):
            raise TypeError(
                f"function must be a function of the sum or None, but is {function!r}. Try "
                "lambda total: jnp.maximum(total - strike, 0)."
            )
        if n_bits is not None:
            n_bits = checks.integer("n_bits", n_bits, 1, MOST_BITS, "Or pass None.")
        self._weights, self._functions = _read(terms)
        self.function, self.n_bits = function, n_bits

    @property
    def terms(self) -> tuple[Any, ...]:
        """The weight or the function of each variable."""
        return tuple(self._weights[i] if f is None else f for i, f in enumerate(self._functions))

    def __repr__(self) -> str:
        return f"SumPayoff({len(self._functions)} terms, {self.function!r}, n_bits={self.n_bits})"

    def __call__(self, *values: Real) -> jax.Array:
        """The payoff, without rounding, at a value or an array of values of each variable."""
        self._check_count(len(values))
        return bridged(SumPayoff._at, self, values)

    def _at(self, values: Sequence[Real]) -> jax.Array:
        pairs = zip(self.terms, map(arrays.floats, values), strict=True)
        total = functools.reduce(operator.add, (t(x) if callable(t) else t * x for t, x in pairs))
        return total if self.function is None else self.function(total)

    def _check_count(self, variables: int) -> None:
        if variables != len(self._functions):
            raise ValueError(
                f"terms must have one entry for each of the {variables} variables, but has "
                f"{len(self._functions)}. Give the weight 0 to a variable that adds nothing, such "
                "as a common factor."
            )

    def _terms_on(self, grids: Sequence[Grid]) -> Terms:
        """The terms at the grids' points. They are known, even inside jit, unless they vary."""
        self._check_count(len(grids))
        limits.check_table_size(max(grid.n_qubits for grid in grids))
        own = _points_of(grids)
        for index, function in enumerate(self._functions):
            if function is not None:
                with jax.ensure_compile_time_eval():
                    own[index] = values_at(f"terms[{index}]", function, [own[index]])
                checks.check_rule(f"terms[{index}]", own[index], FINITE_ON_GRID)
        sizes = np.array([2**grid.n_qubits for grid in grids])
        unweighted = (jnp if tracing.is_traced(own) else np).concatenate(own)
        xp: Any = jnp if tracing.is_traced((unweighted, self._weights)) else np
        checks.check_rule("terms", self._weights, checks.FINITE)
        weights = xp.asarray(self._weights, dtype=float)
        return Terms(weights[np.repeat(np.arange(len(grids)), sizes)] * unweighted, sizes)

    def _of_sums(self, sums: Real, batched: bool = False) -> jax.Array:
        """The function at flat sums; NaN throughout if a traced value is not finite."""
        sums = arrays.floats(sums)
        if self.function is None:
            return sums
        values = values_at("function", self.function, [sums], batched)
        return checks.poison(values, checks.check_rule("function", values, FINITE_ON_GRID))


def _points_of(grids: Sequence[Grid]) -> list[jax.Array]:
    """Each grid's points, which are worked out once for equal grids."""
    found: dict[Any, jax.Array] = {}

    def points(grid: Grid) -> jax.Array:
        leaves, structure = jax.tree.flatten(grid)
        key = id(grid) if tracing.is_traced(leaves) else (structure, np.hstack(leaves).tobytes())
        if key not in found:
            found[key] = tracing.call_eagerly_if_known(operator.attrgetter("points"), grid)
        return found[key]

    return [*map(points, grids)]


def _read(terms: Any) -> tuple[Real, tuple[Function | None, ...]]:
    """The weights, and the function of each term that has one."""
    terms = tensors.unboxed_containers(terms)
    is_array = hasattr(terms, "shape") and getattr(terms, "dtype", None) != np.dtype(object)
    functions: tuple[Function | None, ...] = ()
    if not is_array and isinstance(terms, Iterable) and not isinstance(terms, str | Mapping | set):
        listed = list(terms)
        functions = tuple(each if callable(each) else None for each in listed)
        terms = [1.0 if callable(each) else each for each in listed]
    rows = isinstance(terms, list) and any(map(arrays.shape_of, terms))
    if rows or len(shape := arrays.shape_of(terms)) != 1 or not shape[0]:
        raise TypeError(
            f"terms must list one number or one function for each variable, but is {terms!r}. "
            "Try [1, 2, lambda x: x**2], and use jax.vmap for several sums."
        )
    weights = checks.real("terms", terms, ndims=(1,))
    checks.check_rule("terms", weights, checks.FINITE)
    return weights, functions or (None,) * shape[0]
