"""How a template's data follow from the few numbers that are differentiated.

JAX sees a loader's 2**n log-weights, but the state-shift rule has to know that they come from, say,
just mu and sigma. So while ``recording`` is on, a loader keeps the program that made its data. It
must trace that at once, as a ``Density`` may close over a variable that then changes.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax

from .._base import tracing

_recording = ContextVar("recording", default=False)


@contextlib.contextmanager
def recording() -> Iterator[None]:
    """A context in which loaders keep their recipes."""
    token = _recording.set(True)
    try:
        yield
    finally:
        _recording.reset(token)


class Recipe:
    """A traced program, and the traced values in ``sources`` that it starts from."""

    def __init__(self, function: Callable[[], jax.Array]) -> None:
        self._program = jax.make_jaxpr(function)()
        self.sources = [each for each in self._program.consts if tracing.is_traced(each)]

    def __call__(self, replacements: dict[int, Any]) -> jax.Array:
        """The data for other sources, which are keyed by the ``id`` of those they replace."""
        constants = [replacements.get(id(each), each) for each in self._program.consts]
        return jax.core.eval_jaxpr(self._program.jaxpr, constants)[0]

    def __deepcopy__(self, memo: Any) -> "Recipe":
        return self


def recipe_for(data: Any, function: Callable[[], jax.Array]) -> Recipe | None:
    """The recipe of ``data = function()``, if they are traced and recipes are being kept."""
    return Recipe(function) if _recording.get() and tracing.is_traced(data) else None
