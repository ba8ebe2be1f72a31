"""A pytree with its small leaves in one vector, as each array costs a compiled call some time."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_SMALL = 256  # entries
_EXACT = np.dtype(float), np.dtype(bool)  # the types that a vector of float64 gives back


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Packed:
    """``layout`` holds the tree's structure, and each leaf's shape, type and place."""

    vector: Any
    others: list[Any]
    layout: Any = dataclasses.field(metadata={"static": True})

    def unpacked(self, as_array: Callable[[Any], Any]) -> Any:
        """The tree again, with the leaves in the library of ``as_array``."""
        (structure, places), vector = self.layout, as_array(self.vector)
        others = map(as_array, self.others)
        leaves = [
            next(others) if span is None else vector[slice(*span)].reshape(shape).astype(dtype)
            for shape, dtype, span in places
        ]
        return jax.tree.unflatten(structure, leaves)


def packed(xp: Any, tree: Any) -> Packed:
    """The tree, with a vector of the library ``xp``."""
    leaves, structure = jax.tree.flatten(tree)
    small, others, places, end = [np.empty(0)], [], list[Any](), 0
    for leaf in leaves:
        leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        if leaf.dtype in _EXACT and (size := math.prod(leaf.shape)) <= _SMALL:
            small.append(leaf.ravel())
            places.append((leaf.shape, leaf.dtype, (end, end := end + size)))
        else:
            others.append(leaf)
            places.append((leaf.shape, leaf.dtype, None))
    return Packed(xp.concatenate(small, dtype=float), others, (structure, tuple(places)))
