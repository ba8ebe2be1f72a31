"""Run one job on many items at once, where they differ only in their numbers.

A model of 1,000 borrowers is usually made in a loop, and so has 1,000 functions with the same code.
Their numbers are in ``params``, in default arguments or in closures. Those that differ are stacked,
and the job runs once under ``jax.vmap``, on a copy of the first item that reads from the stacks.
"""

import functools
import types
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, tracing

Build = Callable[[Sequence[Any]], Any]  # an item, from one row of each stack

_NUMBERS = (int, float, np.number, np.ndarray, jax.Array)
_STACKED_AT_ONCE = 20
_INDEXING = frozenset({"dynamic_slice", "gather"})
# What JAX does to an index on the way there. Integer powers and products may differ from Python's.
_ON_INDICES = frozenset(
    {"add", "sub", "lt", "select_n", "convert_element_type", "broadcast_in_dim", "concatenate"}
)


class _Unlike(Exception):
    """The items differ in more than their numbers."""


def in_groups(
    job: Callable[[Any], Any], items: Mapping[int, Any]
) -> tuple[list[tuple[list[int], Any]], list[int]]:
    """The keys of each group of like items with their stacked results, and the keys left over."""
    kinds: dict[Hashable, list[int]] = {}
    for key, item in items.items():
        leaves, structure = jax.tree.flatten(item)
        kinds.setdefault((structure, *map(_kind, leaves)), []).append(key)
    groups, left = [], []
    for keys in kinds.values():
        try:
            if len(keys) == 1:
                raise _Unlike
            groups.append((keys, _at_once(job, [items[key] for key in keys])))
        except Exception:  # the code may need its numbers; any real fault shows again alone
            left += keys
    return groups, sorted(left)


def _kind(leaf: Any) -> Hashable:
    if isinstance(leaf, functools.partial):
        return _kind(leaf.func)
    if isinstance(leaf, _NUMBERS):
        return getattr(leaf, "shape", ())
    if isinstance(leaf, str):
        return leaf
    return id(leaf.__code__ if isinstance(leaf, types.FunctionType) else type(leaf))


def _at_once(job: Callable[[Any], Any], items: Sequence[Any]) -> Any:
    """Integers are tried as floats, which compute as Python's do, and then as indices."""
    stacks: list[Any] = []
    build = _merged(items, stacks)

    def run(*row: Any) -> Any:
        return job(build(row))

    mapped = jax.vmap(run, axis_size=len(items))
    integral = [jnp.issubdtype(each.dtype, jnp.integer) for each in stacks]
    try:
        return mapped(*map(arrays.floats, stacks))
    except (TypeError, IndexError):
        if not any(integral):
            raise
    program = jax.make_jaxpr(run)(*(each[0] for each in stacks)).jaxpr
    indices = {id(each) for each, whole in zip(program.invars, integral, strict=True) if whole}
    for equation in program.eqns:
        name = equation.primitive.name
        if name not in _INDEXING and not indices.isdisjoint(map(id, equation.invars)):
            if name not in _ON_INDICES:
                raise _Unlike
            indices |= {id(each) for each in equation.outvars if each.aval.dtype.kind != "f"}
    return mapped(*stacks)


def _merged(column: Sequence[Any], stacks: list[Any]) -> Build:
    """How to build any of these values. The numbers that differ are added to ``stacks``."""
    first = column[0]
    if all(each is first for each in column):
        return lambda _: first
    if all(isinstance(each, _NUMBERS) for each in column):
        traced = tracing.is_traced(column)
        stack = _stacked(column) if traced else np.stack([*map(np.asarray, column)])
        if not traced and (stack == stack[0]).all():
            return lambda _: first
        if stack.dtype.kind not in "iuf" or any(map(np.ma.isMaskedArray, column)):
            raise _Unlike
        stacks.append(stack)
        place = len(stacks) - 1
        return lambda row: row[place]
    forms, contents, rebuilders = zip(*map(_opened, column), strict=True)
    if any(form != forms[0] for form in forms):
        raise _Unlike
    builders = [_merged(each, stacks) for each in zip(*contents, strict=True)]
    return lambda row: rebuilders[0]([build(row) for build in builders])


_stack = jax.jit(jnp.stack)


def _stacked(column: Sequence[Any]) -> jax.Array:
    """A few at a time, as the time to compile grows with the number of arguments."""
    starts = range(0, len(column), _STACKED_AT_ONCE)
    return jnp.concatenate([_stack(column[i : i + _STACKED_AT_ONCE]) for i in starts])


def _opened(value: Any) -> tuple[Any, Sequence[Any], Callable[[list[Any]], Any]]:
    """What like values share, what is inside this one, and how to put that together again."""
    if isinstance(value, str):
        return value, (), lambda _: value
    if type(value) is functools.partial:
        inside = value.func, value.args, value.keywords
        return type(value), inside, lambda own: functools.partial(own[0], *own[1], **own[2])
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]

        def copy(own: list[Any]) -> Any:
            closure = tuple(map(types.CellType, own[2:]))
            made = types.FunctionType(value.__code__, value.__globals__, None, own[0], closure)
            made.__kwdefaults__ = own[1]
            return made

        form = id(value.__code__), id(value.__globals__)
        return form, (value.__defaults__, value.__kwdefaults__, *cells), copy
    children, structure = jax.tree.flatten(value, is_leaf=lambda each: each is not value)
    if jax.tree_util.treedef_is_leaf(structure) and children:
        raise _Unlike
    return structure, children, functools.partial(jax.tree.unflatten, structure)
