"""Split the user's function into its operations and the numbers that it reads.

It may read a global or an array that has changed since the last call, or be a new function that
does the same as the last. So it is traced on every call. Compiled code goes by the operations that
were found, and takes the numbers as arguments.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from .._workarounds.jaxprs import jaxs_own_function
from .programs import Uncompilable
from .tracing import is_traced


@dataclasses.dataclass(frozen=True)
class Pinned:
    """A ``function(x, params)`` that equals any other with the same operations."""

    operations: Hashable
    function: Callable[[Any, Any], Any] = dataclasses.field(compare=False)
    examples: tuple[Any, Any] = dataclasses.field(compare=False)  # the types that it was traced for

    def __call__(self, x: jax.Array, arguments: tuple[Any, Sequence[Any]]) -> jax.Array:
        """The function of ``params``, with other ``numbers`` in place of those that it reads.

        x may differ in shape from its example. The numbers then have to be the same for both.
        """
        params, numbers = arguments
        model, program = _trace(self.function, *self.examples), _trace(self.function, x, params)
        if _operations(model.jaxpr) != self.operations or _outline(model) != _outline(program):
            raise Uncompilable
        return _evaluated(program.jaxpr, numbers, jax.tree.leaves((x, params)))


def pin(function: Callable[[Any, Any], Any], x: Any, params: Any) -> tuple[Pinned, list[Any], Any]:
    """The function as it is now, the numbers that it reads, and the shape of its result."""
    examples = jax.tree.map(_type_of, (x, params))
    program = _trace(function, *examples)
    pinned = Pinned(_operations(program.jaxpr), function, examples)
    return pinned, _numbers(program), program.out_avals[0].shape


def _type_of(value: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(value.shape, value.dtype)


def _trace(function: Callable[[Any, Any], Any], x: Any, params: Any) -> Any:
    # JAX would answer from its cache for a function that it has seen.
    return jax.make_jaxpr(lambda x, params: function(x, params))(x, params)


def _literals(jaxpr: Any) -> Iterator[Any]:
    for atoms in (*(equation.invars for equation in jaxpr.eqns), jaxpr.outvars):
        yield from (each for each in atoms if isinstance(each, core.Literal))


def _numbers(program: Any) -> list[Any]:
    """Its constants and then its literals. NumPy's arrays are copied, as they may change."""
    if is_traced(program.consts):
        raise Uncompilable
    return [
        *(each if isinstance(each, jax.Array) else np.array(each) for each in program.consts),
        *(np.array(each.val, each.aval.dtype) for each in _literals(program.jaxpr)),
    ]


def _bits(program: Any) -> Hashable:
    return tuple((each.shape, np.asarray(each).tobytes()) for each in _numbers(program))


def _outline(program: Any) -> Hashable:
    """What the traces of one function for points of two shapes have in common."""
    readers = (each for each in program.jaxpr.eqns if core.Literal in map(type, each.invars))
    return tuple(each.primitive for each in readers), _bits(program)


def _operations(jaxpr: Any) -> Hashable:
    """All that a program does, without its own numbers."""
    if jaxpr.effects:
        raise Uncompilable
    outputs = (each for equation in jaxpr.eqns for each in equation.outvars)
    names = {each: i for i, each in enumerate([*jaxpr.constvars, *jaxpr.invars, *outputs])}

    def named(atoms: Sequence[Any]) -> Hashable:
        return tuple(each.aval if isinstance(each, core.Literal) else names[each] for each in atoms)

    steps = tuple((each.primitive, named(each.invars), _options(each)) for each in jaxpr.eqns)
    return tuple(each.aval for each in names), steps, named(jaxpr.outvars)


def _options(equation: Any) -> Hashable:
    if name := jaxs_own_function(equation):
        return name, _option(equation.params["call_jaxpr"])
    return tuple((key, _option(value)) for key, value in equation.params.items())


def _option(value: Any) -> Hashable:
    """An inner program goes by its numbers too. What a Python function will do cannot be told."""
    if isinstance(value, tuple | list):
        return tuple(map(_option, value))
    if isinstance(value, core.Jaxpr):
        value = core.ClosedJaxpr(value, [np.empty(0)] * len(value.constvars))
    if isinstance(value, core.ClosedJaxpr):
        return _operations(value.jaxpr), _bits(value)
    is_code = callable(value) and not isinstance(value, type | jax.sharding.Mesh)
    if is_code or hasattr(value, "call_wrapped") or not isinstance(value, Hashable):
        raise Uncompilable
    return repr(value) if isinstance(value, float) else value  # NaN would not equal itself


def _evaluated(jaxpr: Any, numbers: Sequence[Any], arguments: Sequence[Any]) -> jax.Array:
    """Run a program whose literals have been turned into further constants."""
    added = list[Any]()

    def lifted(atoms: Sequence[Any]) -> list[Any]:
        new = [core.Var(each.aval) if isinstance(each, core.Literal) else each for each in atoms]
        added.extend(each for each, old in zip(new, atoms, strict=True) if each is not old)
        return new

    equations = [each.replace(invars=lifted(each.invars)) for each in jaxpr.eqns]
    outputs = lifted(jaxpr.outvars)
    jaxpr = jaxpr.replace(constvars=[*jaxpr.constvars, *added], eqns=equations, outvars=outputs)
    return jax.core.eval_jaxpr(jaxpr, numbers, *arguments)[0]
