"""NumPy values that remember having been constant Torch tensors.

As NumPy values they go wherever a number does, into ``jax.jit`` too. ``bridged`` reads the memory,
so that a call with no other library in it gives a tensor. Arithmetic and pickling forget it.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np


class Origin(NamedTuple):
    """The type and the device of a tensor."""

    dtype: Any
    device: Any


def _plain(value: Any) -> Any:
    return np.asarray(value)[()]


class _Scalar(np.float64):  # it has no mixin, as NumPy takes a scalar's type from its first base
    origin: Origin | None = None

    def __deepcopy__(self, memo: Any) -> Self:
        return self


class _Array(np.ndarray[Any, Any]):
    origin: Origin | None = None

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _plain(self).__reduce__()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return _plain(array)

    def __repr__(self) -> str:
        return repr(_plain(self))


def remembering(value: Any, origin: Origin | None) -> Any:
    """A NumPy value with this origin, if there is one."""
    if origin is None:
        return value
    marked = _Scalar(value) if isinstance(value, float) else np.asarray(value).view(_Array)
    marked.origin = origin
    return marked


def origins(tree: Any) -> list[Origin]:
    """The origins of the leaves that have one."""
    leaves = jax.tree.leaves(tree)
    return [each.origin for each in leaves if isinstance(each, _Scalar | _Array) and each.origin]


def forgetting(tree: Any) -> Any:
    """The tree with plain NumPy values."""
    if not origins(tree):
        return tree
    return jax.tree.map(lambda v: _plain(v) if isinstance(v, _Scalar | _Array) else v, tree)
