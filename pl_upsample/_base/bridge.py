"""Call a JAX function on Torch or autograd tensors, so that their library can differentiate it.

The function runs in float64, whatever JAX is set to. It runs eagerly, so that checks and warnings
see the values, unless a shortcut sees to those. ``stages`` gives its derivatives.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from autograd.extend import defvjp_argnums, primitive

from .._workarounds.dynamo import uncompiled
from .._workarounds.precision import in_float64
from .._workarounds.traces import inside_a_transformation
from . import constants, tensors, torch_stages
from .linearised import Linearised
from .programs import Pull, Uncompilable
from .stages import ClosesOverTracers, Derivative, Stage
from .tracing import is_traced

# Where the package itself may put a JAX array: in a shifted grid, and for a device's seed.
_NOT_PARAMETERS = ("zeta", "key")


@uncompiled
def bridged(
    function: Callable[..., Any], *arguments: Any, shortcut: Callable[..., Any] | None = None
) -> Any:
    """``function(*arguments)``. If they hold tensors, so does the result, of the same library.

    Constant Torch tensors give way to the parameters of any other library.

    ``shortcut`` takes the arguments in NumPy, and then the leaves that are differentiated.
    It gives the result and its pull-back, or raises ``Uncompilable``.
    """
    leaves, of_leaves = jax.tree.flatten(arguments)
    if origins := constants.origins(leaves):
        arguments = jax.tree.unflatten(of_leaves, leaves := constants.forgetting(leaves))
    if not tensors.has_tensors(leaves):
        if origins and not _is_for_jax(arguments):
            return _as_tensors(function, shortcut, arguments, origins)
        return function(*arguments)
    found, filled = _tensors_among(leaves, of_leaves)
    if is_traced(leaves):
        _refuse_a_mix(found, "JAX")
        return function(*filled([*map(tensors.to_numpy, found)]))
    structure = None

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        nonlocal structure
        leaves, structure = jax.tree.flatten(function(*filled(arrays)))
        return leaves

    def flat_shortcut(arrays: Sequence[Any], moving: list[Any]) -> tuple[list[Any], Pull]:
        nonlocal structure
        assert shortcut is not None
        result, pull = shortcut(*filled(arrays), moving)
        leaves, structure = jax.tree.flatten(result)
        return leaves, pull

    moving = [i for i, each in enumerate(found) if tensors.is_differentiated(each)]
    stage = Stage(flat, moving, flat_shortcut if shortcut else None)
    try:
        if any(tensors.library_of(each) == "torch" for each in found):
            _refuse_a_mix([e for e in found if tensors.library_of(e) == "autograd"], "Torch")
            results = torch_stages.call(stage, found)
        else:
            results = _by_autograd(stage, found)
    except ClosesOverTracers as error:
        (results,) = error.args
        _refuse_a_mix(found, "JAX")
    return jax.tree.unflatten(structure, results)


def of_tensors(
    function: Callable[..., Any], arguments: Sequence[Any]
) -> tuple[list[Any], Callable[..., Any]]:
    """The tensors among the arguments, and the function of arrays that take their places."""
    found, filled = _tensors_among(*jax.tree.flatten(arguments))
    return found, lambda *arrays: function(*(filled(arrays) if found else arguments))


def _tensors_among(leaves: list[Any], structure: Any) -> tuple[list[Any], Callable[..., Any]]:
    """The tensors, and a function that gives the tree with a list of arrays in their places."""
    places = [index for index, leaf in enumerate(leaves) if tensors.library_of(leaf)]

    def filled(arrays: Sequence[Any]) -> Any:
        replaced = dict(zip(places, arrays, strict=True))
        return jax.tree.unflatten(structure, [replaced.get(i, v) for i, v in enumerate(leaves)])

    return [leaves[index] for index in places], filled


def _refuse_a_mix(found: list[Any], other: str) -> None:
    if differentiated := [*filter(tensors.varies, found)]:
        raise TypeError(
            f"parameters must be differentiated by one library, but some belong to {other} and "
            f"some to {tensors.library_of(differentiated[0])}. Convert the constants to NumPy."
        )


def _is_for_jax(arguments: Any) -> bool:
    """Whether the caller works in JAX."""
    return inside_a_transformation() or any(
        isinstance(leaf, jax.Array) and getattr(path[-1], "name", None) not in _NOT_PARAMETERS
        for path, leaf in jax.tree.leaves_with_path(arguments)
    )


def _as_tensors(
    function: Callable[..., Any], shortcut: Any, arguments: Any, origins: list[constants.Origin]
) -> Any:
    """The result for constants from Torch. NumPy results are parameters, and stay as they are."""
    origin = torch_stages.common(origins)

    def converted(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return torch_stages.cast(np.array(leaf), origin)
        return constants.remembering(leaf, origin)

    with in_float64():
        if shortcut is not None:
            with contextlib.suppress(Uncompilable):
                result = shortcut(*arguments, [])[0]
                return jax.tree.map(lambda v: torch_stages.cast(np.array(v), origin), result)
        return jax.tree.map(converted, function(*arguments))


def _by_autograd(stage: Stage, inputs: Sequence[Any]) -> Sequence[Any]:
    outputs = stage([tensors.to_numpy(each) for each in inputs])
    if any(map(tensors.is_differentiated, inputs)):
        results = _autograd_primitive(stage, outputs, *inputs)
        return [results[i] for i in range(len(outputs))]
    trainable = [each for each in inputs if tensors.is_live(each)]
    return [type(trainable[0])(each) if trainable else each for each in outputs]


@primitive
def _autograd_primitive(_: Stage, outputs: list[Any], *__: Any) -> tuple[Any, ...]:
    return tuple(outputs)


def _autograd_rule(positions: Sequence[int], _: Any, arguments: Sequence[Any], __: Any) -> Any:
    stage, outputs, *inputs = arguments
    chosen = [position - 2 for position in positions]  # the stage and its outputs come first

    def rule(cotangents: Any) -> list[Any]:
        backward = Derivative(stage, len(inputs), Linearised.pull_back, chosen)
        values = [*inputs, *(cotangents[i] for i in range(len(outputs)))]
        if any(map(tensors.is_differentiated, values)):
            return list(_by_autograd(backward, values))
        return backward([tensors.to_numpy(each) for each in values])

    return rule


defvjp_argnums(_autograd_primitive, _autograd_rule)
