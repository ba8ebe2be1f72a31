"""A JAX function of arrays at one point: its outputs, and products with its Jacobian."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Flat = Callable[..., Sequence[jax.Array]]  # from arrays to arrays


def of_some(
    function: Callable[[list[Any]], Any], values: Sequence[Any], indices: Sequence[int]
) -> Callable[..., Any]:
    """``function(values)`` as a function of the chosen entries."""

    def partial(*chosen: Any) -> Any:
        replaced = dict(zip(indices, chosen, strict=True))
        return function([replaced.get(i, value) for i, value in enumerate(values)])

    return partial


class Linearised:
    """A function's outputs, and its Jacobian J in the ``moving`` inputs. All of it is traceable."""

    def __init__(self, function: Flat, values: Sequence[Any], moving: Sequence[int]) -> None:
        self.moving = list(moving)
        of_moving = of_some(lambda arrays: list(function(*arrays)), values, moving)
        self._at = [jnp.asarray(values[i], jnp.result_type(values[i], float)) for i in moving]
        if moving:
            self.outputs, self._pull = jax.vjp(of_moving, *self._at)
        else:
            self.outputs = of_moving()

    def pull_back(self, chosen: Sequence[int], cotangents: Sequence[Any]) -> list[jax.Array]:
        """The products c J, for the ``chosen`` of the moving inputs."""
        pulled = self._pull(_like(cotangents, self.outputs))
        return [pulled[self.moving.index(i)] for i in chosen]

    def push_forward(self, chosen: Sequence[int], tangents: Sequence[Any]) -> list[jax.Array]:
        """The product J t, for tangents of the ``chosen`` inputs: the transpose of c -> c J."""
        zeros = [jnp.zeros_like(each) for each in self.outputs]
        transposed = jax.vjp(lambda cotangents: self.pull_back(chosen, cotangents), zeros)[1]
        return transposed(_like(tangents, [self._at[self.moving.index(i)] for i in chosen]))[0]


class Given(Linearised):
    """One whose outputs and pull-back come from elsewhere. ``at`` holds the moving inputs."""

    def __init__(self, moving: Sequence[int], at: list[Any], outputs: list[Any], pull: Any) -> None:
        self.moving, self._at, self.outputs, self._pull = list(moving), at, outputs, pull


def _like(values: Sequence[Any], models: Sequence[Any]) -> list[Any]:
    def like(value: Any, model: Any) -> Any:
        xp = np if isinstance(value, np.ndarray) and isinstance(model, np.ndarray) else jnp
        value = value if xp.iscomplexobj(model) else xp.real(value)
        return xp.asarray(value, xp.result_type(model))

    return [like(*pair) for pair in zip(values, models, strict=True)]
