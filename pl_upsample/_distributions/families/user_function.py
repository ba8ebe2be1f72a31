"""A function that the user wrote in JAX, with its parameters."""

import abc
import contextlib
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._base import checks, pinning, tensors
from ..._base.arrays import Flag, float_dtype
from ..._base.checks import FINITE
from ..._base.programs import Uncompilable
from ..base import Distribution, common_batch

# Points that happen to be as many as a batch of parameters would broadcast against it, and hide it.
# So a function is tried on a large prime number of them.
_UNLIKELY_LENGTH = 7919
NOT_NAN = FINITE._replace(text="not be NaN", holds=lambda v: v == v)


class UserFunction(Distribution):
    """Calls ``function(x, *params)``, whether it was written for one point or for an array."""

    params: eqx.AbstractVar[tuple[Any, ...]]
    _argument: ClassVar[str]  # what the constructor calls the function

    @property
    def _is_built_in(self) -> bool:
        return False

    @property
    def _is_pinned(self) -> bool:
        return isinstance(self._function, pinning.Pinned)

    def _is_normalised(self) -> bool:
        return False

    def _pinned(self) -> Self:
        return self._pinned_for(self._dimension())

    def _pinned_for(self, variables: int | None) -> Self:
        """Its one parameter holds the function's own, and the numbers that the function reads."""
        bare = self._with(self._function, ())  # the cache is not to keep these parameters alive

        def function(x: jax.Array, params: tuple[Any, ...]) -> jax.Array:
            whole = bare._with(bare._function, params)
            return whole._at(x) if variables else whole._call(x)

        for shape in [(variables,)] if variables else [(_UNLIKELY_LENGTH,), ()]:
            with contextlib.suppress(Exception):  # an eager call will say what is wrong
                x = jax.ShapeDtypeStruct(shape, float_dtype())
                pinned, numbers, result = pinning.pin(function, x, self.params)
                if shape != (_UNLIKELY_LENGTH,) or result == shape:
                    return self._with(pinned, ((self.params, numbers),))
        raise Uncompilable

    def _with(self, function: Callable[..., Any], params: tuple[Any, ...]) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self) | {self._argument: function, "params": params})
        return copy

    @property
    def _function(self) -> Callable[..., Any]:
        return getattr(self, self._argument)

    @abc.abstractmethod
    def _converted(self, result: jax.Array) -> jax.Array:
        """What the function gave, in the working precision."""

    def _keep(self, function: Any, params: tuple[Any, ...]) -> None:
        name = self._argument
        if not callable(function):
            raise TypeError(
                f"{name} must be a function {name}(x, *params), but is {function!r}. "
                "For a table of values, use angles_from_probabilities."
            )
        setattr(self, name, function)
        self.params = as_parameters(params)

    def _valid(self) -> Flag:
        leaves = jax.tree.leaves(self.params)
        return checks.all_of(checks.check_rule("params", leaf, NOT_NAN) for leaf in leaves)

    def _call(self, *variables: jax.Array) -> jax.Array:
        params = jax.tree.map(jnp.asarray, self.params)
        try:
            checks.unmasked(self._argument, result := self._function(*variables, *params))
            result = jnp.asarray(result)
        except (TypeError, RuntimeError) as error:
            if not tensors.is_about_tensors(error):
                raise
            raise TypeError(
                f"{self._argument} must be written in JAX, but meets a Torch or autograd tensor. "
                "Pass the tensor in params, and it arrives as a JAX array."
            ) from error
        return self._converted(result)

    def _shape_for(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        points = jax.ShapeDtypeStruct(shape, float_dtype())
        return jax.eval_shape(lambda x: self._call(x), points).shape

    def _takes_arrays(self) -> bool:
        """Whether the function maps an array of points to as many values, with no batch."""
        try:
            return self._shape_for((_UNLIKELY_LENGTH,)) == (_UNLIKELY_LENGTH,)
        except (TypeError, ValueError, IndexError):
            return False

    def _batch_shape(self) -> tuple[int, ...]:
        if self._takes_arrays():
            return ()
        try:
            return common_batch({f"{self._argument}'s result": self._shape_for(())})
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise TypeError(
                f"{self._argument} must be written in JAX, but needs the value of a traced array. "
                "Use jax.numpy and jnp.where, or pass a frozen SciPy distribution as it is."
            ) from error

    def _values(self, x: jax.Array) -> jax.Array:
        """The function at rows of points."""
        if self._takes_arrays():
            return self._call(x.ravel()).reshape(x.shape)
        if len(x) == 1:
            return jax.vmap(self._call, out_axes=-1)(x[0]).reshape(-1, x.shape[-1])
        return jax.vmap(self._call, out_axes=-1)(x.T).reshape(x.shape)

    def _at(self, point: jax.Array) -> jax.Array:
        """The function at a point of several variables, which it may take as a vector or apart."""
        apart = _required_arguments(self._function) == len(point) + len(self.params)
        return self._call(*(jnp.unstack(point) if apart else [point]))

    def _check_scalar(self, size: int) -> tuple[()]:
        point = jax.ShapeDtypeStruct((size,), float_dtype())
        if shape := jax.eval_shape(lambda x: self._at(x), point).shape:
            raise ValueError(
                f"{self._argument} must give one number for a point of {size} variables, but gives "
                f"shape {shape}. Combine the variables, and use jax.vmap for a batch."
            )
        return ()


def as_parameters(params: tuple[Any, ...]) -> tuple[Any, ...]:
    """Convert the arrays, or pytrees of them, that are passed on to a user's function."""
    return jax.tree.map(_as_parameter, tensors.unboxed_containers(params))


def _as_parameter(leaf: Any) -> Any:
    """Integer arrays stay integers, for use as indices; everything else becomes a float."""
    leaf = tensors.unless_live(leaf)
    if tensors.is_integral(leaf) and leaf.ndim:
        return leaf
    if eqx.is_array(leaf) and leaf.ndim and leaf.dtype.kind in "biu":
        checks.unmasked("params", leaf)
        return leaf.data if np.ma.isMaskedArray(leaf) else leaf
    return checks.real("params", leaf, ndims=None)


def _required_arguments(function: Callable[..., Any]) -> int | None:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return sum(p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in parameters)
