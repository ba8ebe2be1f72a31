"""Variables whose distribution depends on the values of earlier ones."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tensors, tracing
from ..._base.arrays import float_dtype
from ..._workarounds.dynamo import BuiltUncompiled
from ..base import Distribution, arguments_of, show, static
from ..families.user_function import as_parameters
from ..families.wavefunction import Wavefunction
from ..interop.recognise import as_distribution

_NEEDS_VALUES = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_MOST_CALLS = 2**12  # of a function that JAX cannot trace, which is called once for each row
_TENSORS = (
    "function must be written in JAX, but meets a Torch or autograd tensor. Pass the tensor in "
    "params, and it arrives as a JAX array."
)
_BAD_INDEX = re.compile("Indexer must have integer|only integers|indices must be|out of bounds")
_INDEXING = "function must index a table by integers within its shape"
_INDEXING_CURE = (
    "The parents' values are floats, and include every point of their grids. Pass the table in "
    "params, where its last row serves for any larger index, and write table[a.astype(int)]."
)


class Traits(NamedTuple):
    """What is known of a variable before it is tabulated."""

    batch: tuple[int, ...]
    discrete: bool
    arguments: list[Any]  # the arrays that it depends on

    @classmethod
    def of(cls, distribution: Distribution) -> "Traits":
        arrays = [each for each in arguments_of(distribution) if eqx.is_array(each)]
        return cls(distribution._batch_shape(), distribution._is_discrete(), arrays)


class Conditional(eqx.Module, metaclass=BuiltUncompiled):
    """An entry in a tuple of distributions that depends on earlier entries.

    Its register is loaded by a circuit that is multiplexed on its parents' wires alone, so m qubits
    with k parent qubits take 2**k (2**m - 1) - m CNOTs. Each row is normalised by itself.

    Args:
        function: ``function(*values, *params)`` gives the distribution of one variable, from one
            value of each parent. These are grid points, so y on a log grid. It is differentiable
            in values that it closes over. If JAX cannot trace it, as with SciPy or an ``if``, it
            is called once for each row.
        on: the index of an earlier entry, or a tuple of them.
        params: further arguments, which ``fit`` trains. Torch and autograd tensors must come this
            way.

    >>> pair = (pu.Normal(0, 1), pu.Conditional(lambda z: pu.Normal(0.6 * z, 0.8), on=0))
    >>> grid = pu.Grid(5, 0.0, 12.0)
    >>> table = pu.probabilities(pair, (grid, grid)).reshape(32, 32)
    >>> print(f"{grid.points @ table @ grid.points:.4f}")
    0.6000
    """

    function: Callable[..., Any] = static()
    on: tuple[int, ...] = static()
    params: tuple[Any, ...] = ()

    def __init__(
        self, function: Callable[..., Any], on: int | Sequence[int], *, params: tuple[Any, ...] = ()
    ) -> None:
        if not callable(function):
            raise TypeError(
                f"function must map the parents' values to a distribution, but is {function!r}. "
                "Try lambda z: Normal(z, 1)."
            )
        if not isinstance(params := tensors.unboxed_containers(params), tuple | list):
            raise TypeError(f"params must be a tuple, but is {params!r}. Write params=(value,).")
        self.function, self.on, self.params = function, _indices(on), as_parameters(tuple(params))

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", None) or repr(self.function)
        return f"Conditional({name}, on={self.on}, params={show(self.params)})"

    def _with(self, on: tuple[int, ...], params: tuple[Any, ...]) -> "Conditional":
        """A copy with other parents and params, which are not checked."""
        copy = object.__new__(type(self))
        vars(copy).update(function=self.function, on=on, params=params)
        return copy

    def _given(self, values: Sequence[Any]) -> Distribution:
        """The distribution for one value of each parent."""
        try:
            found = self.function(*values, *jax.tree.map(jnp.asarray, self.params))
        except (TypeError, RuntimeError, IndexError) as error:
            if tensors.is_about_tensors(error):
                raise TypeError(_TENSORS) from error
            if not isinstance(error, _NEEDS_VALUES) and _BAD_INDEX.search(str(error)):
                raise TypeError(f"{_INDEXING}, but raised: {error}. {_INDEXING_CURE}") from error
            if "positional argument" not in str(error):
                raise
            raise TypeError(
                f"function must take {len(self.on)} values for on={self.on} and then "
                f"{len(self.params)} params, but raised: {error}. Give it an argument for each."
            ) from error
        found = as_distribution(found, "the result of a Conditional's function")
        if tensors.has_tensors(found):
            raise TypeError(_TENSORS)
        return scalar_entry(found, "function must give")

    def _one_by_one(self, columns: Sequence[jax.Array]) -> list[Distribution]:
        if tracing.is_traced(columns) or len(columns[0]) > _MOST_CALLS:
            raise TypeError(
                f"function must be written in JAX if its parents' grids are traced or make over "
                f"{_MOST_CALLS} rows, but needs their values. Use jax.numpy, jnp.where and this "
                "package's distributions."
            )
        with jax.ensure_compile_time_eval():
            return [self._given(row) for row in zip(*map(np.asarray, columns), strict=True)]

    def _each(self, columns: Sequence[jax.Array], job: Callable[[Distribution], Any]) -> Any:
        """``job`` of the distribution of each row: arrays with a new first axis."""
        try:
            return jax.vmap(lambda *values: job(self._given(values)))(*columns)
        except _NEEDS_VALUES:
            found = map(job, self._one_by_one(columns))
            return jax.tree.map(lambda *rows: jnp.stack(jnp.broadcast_arrays(*rows)), *found)

    def _traits(self, columns: Callable[[], Sequence[jax.Array]]) -> Traits:
        found = []

        def look(*values: jax.Array) -> list[Any]:
            found.append(Traits.of(self._given(values)))
            return found[0].arguments

        try:
            scalars = [jax.ShapeDtypeStruct((), float_dtype())] * len(self.on)
            arguments = list(jax.make_jaxpr(look)(*scalars).consts)
        except _NEEDS_VALUES:
            found = [*map(Traits.of, self._one_by_one(columns()))]
            arguments = [each for row in found for each in row.arguments]
        batch = max(row.batch for row in found)
        return Traits(batch, any(row.discrete for row in found), arguments)


def _indices(on: Any) -> tuple[int, ...]:
    try:
        listed = list(on) if np.iterable(on) else [on]
        found = tuple(operator.index(each) for each in listed if not isinstance(each, bool))
    except TypeError:
        found = ()
    if not found or len(set(found)) != len(listed) or min(found) < 0:
        raise ValueError(
            f"on must be the index of an earlier entry, or a tuple of different ones, but is "
            f"{on!r}. Count the entries from 0."
        )
    return found


def scalar_entry(distribution: Distribution, subject: str) -> Distribution:
    """The distribution, if it can be one variable among ``Conditional`` ones."""
    if isinstance(distribution, Wavefunction) or distribution._dimension() is not None:
        raise ValueError(
            f"{subject} the distribution of one variable, and not a {type(distribution).__name__}. "
            "Write a joint one as Conditionals, and load a wavefunction by a template of its own."
        )
    return distribution
