"""A bounded cache of compiled functions of a pytree, each with its derivative.

A program goes by the tree's structure and the shapes of its leaves, and takes all the leaves as
arguments. So a tree may hold the user's code only once that is pinned; see ``pinning``.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .linearised import of_some
from .packing import Packed, packed

MOST_PROGRAMS = 64  # that are kept; the one that has been unused for longest goes first
# For up to this many moving numbers, the one call gives the whole Jacobian, by forward mode.
_FEW_COLUMNS = 8

Pull = Callable[[list[Any]], Any]  # from a cotangent for each output to those of the moving leaves


class Uncompilable(Exception):
    """This has to run operation by operation, which also gives the right error if there is one."""


def linearise(
    function: Callable[[Any], tuple[Any, Any]], tree: Any, moving: Sequence[Any], small: bool = True
) -> tuple[Any, Pull, Any]:
    """Like ``jax.vjp`` with ``has_aux``, for the ``moving`` ones among the tree's leaves.

    The results are in NumPy, and must not be written to. Only ``small`` ones get a Jacobian.
    """
    leaves, structure = jax.tree.flatten(tree)
    places = {id(leaf): index for index, leaf in enumerate(leaves)}
    arguments = packed(np, leaves)
    chosen = tuple(places[id(each)] for each in moving)
    forward = small and sum(each.size for each in moving) <= _FEW_COLUMNS
    return _program(function, structure, arguments.layout, chosen, forward)(arguments)


class _Program:
    """For one layout only, so that its memory goes with its place in the cache."""

    def __init__(self, *key: Any) -> None:
        self._forward = jax.jit(functools.partial(_traced, *key))
        self._backward = jax.jit(lambda pull, cotangents: pull(cotangents))
        self._fails = False

    def __call__(self, arguments: Packed) -> tuple[Any, Pull, Any]:
        if self._fails:
            raise Uncompilable
        try:
            results, pull = self._forward(arguments.vector, arguments.others)
        except Exception as error:
            self._fails = True
            raise Uncompilable from error
        outputs, jacobians, aside = results.unpacked(np.asarray)
        if pull is None:
            return outputs, functools.partial(_products, jacobians), aside
        return outputs, functools.partial(self._backward, pull), aside


_program = functools.lru_cache(MOST_PROGRAMS)(_Program)


def _traced(
    function: Any,
    structure: Any,
    layout: Any,
    moving: Sequence[int],
    forward: bool,
    vector: Any,
    others: Any,
) -> tuple[Packed, Any]:
    leaves = Packed(vector, others, layout).unpacked(jnp.asarray)
    at = [leaves[i].astype(jnp.result_type(leaves[i], float)) for i in moving]
    of_outputs = None

    def flat(leaves: list[Any]) -> tuple[list[jax.Array], Any]:
        nonlocal of_outputs
        outputs, aside = function(jax.tree.unflatten(structure, leaves))
        outputs, of_outputs = jax.tree.flatten(outputs)
        return outputs, aside

    of_moving, jacobians, pull = of_some(flat, leaves, moving), None, None
    if not moving:
        outputs, aside = of_moving()
    elif forward:
        outputs, jacobians, aside = _with_jacobians(of_moving, at)
    else:
        outputs, pull, aside = jax.vjp(of_moving, *at, has_aux=True)
    return packed(jnp, (jax.tree.unflatten(of_outputs, outputs), jacobians, aside)), pull


def _with_jacobians(function: Any, at: list[jax.Array]) -> tuple[Any, list[Any], Any]:
    """For each input, the slopes of all the outputs, flat and end to end, after its own axes."""
    ends = np.cumsum([each.size for each in at])

    def along(direction: Any) -> Any:
        pairs = zip(jnp.split(direction, ends[:-1]), at, strict=True)
        tangents = [piece.reshape(each.shape).astype(each.dtype) for piece, each in pairs]
        outputs, slopes, aside = jax.jvp(function, at, tangents, has_aux=True)
        return outputs, jnp.concatenate([each.ravel() for each in slopes]), aside

    outputs, rows, aside = jax.vmap(along, out_axes=(None, 0, None))(np.eye(ends[-1]))
    pairs = zip(jnp.split(rows, ends[:-1]), at, strict=True)
    return outputs, [own.reshape(*each.shape, rows.shape[1]) for own, each in pairs], aside


def _products(jacobians: list[Any], cotangents: list[Any]) -> list[Any]:
    xp: Any = np if all(isinstance(each, np.ndarray) for each in cotangents) else jnp
    flat = xp.concatenate([each.ravel() for each in cotangents])
    return [xp.einsum("...i,i", each, flat).real for each in jacobians]  # BLAS would wake threads
