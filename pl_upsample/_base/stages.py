"""A JAX function and its derivatives of every order, as functions of NumPy arrays.

The product of a Jacobian with a vector is itself a function, of the point and the vector. So it is
a stage too, and has stages of its own. Its value comes from what the stage before it kept, so a
first derivative repeats no work and no shots.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from .._workarounds.precision import in_float64
from .linearised import Flat, Given, Linearised
from .programs import Pull, Uncompilable
from .tracing import is_traced, known

_SHORT_KEY = 2**16  # bytes of an array that are its own key, as a digest would take longer

Product = Callable[[Linearised, Sequence[int], Sequence[Any]], list[jax.Array]]
# From all the inputs and the moving ones to the outputs and their pull-back; or ``Uncompilable``.
Shortcut = Callable[[Sequence[Any], list[Any]], tuple[list[Any], Pull]]


class Stage:
    """A function of arrays, which expects a derivative in the ``moving`` ones.

    It keeps what it found at each point, as a ``vmap`` calls it for several. A ``shortcut`` gives
    the value and the first derivative sooner than the function would.
    """

    def __init__(
        self, function: Flat, moving: Sequence[int] = (), shortcut: Shortcut | None = None
    ) -> None:
        self._function, self._moving, self._shortcut = function, moving, shortcut
        self._outputs: dict[Hashable, Sequence[Any]] = {}
        self._jacobians: dict[Hashable, Linearised] = {}

    def __call__(self, values: Sequence[Any]) -> list[Any]:
        key = _key(values)
        with in_float64(), jax.core.eval_context():
            self._outputs[key] = self._evaluate(key, values)
        return [np.array(each) for each in self._outputs[key]]

    def _evaluate(self, key: Hashable, values: Sequence[Any]) -> Sequence[Any]:
        found = self._by_shortcut(values) or Linearised(self._function, values, self._moving)
        self._jacobians[key] = found
        if is_traced(found.outputs):
            raise ClosesOverTracers(found.outputs)
        return found.outputs

    def _by_shortcut(self, values: Sequence[Any]) -> Linearised | None:
        if self._shortcut is not None:
            at = [values[i] for i in self._moving]
            with contextlib.suppress(Uncompilable):
                outputs, pull = self._shortcut(values, at)
                return Given(self._moving, at, outputs, pull)
        return None

    def kept(self, values: Sequence[Any], chosen: Sequence[int]) -> Linearised:
        """The Jacobian in the ``chosen`` inputs, at a point where the stage has been called."""
        key = _key(values)
        if key not in self._jacobians or not set(chosen) <= set(self._jacobians[key].moving):
            self._jacobians[key] = self.repeated(values, chosen)
        return self._jacobians[key]

    def repeated(self, values: Sequence[Any], chosen: Sequence[int]) -> Linearised:
        """The same from the start, so that JAX can differentiate it."""
        found = Linearised(self._function, values, chosen)
        pairs = zip(found.outputs, self._outputs[_key(values)], strict=True)
        if not all(np.allclose(known(new), old, equal_nan=True) for new, old in pairs):
            raise ValueError(
                "a second derivative must repeat the calculation, but that now gives another "
                "result. Pass a Density its variables as params, and use no shots."
            )
        return found


class Derivative(Stage):
    """Takes the ``count`` inputs of its parent and then a vector, and gives their ``product``."""

    def __init__(self, parent: Stage, count: int, product: Product, chosen: Sequence[int]) -> None:
        def with_jacobian(find: Callable[..., Linearised], *values: Any) -> list[jax.Array]:
            return product(find(values[:count], chosen), chosen, values[count:])

        super().__init__(functools.partial(with_jacobian, parent.repeated))
        self._from_kept = functools.partial(with_jacobian, parent.kept)
        self._is_doubted = parent._shortcut is not None

    def _evaluate(self, key: Hashable, values: Sequence[Any]) -> Sequence[Any]:
        found = self._from_kept(*values)
        # A shortcut adds the terms in another order, and may meet a 0 * inf that is avoidable.
        if self._is_doubted and any(np.isnan(each).any() for each in found):
            return self._function(*values)
        return found


class ClosesOverTracers(Exception):
    """The function used values that JAX is tracing. The argument is its traced outputs."""


def _key(values: Sequence[Any]) -> Hashable:
    held = [known(each).tobytes() for each in values]
    return tuple([e if len(e) <= _SHORT_KEY else hashlib.blake2b(e).digest() for e in held])
